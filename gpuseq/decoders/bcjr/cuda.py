"""The tables and arguments of concatenated.cu, which runs BCJR and belief propagation in rounds."""

from dataclasses import replace
from typing import Any

import cupy
import numpy as np

from gpuseq.backends.cuda.plan import BLOCK, Plan
from gpuseq.backends.cuda.raw import Program
from gpuseq.codes.ldpc import Ldpc
from gpuseq.codes.ldpc.encoder import systematic_form
from gpuseq.codes.ldpc.propagation import graph_of
from gpuseq.decoders.bcjr.symbols import cuda as symbols
from gpuseq.model.point import Point
from gpuseq.support.arrays import Array


def plans(point: Point, stream: Any) -> dict[str, Plan]:
    outer, inner_point = point.code.outer_code, point.inner_point
    assert isinstance(outer, Ldpc)
    inner, matrix, graph = symbols.plans(inner_point, stream)[BLOCK], outer.matrix, graph_of(outer.matrix)
    inner_starts = np.cumsum([0, *inner_point.decoder.symbol_sizes(inner_point)])
    outer_starts = np.arange(matrix.symbols + 1) * matrix.symbol_bits
    edges, values = len(graph.edge_symbols), matrix.field_size
    of_graph = {name: table for name, table in graph._asdict().items() if name != "heaviest"}
    of_rounds = {
        "inner_starts": inner_starts,
        "outer_starts": outer_starts,
        "message_places": systematic_form(matrix).free_places[: outer.message_bits],
    }
    graph_scratch = dict.fromkeys(("to_symbols", "to_checks", "earlier"), 4 * edges * values)
    graph_scratch |= {"channel": 4 * matrix.symbols * values, "decisions": 4 * matrix.symbols}
    rounds_scratch = dict.fromkeys(("from_channel", "from_checks"), 8 * outer.coded_bits)
    rows, inner_values = inner_point.decoder.belief_shape(inner_point)
    inner_scratch = inner.scratch | {"beliefs": 4 * rows * inner_values}

    def arguments(program: Program, arrays: dict[str, Any]) -> list[Array]:
        def pointers(*groups: dict[str, Any]) -> dict[str, Any]:
            return {name: arrays[name] for group in groups for name in group}

        sizes = {"checks": len(matrix.checks), "symbols": matrix.symbols, "edges": edges, "values": values}
        bits = {"bits": outer.coded_bits, "symbol_bits": matrix.symbol_bits}
        same_symbols = np.array_equal(inner_starts, outer_starts)
        settings = vars(point.outer_decoder) | {"same_symbols": same_symbols}
        return [
            *inner.arguments(program, pointers(inner.tables, inner_scratch)),
            program.struct("Graph", **pointers(of_graph, graph_scratch), **sizes),
            program.struct("Rounds", **pointers(of_rounds, rounds_scratch), **bits, **settings),
        ]

    tables = {name: cupy.asarray(table.astype(np.int32)) for name, table in (of_graph | of_rounds).items()}
    program = replace(inner.program, file="concatenated.cu").specialised(Graph={"values": values})
    return {BLOCK: Plan(program, inner.tables | tables, inner_scratch | graph_scratch | rounds_scratch, arguments)}
