"""Compiled code is reused exactly as long as nothing that it depends on has changed."""

import shutil
import subprocess
import sys

import pytest
from numba.core.codegen import get_host_cpu_features

from gpuseq.support.kernel_cache import PORTABLE_TARGETS
from tests.helpers import ROOT

SCRIPT = """
import numpy as np
from gpuseq.probe_kernel import Pair, result
from gpuseq.support.notes import announcing
with announcing(lambda text: print("compiled")):
    print(result(Pair(first=5, second=1)))
"""
KERNEL = '''
from typing import NamedTuple
from gpuseq import probe_helper
from gpuseq.support.jit import kernel
class Pair(NamedTuple):
    first: int
    second: int
@kernel
def result(pair):
    """A docstring."""
    return probe_helper.scaled(pair.first) - pair.second  # a comment
'''
HELPER = """
from gpuseq.support.simd import shift_down
from gpuseq.support.jit import inline
FACTOR, UNUSED = 8, 0
@inline
def scaled(value):
    return shift_down(value * FACTOR, 1)
"""
# The file, the edit, and what the script then prints
EDITS = [
    ("probe_kernel.py", "# a comment", "# another\n\n", "19"),
    ("probe_kernel.py", "A docstring.", "Other words.", "19"),
    ("probe_helper.py", "8, 0", "8, 1", "19"),
    ("support/simd.py", "a logical right shift", "the right shift", "19"),
    ("probe_helper.py", "8, 1", "4, 1", "compiled 9"),
    ("probe_helper.py", "value * FACTOR", "value + FACTOR", "compiled 3"),
    ("support/simd.py", "builder.lshr(value, count)", "builder.shl(value, count)", "compiled 17"),
    ("probe_kernel.py", "first: int\n    second: int", "second: int\n    first: int", "compiled 17"),
]


@pytest.fixture
def package(tmp_path, monkeypatch):
    copy = shutil.copytree(ROOT / "gpuseq", tmp_path / "gpuseq", ignore=shutil.ignore_patterns("__pycache__"))
    (copy / "probe_kernel.py").write_text(KERNEL)
    (copy / "probe_helper.py").write_text(HELPER)
    monkeypatch.setenv("GPUSEQ_CACHE_DIR", str(tmp_path / "cache"))
    return copy


@pytest.mark.proof
def test_only_an_edit_to_what_a_kernel_uses_compiles_it_again(package):
    assert run_probe(package) == "compiled 19"
    for name, old, new, expected in EDITS:
        text = (package / name).read_text()
        assert old in text
        (package / name).write_text(text.replace(old, new))
        assert run_probe(package) == expected, (name, new)


def run_probe(package, prologue=""):
    done = subprocess.run(
        [sys.executable, "-Bc", prologue + SCRIPT], cwd=package.parent, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return " ".join(done.stdout.split())


def test_zeros_inside_a_cached_kernel_cost_one_compilation(package):
    run_probe(package)
    [path] = (package.parent / "cache").rglob("*.nbk")
    content = bytearray(path.read_bytes())
    start = content.index(b"\x7fELF") + 64  # The machine code follows the header, and the pickle around it stays valid.
    content[start : start + 256] = bytes(256)
    path.write_bytes(content)
    assert [run_probe(package), run_probe(package)] == ["compiled 19", "19"]


def test_kernels_run_without_a_cache_if_numbas_private_interface_changes(package):
    prologue = "from numba.core.compiler import CompileResult\ndel CompileResult._reduce, CompileResult._rebuild\n"
    assert [run_probe(package, prologue), run_probe(package, prologue)] == ["compiled 19"] * 2


def test_processes_that_share_a_cache_compile_a_kernel_once(package):
    command = [sys.executable, "-Bc", SCRIPT]
    started = [subprocess.Popen(command, cwd=package.parent, stdout=subprocess.PIPE, text=True) for _ in range(3)]
    assert sorted(process.communicate()[0].split() for process in started) == [["19"], ["19"], ["compiled", "19"]]


@pytest.mark.skipif("+avx2" not in get_host_cpu_features(), reason="needs x86-64 with AVX2")
def test_a_kernel_that_was_compiled_for_a_portable_target_is_used(package, tmp_path, monkeypatch):
    for name, features in PORTABLE_TARGETS.items():
        if set(features.split(",")) <= set(get_host_cpu_features().split(",")):
            target = {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": features}
    run_probe(package, f"import os; os.environ.update({target})")
    monkeypatch.setenv("GPUSEQ_CACHE_DIR", str(tmp_path / "empty"))
    prologue = "import pathlib, gpuseq.support.kernel_cache as k; k.PRECOMPILED = pathlib.Path('cache/compiled')"
    assert [run_probe(package, prologue), run_probe(package)] == ["19", "compiled 19"]
