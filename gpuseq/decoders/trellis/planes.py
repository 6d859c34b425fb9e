"""The (state, drift) trellis of one frame: its tables, planes and edges."""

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
from gpuseq.support.simd import Pointer, bits_at, moved, pointer
from gpuseq.theory.sizes import MARGIN

LANES = MARGIN
FORWARD, BACKWARD = 1, -1


class Tables(NamedTuple):
    sections: Array
    masks: Array
    rows: Array
    """[row, drift change]: metrics or weights."""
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
    columns: Array
    """int32: each column's drift plus the window."""
    aligned: Array
    """[block, vector of columns, drift change, lane]"""
    blocks: Array
    """int32 [edge], of one section"""
    scales: Array
    """[depth]: the largest cell of the plane that was reached over that section, before it was scaled."""
    peaks: Array
    """[column]: the largest cell of each column of the plane that is being filled."""
    occupied: Array
    """int64 [2]: the first trace's lowest and highest drift at which the latest plane may have a path."""


class Trellis(NamedTuple):
    tables: Tables
    scratch: Scratch
    offset: Array
    lengths: Array


def trellis_tables(point: Point, weighted: bool) -> Tables:
    """Build the tables: of probabilities, to be summed, if `weighted`; else of metrics, of which the best is kept."""
    metrics, weights = branch_table(point)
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
        aligned(np.broadcast_to(tables.empty, shape.cells)),
        np.zeros((traces, 2 ** len(tables.kinds), tables.rows.shape[1], positions), tables.rows.dtype),
        np.arange(shape.row, dtype=np.int32) - np.int32(MARGIN),
        aligned(np.zeros(2 ** (len(tables.kinds) - 1) * tables.rows.shape[1] * shape.row, tables.rows.dtype)),
        np.zeros(most_edges, np.int32),
        np.zeros(len(tables.sections), tables.rows.dtype),
        np.zeros(shape.row, tables.rows.dtype),
        np.zeros(2, np.int64),
    )


@inline
def begin(trellis: Trellis, traces: Array) -> bool:
    """Lay the branch table out along the traces, and start at the root. False if a trace ends outside the window."""
    tables, shape, branches = trellis.tables, trellis.tables.layout, trellis.scratch.branches
    for trace in range(len(traces)):
        if not -shape.window <= trellis.lengths[trace] - tables.sections[-1, FIRST_SYMBOL] <= shape.highest:
            return False
        for width in range(len(tables.kinds)):
            for position in range(trellis.lengths[trace] + 1 if tables.kinds[width] >= 0 else 0):
                received = bits_at(pointer(traces[trace]), position) & ((1 << (width + shape.max_ins)) - 1)
                for block in range(1 << width):
                    row_number = tables.kinds[width] + (received << width) + block
                    row = moved(pointer(tables.rows), row_number * branches.shape[2])
                    along = moved(branches_of(trellis, trace, width, block), position)
                    for change in range(branches.shape[2]):
                        along[change * branches.shape[3]] = row[change]
    seed(trellis, 0, pointer(trellis.scratch.cells))
    return True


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
    return low, min(shape.highest, trellis.lengths[trace] - sent, shape.max_ins * depth, final + shape.max_del * left)


@inline
def cell_at(shape: Layout, state: int, second: int, first: int) -> int:
    return (state * shape.height + shape.window + second) * shape.row + MARGIN + shape.window + first


@inline
def seed(trellis: Trellis, depth: int, plane: Pointer) -> None:
    """Fill the plane at either end, where only one pair of drifts is possible."""
    shape = trellis.tables.layout
    states = 1 << trellis.tables.sections[depth, STATE_BITS]
    for cell in range(states * shape.height * shape.row + MARGIN):
        plane[cell] = trellis.tables.empty
    (first, most_first), (second, most_second) = drift_bounds(trellis, depth, 0), drift_bounds(trellis, depth, 1)
    trellis.scratch.occupied[0] = trellis.scratch.occupied[1] = first
    for state in range(states if first == most_first and second == most_second else 0):
        plane[cell_at(shape, state, second, first)] = trellis.tables.unit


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


@inline
def plane_at(trellis: Trellis, depth: int) -> Pointer:
    return moved(pointer(trellis.scratch.cells), trellis.tables.layout.starts[depth])
