"""The benchmarks are too slow for the tests, but a name that they import must not vanish unnoticed."""

import sys

import pytest

from tests.helpers import ROOT, output_of

NAMES = sorted(path.stem for path in (ROOT / "benchmarks").glob("[a-z]*.py"))


def test_every_benchmark_can_be_imported():
    pytest.importorskip("numba_cuda", reason="some benchmarks need the CUDA compilers")
    script = "".join(f"import benchmarks.{name}; print({name!r})\n" for name in NAMES)
    assert output_of([sys.executable, "-c", script]).split() == NAMES
