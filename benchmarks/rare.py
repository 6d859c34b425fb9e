"""Rare-event sampling against plain sampling. Arguments pick parts by name."""

import json
import math
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager

import numpy as np

import gpuseq
from benchmarks.common import measure, report
from tests.helpers import ROOT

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
RELEASE, MOST_SECONDS = "b35d46f", 400
FIGURES = ("memory", "traces", "one-sided")  # the paper's 78 error rates
# Points of CC2, and how many times quicker than RELEASE they should reach ±10%
SLOW = (
    ("--decoder viterbi --p 0.01", 5),
    ("--decoder bcjr --p 0.02", 10),
    ("--traces 2 --p 0.005", 5),
    ("--traces 3 --p 0.02", 3),
)
QUICK = (
    ("--p 0.0001", 1 / 1.2),
    ("--p 0.005", 1 / 1.2),
    ("--code CC1 --traces 3 --p 0.003", 1 / 1.2),
    ("--p 0.02", 1 / 1.2),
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


def seconds_lacking(row):
    """Project, on the low side, the time that a point still needs for ±10%.

    Its standard error falls with the root of the time. Its interval, which also allows for unseen frames, narrows at
    best in proportion to the time.
    """
    if row["stopped_by"] == "precision":
        return 0
    errors = row["effective_errors"] or (row["frame_errors"] - row["gave_up"]) / CLUMPING
    factor = (1.96 / 0.1) ** 2 / max(errors, 1)
    if row["ber_finished"]:
        factor = max(factor, (row["ber_finished_high"] - row["ber_finished_low"]) / row["ber_finished"] / 0.2)
    return row["seconds"] * max(factor - 1, 0)


def time_to_precision(options, **environment):
    """Return the processor seconds of a point without start-up, and its row."""
    command = ["run", "--threads", 1, "--format", "json", "--stop-on", "ber_finished", *options.split()]
    for sampling in ("plain,rare", "plain"):  # the first compiles
        idle = measure(*command, "--sampling", sampling, "--max-frames", 1, **environment)
    done = measure(*command, "--precision", 0.1, "--max-time", MOST_SECONDS, "--sampling", "auto", **environment)
    [row] = json.loads(done.out)
    return done.processor_seconds - idle.processor_seconds + seconds_lacking(row), row


@contextmanager
def release():
    """Yield the environment in which a command runs the source of RELEASE."""
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(f"git archive {RELEASE} | tar -xC {folder}", shell=True, check=True, cwd=ROOT)
        yield {"PYTHONPATH": folder, "PYTHONSAFEPATH": "1"}


def beside_release(points):
    with release() as environment:
        for options, target in points:
            (theirs, old), (ours, new) = time_to_precision(options, **environment), time_to_precision(options)
            sides = (
                f"{row['sampling']} {row['ber_finished'] or 0:.3g} in {seconds:.3g} s"
                + " (projected)" * (row["stopped_by"] != "precision")
                for seconds, row in ((ours, new), (theirs, old))
            )
            report(f"{options}: {', against '.join(sides)}; times quicker", theirs / ours, target)


def time_of_figures(results, seconds_each, **environment):
    """Return the processor seconds of all points of FIGURES, with pilots and compiling."""
    seconds = 0
    for name in FIGURES:
        campaign = ROOT / "experiments" / f"{name}.toml"
        options = ["--threads", 1, "--max-time", seconds_each, "-o", results]
        seconds += measure("run", campaign, *options, **environment).processor_seconds
    rows = json.loads(measure("show", results, "--format", "json", **environment).out)
    lacking = [seconds_lacking(row) for row in rows if row["stopped_by"] != "precision"]
    print(f"{len(rows)} points in {seconds:.0f} s; {len(lacking)} of them lack {sum(lacking):.0f} s more", flush=True)
    return seconds + sum(lacking)


def paper():
    with release() as environment, tempfile.TemporaryDirectory() as folder:
        ours = time_of_figures(f"{folder}/ours.h5", 2 * MOST_SECONDS)
        theirs = time_of_figures(f"{folder}/theirs.h5", MOST_SECONDS / 2, **environment)
    report("the paper's error rates to ±10%; times quicker", theirs / ours, 5)


def slow():
    beside_release(SLOW)


def quick():
    beside_release(QUICK)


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


PARTS = {part.__name__: part for part in (agreement, deep, saving, coverage, slow, quick, paper, give_ups)}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
