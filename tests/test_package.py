import ast
import inspect
import os
import subprocess
import sys

import pytest

import gpuseq
from gpuseq.settings.declared import CAMPAIGN, CLUSTER
from tests.helpers import COMMAND, ROOT, output_of

# A part may import only from those before it.
LAYERS = [
    {"version", "errors"},
    {"support"},
    {"model"},
    {"codes"},
    {"theory"},
    {"files", "frames"},
    {"backends", "reads"},
    {"decoders", "sources", "settings"},
    {"engine"},
    {"campaign", "userdata"},
    {"report", "dna_storage"},
    {"cli"},
]


def test_imports_point_one_way():
    rank = {part: level for level, parts in enumerate(LAYERS) for part in parts}
    for path in (ROOT / "gpuseq").glob("*/**/*.py"):
        own = path.relative_to(ROOT / "gpuseq").parts[0]
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("gpuseq."):
                other = node.module.split(".")[1]
                assert other == own or rank[other] < rank[own], f"{path} imports {node.module}"


@pytest.mark.parametrize(
    "code", ["import gpuseq", "from gpuseq.cli.main import status_of; status_of(['run', '--help'])"]
)
def test_help_loads_nothing_heavy(code):
    loaded = output_of([sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"]).split()
    assert "gpuseq" in loaded and not {"numba", "cupy", "numpy", "h5py"} & set(loaded)


def test_the_public_names_exist_and_are_documented():
    manual = (ROOT / "docs" / "python.md").read_text()
    for name in gpuseq.__all__:
        assert getattr(gpuseq, name) and name in manual


def test_every_option_of_run_is_a_key_of_a_campaign_file_and_is_documented():
    from gpuseq.cli.run import run

    options = set(inspect.signature(run).parameters) - {"campaign"}
    assert options == set(CAMPAIGN)
    manual = (ROOT / "docs" / "campaigns.md").read_text()
    assert not [name for name in options if f"--{name.replace('_', '-')}" not in manual]
    assert not [name for name in CLUSTER if f"`{name}`" not in (ROOT / "docs" / "clusters.md").read_text()]


def test_the_cache_needs_no_home_and_survives_damage(tmp_path):
    environment = {key: value for key, value in os.environ.items() if "CACHE" not in key}
    environment |= {"HOME": os.devnull, "TMPDIR": str(tmp_path)}

    def encode():
        return subprocess.run(
            [*COMMAND, "encode"], input="1\n", capture_output=True, text=True, env=environment, check=True
        )

    cold, warm = encode(), encode()
    assert "compiling" in cold.stderr and "compiling" not in warm.stderr
    for path in tmp_path.rglob("*.nb?"):
        path.write_bytes(path.read_bytes()[:100])
    again = encode()
    assert "compiling" in again.stderr and again.stdout == cold.stdout
