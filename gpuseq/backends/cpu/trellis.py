"""One pass over the (state, drift) trellis, a vector of drifts at a time. kernels/trellis.cuh is its twin.

With int32 cells it adds metrics and keeps the largest, for Viterbi. With float32 cells it multiplies weights and adds
them up, for BCJR.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import overload

from gpuseq.arrays import Array
from gpuseq.backends import tables
from gpuseq.backends.common.types import INPUTS, START, STATE_BITS, WIDTH
from gpuseq.backends.cpu import simd
from gpuseq.backends.cpu.frames import branch_table
from gpuseq.backends.cpu.paths import aligned, block_bits
from gpuseq.backends.cpu.simd import (
    Pointer,
    Vector,
    bits_at,
    filled,
    load,
    maximum,
    moved,
    pointer,
    slide,
    store,
    where,
)
from gpuseq.backends.trellis_layout import SMALLEST_CELL, Layout, layout
from gpuseq.jit import inline
from gpuseq.model.point import Point
from gpuseq.theory.exact import IMPOSSIBLE
from gpuseq.theory.sizes import MARGIN

LANES = MARGIN
FORWARD, BACKWARD = 1, -1
USUAL_CHANGES = 7
SOURCE, BRANCHES, BLOCK = range(EDGE := 3)  # of a listed edge: where its cells and aligned branches are, and its bits


class Tables(NamedTuple):
    sections: Array
    masks: Array
    rows: Array
    """[row, drift change]: metrics or weights."""
    layout: Layout
    kinds: Array
    """int64 [width]: the first row of the branch table for blocks of this width, or −1."""
    empty: Any
    """The cell that no path reaches."""
    unit: Any


class Scratch(NamedTuple):
    cells: Array
    branches: Array
    """[trace, 2^width + block, drift change, window + 2·MARGIN + position]: the branch table along one frame."""
    columns: Array
    """int32: each column's drift."""
    aligned: Array
    """[block, vector of columns, drift change, lane]"""
    edges: Array
    """int64 [edge, EDGE], of one state"""


class Trellis(NamedTuple):
    tables: Tables
    scratch: Scratch
    offset: Array
    lengths: Array


def prepare(point: Point) -> Tables:
    metrics, weights = branch_table(point)
    first_rows = tables.first_rows(point.code, point.drift_changes[1])
    kinds = np.array([first_rows.get(width, -1) if width else -1 for width in range(point.code.widths[-1] + 1)])
    common = tables.sections(point.code, point.decoder.max_ins)
    if point.decoder.name == "viterbi":
        return Tables(*common, metrics, layout(point), kinds, np.int32(IMPOSSIBLE), np.int32(0))
    return Tables(*common, weights, layout(point), kinds, np.float32(0), np.float32(1))


def scratch_for(tables: Tables, traces: int) -> Scratch:
    shape = tables.layout
    dropped = np.maximum(-np.diff(tables.sections[:, STATE_BITS]), 0)
    most_edges = 2 ** int((tables.sections[:-1, INPUTS] + dropped).max())
    positions = tables.sections[-1, START] + 2 * shape.window + 5 * MARGIN
    return Scratch(
        aligned(np.broadcast_to(tables.empty, shape.cells)),
        np.zeros((traces, 2 ** len(tables.kinds), tables.rows.shape[1], positions), tables.rows.dtype),
        np.arange(shape.row, dtype=np.int32) - np.int32(MARGIN + shape.window),
        aligned(np.zeros(2 ** (len(tables.kinds) - 1) * tables.rows.shape[1] * shape.row, tables.rows.dtype)),
        np.zeros((most_edges, EDGE), np.int64),
    )


def _by_cell_type(on_metrics: Callable[..., Vector], on_weights: Callable[..., Vector]) -> Callable[..., Vector]:
    def operation(cells: Vector, other: Any) -> Vector:
        raise TypeError("for compiled code only")

    def select(cells: Any, other: Any) -> Callable[..., Vector]:
        return on_weights if isinstance(cells.dtype, types.Float) else on_metrics

    overload(operation, strict=False, jit_options={"forceinline": True, "_nrt": False, "error_model": "numpy"})(select)
    return operation


