"""The tables and arguments of `fano`'s CUDA kernels: fano.cu for any point, and two for points of one trace."""

from typing import Any, NamedTuple

import cupy
import numpy as np

from gpuseq.backends.cuda.plan import BLOCK, THREAD, Plan, branch_table, whole_warps
from gpuseq.backends.cuda.raw import WARP, Program
from gpuseq.decoders.fano.leap_tables import leap_tables, no_leaps, worth_leaping
from gpuseq.decoders.fano.tables import fano_tails
from gpuseq.decoders.sequential.cuda import NARROW_NODE, WIDE_NODE, search_rules, searching, stack_bytes
from gpuseq.frames import tables
from gpuseq.frames.packing import trace_words, words_for
from gpuseq.model.layout import FANO_BIAS
from gpuseq.model.point import Point
from gpuseq.support.arrays import Array
from gpuseq.support.exact import IMPOSSIBLE

MOST_SHARED_BYTES = 12 * 1024  # a larger table would leave too few blocks resident
# As in one_trace.cuh
CHANGES, MOST_INPUTS, KEY_SCALE = 8, 4, 32
MOST_AHEAD_BYTES = 64 * 2**20
MOST_STAGED_BYTES = 16 * 1024  # of a warp's frames; more would leave too few warps resident
HINTS = ("message", "sent")


class Leaps(NamedTuple):
    """The parts of `struct Leaps` that depend on the point alone."""

    tables: dict[str, Any]
    row_length: int

    def compiled_into(self, program: Program) -> Program:
        return program.specialised(Leaps={"row_length": self.row_length})

    def struct(self, program: Program, arrays: dict[str, Any]) -> Array:
        hints = {"messages": arrays["message"], "sent": arrays["sent"]}
        return program.struct("Leaps", **hints, **self.tables, row_length=self.row_length)


def _leaps(point: Point, metrics: Array, tails: Array) -> Leaps:
    found = leap_tables(point, metrics, tails) if worth_leaping(point) else no_leaps()
    if found.has_excess or not found.reach.size:
        return Leaps(dict.fromkeys(("reach", "climbs", "blocks_before"), cupy.zeros(1, np.int32)), 0)
    gains = np.where(found.reach > 0, found.gains, 0)
    climbs = np.cumsum(gains, axis=1, dtype=np.int32) - gains
    arrays = {"reach": found.reach, "climbs": climbs, "blocks_before": found.blocks_before}
    return Leaps({name: cupy.asarray(array) for name, array in arrays.items()}, found.reach.shape[1])


def _staged_words(point: Point, leaps: Leaps) -> int:
    """Return the words of shared memory for one frame of the thread kernel, or 0 if a warp's frames do not fit."""
    strand, message = words_for(point.code.symbols), words_for(point.code.message_bits)
    words = strand + trace_words(point) + (strand + message if leaps.row_length else 0)
    words |= 1  # rows of odd length start in different banks
    return words if 8 * WARP * words <= MOST_STAGED_BYTES else 0


def plans(point: Point, stream: Any) -> dict[str, Plan]:
    rows, tails = branch_table(point, stream)[0], fano_tails(point)
    metrics = rows.get()
    leaps = _leaps(point, metrics, tails)
    narrow = point.traces == 1 and rows.shape[1] <= CHANGES and point.tree.successors <= MOST_INPUTS
    if narrow and CHANGES * tails.nbytes <= MOST_AHEAD_BYTES:
        return _one_trace(point, metrics, tails, leaps)
    return {BLOCK: _general(point, rows, metrics, tails, leaps)}


def _general(point: Point, rows: Any, metrics: Array, tails: Array, leaps: Leaps) -> Plan:
    changes, (max_del, max_ins) = rows.shape[1], point.drift_changes
    width = whole_warps(point.tree.successors * point.traces * changes)
    shared = 2 * rows.size <= MOST_SHARED_BYTES
    if shared:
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
        return [search_rules(program, point, arrays), fano_tables, leaps.struct(program, arrays)]

    return Plan(
        leaps.compiled_into(searching("fano.cu", point)).specialised(FanoTables=sizes),
        {"rows": rows, "tails": cupy.asarray(tails), **leaps.tables},
        {"nodes": stack_bytes(point, WIDE_NODE), "stacks": 4 * width * len(point.tree.sections)},
        arguments,
        2 * shared * rows.size,
        frame_fields=HINTS,
    )


def _one_trace(point: Point, metrics: Array, tails: Array, leaps: Leaps) -> dict[str, Plan]:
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
    staged = _staged_words(point, leaps)
    sizes |= {"staged_words": staged, "trace_words": trace_words(point)}

    def arguments(program: Program, arrays: dict[str, Any]) -> list[Array]:
        one_trace = program.struct("OneTraceTables", **shared, **sizes)
        return [search_rules(program, point, arrays), one_trace, leaps.struct(program, arrays)]

    block, thread = (
        leaps.compiled_into(searching(file, point)).specialised(OneTraceTables=sizes)
        for file in ("fano_one_trace.cu", "fano_threads.cu")
    )
    stack, held = stack_bytes(point, NARROW_NODE), shared | leaps.tables
    return {
        BLOCK: Plan(block, held, {"nodes": stack}, arguments, frame_fields=HINTS),
        THREAD: Plan(thread, held, {"nodes": WARP * stack}, arguments, 8 * WARP * staged, WARP, HINTS),
    }
