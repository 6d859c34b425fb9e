"""The kernels compile for real GPUs, and the real libraries accept what the host code gives them."""

import ctypes
import re
import subprocess
import sys
from types import SimpleNamespace

import pytest

from tests.cuda import compiling, double
from tests.cuda.comparisons import USUAL
from tests.cuda.compiling import ARCHITECTURES
from tests.cuda.double import NUMBA_KERNELS
from tests.helpers import ROOT

FUSED = re.compile(r"\b(?:fma|mad)\S*\.f(?:32|64)|\.approx\.|div\.full")
ONE_QUICK_ARCHITECTURE = [each if each == 90 else pytest.param(each, marks=pytest.mark.proof) for each in ARCHITECTURES]


@pytest.fixture(autouse=True)
def _needs_ptxas():
    if not compiling.tool("ptxas"):
        pytest.skip("needs ptxas, from the extra cuda12 or a toolkit")


@pytest.mark.parametrize("architecture", ONE_QUICK_ARCHITECTURE)
@pytest.mark.parametrize("name", USUAL)
def test_raw_kernels_compile_without_spills_or_inexact_arithmetic(name, architecture):
    resources, ptx = compiling.raw_resources(name, architecture), compiling.raw_ptx(name, architecture)
    assert (resources.spills, resources.stack) == (0, 0)
    assert not FUSED.search(ptx)
    assert int(re.search(r"\.maxntid (\d+)", ptx)[1]) >= compiling.programs()[name]["threads"]


@pytest.mark.proof
@pytest.mark.parametrize("architecture", ARCHITECTURES)
@pytest.mark.parametrize("name", NUMBA_KERNELS)
def test_numba_kernels_compile_without_spills_or_inexact_arithmetic(name, architecture):
    ptx = compiling.numba_ptx(name, architecture)
    assert compiling.assemble(ptx, architecture).spills == 0
    assert_exact(ptx)


def assert_exact(ptx):
    assert not FUSED.search(ptx)
    # ptxas may fuse a product that names no rounding; that is harmless only for one by a power of two, as in frexp.
    assert all(re.search(r"0d[0-9A-F]{3}0{13};", line) for line in re.findall(r"\bmul\.f64.*", ptx))


@pytest.mark.proof
@pytest.mark.filterwarnings("ignore:.*Grid size")
@pytest.mark.parametrize("name", NUMBA_KERNELS)
def test_numba_cudas_own_dispatcher_compiles_links_and_marshals_a_launch(name):
    """What runs on a device is linked with link-time optimisation, so that code is the one to look at."""
    linked = compiling.linked_kernel(name)
    assert linked.lto
    assert linked.cubin
    assert_exact(linked.ptx)
    widths = [8 if isinstance(value, int) else ctypes.sizeof(value) for value in linked.arguments]
    assert widths == compiling.parameter_sizes(linked.ptx)


def test_the_double_has_nothing_that_cupy_lacks():
    import cupy

    def check(ours, theirs):
        for name, value in vars(ours).items():
            if not name.startswith("_"):
                assert hasattr(theirs, name), name
                if isinstance(value, SimpleNamespace):
                    check(value, getattr(theirs, name))

    check(double.module(), cupy)
    assert cupy.cuda.runtime.CUDARuntimeError(100).status == 100
    assert all(hasattr(cupy.ndarray, name) for name in ("get", "set", "fill", "data", "__cuda_array_interface__"))
    assert all(hasattr(cupy.cuda.MemoryPool, name) for name in vars(double.module().get_default_memory_pool()))
    assert hasattr(cupy.RawKernel, "kernel")
    assert hasattr(cupy.cuda.function.Function, "ptr")


@pytest.mark.proof
@pytest.mark.parametrize("way", ["command", "function"])
def test_a_run_that_ends_while_the_real_compiler_works_exits_cleanly(way):
    for _ in range(2):
        done = subprocess.run(
            [sys.executable, "-m", "tests.cuda.exiting", way], capture_output=True, text=True, cwd=ROOT
        )
        assert (done.returncode, "is compiling" in done.stderr) == (0, True), done.stderr