extend = _by_cell_type(lambda cells, other: cells + other, lambda cells, other: cells * other)
combine = _by_cell_type(lambda cells, other: maximum(cells, other), lambda cells, other: cells + other)
rescale = _by_cell_type(lambda cells, other: cells - other, lambda cells, other: cells * (np.float32(1) / other))
tidy = _by_cell_type(
    lambda cells, other: where(cells >= IMPOSSIBLE // 2, cells, other),
    lambda cells, other: where(cells >= SMALLEST_CELL, cells, other),
)


@inline
def begin(trellis: Trellis, traces: Array) -> bool:
    """Lay the branch table out along the traces, and start at the root. False if a trace ends outside the window."""
    tables, shape, branches = trellis.tables, trellis.tables.layout, trellis.scratch.branches
    for trace in range(len(traces)):
        if abs(trellis.lengths[trace] - tables.sections[-1, START]) > shape.window:
            return False
        for width in range(len(tables.kinds)):
            for position in range(trellis.lengths[trace] + 1 if tables.kinds[width] >= 0 else 0):
                received = bits_at(pointer(traces[trace]), position) & ((1 << (width + shape.max_ins)) - 1)
                for block in range(1 << width):
                    row = moved(
                        pointer(tables.rows), (tables.kinds[width] + (received << width) + block) * branches.shape[2]
                    )
                    along = moved(branches_of(trellis, trace, width, block), position)
                    for change in range(branches.shape[2]):
                        along[change * branches.shape[3]] = row[change]
    seed(trellis, 0, pointer(trellis.scratch.cells))
    return True


@inline
def branches_of(trellis: Trellis, trace: int, width: int, block: int) -> Pointer:
    """At position 0 and the lowest drift change."""
    branches = trellis.scratch.branches
    first = (trace * branches.shape[1] + (1 << width) + block) * branches.shape[2] * branches.shape[3]
    return moved(pointer(branches), first + trellis.tables.layout.window + 2 * MARGIN)


@inline
def drift_bounds(trellis: Trellis, depth: int, trace: int) -> tuple[int, int]:
    """The drifts that lie on some path from the root to the known end. A missing second trace stays in row 0."""
    shape, sections = trellis.tables.layout, trellis.tables.sections
    if trace == len(trellis.lengths):
        return -shape.window, -shape.window
    sent, left = sections[depth, START], len(sections) - 1 - depth
    final = trellis.lengths[trace] - sections[-1, START]
    low = max(-shape.window, -sent, -shape.max_del * depth, final - shape.max_ins * left)
    return low, min(shape.window, trellis.lengths[trace] - sent, shape.max_ins * depth, final + shape.max_del * left)


@inline
def cell_at(shape: Layout, state: int, second: int, first: int) -> int:
    return (state * shape.height + shape.window + second) * shape.row + MARGIN + shape.window + first


@inline
def seed(trellis: Trellis, depth: int, plane: Pointer) -> None:
    """The plane at either end, where only one pair of drifts is possible."""
    shape = trellis.tables.layout
    states = 1 << trellis.tables.sections[depth, STATE_BITS]
    for cell in range(states * shape.height * shape.row):
        plane[cell] = trellis.tables.empty
    (first, most_first), (second, most_second) = drift_bounds(trellis, depth, 0), drift_bounds(trellis, depth, 1)
    for state in range(states if first == most_first and second == most_second else 0):
        plane[cell_at(shape, state, second, first)] = trellis.tables.unit


@inline
def fan_of(trellis: Trellis, depth: int, direction: int) -> int:
    """log2 of the edges that meet in a state, in the section after `depth`."""
    sections = trellis.tables.sections
    dropped = sections[depth, STATE_BITS] - sections[depth + 1, STATE_BITS] if direction == FORWARD else 0
    return int(sections[depth, INPUTS] + dropped)


@inline
def edge_of(trellis: Trellis, depth: int, direction: int, state: int, edge: int) -> tuple[int, int]:
    """The state at the other end of an edge, and the block that it sends."""
    tables = trellis.tables
    section = moved(pointer(tables.sections), 8 * depth)
    bits, dropped = section[STATE_BITS], fan_of(trellis, depth, FORWARD)
    both = (state << dropped) | edge if direction == FORWARD else (edge << bits) | state
    register = (both << 1) << (63 - bits - section[INPUTS])
    block = block_bits(moved(pointer(tables.masks), depth * tables.masks.shape[1]), section[WIDTH], register)
    block ^= bits_at(pointer(trellis.offset), section[START]) & ((1 << section[WIDTH]) - 1)
    return both & ((1 << bits) - 1) if direction == FORWARD else both >> dropped, block


@inline
def align_branches(trellis: Trellis, depth: int, direction: int) -> None:
    """The first trace's branches into each column of the new plane, copied once for all states to load aligned."""
    shape, section = trellis.tables.layout, moved(pointer(trellis.tables.sections), 8 * depth)
    changes, along = trellis.scratch.branches.shape[2], trellis.scratch.branches.shape[3]
    for block in range(1 << section[WIDTH]):
        branches = moved(branches_of(trellis, 0, section[WIDTH], block), section[START] - shape.window - MARGIN)
        for change in range(changes):
            # A branch is listed under the position where it starts.
            first = change * along - (change - shape.max_del if direction == FORWARD else 0)
            for column in range(MARGIN, shape.row, LANES):
                at = block * changes * shape.row + column * changes + change * LANES
                store(pointer(trellis.scratch.aligned), at, load(branches, first + column, LANES))


@inline
def one_trace_paths(cells: Pointer, branches: Pointer, changes: int, direction: int) -> Vector:
    """Over the first trace's drift changes. `cells` is where the lowest change comes from."""
    if changes == USUAL_CHANGES:  # two loads and five shuffles, in place of seven loads that straddle cache lines
        first = moved(cells, -6 if direction == FORWARD else 0)
        low, high = load(first, 0, LANES), load(first, LANES, LANES)
        slid = (low, slide(low, high, 1), slide(low, high, 2), slide(low, high, 3))
        rest = (slide(low, high, 4), slide(low, high, 5), slide(low, high, 6))
        by_change = (slid + rest)[::-1] if direction == FORWARD else slid + rest
        paths = extend(by_change[0], load(branches, 0, LANES))
        for change in range(1, USUAL_CHANGES):
            paths = combine(paths, extend(by_change[change], load(branches, change * LANES, LANES)))
        return paths
    paths = extend(load(cells, 0, LANES), load(branches, 0, LANES))
    for change in range(1, changes):
        paths = combine(paths, extend(load(cells, -direction * change, LANES), load(branches, change * LANES, LANES)))
    return paths


@inline
def list_edges(trellis: Trellis, depth: int, direction: int, state: int) -> None:
    """Of one state, at column 0 of the second trace's drift 0."""
    shape, edges = trellis.tables.layout, pointer(trellis.scratch.edges)
    for edge in range(1 << fan_of(trellis, depth, direction)):
        other, block = edge_of(trellis, depth, direction, state, edge)
        edges[EDGE * edge + SOURCE] = cell_at(shape, other, 0, direction * shape.max_del - MARGIN - shape.window)
        edges[EDGE * edge + BRANCHES] = block * shape.row * trellis.scratch.branches.shape[2]
        edges[EDGE * edge + BLOCK] = block


@inline
def add_edge(
    trellis: Trellis,
    depth: int,
    direction: int,
    edge: Pointer,
    source: Pointer,
    second: int,
    column: int,
    total: Vector,
) -> Vector:
    """With two traces: one edge's paths into a vector of cells, added to `total`. `source` is at those cells."""
    shape, section = trellis.tables.layout, moved(pointer(trellis.tables.sections), 8 * depth)
    changes, along = trellis.scratch.branches.shape[2], trellis.scratch.branches.shape[3]
    branches = moved(pointer(trellis.scratch.aligned), edge[BRANCHES] + column * changes)
    for second_change in range(changes):
        moved_by = direction * (second_change - shape.max_del)
        if abs(second - moved_by) <= shape.window:
            paths = one_trace_paths(moved(source, edge[SOURCE] - moved_by * shape.row), branches, changes, direction)
            position = section[START] + (second - moved_by if direction == FORWARD else second)
            other = branches_of(trellis, 1, section[WIDTH], edge[BLOCK])[second_change * along + position]
            total = combine(total, extend(tidy(paths, filled(paths, trellis.tables.empty)), other))
    return total


@inline
def all_paths(
    trellis: Trellis, depth: int, direction: int, fan: int, source: Pointer, second: int, column: int, total: Vector
) -> Vector:
    """Over the listed edges, into one vector of cells."""
    edges, changes = pointer(trellis.scratch.edges), trellis.scratch.branches.shape[2]
    cells = moved(source, second * trellis.tables.layout.row + column)
    if len(trellis.lengths) == 2:
        for edge in range(fan):
            total = add_edge(trellis, depth, direction, moved(edges, EDGE * edge), cells, second, column, total)
        return total
    branches = moved(pointer(trellis.scratch.aligned), column * changes)
    for at in range(0, EDGE * fan, EDGE):
        paths = one_trace_paths(
            moved(cells, edges[at + SOURCE]), moved(branches, edges[at + BRANCHES]), changes, direction
        )
        total = combine(total, paths)
    return total


@inline
def advance(trellis: Trellis, depth: int, direction: int, source: Pointer, target: Pointer) -> bool:
    """Cross the section after `depth`, and scale the new plane to its largest cell. False if no path is left."""
    shape, drifts = trellis.tables.layout, pointer(trellis.scratch.columns)
    reached, fan = depth + (direction == FORWARD), 1 << fan_of(trellis, depth, direction)
    states = 1 << trellis.tables.sections[reached, STATE_BITS]
    (low, high), (low_second, high_second) = drift_bounds(trellis, reached, 0), drift_bounds(trellis, reached, 1)
    peak = empty = filled(load(target, 0, LANES), trellis.tables.empty)
    align_branches(trellis, depth, direction)
    for state in range(states):
        list_edges(trellis, depth, direction, state)
        for second in range(-shape.window, shape.height - shape.window):
            row = moved(target, cell_at(shape, state, second, -shape.window - MARGIN))
            for column in range(MARGIN, shape.row, LANES):
                drift, cells = load(drifts, column, LANES), empty
                if low_second <= second <= high_second and low - LANES < drifts[column] <= high:
                    cells = all_paths(trellis, depth, direction, fan, source, second, column, empty)
                    cells = where((drift >= low) & (drift < high + 1), cells, empty)
                store(row, column, cells)
                peak = maximum(peak, cells)
    if simd.lane_bits(tidy(peak, empty) == empty) == (1 << LANES) - 1:
        return False
    top = simd.largest(peak)
    for cell in range(0, states * shape.height * shape.row, LANES):
        store(target, cell, tidy(rescale(load(target, cell, LANES), top), empty))
    return True


@inline
def plane_at(trellis: Trellis, depth: int) -> Pointer:
    return moved(pointer(trellis.scratch.cells), trellis.tables.layout.starts[depth])


@inline
def forward_pass(trellis: Trellis, stop: Pointer) -> bool:
    for depth in range(len(trellis.tables.sections) - 1):
        if simd.is_set(stop) or not advance(
            trellis, depth, FORWARD, plane_at(trellis, depth), plane_at(trellis, depth + 1)
        ):
            return False
    return True
