"""The tables and arguments of concatenated.cu, which runs BCJR and belief propagation in rounds."""

from typing import Any

import cupy
import numpy as np

from gpuseq.backends.cuda.plan import BLOCK, Plan
from gpuseq.codes.ldpc import Ldpc
from gpuseq.codes.ldpc.encoder import systematic_form
from gpuseq.codes.ldpc.propagation import graph_of
from gpuseq.decoders.bcjr.symbols import cuda as symbols
from gpuseq.model.point import Point


def plans(point: Point, stream: Any) -> dict[str, Plan]:
    outer, inner_point = point.code.outer_code, point.inner_point
    assert isinstance(outer, Ldpc)
    inner, matrix, graph = symbols.plans(inner_point, stream)[BLOCK], outer.matrix, graph_of(outer.matrix)
    inner_starts = np.cumsum([0, *inner_point.decoder.symbol_sizes(inner_point)])
    outer_starts = np.arange(matrix.symbols + 1) * matrix.symbol_bits
    edges, values = len(graph.edge_symbols), matrix.field_size
    rows, inner_values = inner_point.decoder.belief_shape(inner_point)
    on_host = {name: table for name, table in graph._asdict().items() if name != "heaviest"} | {
        "inner_starts": inner_starts,
        "outer_starts": outer_starts,
        "message_places": systematic_form(matrix).free_places[: outer.message_bits],
    }
    tables = inner.tables | {name: cupy.asarray(table.astype(np.int32)) for name, table in on_host.items()}
    scratch = inner.scratch | dict.fromkeys(("to_symbols", "to_checks", "earlier"), 4 * edges * values)
    scratch |= dict.fromkeys(("from_channel", "from_checks"), 8 * outer.coded_bits)
    scratch |= {
        "beliefs": 4 * rows * inner_values,
        "channel": 4 * matrix.symbols * values,
        "decisions": 4 * matrix.symbols,
    }
    graph_sizes = {"checks": len(matrix.checks), "symbols": matrix.symbols, "edges": edges}
    rounds = vars(point.outer_decoder) | {"bits": outer.coded_bits, "symbol_bits": matrix.symbol_bits}
    rounds["same_symbols"] = np.array_equal(inner_starts, outer_starts)
    constants = inner.constants | {"Graph": {"values": values}}
    passed = inner.values | {"Graph": graph_sizes, "Rounds": rounds}
    return {BLOCK: Plan("concatenated.cu", tables, scratch, constants, passed)}
