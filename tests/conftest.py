import json
import shlex
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from gpuseq.cli.main import status_of
from tests.texts import DNA, clusters_in, random_messages, write

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command line in an empty folder, and checks its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0, unknown_option=False):
        found = status_of(shlex.split(line))
        out, err = capsys.readouterr()
        assert found == status, err
        assert unknown_option == ("No such option" in err), "the test would pass for the wrong cause"
        return SimpleNamespace(out=out, err=err, json=json.loads(out) if "--format json" in line and out else None)

    return run


@pytest.fixture
def lab(cli):
    """Messages, their strands in centers.txt, and four reads of each in reads.txt."""
    messages = random_messages(12, 80)
    write("messages.txt", messages)
    cli(f"encode messages.txt {DNA} --code-file code.json -o centers.txt")
    cli("transmit centers.txt --p 0.02 --p-sub 0.02 --traces 4 -o reads.txt")
    return messages, clusters_in(Path("reads.txt").read_text())
