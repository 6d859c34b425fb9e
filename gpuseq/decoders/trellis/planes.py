"""The (state, drift) trellis of one frame: its tables, planes and edges.

A *plane* holds the cells of one depth. It has a row for each state and each drift of the second trace. A row is a
margin of empty cells, and then whole vectors of the first trace's drifts, but only of those that a path can have
reached. Planes are numbered by their depth, and the two after the last depth serve the backward pass in turn.
"""

from typing import Any, NamedTuple

import numpy as np

from gpuseq.decoders.paths import block_bits, row_of, section_at
from gpuseq.decoders.trellis.layout import Layout, layout
from gpuseq.frames import tables
from gpuseq.frames.cpu import branch_table
from gpuseq.model.layout import FIRST_SYMBOL, INPUTS, STATE_BITS, WIDTH
from gpuseq.model.point import Point
from gpuseq.support.aligned import aligned
from gpuseq.support.arrays import Array
from gpuseq.support.exact import IMPOSSIBLE
from gpuseq.support.jit import inline
from gpuseq.support.simd import Pointer, bits_at, counting, filled, load, moved, pointer, store, transpose, where
from gpuseq.theory.sizes import MARGIN

LANES = MARGIN
FORWARD, BACKWARD = 1, -1
# A plane's *span* says where its cells are. Its rows are PITCH cells apart, and the first drift after the margin is
# ORIGIN. Paths that matter have the drifts from LOW to HIGH.
ORIGIN, PITCH, LOW, HIGH = range(SPAN := 4)


class Tables(NamedTuple):
    sections: Array
    masks: Array
    rows: Array
    """[row, drift change]: metrics or weights, and then padding, so that a vector may be loaded anywhere."""
    layout: Layout
    kinds: Array
    """int64 [width]: the first row of the branch table for blocks of this width, or −1."""
    empty: Any
    unit: Any
    """A cell that no path reaches has the value `empty`, and the cell at which all paths start has `unit`."""


class Scratch(NamedTuple):
    cells: Array
    branches: Array
    """[trace, 2^width + block, drift change, window + 2·MARGIN + position]: the branch table along one frame."""
    square: Array
    """int32 [2, LANES]: where the rows and the columns of a square start, for `simd.transpose`."""
    spans: Array
    """int64 [plane, SPAN]"""
    aligned: Array
    """[block, drift change, lane], for the vector of drifts that is being filled"""
    blocks: Array
    """int32 [edge], of one section"""
    peaks: Array
    """[drift − ORIGIN]: the largest cell at each drift of the latest plane, before that was scaled."""


class Trellis(NamedTuple):
    tables: Tables
    scratch: Scratch
    offset: Array
    lengths: Array


def trellis_tables(point: Point, weighted: bool) -> Tables:
    """Build the tables: of probabilities, to be summed, if `weighted`; else of metrics, of which the best is kept."""
    metrics, weights = (np.pad(table, ((0, LANES), (0, 0))) for table in branch_table(point))
    first_rows = tables.first_rows(point.tree, point.drift_changes[1])
    kinds = np.array([first_rows.get(width, -1) if width else -1 for width in range(point.tree.widths[-1] + 1)])
    common = tables.section_table(point)
    if not weighted:
        return Tables(*common, metrics, layout(point), kinds, np.int32(IMPOSSIBLE), np.int32(0))
    return Tables(*common, weights, layout(point), kinds, np.float32(0), np.float32(1))


def scratch_for(tables: Tables, traces: int) -> Scratch:
    shape = tables.layout
    most_edges = 2 ** int((tables.sections[:-1, INPUTS] + tables.sections[:-1, STATE_BITS]).max())
    positions = tables.sections[-1, FIRST_SYMBOL] + 2 * shape.window + 5 * MARGIN
    return Scratch(
        aligned(np.broadcast_to(tables.empty, shape.cells + 2 * LANES)),
        np.zeros((traces, 2 ** len(tables.kinds), tables.rows.shape[1], positions), tables.rows.dtype),
        np.zeros((2, LANES), np.int32),
        np.zeros((len(tables.sections) + 2, SPAN), np.int64),
        aligned(np.zeros(2 ** (len(tables.kinds) - 1) * tables.rows.shape[1] * LANES, tables.rows.dtype)),
        np.zeros(most_edges, np.int32),
        np.zeros(shape.row, tables.rows.dtype),
    )


@inline
def begin(trellis: Trellis, traces: Array) -> bool:
    """Lay the branch table out along the traces. False if a trace ends outside the window."""
    tables = trellis.tables
    for trace in range(len(traces)):
        if abs(trellis.lengths[trace] - tables.sections[-1, FIRST_SYMBOL]) > tables.layout.window:
            return False
        for width in range(len(tables.kinds)):
            if tables.kinds[width] >= 0:
                _lay_out(trellis, trace, pointer(traces[trace]), width)
    return True


@inline
def _lay_out(trellis: Trellis, trace: int, received: Pointer, width: int) -> None:
    """Copy the branches of blocks of one width to each position of a trace, by transposing squares of LANES.

    In the table, all that belongs to the bits at one position is in a row: each block's branch for each drift change.
    """
    tables, changes, along = trellis.tables, trellis.scratch.branches.shape[2], trellis.scratch.branches.shape[3]
    rows, columns = pointer(trellis.scratch.square), moved(pointer(trellis.scratch.square), LANES)
    entries, mask, lanes = changes << width, (1 << width + tables.layout.max_ins) - 1, counting(LANES)
    for position in range(0, trellis.lengths[trace] + 1, LANES):
        for lane in range(LANES):
            rows[lane] = tables.kinds[width] * changes + (bits_at(received, position + lane) & mask) * entries
        target = moved(branches_of(trellis, trace, width, 0), position)
        for first in range(0, entries, LANES):
            # Whatever lies past the last entry goes to the trace's first row of `branches`, which has no other use.
            store(columns, 0, where(lanes < entries - first, lanes, filled(lanes, -entries - first)) * along)
            transpose(moved(pointer(tables.rows), first), rows, moved(target, first * along), columns)


