"""The tables and arguments of symbol_bcjr.cu."""

from typing import Any

import cupy

from gpuseq.backends.cuda.plan import BLOCK, Plan
from gpuseq.decoders.bcjr.symbols.cpu import weights_of
from gpuseq.decoders.bcjr.symbols.sizes import plane_of, shapes_of
from gpuseq.decoders.bcjr.symbols.trellis import trellis_of
from gpuseq.model.point import Point


def plans(point: Point, stream: Any) -> dict[str, Plan]:
    trellis, shapes, plane = trellis_of(point), shapes_of(point), plane_of(point)
    belief_rows, values = point.decoder.belief_shape(point)
    sizes = {name: getattr(plane, name) for name in ("window", "longest_run", "row", "rows")} | {
        "letters": 2**point.code.symbol_bits,
        "last_depth": len(shapes.widths),
        "branch_count": trellis.branches.shape[1],
        "plane_count": shapes.planes(point.traces),
        "most_states": shapes.most_states,
        "belief_rows": belief_rows,
        "values": values,
    }
    weights = {f"{name}_weight": weight for name, weight in weights_of(point)._asdict().items()}
    tables = {name: cupy.asarray(table) for name, table in trellis._asdict().items()}
    scratch = {
        "planes": 4 * plane.rows * plane.row * sizes["plane_count"],
        "sums": 8 * values,
        "columns": 8 * len(shapes.widths),
    }
    return {BLOCK: Plan("symbol_bcjr.cu", tables, scratch, {"SymbolTrellis": sizes}, {"SymbolTrellis": weights})}
