"""How often the 95% intervals of default runs hold the true rates, from points without give-ups to points with many.

The truth of each point is a long run with a seed of its own. It takes about a quarter of an hour on two cores.
"""

import statistics

import gpuseq
from benchmarks.common import report
from gpuseq.measurements.rates import Sums
from gpuseq.model.measurement import RATES

SEEDS = 100
# Each point, and the frames of its long run
POINTS = [
    ({"code": "CC1", "p": 0.002}, 2e7),
    ({"code": "CC1", "p": 0.01}, 1e7),
    ({"code": "CC1", "p": 0.02}, 2e6),
    ({"code": "CC1", "p": 0.03}, 1e6),
    ({"code": "CC1", "p": 0.01, "max_steps": 3000}, 4e6),
    ({"code": "CC1", "p": 0.01, "traces": 2}, 2e6),
    ({"code": "CC1", "p": 0.02, "traces": 3}, 2e5),
    ({"code": "CC1", "p": 0.005, "blocks": 3000}, 5e5),
    ({"code": "CC2", "p": 0.01}, 3e7),
    ({"code": "CC2", "p": 0.02}, 2e6),
    ({"code": "CC2", "p": 0.003, "p_sub": 0.03}, 6e6),
    ({"code": "CC3", "p": 0.04}, 6e4),
    ({"code": "CC1", "p": 0.03, "traces": 2, "decoder": "summed"}, 1e5),
    ({"code": "CC1", "p": 0.02, "decoder": "viterbi", "blocks": 100}, 2e5),
]


def holds(run, truth, rate):
    """A rate without an interval is a miss."""
    low, high = (getattr(run, f"{rate}_{end}") for end in ("low", "high"))
    return None not in (low, high) and low <= getattr(truth, rate) <= high


def widening(run):
    """The width of the interval of `ber`, over its width without the allowance for unseen give-ups."""
    _, low, high = Sums.of(run.tally, "ber", run.bits).rate[:3]
    return (run.ber_high - run.ber_low) / (high - low)


if __name__ == "__main__":
    covered = {rate: [] for rate in RATES}
    for point, frames in POINTS:
        [truth] = gpuseq.run(**point, max_frames=frames, seed=SEEDS)
        runs = gpuseq.run(**point, seed=list(range(SEEDS)))
        share = 1 - truth.tally.finished_bit_errors / truth.bit_errors
        print(f"{point}: give-ups make {share:.1%} of a ber of {truth.ber:.3g}")
        for rate in RATES:
            covered[rate].append(sum(holds(run, truth, rate) for run in runs))
            report(f"    of {SEEDS} intervals of {rate}, covered", covered[rate][-1], 88)
        report("    mean widening of ber's", statistics.mean(map(widening, runs)), None, 1.5 if share < 0.02 else None)
    for rate in RATES:
        report(f"mean coverage of {rate}", statistics.mean(covered[rate]), 92)
