import ast
import graphlib
import inspect
import os
import re
import subprocess
import sys

import pytest

import gpuseq
from gpuseq.settings.declared import CAMPAIGN, CLUSTER
from gpuseq.settings.parsing import UNSUPPORTED
from tests.helpers import COMMAND, ROOT, output_of

# A part may import only from those before it.
LAYERS = [
    {"version", "errors"},
    {"support"},
    {"model"},
    {"codes"},
    {"theory"},
    {"files", "frames"},
    {"bands"},
    {"sources"},
    {"measurements"},
    {"backends"},
    {"decoders"},
    {"settings", "engine"},
    {"results"},
    {"campaign", "codec"},
    {"report"},
    {"cli"},
    {"lab"},
]
RANKS = {part: rank for rank, parts in enumerate(LAYERS) for part in parts}


def imported_parts(source):
    """The folders of the package that a module imports from, in any of Python's ways."""
    for node in ast.walk(ast.parse(source)):
        modules = []
        if isinstance(node, ast.ImportFrom):
            assert not node.level, "a relative import"
            modules = [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Import):
            modules = [alias.name for alias in node.names]
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(("import_module", "__import__")):
            modules = [ast.unparse(node.args[0]).removeprefix("f").strip("'")]
        for package, _, rest in (module.partition(".") for module in modules):
            if package == "gpuseq":
                name = rest.partition(".")[0]
                yield getattr(gpuseq, name).__module__.split(".")[1] if name in gpuseq.__all__ else name


@pytest.mark.parametrize(
    "source",
    [
        "from gpuseq.campaign.runner import run",
        "from gpuseq import run",
        "from gpuseq import campaign",
        "import gpuseq.campaign.runner",
        "importlib.import_module(f'gpuseq.campaign.{name}')",
    ],
)
def test_every_way_of_importing_is_seen(source):
    assert list(imported_parts(source)) == ["campaign"]


def test_imports_point_one_way():
    for path in (ROOT / "gpuseq").glob("*/**/*.py"):
        part = path.relative_to(ROOT / "gpuseq").parts[0]
        for other in imported_parts(path.read_text()):
            assert other in (part, "lab") or RANKS[other] < RANKS[part], f"{path} imports from {other}"


# The engine needs the lab for recorded reads and the context model. Its list of commands only names the lab.
DOORS_TO_THE_LAB = {"gpuseq.sources.recorded", "gpuseq.sources.context"}


def test_the_engine_reaches_the_lab_by_two_modules_alone():
    engine = {module: imported for module, imported in import_graph().items() if not module.startswith("gpuseq.lab")}
    users = {module for module, imported in engine.items() if any(name.startswith("gpuseq.lab") for name in imported)}
    assert users == DOORS_TO_THE_LAB


def test_importing_the_whole_engine_imports_nothing_of_the_lab():
    engine = [name for name in import_graph() if not re.search(r"\.(lab|cuda|__main__)\b", name)]
    loaded = output_of([sys.executable, "-c", f"import sys, {', '.join(engine)}; print(*sys.modules)"]).split()
    assert set(loaded) >= DOORS_TO_THE_LAB
    assert not {"gpuseq.lab", "pysam", "edlib", "raptorq", "openpyxl"} & set(loaded)


def imports_in(node):
    """The dotted names that run when a module or any of its functions does. Those for type annotations do not."""
    if isinstance(node, ast.ImportFrom):
        yield from (f"{node.module}.{alias.name}" for alias in node.names)
    elif isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from imports_in(child)


def import_graph():
    """For each module, those that it imports."""
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (ROOT / "gpuseq").rglob("*.py")
    }

    def module_of(name):
        if name.removeprefix("gpuseq.") in set(gpuseq.__all__) - {"__version__"}:
            return getattr(gpuseq, name.removeprefix("gpuseq.")).__module__
        return name if name in paths else name.rpartition(".")[0]

    graph = {}
    for module, path in paths.items():
        graph[module] = set(map(module_of, imports_in(ast.parse(path.read_text())))) & set(paths) - {module}
    return graph


def test_no_modules_import_each_other():
    graph = import_graph()
    assert "gpuseq.lab.reads.dataset" in graph["gpuseq.sources.recorded"]  # an import inside a function
    assert "gpuseq.codec.arrays" in graph["gpuseq.lab.storage.pool"]  # one by way of the public names
    graphlib.TopologicalSorter(graph).prepare()  # its error lists a cycle


@pytest.mark.parametrize(
    "code", ["import gpuseq", "from gpuseq.cli.main import status_of; status_of(['run', '--help'])"]
)
def test_help_loads_nothing_heavy(code):
    loaded = output_of([sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"]).split()
    assert "gpuseq" in loaded
    assert not {"numba", "cupy", "numpy", "h5py"} & set(loaded)


def test_every_public_name_has_a_docstring_for_the_reference():
    for name in set(gpuseq.__all__) - {"__version__"}:
        assert getattr(gpuseq, name).__name__ == name
        assert inspect.getdoc(getattr(gpuseq, name))


def test_every_option_of_run_is_a_key_of_a_campaign_file():
    from gpuseq.cli.run import run

    assert set(inspect.signature(run).parameters) - {"campaign", *UNSUPPORTED} == set(CAMPAIGN)


def test_every_key_of_a_cluster_is_documented():
    assert not [name for name in CLUSTER if f"`{name}`" not in (ROOT / "docs" / "clusters.md").read_text()]


@pytest.mark.parametrize("words, completed", [("gpuseq thr", "threshold"), ("gpuseq run --max-st", "--max-steps")])
def test_a_shell_completes_commands_and_options(words, completed):
    environment = {"_GPUSEQ_COMPLETE": "complete_bash", "COMP_WORDS": words, "COMP_CWORD": str(words.count(" "))}
    assert output_of(COMMAND, **environment).split() == [completed]


def test_a_campaign_on_a_simulated_channel_imports_nothing_of_the_lab():
    code = "from gpuseq.cli.main import status_of; status_of('run --code CC1 --p 0.01 --max-frames 9'.split())"
    loaded = output_of([sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"]).split()
    assert "gpuseq.engine.simulate" in loaded
    assert "gpuseq.lab" not in loaded


@pytest.mark.proof
def test_the_cache_needs_no_home_and_survives_damage(tmp_path):
    environment = {key: value for key, value in os.environ.items() if "CACHE" not in key}
    environment |= {"HOME": os.devnull, "TMPDIR": str(tmp_path)}

    def encode():
        return subprocess.run(
            [*COMMAND, "encode"], input="1\n", capture_output=True, text=True, env=environment, check=True
        )

    cold, warm = encode(), encode()
    assert "compiling" in cold.stderr
    assert "compiling" not in warm.stderr
    for path in tmp_path.rglob("*.nbk"):
        path.write_bytes(path.read_bytes()[:100])
    again = encode()
    assert "compiling" in again.stderr
    assert again.stdout == cold.stdout
