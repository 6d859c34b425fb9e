"""Frames a second against the hand-vectorised C++ baseline, the two in turn. Arguments pick parts by name."""

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

from benchmarks.common import measure, needs_shared, report, speed
from tests.helpers import SHARED

ROUNDS = 3
ONE = "--threads 1 --delta 3"
MEMORY_40 = "lsb:25473106237711,33571264013555,27146530772143"
BASELINE_FRAMES = {
    0.0001: 100_000,
    0.001: 100_000,
    0.002: 100_000,
    0.005: 80_000,
    0.01: 60_000,
    0.02: 25_000,
    0.04: 2000,
}
# Times the baseline, for one trace with AVX2 alone
FANO_TARGETS = {0.0001: 12, 0.001: 8, 0.005: 4, 0.01: 2.5, 0.02: 2, 0.04: 2}


def baseline_speed(program, p):
    """Frames a second of processor time."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.check_output([program, str(p), str(BASELINE_FRAMES[p])])
    return BASELINE_FRAMES[p] / (sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before)


def against_baseline(program, name, options, frames, p, at_least):
    ours, ratios = [], []
    measure("run", *options.split(), "--p", p, "--max-frames", 1)  # compiles
    for _ in range(ROUNDS):
        before = baseline_speed(program, p)
        ours.append(speed(f"{options} --p {p}", frames, "processor_seconds")[0])
        ratios.append(2 * ours[-1] / (before + baseline_speed(program, p)))
    report(f"{name}, p = {p}, frames a second", ours)
    report("    times the baseline", ratios, at_least)


def pairs(first, second, frames):
    """Results of two jobs in turn, each with its speed."""
    measure("run", *first.split(), "--max-frames", 1), measure("run", *second.split(), "--max-frames", 1)
    for _ in range(ROUNDS):
        runs = [speed(options, count) for options, count in zip((first, second), frames, strict=True)]
        yield [result | {"speed": frames_a_second} for frames_a_second, result in runs]


def step_costs(first, second, frames):
    return [
        one["speed"] * one["steps"] / (other["speed"] * other["steps"]) for one, other in pairs(first, second, frames)
    ]


def fano(program):
    for p, target in FANO_TARGETS.items():
        against_baseline(program, "fano", ONE, int(5 * target * BASELINE_FRAMES[p]), p, target)


def avx2(program):
    """Both programs as for a CPU that has AVX2 and no more."""
    narrow = program.with_name("narrow")
    subprocess.run(["g++", "-O3", "-march=haswell", "-o", narrow, SHARED / "baseline" / "fano_avx2.cpp"], check=True)
    with mock.patch.dict(os.environ, NUMBA_CPU_NAME="haswell", NUMBA_CPU_FEATURES="+avx2,+bmi,+bmi2,+lzcnt,+popcnt"):
        for part in (fano, traces, summed, trellis):
            part(narrow)


def traces(program):
    against_baseline(program, "fano, two traces", ONE + " --traces 2", 1_000_000, 0.002, 3)
    against_baseline(program, "fano, three traces", ONE + " --traces 3", 600_000, 0.002, 1.5)
    against_baseline(program, "fano, two traces", ONE + " --traces 2", 200_000, 0.01, None)
    against_baseline(program, "fano, three traces", ONE + " --traces 3", 50_000, 0.01, None)
    against_baseline(program, "fano, punctured to rate 1/2", ONE + " --puncture 11,10,01", 2_000_000, 0.001, None)
    against_baseline(program, "fano, with substitutions", ONE + " --p-sub 0.001", 2_000_000, 0.001, None)


def memory(_):
    costs = step_costs(f"{ONE} --p 0.01", f"{ONE} --p 0.01 --code {MEMORY_40}", (700_000, 700_000))
    report("a step at memory 40, in steps at memory 6", costs, at_most=1.2)


def length(_):
    runs = list(pairs(f"{ONE} --p 0.01", f"{ONE} --p 0.01 --blocks 3000", (700_000, 70_000)))
    report(
        "a frame of 3,000 blocks, in frames of 300",
        [short["speed"] / long["speed"] for short, long in runs],
        at_most=12,
    )
    report(
        "    peak memory of the command, likewise",
        [long["megabytes"] / short["megabytes"] for short, long in runs],
        at_most=10,
    )


def threads(_):
    for p, frames in ((0.01, 1_500_000), (0.04, 30_000)):
        runs = list(pairs(f"{ONE} --p {p}", f"--threads 2 --delta 3 --p {p}", (frames, 2 * frames)))
        capped = runs[0][0]["gave_up"] / frames
        report(
            f"two threads over one, {capped:.0%} of frames at the step cap",
            [two["speed"] / one["speed"] for one, two in runs],
            1.9,
        )


def trellis(program):
    against_baseline(program, "viterbi", "--threads 1 --decoder viterbi", 2000, 0.01, None)
    against_baseline(program, "bcjr", "--threads 1 --decoder bcjr", 500, 0.01, None)


def summed(program):
    against_baseline(program, "summed", ONE + " --decoder summed", 30_000, 0.005, 0.2)
    against_baseline(program, "summed", ONE + " --decoder summed", 6000, 0.04, None)
    job = f"{ONE} --decoder summed --p 0.04 --traces"
    report(
        "a step of summed with ten traces, in steps with two",
        step_costs(f"{job} 2", f"{job} 10", (8000, 2500)),
        at_most=6,
    )


class Idle:
    name = "idle"

    def prepare(self, code, channel):
        return lambda clusters, offsets: np.zeros((len(clusters), code.message_bits), np.int8)


class Busy:
    """Pure Python, which holds the interpreter lock."""

    name = "busy"

    def prepare(self, code, channel):
        return lambda clusters, offsets: [[sum(range(40_000)) % 2] * code.message_bits for _ in clusters]


def plugins(_):
    job = "--p 0.01 --decoder benchmarks.speed:"
    report(
        "frames a second into a decoder that does nothing",
        [speed(f"{job}Idle --threads 1", 10**6)[0] for _ in range(ROUNDS)],
        1e5,
    )
    runs = pairs(f"{job}Busy --threads 1", f"{job}Busy --threads 2", (5000, 10_000))
    report("a pure-Python decoder on two cores over one", [two["speed"] / one["speed"] for one, two in runs], 1.5)


PARTS = {part.__name__: part for part in (fano, avx2, traces, plugins, memory, length, threads, trellis, summed)}

if __name__ == "__main__":
    needs_shared()
    with tempfile.TemporaryDirectory() as folder:
        baseline = Path(folder, "baseline")
        subprocess.run(
            ["g++", "-O3", "-march=native", "-o", baseline, SHARED / "baseline" / "fano_avx2.cpp"], check=True
        )
        for name in sys.argv[1:] or PARTS:
            PARTS[name](baseline)
