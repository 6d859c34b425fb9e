"""The tables and arguments of `fano`'s CUDA kernels: fano.cu for any point, and fano_threads.cu."""

from dataclasses import replace
from typing import Any

import cupy
import numpy as np

from gpuseq.backends.cuda.plan import BLOCK, THREAD, Plan, branch_table, whole_warps
from gpuseq.decoders.fano.leap_tables import leap_tables, no_leaps, worth_leaping
from gpuseq.decoders.fano.tables import fano_tails
from gpuseq.decoders.sequential.cuda import with_search
from gpuseq.frames import tables
from gpuseq.model.layout import FANO_BIAS, INPUTS
from gpuseq.model.point import Point
from gpuseq.support.arrays import Array
from gpuseq.support.exact import IMPOSSIBLE

# Larger tables stay in global memory, since a copy in each block's shared memory would leave too few blocks resident.
MOST_SHARED_BYTES = 12 * 1024
MOST_SHARED_BYTES_FOR_THREADS = 40 * 1024
# These are the sizes and limits of fano_threads.cu, which explains them.
THREADS, CURSOR_BYTES = 256, 40
MOST_TRACES, MOST_CHANGES, MOST_INPUTS, MOST_WIDTH = 3, 8, 4, 8
UNTRIED_KEY, LEAST_KEY, IMPOSSIBLE_PART, TAIL_BIAS = 2**27, -3 * 2**27, -4 * 2**27, 2**15
MOST_TAIL_CELLS = 2**22


def plans(point: Point, stream: Any) -> dict[str, Plan]:
    metrics, tails = branch_table(point, stream)[0].get(), fano_tails(point)
    leaps, row_length = _leaps(point, metrics, tails)
    options = {BLOCK: _by_blocks(point, metrics, tails), THREAD: _by_threads(point, metrics, tails)}

    def with_leaps(plan: Plan) -> Plan:
        constants = plan.constants | {"Leaps": {"row_length": row_length}}
        return replace(plan, tables=plan.tables | leaps, constants=constants, takes_hints=row_length > 0)

    return {key: with_search(point, with_leaps(plan)) for key, plan in options.items() if plan}


def _leaps(point: Point, metrics: Array, tails: Array) -> tuple[dict[str, Any], int]:
    """Return the tables of `struct Leaps`, and their row length, which is 0 if the point has no leaps."""
    found = leap_tables(point, metrics, tails) if worth_leaping(point) else no_leaps()
    if found.has_excess or not found.reach.size:
        return dict.fromkeys(("reach", "climbs", "blocks_before"), cupy.zeros(1, np.int32)), 0
    gains = np.where(found.reach > 0, found.gains, 0)
    climbs = np.cumsum(gains, axis=1, dtype=np.int32) - gains
    arrays = {"reach": found.reach, "climbs": climbs, "blocks_before": found.blocks_before}
    return {name: cupy.asarray(array) for name, array in arrays.items()}, found.reach.shape[1]


