"""What a decoder's cuda.py gives the back end: `plans(point, stream)` returns a Plan for each kernel that fits."""

from dataclasses import dataclass, field
from typing import Any

import cupy
import numpy as np

from gpuseq.backends.cuda import frames as kernels
from gpuseq.backends.cuda.raw import WARP
from gpuseq.frames import tables
from gpuseq.model.point import Point

# The plans of a point are keyed by what decodes one frame.
BLOCK, THREAD = "block", "thread"


@dataclass(frozen=True)
class Plan:
    """A kernel for one point, and what goes into the structs that it takes after `Frames`, `Code` and `Queue`.

    A pointer in those structs gets the table, the scratch array or the field of the batch that has its name.
    """

    file: str
    """This names a file in kernels/, whose kernel has the same name."""
    tables: dict[str, Any]
    """These device arrays must live as long as the plan, for a struct holds only their addresses."""
    scratch: dict[str, int]
    """One block needs this many bytes of each scratch array."""
    constants: dict[str, dict[str, Any]]
    """These members of each struct are compiled in, so that loops unroll and products fold."""
    values: dict[str, dict[str, Any]] = field(default_factory=dict)
    """These members are passed at each launch, so points that differ only in them share a compiled kernel."""
    threads: int = WARP
    shared_bytes: int = 0
    frames_a_block: int = 1
    takes_hints: bool = False
    """The kernel reads each frame's message and sent word, to leap."""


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
