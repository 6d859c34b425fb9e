"""`make gpu-check` keeps to its budget, and tells a sanitizer's findings from its refusals."""

import os

import pytest

from benchmarks import gpu_check


@pytest.mark.parametrize("rehearsing", [False, True])
def test_the_steps_fit_into_the_budget(rehearsing):
    assert sum(seconds for _, _, seconds in gpu_check.steps(rehearsing)) <= gpu_check.SECONDS


@pytest.mark.parametrize(
    ("printed", "status", "verdict"),
    [
        ("========= Error: Device not supported. Please refer to the documentation", 1, "skipped"),
        ("========= Error: Device not supported. Please refer to the documentation", 0, "skipped"),
        ("========= Barrier error detected. Divergent thread(s) in warp", 1, "FAILED"),
        ("========= ERROR SUMMARY: 0 errors", 0, "passed"),
    ],
)
def test_the_verdict_on_a_sanitizer(tmp_path, monkeypatch, printed, status, verdict):
    (tool := tmp_path / gpu_check.SANITIZER).write_text(f"#!/bin/sh\necho '{printed}'\nexit {status}\n")
    tool.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    [command] = [command for title, command, _ in gpu_check.steps(False) if "synccheck" in title]
    assert gpu_check.perform(command, 30, os.environ)[0].startswith(verdict)


def test_memcheck_ignores_the_entry_points_that_a_driver_lacks(tmp_path, monkeypatch):
    script = '#!/bin/sh\ncase "$*" in *"--report-api-errors no"*) exit 0;; esac\necho CUDA_ERROR_NOT_FOUND\nexit 1\n'
    (tool := tmp_path / gpu_check.SANITIZER).write_text(script)
    tool.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    [command] = [command for title, command, _ in gpu_check.steps(False) if "memcheck" in title]
    assert gpu_check.perform(command, 30, os.environ)[0] == "passed"
