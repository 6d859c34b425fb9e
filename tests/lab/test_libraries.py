"""Without the libraries of the extra `lab`, only the work that needs one of them fails."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.sequencing import Sequencer

LIBRARIES = "edlib", "openpyxl", "pysam", "raptorq"


def test_text_files_are_encoded_sent_and_decoded(tmp_path):
    script = f"""
import sys
sys.modules.update(dict.fromkeys({LIBRARIES}))
from gpuseq.cli.main import status_of
for command in (
    "encode messages.txt --code random:0 --alphabet dna --length 60 --code-file code.json -o words.txt",
    "transmit words.txt --p 0.01 --traces 4 -o reads.txt",
    "decode reads.txt --code-file code.json -o back.txt",
):
    assert not status_of(command.split()), command"""
    (tmp_path / "messages.txt").write_text("0110" * 15 + "\n")
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert (tmp_path / "back.txt").read_text() == "0110" * 15 + "\n"


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("pysam", "cluster reads.sam"),
        ("edlib", "estimate --reads strand.txt --centers strand.txt"),
        ("openpyxl", "store strand.txt -o order.xlsx --code-file pool.json"),
    ],
)
def test_a_missing_library_names_the_extra(cli, monkeypatch, name, command):
    monkeypatch.setitem(sys.modules, name, None)
    Path("reads.sam").write_text("@HD\tVN:1.6\n")
    Path("strand.txt").write_text(Sequencer().letters(60))
    assert f"needs {name}, of the extra `lab`: pip install '.[lab]'" in cli(command, 1).err
    assert sorted(path.name for path in Path().iterdir()) == ["reads.sam", "strand.txt"]
