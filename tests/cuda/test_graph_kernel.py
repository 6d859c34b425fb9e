"""graph.cu gives the CPU's posteriors bit for bit. test_compiled.py compiles it for real GPUs."""

import json
import subprocess
import sys

import pytest

from tests.helpers import ROOT, output_of

SCENARIO = [sys.executable, "-m", "tests.cuda.graph_scenario"]
pytestmark = pytest.mark.proof


def sanitizer_environment():
    libraries = [output_of(["g++", f"-print-file-name={name}"]).strip() for name in ("libasan.so", "libstdc++.so")]
    return {"LD_PRELOAD": " ".join(libraries), "ASAN_OPTIONS": "detect_leaks=0:detect_stack_use_after_return=0"}


@pytest.mark.parametrize(
    ("build", "order", "share"),
    [("sanitized", "shuffled", 2), ("plain", "ascending", 1), ("plain", "descending", 1), ("watched", "shuffled", 0.3)],
)
def test_the_kernel_equals_the_cpu_with_no_overrun_and_no_race(build, order, share):
    environment = sanitizer_environment() if build == "sanitized" else {}
    frames, gave_up, empty_traces = json.loads(output_of([*SCENARIO, "kernel", build, order, share], **environment))
    assert 0 < gave_up < frames / 2
    assert empty_traces


def test_a_missing_barrier_is_caught():
    fault = "__syncwarp();  // every lane has looked its hash up", ""
    command = [*SCENARIO, "kernel", "watched", "ascending", "0.1", *fault]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    assert "a race" in done.stderr.splitlines()[-1]


def test_coverage_and_the_rounds_of_an_ldpc_code_give_the_cpus_counts():
    assert all(json.loads(output_of([*SCENARIO, "campaigns"])))
