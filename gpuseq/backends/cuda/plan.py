"""What a decoder's cuda.py gives the back end: `plans(point, stream)` returns a Plan for each kernel that fits."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cupy
import numpy as np

from gpuseq.backends.cuda import frames as kernels
from gpuseq.backends.cuda.raw import WARP, Program
from gpuseq.frames import tables
from gpuseq.model.point import Point
from gpuseq.support.arrays import Array

BLOCK, THREAD = "block", "thread"
"""The keys of the plans: what decodes one frame."""


@dataclass(frozen=True)
class Plan:
    program: Program
    tables: dict[str, Any]
    """Device arrays. They live as long as the plan, for a struct holds only their addresses."""
    scratch: dict[str, int]
    """The bytes of each scratch array that one block needs."""
    arguments: Callable[[Program, dict[str, Any]], list[Array]]
    """From the tables and the scratch arrays, by name, to the kernel's own structs."""
    shared_bytes: int = 0
    frames_a_block: int = 1
    frame_fields: tuple[str, ...] = ()
    """The arrays of the batch that `arguments` gets as well, beyond those in `struct Frames`."""


def branch_table(point: Point, stream: Any) -> tuple[Any, Any]:
    """Return metrics (int32) and weights (float32), both [row, drift change]."""
    max_del, max_ins = point.drift_changes
    shape = tables.first_rows(point.tree, max_ins)[0], max_del + max_ins + 1
    metrics, weights = cupy.zeros(shape, np.int32), cupy.zeros(shape, np.float32)
    edges = tables.lattice(point.assumed, "bits")
    for width, rows in tables.row_slices(point.tree, max_ins):
        arguments = edges, width, max_del, metrics[rows], weights[rows]
        kernels.launcher(kernels.fill_rows, rows.stop - rows.start, stream, *arguments)()
    return metrics, weights


def whole_warps(count: int) -> int:
    return -(-count // WARP) * WARP
