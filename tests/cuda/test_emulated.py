"""The product's host code and its very kernels, run over the CuPy double."""

import json
import os
import subprocess
import sys

import pytest
from numba import typeof

import gpuseq
from tests.cuda import compiling
from tests.cuda.comparisons import SPECIALISED
from tests.cuda.double import NUMBA_KERNELS
from tests.helpers import ROOT, counts, output_of

SCENARIO = [sys.executable, "-m", "tests.cuda.scenarios"]
DECODERS = ("fano", "summed", "beam", "viterbi", "bcjr", "symbol_bcjr", "concatenated")


def environment(build):
    if build != "sanitized":
        return {}
    libraries = [output_of(["g++", f"-print-file-name={name}"]).strip() for name in ("libasan.so", "libstdc++.so")]
    return {"LD_PRELOAD": " ".join(libraries), "ASAN_OPTIONS": "detect_leaks=0:detect_stack_use_after_return=0"}


def scenario(name, *arguments):
    return json.loads(output_of([*SCENARIO, name, *arguments], **environment(arguments[0] if arguments else "")))


@pytest.mark.proof
def test_fano_equals_the_cpu_on_10_000_frames_under_the_sanitizers():
    frames, gave_up, empty_traces = scenario("decoders", "sanitized", 1, "fano")["fano"]
    assert frames >= 10_000
    assert 500 < gave_up < frames / 2
    assert empty_traces > 100


@pytest.mark.proof
@pytest.mark.parametrize("name", DECODERS[1:-1])
def test_the_other_decoders_equal_the_cpu_under_the_sanitizers(name):
    frames, gave_up, empty_traces = scenario("decoders", "sanitized", 1, name)[name]
    assert 0 < gave_up < frames / 2
    assert empty_traces


@pytest.mark.proof
def test_concatenated_codes_equal_the_cpu_under_the_sanitizers():
    frames, failed, passed = scenario("decoders", "sanitized", 1, "concatenated")["concatenated"]
    assert min(failed, passed) > frames / 5


@pytest.mark.proof
@pytest.mark.parametrize("name", [*SPECIALISED, "ml_bound", "coverage"])
def test_running_out_of_memory_at_any_allocation_changes_no_result(name):
    assert scenario("running_out_of_memory", name) > 30


@pytest.mark.proof
def test_one_frame_for_each_thread_equals_the_cpu_on_10_000_frames_under_the_sanitizers():
    frames, gave_up, empty_traces = scenario("decoders", "sanitized", 1, "threads")["threads"]
    assert frames >= 10_000
    assert 500 < gave_up < frames / 2
    assert empty_traces > 20


@pytest.mark.proof
@pytest.mark.parametrize(("build", "count"), [("sanitized", 30), ("watched", 3)])
def test_no_hint_changes_the_result_of_a_leaping_kernel(build, count):
    for frames, gave_up in scenario("leaps", build, count).values():
        assert 0 < gave_up < frames / 2


@pytest.mark.proof
def test_no_kernel_has_a_race():
    assert set(scenario("decoders", "watched", 0.02, *DECODERS, "threads")) == {*DECODERS, "threads"}


BARRIER, BLOCK_STACK = "if (traces > 1) __syncwarp();", "i64(blockIdx.x) * (code.last_depth + 1)"
FAULTS = {
    "race": ("watched", "ascending", "fano", BARRIER, "", "a race"),
    "race by order": ("plain", "descending", "fano", BARRIER, "", "AssertionError: Point("),
    "race between blocks": ("watched", "ascending", "fano", BLOCK_STACK, "0", "a race between blocks"),
    "atomic": ("watched", "ascending", "threads", "atomicAdd(queue.counters + 1, ", "(queue.counters[1] += ", "a race"),
    "tables": ("watched", "ascending", "threads", "shared_rows));\n  __syncthreads();", "shared_rows));", "a race"),
    "overrun": ("sanitized", "ascending", "fano", "cell < tables.shared", "cell <= tables.shared", "buffer-overflow"),
    "shift": ("sanitized", "ascending", "threads", "<< 1 << (63 - inputs)", "<< (64 - inputs)", "shift exponent"),
    "barrier": ("plain", "ascending", "fano", BARRIER, "if (lane() > 1) __syncwarp();", "disagree about a barrier"),
    "mask": ("plain", "ascending", "fano", "ALL_LANES = 0xffffffffu", "ALL_LANES = 0xffffu", "mask"),
    "summed": ("watched", "ascending", "summed", "__syncwarp();  // every lane has read", "//", "a race"),
    "beam": ("watched", "ascending", "beam", "__syncwarp();\n    return next >=", "return next >=", "a race"),
    "symbol_bcjr": ("watched", "ascending", "symbol_bcjr", "__syncwarp();  // the next move", "//", "a race"),
    "rounds": ("watched", "ascending", "concatenated", "total);\n    }\n    __syncwarp();", "total);}", "a race"),
    "viterbi": ("watched", "ascending", "viterbi", "= value;\n  __syncthreads();", "= value;", "a race"),
    "bcjr": ("watched", "ascending", "bcjr", "});\n  }\n  __syncthreads();", "});}", "a race"),
}  # fmt: skip


