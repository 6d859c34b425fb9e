"""The quicker way of compiling gives the same kernels as numba's own."""

import sys
from typing import NamedTuple

import numba
import numpy as np
import pytest

from gpuseq.support import compiler
from gpuseq.support.jit import helper, inline
from tests.helpers import output_of


class Row(NamedTuple):
    cells: np.ndarray
    start: int


class Rows(NamedTuple):
    cells: np.ndarray
    lower: Row


@helper
def first_of(row):
    return row.cells[row.start]


@helper
def same(row):
    return row


@inline
def lower_of(rows):
    return rows.lower


@helper
def walked(cells):
    """Keep what the helpers returned for an earlier tuple, while their arguments are made again for the next."""
    kept, total = same(Row(cells, 0)), 0
    for start in range(1, 4):
        latest = lower_of(Rows(cells, same(Row(cells, start))))
        total, kept = 100 * total + 10 * first_of(kept) + first_of(latest), latest
    return total


def test_a_tuple_that_a_helper_returns_outlives_the_call():
    assert walked(np.arange(1, 7)) == 12_23_34


def test_a_helper_is_compiled_once_for_all_constants():
    doubled = inline(lambda value: 2 * value)
    assert numba.njit(lambda: doubled(3) + doubled(4))() == 14
    assert len(doubled.signatures) == 1


@pytest.mark.proof
def test_under_an_untested_numba_every_kernel_gives_the_known_counts(tmp_path):
    script = "import gpuseq.support.compiler as c; c.TESTED_VERSION = None; from gpuseq.cli.main import main; main()"
    report = output_of([sys.executable, "-c", script, "doctor", "--backend", "cpu"], GPUSEQ_CACHE_DIR=str(tmp_path))
    assert report.count("gives the known counts") == 10


@pytest.mark.skipif(numba.version_info.short != compiler.TESTED_VERSION, reason="this numba compiles in its own way")
def test_a_helper_gets_no_machine_code_of_its_own():
    halved = helper(lambda value: value // 2)
    assert helper(lambda value: halved(value) + 1)(10) == 6
    [found] = halved.overloads.values()
    assert not found.library.get_pointer_to_function(found.fndesc.mangled_name)