def _by_blocks(point: Point, metrics: Array, tails: Array) -> Plan:
    changes, (max_del, max_ins) = metrics.shape[1], point.drift_changes
    width = whole_warps(point.tree.successors * point.traces * changes)
    shared = 2 * metrics.size <= MOST_SHARED_BYTES and np.all((np.abs(metrics) < 2**15) | (metrics == IMPOSSIBLE))
    sizes = {
        "stack_width": width, "shared_cells": metrics.size if shared else 0, "columns": tails.shape[1],
        "window": point.window, "max_del": max_del, "max_ins": max_ins,
        "per_change": -(-(2**24) // changes), "per_trace": -(-(2**24) // point.traces),
    }  # fmt: skip
    held = {"rows": cupy.asarray(metrics), "tails": cupy.asarray(tails)}
    scratch = {"stacks": 4 * width * len(point.tree.sections)}
    return Plan("fano.cu", held, scratch, {"FanoTables": sizes}, shared_bytes=2 * sizes["shared_cells"])


def _by_threads(point: Point, metrics: Array, tails: Array) -> Plan | None:
    """Return the plan of fano_threads.cu, unless the point's sizes or metrics do not fit that kernel's keys."""
    (max_del, max_ins), tree, (row_count, changes) = point.drift_changes, point.tree, metrics.shape
    if point.traces > MOST_TRACES or changes > MOST_CHANGES or tails.size > MOST_TAIL_CELLS:
        return None
    if tree.successors > MOST_INPUTS or tree.widths[-1] > MOST_WIDTH:
        return None
    after = np.pad(tails[1:], ((0, 0), (max_del, MOST_CHANGES - 1 - max_del)), constant_values=IMPOSSIBLE)
    after, before = np.lib.stride_tricks.sliding_window_view(after, MOST_CHANGES, axis=1), tails[:-1, :, None]
    possible = (after != IMPOSSIBLE) & (before != IMPOSSIBLE) & (np.arange(MOST_CHANGES) < changes)
    steps, biases = np.where(possible, after - before, 0), tables.section_table(point)[0][:-1, FANO_BIAS]
    key_scale, finite = MOST_INPUTS * MOST_CHANGES**point.traces, metrics[metrics != IMPOSSIBLE]
    lowest = point.traces * (int(finite.min(initial=0)) + int(steps.min(initial=0))) - int(biases.max())
    highest = point.traces * (int(finite.max(initial=0)) + int(steps.max(initial=0))) + 1
    if np.abs(steps).max() >= TAIL_BIAS or lowest * key_scale <= LEAST_KEY or highest * key_scale >= UNTRIED_KEY:
        return None

    rows = np.full((row_count, MOST_CHANGES), IMPOSSIBLE_PART, np.int32)
    np.multiply(metrics, key_scale, out=rows[:, :changes], where=metrics != IMPOSSIBLE)
    rows, blocks = rows.reshape(-1, 2, 4).swapaxes(0, 1)[: 1 + (changes > 4)], _block_fields(point)
    shared_rows = rows.nbytes * (rows.nbytes <= MOST_SHARED_BYTES_FOR_THREADS)
    shared_blocks = blocks.nbytes * (shared_rows + blocks.nbytes <= MOST_SHARED_BYTES_FOR_THREADS)
    tail_steps = np.where(possible, steps + TAIL_BIAS, 0).astype(np.uint16).swapaxes(0, 1)
    on_host = {"rows": rows, "tail_steps": tail_steps, "blocks": blocks, "root_tails": tails[0]}
    held = {name: cupy.asarray(np.ascontiguousarray(table)) for name, table in on_host.items()}
    sizes = {
        "row_count": row_count, "shared_rows": shared_rows // 16, "shared_blocks": shared_blocks // 4,
        "columns": tails.shape[1], "window": point.window, "max_del": max_del, "max_ins": max_ins,
        "widest": tree.widths[-1], "successors": tree.successors, "long_register": len(blocks) > 1 + tree.widths[-1],
        "regular": len(tree.widths) == len(set(biases)) == 1, "regular_bias": biases[0],
    }  # fmt: skip
    scratch = {"nodes": THREADS * 4 * len(tree.sections), "cursors": THREADS * CURSOR_BYTES}
    plan = Plan("fano_threads.cu", held, scratch, {"ThreadTables": sizes})
    return replace(plan, threads=THREADS, frames_a_block=THREADS, shared_bytes=shared_rows + shared_blocks)


def _block_fields(point: Point) -> Array:
    """Return uint32 [field, depth], as `block_at` in fano_threads.cu reads it."""
    sections, masks = tables.section_table(point)
    inputs, masks = sections[:-1, INPUTS].astype(np.uint64), masks[:-1, : point.tree.widths[-1]].T
    newer, older = masks >> np.uint64(32), masks.astype(np.uint32)
    summary = inputs.copy()
    for value in range(1, MOST_INPUTS):
        taps = newer >> (np.uint64(32) - inputs) & np.uint64(value)
        for output, flipped in enumerate((taps ^ taps >> np.uint64(1)) & np.uint64(1)):
            summary |= flipped << np.uint64(8 * value + output)
    return np.array([summary, *newer, *(older if older.any() else ())]).astype(np.uint32)