@pytest.mark.proof
@pytest.mark.parametrize("fault", FAULTS)
def test_a_planted_fault_is_caught(fault):
    build, *planted, symptom = FAULTS[fault]
    command = [*SCENARIO, "planted", build, *planted]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, env=os.environ | environment(build))
    verdict = done.stderr[:400] if build == "sanitized" else done.stderr.splitlines()[-1]
    assert done.returncode
    assert symptom in verdict


@pytest.mark.proof
def test_the_numba_kernels_equal_the_cpu_and_are_launched_with_the_types_that_are_compiled():
    compiled = {name: [str(typeof(argument)) for argument in compiling.numba_arguments(name)] for name in NUMBA_KERNELS}
    assert scenario("numba_kernels") == compiled


@pytest.mark.proof
def test_specialised_kernels_equal_the_cpu_and_get_the_arguments_that_their_ptx_declares():
    declared = {name: compiling.parameter_sizes(compiling.raw_ptx(name, 80)) for name in SPECIALISED}
    assert scenario("specialised") == declared


SLOW_SCENARIOS = (
    "host",
    "questions",
    "long_work_under_auto_is_shared_with_the_gpu",
    "a_card_that_numba_finds_busy_or_full_is_skipped",
    "doctor_reports_a_busy_card",
    "idle_memory_goes_back_to_the_driver",
    "small_calls_under_auto_never_touch_the_gpu",
    "a_second_call_neither_checks_nor_times_again",
    "the_quicker_kernel_is_taken",
    "batches_halve_when_memory_runs_out",
    "a_hard_frame_stops_between_launches",
    "a_device_that_miscounts_is_refused",
    "cuda_says_why_it_cannot_run",
)


@pytest.mark.parametrize(
    "name",
    [
        "a_busy_or_full_card_is_skipped",
        "slow_frames_are_carried_over",
        *(pytest.param(name, marks=pytest.mark.proof) for name in SLOW_SCENARIOS),
    ],
)
def test_host(name):
    assert scenario(name) is None  # its own assertions held


@pytest.mark.proof
def test_a_campaign_from_the_command_line_to_hdf5(tmp_path):
    job = {"code": "CC1", "blocks": 20, "p": "0.02,0.04", "traces": "1,2", "decoder": "fano,summed", "max-errors": 8}
    options = [f"--{key}={value}" for key, value in job.items()]
    output_of(
        [
            sys.executable,
            "-m",
            "tests.cuda.double",
            "run",
            "--backend=cuda",
            *options,
            "--ml-bound",
            "-o",
            tmp_path / "r.h5",
        ]
    )
    saved = gpuseq.load(tmp_path / "r.h5")
    assert {result.backend for result in saved} == {"cuda"}
    assert counts(saved) == counts(gpuseq.run(**job, ml_bound=True, backend="cpu"))


@pytest.mark.proof
def test_threads_that_start_at_once_make_one_device_and_one_context_for_each_gpu():
    guarded, unguarded = (
        json.loads(output_of([sys.executable, "-m", "tests.cuda.first_use", way]))
        for way in ("through_gpuseq", "unguarded")
    )
    assert guarded == {"devices": 2, "contexts": 2, "errors": []}
    assert unguarded["devices"] > 2  # so the stand-ins do let the race happen


@pytest.mark.proof
def test_doctor():
    report = output_of([sys.executable, "-m", "tests.cuda.double", "doctor", "--backend", "cuda", "--frames", "5"])
    assert report.count("gives the CPU's counts") == 10
    assert "Emulated" in report
