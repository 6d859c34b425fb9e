"""Each decoder's tables on a device, and the arguments of its kernel."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cupy
import numpy as np

from gpuseq.backends import tables
from gpuseq.backends.band_model import band_model
from gpuseq.backends.cuda import frames as kernels
from gpuseq.backends.cuda.raw import struct, struct_dtype
from gpuseq.backends.trellis_layout import layout
from gpuseq.model.point import Point
from gpuseq.support.arrays import Array
from gpuseq.theory.exact import IMPOSSIBLE
from gpuseq.theory.sizes import BAND_FLOATS

WARP = 32
MOST_SHARED_BYTES = 12 * 1024  # a larger table would leave too few blocks resident


@dataclass(frozen=True)
class Plan:
    """It keeps the tables alive: a struct holds only their addresses."""

    scratch: dict[str, int]
    """The bytes of each scratch array that one block needs."""
    arguments: Callable[[dict[str, Any]], list[Array]]
    """From those arrays to the kernel's own structs."""
    shared_bytes: int = 0


def plan_for(point: Point, stream: Any) -> Plan:
    """The one place where a decoder is chosen. Its kernel has its name."""
    return {"fano": _fano, "summed": _summed, "viterbi": _trellis, "bcjr": _trellis}[point.decoder.name](point, stream)


def branch_table(point: Point, stream: Any) -> tuple[Any, Any]:
    """Metrics (int32) and weights (float32), both [row, drift change]."""
    max_del, max_ins = point.drift_changes
    shape = tables.first_rows(point.code, max_ins)[0], max_del + max_ins + 1
    metrics, weights = cupy.zeros(shape, np.int32), cupy.zeros(shape, np.float32)
    edges = tables.lattice(point.channel, "bits")
    for width, rows in tables.row_slices(point.code, max_ins):
        kernels.launch(
            kernels.fill_rows, rows.stop - rows.start, stream, edges, width, max_del, metrics[rows], weights[rows]
        )
    return metrics, weights


def _whole_warps(count: int) -> int:
    return -(-count // WARP) * WARP


def _node_bytes(point: Point) -> int:
    return (len(point.code.sections) + 1) * struct_dtype("Node").itemsize


def _search(point: Point, scratch: dict[str, Any]) -> Array:
    return struct(
        "Search", nodes=scratch["nodes"], delta=tables.threshold_step(point), max_steps=point.decoder.max_steps
    )


def _fano(point: Point, stream: Any) -> Plan:
    rows, tails = branch_table(point, stream)[0], cupy.asarray(tables.fano_tails(point))
    changes, (max_del, max_ins) = rows.shape[1], point.drift_changes
    width = _whole_warps(point.code.successors * point.traces * changes)
    shared = 2 * rows.size <= MOST_SHARED_BYTES
    if shared:
        metrics = rows.get()
        shared = bool(np.all((np.abs(metrics) < 2**15) | (metrics == IMPOSSIBLE)))

    def arguments(scratch: dict[str, Any]) -> list[Array]:
        own = struct(
            "FanoTables", rows=rows, tails=tails, stacks=scratch["terms"],
            stack_width=width, shared_cells=shared * rows.size,
            columns=tails.shape[1], window=point.window, max_del=max_del, max_ins=max_ins,
            per_change=-(-(2**24) // changes), per_trace=-(-(2**24) // point.traces),
        )  # fmt: skip
        return [_search(point, scratch), own]

    return Plan(
        {"nodes": _node_bytes(point), "terms": 4 * width * len(point.code.sections)}, arguments, 2 * shared * rows.size
    )


def _summed(point: Point, stream: Any) -> Plan:
    model, depths = band_model(point), len(point.code.sections)
    arrays = {name: cupy.asarray(getattr(model, name)) for name in ("weights", "powers", "tails", "root_tails")}
    scalars = {name: getattr(model, name) for name in ("scan_steps", "letters", "window", "prune")}
    plane, key_width = model.tails[0].size * (len(model.tails) > 1), _whole_warps(point.code.successors) + WARP

    def arguments(scratch: dict[str, Any]) -> list[Array]:
        stacks = {"bands": scratch["bands"], "keys": scratch["keys"]}
        return [
            _search(point, scratch),
            struct("BandModel", **arrays, **scalars, plane=plane, columns=len(model.root_tails)),
            struct("SummedStacks", **stacks, key_width=key_width, slots=model.slots, bias=model.bias),
        ]

    bands = 4 * BAND_FLOATS * point.traces * model.slots * depths
    return Plan({"nodes": _node_bytes(point), "bands": bands, "keys": 4 * key_width * depths}, arguments)


def _trellis(point: Point, stream: Any) -> Plan:
    shape, rows = layout(point), branch_table(point, stream)[point.decoder.name == "bcjr"]
    starts, sum_count = cupy.asarray(shape.starts), point.code.successors * shape.row

    def arguments(scratch: dict[str, Any]) -> list[Array]:
        members = shape._asdict() | {"starts": starts, "rows": rows, "block_cells": shape.cells, "sum_count": sum_count}
        return [struct("Layout", **members, **scratch)]

    return Plan({"cells": 4 * shape.cells, "sums": 8 * sum_count}, arguments)
