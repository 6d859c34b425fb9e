"""`beam` against the C++ baseline and on real reads, how its cost grows, and `limit`. Arguments pick parts by name."""

import sys

import numpy as np

import gpuseq
from benchmarks.accuracy import CODES, FILES
from benchmarks.common import baseline, measure, needs_shared, processor_time, report

STRAND = {"alphabet": "dna", "code": "random:0", "length": 110, "bits": 200, "traces": 4, "p": 0.04, "p_sub": 0.04}
BEAM = STRAND | {"decoder": "beam", "beam": 256}
INFORMATION = [
    ({"length": 400, "p_del": 0.05}, 0.7387, 0.0007),
    ({"length": 200, "p": 0.02, "p_sub": 0.01}, 0.7045, 0.0008),
    ({"length": 110, "alphabet": "dna", "traces": 2, "p": 0.02, "p_sub": 0.02}, 1.867, 0.003),
    ({"length": 110, "alphabet": "dna", "traces": 4, "p": 0.04, "p_sub": 0.04}, 1.960, 0.002),
]


def speed():
    with baseline("beam.cpp", "-ffast-math", "-fno-finite-math-only") as run:
        times = [(run("4 110 200 6 4 .04 .04 .04 100 256 0")[0] / 100, processor_time(BEAM, 400)[0]) for _ in range(3)]
    report("milliseconds a strand", [1000 * ours for _, ours in times])
    report("    times the baseline's speed", [theirs / ours for theirs, ours in times], at_least=4)
    [result] = gpuseq.run(**BEAM, max_frames=6000)
    report(f"fer ({result.fer_low:.3f} to {result.fer_high:.3f})", result.fer, at_most=0.035)


def reads():
    results = gpuseq.run(**FILES, code=CODES, bits=200, traces=4, decoder="beam")
    report("real reads, 200 bits from four: strands lost", np.mean([result.fer for result in results]), at_most=0.014)


def growth():
    """So noisy a channel keeps the beam full, so each frame does all the work that it can."""
    small = STRAND | {"decoder": "beam", "beam": 256, "traces": 2, "p": 0.15}
    for change in ({"beam": 1024}, {"traces": 8}, {"length": 440, "bits": 800}):
        (before, few), (after, many) = (processor_time(job, 30) for job in (small, small | change))
        report(
            f"time with {change}, four times as much, and {many.steps / few.steps:.1f} times the steps", after / before
        )
    options = [f"--{key.replace('_', '-')}={value}" for key, value in small.items() if key != "beam"]
    for beam in (256, 16384, 65536):
        report(f"megabytes with --beam {beam}", measure("run", *options, "--beam", beam, "--max-frames", 1).megabytes)


def information():
    for settings, known, error in INFORMATION:
        [result] = gpuseq.limit(**settings, max_frames=2000)
        errors = np.hypot(error, (result.information_high - result.information_low) / 4)
        name = f"{settings}: {result.information:.4f}, in standard errors from {known}"
        report(name, abs(result.information - known) / errors, at_most=3)


PARTS = {part.__name__: part for part in (speed, reads, growth, information)}

if __name__ == "__main__":
    needs_shared()
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