@inline
def branches_of(trellis: Trellis, trace: int, width: int, block: int) -> Pointer:
    """Point to a block's branches along a trace, at position 0 and the lowest drift change."""
    branches = trellis.scratch.branches
    first = (trace * branches.shape[1] + (1 << width) + block) * branches.shape[2] * branches.shape[3]
    return moved(pointer(branches), first + trellis.tables.layout.window + 2 * MARGIN)


@inline
def drift_bounds(trellis: Trellis, depth: int, trace: int) -> tuple[int, int]:
    """Return the drifts that lie on some path from the root to the known end.

    A missing second trace stays in row 0.
    """
    shape, sections = trellis.tables.layout, trellis.tables.sections
    if trace == len(trellis.lengths):
        return -shape.window, -shape.window
    sent, left = sections[depth, FIRST_SYMBOL], len(sections) - 1 - depth
    final = trellis.lengths[trace] - sections[-1, FIRST_SYMBOL]
    low = max(-shape.window, -sent, -shape.max_del * depth, final - shape.max_ins * left)
    return low, min(shape.window, trellis.lengths[trace] - sent, shape.max_ins * depth, final + shape.max_del * left)


@inline
def span_of(trellis: Trellis, plane: int) -> Pointer:
    return moved(pointer(trellis.scratch.spans), SPAN * plane)


@inline
def cell_at(trellis: Trellis, plane: int, state: int, second: int, first: int) -> Pointer:
    """Point to the cell of a state and of the drifts of the second and the first trace."""
    shape, span, last = trellis.tables.layout, span_of(trellis, plane), len(trellis.tables.sections)
    start = pointer(shape.starts)[min(plane, last)] + (plane > last) * shape.widest
    row = state * shape.height + shape.window + second
    return moved(pointer(trellis.scratch.cells), start + row * span[PITCH] + MARGIN + first - span[ORIGIN])


@inline
def open_plane(trellis: Trellis, plane: int, depth: int, low: int, high: int) -> None:
    """Give a plane rows for the first trace's drifts from `low` to `high`, and clear its margins."""
    shape, span = trellis.tables.layout, span_of(trellis, plane)
    span[ORIGIN], span[PITCH], span[LOW], span[HIGH] = low, MARGIN + (high - low + LANES & -LANES), low, high
    margins, pitch = cell_at(trellis, plane, 0, -shape.window, low - MARGIN), span[PITCH]
    empty = filled(load(margins, 0, LANES), trellis.tables.empty)
    for row in range((shape.height << trellis.tables.sections[depth, STATE_BITS]) + 1):  # One follows the last row too.
        store(margins, row * pitch, empty)


@inline
def seed(trellis: Trellis, plane: int, depth: int) -> None:
    """Fill the plane at either end, where only one pair of drifts is possible."""
    shape, states = trellis.tables.layout, 1 << trellis.tables.sections[depth, STATE_BITS]
    (first, most_first), (second, most_second) = drift_bounds(trellis, depth, 0), drift_bounds(trellis, depth, 1)
    is_possible = first == most_first and second == most_second
    open_plane(trellis, plane, depth, first, first)
    cells = cell_at(trellis, plane, 0, -shape.window, first)
    for cell in range(states * shape.height * (MARGIN + LANES)):
        cells[cell] = trellis.tables.empty
    for state in range(states if is_possible else 0):
        cell_at(trellis, plane, state, second, first)[0] = trellis.tables.unit


@inline
def fan_of(trellis: Trellis, depth: int, direction: int) -> int:
    """Return log2 of the edges that meet in a state, in the section after `depth`."""
    sections = trellis.tables.sections
    dropped = sections[depth, STATE_BITS] - sections[depth + 1, STATE_BITS] if direction == FORWARD else 0
    return int(sections[depth, INPUTS] + dropped)


@inline
def edge_ends(direction: int, bits: int, dropped: int, state: int, edge: int) -> tuple[int, int]:
    """Return the number of one of a state's edges, and the state at its other end.

    The number is the edge's input, above the `bits` of the state that it leaves.
    """
    number = (state << dropped) | edge if direction == FORWARD else (edge << bits) | state
    return number, number & ((1 << bits) - 1) if direction == FORWARD else number >> dropped


@inline
def edge_of(trellis: Trellis, depth: int, direction: int, state: int, edge: int) -> tuple[int, int]:
    """Return the state at the other end of an edge, and the block that it sends."""
    section = section_at(trellis.tables.sections, depth)
    bits, dropped = section[STATE_BITS], fan_of(trellis, depth, FORWARD)
    number, other = edge_ends(direction, bits, dropped, state, edge)
    register = (number << 1) << (63 - bits - section[INPUTS])
    block = block_bits(row_of(trellis.tables.masks, depth), section[WIDTH], register)
    block ^= bits_at(pointer(trellis.offset), section[FIRST_SYMBOL]) & ((1 << section[WIDTH]) - 1)
    return other, block
