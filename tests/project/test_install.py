"""The package as users install it: in a new environment, away from the checkout."""

import json
import platform
import subprocess
import sys

import pytest

from tests.helpers import ROOT

FIND_EXPERIMENTS = "from gpuseq.support.resources import shipped; print(shipped('experiments'))"
READ_KERNEL = "from gpuseq.backends.cuda.raw import Program; print(Program('bcjr.cu').source)"
DECODE = """
import gpuseq
code = gpuseq.Code("CC2", blocks=4)
print(gpuseq.decode(code, gpuseq.encode(code, [1, 0, 1, 1])[1:], gpuseq.Channel(0.01, 0.01)).message.tolist())
"""
LAB_LIBRARIES = "pysam", "edlib", "raptorq", "openpyxl"
HAS_ALL_WHEELS = (sys.platform, platform.machine()) == ("linux", "x86_64") and sys.version_info < (3, 14)


@pytest.mark.parametrize(
    "way", [pytest.param("wheel", marks=pytest.mark.proof), pytest.param("git", marks=pytest.mark.long)]
)
def test_an_installed_copy_runs_without_the_labs_libraries(tmp_path, monkeypatch, way):
    def run(*command):
        done = subprocess.run(list(map(str, command)), cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr[-3000:]
        return done.stdout

    monkeypatch.delenv("PYTHONPATH", raising=False)
    if way == "git" and not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    run(sys.executable, "-m", "venv", "env")
    python, gpuseq = tmp_path / "env" / "bin" / "python", tmp_path / "env" / "bin" / "gpuseq"
    if way == "wheel":
        run(python, "-m", "pip", "wheel", "--no-deps", ROOT)
    run(
        python,
        "-m",
        "pip",
        "install",
        "--no-compile",
        *(tmp_path.glob("*.whl") if way == "wheel" else [f"git+file://{ROOT}"]),
    )

    run(python, "-c", f"import {', '.join(LAB_LIBRARIES)}" if HAS_ALL_WHEELS else "import openpyxl")
    run(python, "-m", "pip", "uninstall", "--yes", *LAB_LIBRARIES)

    assert run(python, "-c", FIND_EXPERIMENTS).startswith(str(tmp_path))
    assert "__global__" in run(python, "-c", READ_KERNEL)
    [result] = json.loads(run(gpuseq, "run", "--code", "CC1", "--p", "0.01", "-o", "r.h5", "--format", "json"))
    assert (result["frame_errors"], result["backend"]) == (100, "cpu")
    longer = "--max-errors", "200"
    [resumed] = json.loads(
        run(gpuseq, "run", "--code", "CC1", "--p", "0.01", *longer, "-o", "r.h5", "--format", "json")
    )
    assert (resumed["id"], resumed["frame_errors"]) == (result["id"], 200)
    run(gpuseq, "merge", "r.h5", "-o", "merged.h5")
    run(gpuseq, "plot", "merged.h5", "-o", "merged.png")
    assert (tmp_path / "merged.png").stat().st_size > 10_000
    assert run(python, "-c", DECODE) == "[1, 0, 1, 1]\n"
    store = [gpuseq, "store", "merged.png", "-o", "strands.xlsx", "--code-file", "pool.json"]
    assert "pip install '.[lab]'" in subprocess.run(store, cwd=tmp_path, capture_output=True, text=True).stderr
    run(gpuseq, "reproduce", "effort-1", "--max-frames", "20")
    assert (tmp_path / "reproduce" / "effort-1.png").stat().st_size > 10_000
    refusal = subprocess.run([gpuseq, "run", "--p", "0.01", "--backend", "cuda"], capture_output=True, text=True)
    assert refusal.returncode == 1
    assert "extra is not installed" in refusal.stderr
