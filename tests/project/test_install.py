"""The package as users install it: in a new environment, away from the checkout."""

import json
import subprocess
import sys

import pytest

from tests.helpers import ROOT

FIND_EXPERIMENTS = "from gpuseq.support.resources import shipped; print(shipped('experiments'))"
READ_KERNEL = "from gpuseq.backends.cuda.raw import Program; print(Program('bcjr.cu').source)"


@pytest.mark.parametrize("way", ["wheel", pytest.param("git", marks=pytest.mark.long)])
def test_an_installed_copy_runs_and_finds_its_files(tmp_path, monkeypatch, way):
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

    assert run(python, "-c", FIND_EXPERIMENTS).startswith(str(tmp_path))
    assert "__global__" in run(python, "-c", READ_KERNEL)
    [result] = json.loads(run(gpuseq, "run", "--code", "CC1", "--p", "0.01", "-o", "r.h5", "--format", "json"))
    assert (result["frame_errors"], result["backend"]) == (100, "cpu")
    run(gpuseq, "reproduce", "effort-1", "--max-frames", "20")
    assert (tmp_path / "reproduce" / "effort-1.png").stat().st_size > 10_000
    refusal = subprocess.run([gpuseq, "run", "--p", "0.01", "--backend", "cuda"], capture_output=True, text=True)
    assert refusal.returncode == 1
    assert "extra is not installed" in refusal.stderr
