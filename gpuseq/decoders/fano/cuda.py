"""The tables and arguments of `fano`'s CUDA kernels: fano.cu for any point, and two for points of one trace."""

from typing import Any

import cupy
import numpy as np

from gpuseq.backends.cuda.plan import BLOCK, THREAD, Plan, branch_table, whole_warps
from gpuseq.backends.cuda.raw import WARP, Program
from gpuseq.decoders.fano.tables import fano_tails
from gpuseq.decoders.sequential.cuda import NARROW_NODE, WIDE_NODE, search_rules, searching, stack_bytes
from gpuseq.frames import tables
from gpuseq.model.layout import FANO_BIAS
from gpuseq.model.point import Point
from gpuseq.support.arrays import Array
from gpuseq.theory.exact import IMPOSSIBLE

MOST_SHARED_BYTES = 12 * 1024  # a larger table would leave too few blocks resident
# As in one_trace.cuh
CHANGES, MOST_INPUTS, KEY_SCALE = 8, 4, 32
MOST_AHEAD_BYTES = 64 * 2**20


def plans(point: Point, stream: Any) -> dict[str, Plan]:
    rows, tails = branch_table(point, stream)[0], fano_tails(point)
    narrow = point.traces == 1 and rows.shape[1] <= CHANGES and point.tree.successors <= MOST_INPUTS
    if narrow and CHANGES * tails.nbytes <= MOST_AHEAD_BYTES:
        return _one_trace(point, rows.get(), tails)
    return {BLOCK: _general(point, rows, tails)}


def _general(point: Point, rows: Any, tails: Array) -> Plan:
    changes, (max_del, max_ins) = rows.shape[1], point.drift_changes
    width = whole_warps(point.tree.successors * point.traces * changes)
    shared = 2 * rows.size <= MOST_SHARED_BYTES
    if shared:
        metrics = rows.get()
        shared = bool(np.all((np.abs(metrics) < 2**15) | (metrics == IMPOSSIBLE)))
    sizes = {
        "stack_width": width, "shared_cells": shared * rows.size, "columns": tails.shape[1], "window": point.window,
        "max_del": max_del, "max_ins": max_ins,
        "per_change": -(-(2**24) // changes), "per_trace": -(-(2**24) // point.traces),
    }  # fmt: skip

    def arguments(program: Program, arrays: dict[str, Any]) -> list[Array]:
        fano_tables = program.struct(
            "FanoTables", **{name: arrays[name] for name in ("rows", "tails", "stacks")}, **sizes
        )
        return [search_rules(program, point, arrays), fano_tables]

    return Plan(
        searching("fano.cu", point).specialised(FanoTables=sizes),
        {"rows": rows, "tails": cupy.asarray(tails)},
        {"nodes": stack_bytes(point, WIDE_NODE), "stacks": 4 * width * len(point.tree.sections)},
        arguments,
        2 * shared * rows.size,
    )


def _one_trace(point: Point, metrics: Array, tails: Array) -> dict[str, Plan]:
    max_del, max_ins = point.drift_changes
    rows = np.pad(metrics, ((0, 0), (0, CHANGES - metrics.shape[1])), constant_values=IMPOSSIBLE)
    after = np.pad(tails[1:], ((0, 0), (max_del, CHANGES - 1 - max_del)), constant_values=IMPOSSIBLE)
    after, before = np.lib.stride_tricks.sliding_window_view(after, CHANGES, axis=1), tails[:-1, :, None]
    bias = tables.section_table(point)[0][:-1, FANO_BIAS, None, None]
    ahead = np.where((after == IMPOSSIBLE) | (before == IMPOSSIBLE), np.int32(IMPOSSIBLE), after - before - bias)
    shared = {
        "rows": cupy.asarray(rows * KEY_SCALE + np.arange(CHANGES - 1, -1, -1, dtype=np.int32)),
        "ahead": cupy.asarray(np.ascontiguousarray(ahead * KEY_SCALE)),
        "root_tails": cupy.asarray(tails[0]),
    }
    sizes = {"columns": tails.shape[1], "window": point.window, "max_del": max_del, "max_ins": max_ins}
    sizes |= {"widest": point.tree.widths[-1], "successors": point.tree.successors}

    def arguments(program: Program, arrays: dict[str, Any]) -> list[Array]:
        return [search_rules(program, point, arrays), program.struct("OneTraceTables", **shared, **sizes)]

    def plan(file: str, frames: int) -> Plan:
        program = searching(f"{file}.cu", point).specialised(OneTraceTables=sizes)
        return Plan(program, shared, {"nodes": frames * stack_bytes(point, NARROW_NODE)}, arguments, 0, frames)

    return {BLOCK: plan("fano_one_trace", 1), THREAD: plan("fano_threads", WARP)}
