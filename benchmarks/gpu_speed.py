"""Frames a second on a GPU, beside all CPU threads. Its argument is the seconds for each measurement."""

import sys
import time

import gpuseq
from benchmarks.common import report
from gpuseq.backends.cuda.probe import probe

JOBS = (
    *({"p": p, "gpu_kernel": "thread"} for p in (0.001, 0.005, 0.01, 0.04)),
    *({"p": p, "traces": traces, "gpu_kernel": "thread"} for p, traces in ((0.001, 2), (0.01, 2), (0.01, 3))),
    *({"p": 0.01, "traces": traces, "gpu_kernel": "block"} for traces in (1, 3)),
    {"p": 0.04, "decoder": "summed"},
    {"p": 0.01, "decoder": "viterbi"},
    {"p": 0.01, "decoder": "bcjr"},
    {"p": 0.01, "coverage": "poisson:3", "traces": 4},
    {"p": 0.02, "code": "marker:001/10", "outer": "ldpc:1000,500", "rounds": 5},
)


def speed(job, backend, seconds):
    gpuseq.run(**job, delta=3, backend=backend, max_frames=1)  # compiles
    started = time.monotonic()
    [result] = gpuseq.run(**job, delta=3, backend=backend, max_frames=10**12, max_time=seconds)
    return result.frames / (time.monotonic() - started)


if __name__ == "__main__":
    seconds = float(sys.argv[1]) if sys.argv[1:] else 4.0
    print(*probe(), sep="\n")
    for p, target in ((0.001, 1e8), (0.01, 3e7)):  # the targets are for an H100
        report(f"CC2, p = {p}, frames a second", speed({"p": p}, "cuda", 2 * seconds), target)
    for job in JOBS:
        report(f"{job}, where the CPU does {speed(job, 'cpu', seconds / 4):.3g}", speed(job, "cuda", seconds))
