"""The tables and arguments of trellis.cuh."""

from typing import Any

import cupy

from gpuseq.backends.cuda.plan import BLOCK, Plan, branch_table
from gpuseq.backends.cuda.raw import Program
from gpuseq.decoders.trellis.layout import layout
from gpuseq.model.point import Point
from gpuseq.support.arrays import Array

THREADS = 128  # as in trellis.cuh


def trellis_plans(point: Point, stream: Any, file: str, weighted: bool) -> dict[str, Plan]:
    shape = layout(point)
    tables = {"rows": branch_table(point, stream)[weighted], "starts": cupy.asarray(shape.starts)}
    sizes = {name: getattr(shape, name) for name in ("row", "height", "window", "max_del", "max_ins")}
    sizes["sum_count"] = point.tree.successors * shape.row

    def arguments(program: Program, arrays: dict[str, Any]) -> list[Array]:
        return [program.struct("Layout", **arrays, **sizes, block_cells=shape.cells, widest=shape.widest)]

    scratch = {"cells": 4 * shape.cells, "sums": 8 * sizes["sum_count"]}
    return {BLOCK: Plan(Program(file, THREADS).specialised(Layout=sizes), tables, scratch, arguments)}
