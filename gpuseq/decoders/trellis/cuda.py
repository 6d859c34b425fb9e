"""The tables and arguments of trellis.cuh."""

from typing import Any

import cupy

from gpuseq.backends.cuda.plan import BLOCK, Plan, branch_table
from gpuseq.decoders.trellis.layout import layout
from gpuseq.frames.tables import section_table
from gpuseq.model.layout import INPUTS, STATE_BITS
from gpuseq.model.point import Point

# A large plane gets a large block. Then few frames share a multiprocessor, and their planes stay in its cache.
FEWEST_THREADS, MOST_THREADS, CELLS_A_THREAD = 64, 512, 8


def trellis_plans(point: Point, stream: Any, file: str, weighted: bool) -> dict[str, Plan]:
    shape, sections = layout(point), section_table(point)[0]
    tables = {"rows": branch_table(point, stream)[weighted], "starts": cupy.asarray(shape.starts)}
    sizes = {name: getattr(shape, name) for name in ("row", "height", "window", "max_del", "max_ins")} | {
        "sum_count": point.tree.successors * shape.row,
        "branch_count": 2 ** point.tree.widths[-1] * tables["rows"].shape[1] * shape.row,
        "edge_count": 2 ** int((sections[:, INPUTS] + sections[:, STATE_BITS]).max()),
    }
    scratch = {"cells": 4 * shape.cells, "sums": 8 * sizes["sum_count"]}
    scratch |= {"branches": 4 * sizes["branch_count"], "edges": 8 * sizes["edge_count"]}
    threads = min(max(2 ** (shape.widest // CELLS_A_THREAD).bit_length() // 2, FEWEST_THREADS), MOST_THREADS)
    values = {"Layout": {"block_cells": shape.cells, "widest": shape.widest}}
    return {BLOCK: Plan(file, tables, scratch, {"Layout": sizes}, values, threads)}
