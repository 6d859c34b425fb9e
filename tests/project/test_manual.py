"""The manual's worked examples run as they are printed, and its links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import gpuseq
from tests.helpers import ROOT


def run_page(page, language, folder):
    script = "\n".join(re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL))
    command = ["bash", "-eo", "pipefail", "-c"] if language == "sh" else [sys.executable, "-c"]
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run([*command, script], cwd=folder, capture_output=True, text=True, env=environment)
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


@pytest.mark.parametrize("page", ["python.md", "results.md", "plugins.md", "concatenated.md"])
def test_the_python_examples(page, tmp_path):
    assert run_page(page, "python", tmp_path)


def test_from_a_code_to_a_figure(tmp_path):
    run_page("tutorial.md", "sh", tmp_path)
    assert "An earlier design" in (tmp_path / "ber.tex").read_text()
    assert "tabular" in (tmp_path / "table.tex").read_text()
    study, again = ([(own.id, own.tally) for own in gpuseq.load(tmp_path / name)] for name in ("study.h5", "again.h5"))
    assert study == again
    assert len(study) == 8


@pytest.mark.parametrize("page, shown", [("limits.md", "fer_bound"), ("concatenated.md", "air")])
def test_the_commands_of_a_page(page, shown, tmp_path):
    assert shown in run_page(page, "sh", tmp_path)


def test_the_figure_of_errors_and_time_leaves_out_a_bound_without_a_value(tmp_path):
    job = {"bits": 20, "length": 200, "p": 0.01, "max_frames": 4, "output": tmp_path / "both.h5"}
    [_], [bound] = gpuseq.run(**job, decoder="summed"), gpuseq.run(**job, measure="information")
    script = ROOT / "experiments" / "errors_and_time.py"
    subprocess.run([sys.executable, script, "both.h5", "both.png"], cwd=tmp_path, check=True)
    assert bound.fer_bound is None
    assert (tmp_path / "both.png").stat().st_size


def test_links():
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / name if name else page
            assert target.exists(), (page, name)
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE) if anchor else [""]
            assert anchor in [re.sub(r"[^\w -]", "", own).lower().replace(" ", "-") for own in headings], (page, anchor)
