"""Rare-event sampling against plain sampling. Arguments pick parts by name."""

import json
import math
import sys

import numpy as np

import gpuseq
from benchmarks.common import measure, report

RARE = {"sampling": "rare", "stop_on": "ber_finished"}
# Settings, and ber_finished by plain sampling with its number of wrong frames: seed 77, from 4e6 to 2e7 frames each
PLAIN = (
    ({"p": 0.005}, 1.74e-6, 1265),
    ({"p": 0.002}, 2.07e-7, 673),
    ({"p": 0.002, "p_sub": 0.002}, 9.07e-7, 640),
    ({"p_del": 0.005}, 5.2e-8, 238),
    ({"p": 0.005, "traces": 2}, 1.49e-7, 207),
    ({"p": 0.005, "decoder": "summed"}, 1.73e-7, 216),
)
CLUMPING = 1.6  # the variance of a count of wrong bits, over that of as many equal errors
SEEDS = 200
# Points where plain sampling gives the rate to ±2.5% in minutes. At the last, give-ups make a quarter of the rate.
KNOWN = (
    ({"code": "CC2", "p": 0.005}, "ber_finished"),
    ({"code": "CC1", "blocks": 100, "p": 0.001, "traces": 2}, "fer"),
    ({"code": "CC1", "blocks": 100, "p": 0.004, "traces": 2, "decoder": "summed"}, "ber"),
    ({"code": "CC2", "blocks": 100, "p": 0.006, "max_steps": 3000}, "fer"),
)


def agreement():
    for settings, plain, wrong in PLAIN:
        [result] = gpuseq.run(**settings, **RARE, precision=0.1)
        error = math.hypot(plain * math.sqrt(CLUMPING / wrong), (result.ber_finished - result.ber_finished_low) / 1.96)
        name = (
            f"{settings}: {result.ber_finished:.3g} in {result.seconds:.0f} s, plain {plain:.3g}; standard errors apart"
        )
        report(name, abs(result.ber_finished - plain) / error, at_most=3)


def coverage():
    for settings, rate in KNOWN:
        [plain] = gpuseq.run(**settings, stop_on=rate, precision=0.025, seed=SEEDS)
        results = gpuseq.run(**settings, sampling="rare", stop_on=rate, precision=0.3, seed=list(range(SEEDS)))
        truth = getattr(plain, rate)
        covered = [getattr(own, rate + "_low") <= truth <= getattr(own, rate + "_high") for own in results]
        mean = np.mean([getattr(own, rate) for own in results]) / truth
        report(f"{settings}, {rate} {truth:.3g}, mean estimate {mean:.3f} of it; covered", np.mean(covered), 0.9)


def deep():
    command = ["run", "--code", "CC3", "--p", 1e-4, "--sampling", "rare", "--format", "json"]
    measure(*command, "--max-frames", 1)  # compiles
    for rate, precision, seconds in (("ber_finished", 0.2, 60), ("ber", 0.5, 600)):
        done = measure(*command, "--stop-on", rate, "--precision", precision, "--max-time", seconds)
        [row] = json.loads(done.out)
        found = f"{row[rate]:.3g} ({row[rate + '_low']:.3g} to {row[rate + '_high']:.3g}), by {row['stopped_by']}"
        report(f"CC3, p = 1e-4, {rate} {found}", done.seconds, at_most=seconds - 1, unit=" s")


def saving():
    ratios, seconds = [], []
    for seed in range(5):
        [plain] = gpuseq.run(p=1e-4, max_frames=10**6, threads=1)
        [rare] = gpuseq.run(p=1e-4, **RARE, precision=0.1, threads=1, seed=seed)
        frames = (1.96 / 0.1) ** 2 / rare.fer  # at the least: errors of unequal size take more
        ratios.append(frames / plain.frames_per_s / rare.seconds)
        seconds.append(rare.seconds)
    report("CC2, p = 1e-4, ber_finished to ±10%", seconds, unit=" s")
    report("    plain sampling's time over that", ratios, 5000)


PARTS = {part.__name__: part for part in (agreement, deep, saving, coverage)}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
