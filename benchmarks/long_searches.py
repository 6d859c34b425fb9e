"""Long searches of `fano`, and the first run, beside another checkout of gpuseq.

python -m benchmarks.long_searches OTHER_CHECKOUT [ROUNDS]
"""

import json
import os
import subprocess
import sys
import tempfile
import time

from benchmarks.common import report
from tests.helpers import COMMAND, ROOT

TIMED = """
import json, sys, time, gpuseq
job = json.loads(sys.argv[1]) | {"threads": 1, "backend": "cpu"}
gpuseq.run(**job | {"max_frames": 1})
started = time.process_time()
[result] = gpuseq.run(**job)
print(json.dumps([time.process_time() - started, result.bit_errors, result.tally.steps]))
"""
# Each job, and how many times quicker than release b37b88e it should be. The last six have few long searches.
JOBS = [
    ({"traces": 2, "p": 0.06, "max_frames": 1500}, 1.5),
    ({"traces": 3, "p": 0.03, "max_frames": 6000}, 2.5),
    ({"traces": 4, "p": 0.02, "max_frames": 1500, "decoder": "fano"}, 6),
    ({"traces": 3, "p": 0.03, "max_frames": 600, "max_steps": 10**7}, 12),
    ({"traces": 1, "p": 0.01, "max_frames": 300_000}, 0.95),
    ({"traces": 2, "p": 0.002, "max_frames": 400_000}, 0.95),
    ({"traces": 2, "p": 0.02, "max_frames": 40_000}, 0.95),
    ({"traces": 3, "p": 0.005, "max_frames": 100_000}, 0.95),
    ({"code": "random:0", "bits": 300, "length": 900, "p": 0.01, "max_frames": 15_000}, 0.95),
    ({"merge": 2, "p": 0.01, "max_frames": 40_000}, 0.95),
]


def output_in(checkout, command, **environment):
    environment = os.environ | environment | {"PYTHONPATH": str(checkout)}
    return subprocess.run(command, cwd=checkout, env=environment, capture_output=True, check=True).stdout


def first_run(checkout):
    with tempfile.TemporaryDirectory() as cache:
        started = time.perf_counter()
        output_in(checkout, [*COMMAND, "run", "--p", "0.01", "--max-frames", "1000"], GPUSEQ_CACHE_DIR=cache)
        return time.perf_counter() - started


def main(other, rounds=3):
    for job, target in JOBS:
        ratios = []
        for _ in range(int(rounds)):
            command = [sys.executable, "-c", TIMED, json.dumps(job)]
            theirs, ours = (json.loads(output_in(checkout, command)) for checkout in (other, ROOT))
            if theirs[1:] != ours[1:]:
                sys.exit(f"the counts of {job} differ: {theirs[1:]} and {ours[1:]}")
            ratios.append(theirs[0] / ours[0])
        report(f"{job}: {ours[0] / ours[2] * 1e9:.3g} ns a step; times quicker", ratios, at_least=target)
    times = [(first_run(ROOT), first_run(other)) for _ in range(int(rounds))]
    report("the first run", [ours for ours, _ in times], unit=" s")
    report("the first run, over the other checkout's", [ours / theirs for ours, theirs in times], at_most=0.5)


if __name__ == "__main__":
    main(*sys.argv[1:])
