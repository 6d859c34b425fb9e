"""Rare-event sampling against plain sampling. Arguments pick parts by name."""

import json
import math
import sys
import time

import numpy as np

import gpuseq
from benchmarks.common import measure, report
from gpuseq.measurements.weighted import plain_tally
from gpuseq.model.measurement import RATES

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
SEEDS = 100
# Points where plain sampling gives the rate to ±2.5% in minutes. At the last, give-ups make a quarter of the rate.
KNOWN = (
    ({"code": "CC2", "p": 0.005}, "ber_finished"),
    ({"code": "CC1", "blocks": 100, "p": 0.001, "traces": 2}, "fer"),
    ({"code": "CC1", "blocks": 100, "p": 0.004, "traces": 2, "decoder": "summed"}, "ber"),
    ({"code": "CC2", "blocks": 100, "p": 0.006, "max_steps": 3000}, "fer"),
)
# Runs of these points are cut short at each of these numbers of frames.
CUT_POINTS = (KNOWN[0][0], KNOWN[1][0], KNOWN[3][0], {"code": "CC1", "blocks": 100, "p": 0.008, "traces": 2})
CUTS = 100, 400, 1600, 4000
# These points have other codes, decoders and traces, and take a few seconds of rare sampling to be sure of their rates.
UNSURE = (
    {"code": "twoway:0", "bits": 100, "length": 200, "p": 0.005},
    {"code": "random:0", "bits": 100, "length": 200, "p": 0.002},
    {"code": "random:0", "bits": 150, "length": 110, "alphabet": "dna", "p": 0.005, "p_sub": 0.005, "traces": 3},
    {"code": "CC3", "p": 0.002},
    {"code": "CC3", "p": 0.002, "traces": 3},
    {"code": "CC2", "p": 0.002, "decoder": "summed"},
    {"code": "CC2", "p": 0.002, "decoder": "viterbi"},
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
        report(f"{settings}, {rate} {truth:.3g}, mean estimate {mean:.3f} of it; covered", np.mean(covered), 0.92)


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


def cut_short():
    for settings in CUT_POINTS:
        [truth] = gpuseq.run(**settings, max_errors=1000, seed=SEEDS)
        for frames in CUTS:
            results = gpuseq.run(**settings, sampling="rare", max_frames=frames, seed=list(range(SEEDS)))
            for name in RATES:
                rates = [result.estimate(name) for result in results]
                covered = np.mean([rate.low <= getattr(truth, name) <= rate.high for rate in rates])
                report(f"{settings}, {name} after {frames} frames; covered", covered, 0.92)


def plain_share():
    for settings in UNSURE:
        gpuseq.run(**settings, sampling="plain,rare", max_frames=1)  # compiles, and runs the pilot
        [rare] = gpuseq.run(**settings, sampling="rare", max_frames=10_000, threads=1)
        frames = plain_tally(rare.tally).frames
        [plain] = gpuseq.run(**settings, max_frames=10 * frames, threads=1)
        report(
            f"{settings}: the plain frames are worth this share of the time", plain.seconds / 10 / rare.seconds, 0.05
        )


def give_ups():
    two_traces = {"traces": 2, "p": 0.005, "precision": 0.25, "seed": [0, 1, 2]}
    long_code = {"code": "random:0", "bits": 300, "length": 600, "decoder": "summed", "p": 0.003, "p_sub": 0.01}
    for job, other, at_most in ((two_traces, "rare", 1), (long_code | {"max_errors": 100}, "auto", 1.3)):
        gpuseq.run(**job, sampling="plain,rare", max_frames=1)  # compiles
        seconds, rates = [], []
        for sampling in ("plain", other):
            started = time.process_time()
            rates.append(np.mean([own.fer for own in gpuseq.run(**job, sampling=sampling, threads=1)]))
            seconds.append(time.process_time() - started)
        name = (
            f"{job}: fer {rates[1]:.3g} by {other}, {rates[0]:.3g} by plain; the time over plain's {seconds[0]:.0f} s"
        )
        report(name, seconds[1] / seconds[0], at_most=at_most)


PARTS = {part.__name__: part for part in (agreement, deep, saving, coverage, cut_short, plain_share, give_ups)}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
