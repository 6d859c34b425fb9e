"""The manual's worked examples run as they are printed, and its links lead somewhere."""

import re
import subprocess
import sys

import pytest

import gpuseq
from tests.helpers import ROOT
from tests.project.manual import agrees, examples, repeatable

NO_GUIDES = {"architecture.md", "glossary.md", "method.md"}
GUIDES = [page for page in sorted((ROOT / "docs").glob("*.md")) if page.name not in NO_GUIDES]


@pytest.mark.parametrize(
    "page",
    [ROOT / "README.md", *(pytest.param(page, marks=pytest.mark.proof) for page in GUIDES)],
    ids=lambda page: page.name,
)
def test_a_page_shows_what_its_examples_print(page, tmp_path):
    outputs = []
    for command, shown, printed in examples(page.read_text(), tmp_path):
        assert agrees(shown, printed), f"{command}\nshown:\n{repeatable(shown)}printed:\n{repeatable(printed)}"
        outputs.append(shown)
    assert any(outputs), "the page shows no output"


TABLE = "id  frames  frames_per_s  stopped_by\nab  {}      {}            max_frames\nlast line\n"


@pytest.mark.parametrize(
    "shown, is_right",
    [
        (TABLE.format(100, 7), True),
        (TABLE.format(101, 5000), False),
        ("...\nlast line\n", True),
        ("...\nanother line\n", False),
        ("", False),
    ],
)
def test_only_times_and_omitted_lines_may_differ(shown, is_right):
    assert agrees(shown, TABLE.format(100, 5000)) == is_right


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
