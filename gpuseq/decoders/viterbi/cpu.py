"""The best path through the trellis (docs/method.md, "viterbi and bcjr").

Every plane of path metrics is kept. So no survivor decisions are stored: tracing back works each one out again.

With one trace, a pass keeps only the drifts that a good path can have. No path's metric is above a *ceiling*, and a
path's *loss* is how far it stays below. A pass is given the most loss that it allows. It drops a drift whose best cell
has lost more than that, once the insertions or deletions that it still needs are counted. If any path is left at the
end, none that was dropped is as good, so the result is that of the whole window. If not, the pass is made again with
more allowed. A simulation offers the sent message as a *hint*, whose own loss is enough.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from gpuseq.decoders.paths import block_bits, row_of, section_at, shift_in, write_outcome
from gpuseq.decoders.trellis import planes
from gpuseq.decoders.trellis.passes import advance
from gpuseq.decoders.trellis.planes import (
    FORWARD,
    HIGH,
    LANES,
    LOW,
    ORIGIN,
    Scratch,
    Tables,
    Trellis,
    cell_at,
    drift_bounds,
)
from gpuseq.frames import tables
from gpuseq.frames.bits import Word, merge_word
from gpuseq.model.decoder import Decode
from gpuseq.model.layout import BITS_BEFORE, FIRST_SYMBOL, INPUTS, STATE_BITS, WIDTH, Frames
from gpuseq.model.point import Point
from gpuseq.support import simd
from gpuseq.support.arrays import Array
from gpuseq.support.exact import IMPOSSIBLE, UNIT
from gpuseq.support.jit import inline, kernel
from gpuseq.support.simd import Pointer, bits_at, filled, load, maximum, moved, pointer, store

ANY_LOSS = NO_PATH = 2**60  # A pass that allows this much drops nothing, and one that finds no path returns it.
LEAST_LOSS, MOST_LOSS = 16 * UNIT, 2**24  # A pass that is made again allows at least the first; above the second, any.


class Ceiling(NamedTuple):
    """No branch's metric is above its section's entry in `best`, less a cost for each drift that it gains or loses."""

    best: Array
    insertion: int
    deletion: int


def prepare(point: Point) -> Decode:
    trellis = planes.trellis_tables(point, weighted=False)
    (max_del, max_ins), slices = point.drift_changes, tables.row_slices(point.tree, point.drift_changes[1])
    best = {width: trellis.rows[rows].max(axis=0).tolist() for width, rows in slices}
    costs = [
        min(
            ((row[max_del] - row[max_del + sign * k]) // k for row in best.values() for k in range(1, most + 1)),
            default=-IMPOSSIBLE,
        )
        for sign, most in ((1, max_ins), (-1, max_del))
    ]
    by_section = np.array([best[len(section.masks)][max_del] for section in point.tree.sections], np.int64)
    return partial(decode, trellis, Ceiling(by_section, *costs))


def decode(tables: Tables, ceiling: Ceiling, frames: Frames, stop: Array) -> None:
    has_hints = bool(frames.message[:8].any())  # The messages of a user's own traces are not known.
    _decode(tables, ceiling, frames, has_hints, planes.scratch_for(tables, frames.lengths.shape[1]), stop)


@inline
def step_back(trellis: Trellis, depth: int, state: int, second: int, first: int) -> tuple[int, int, int]:
    """Return the best cell at `depth` before one at depth + 1.

    Ties go to the lowest edge, then the lowest drift changes.
    """
    shape, section = trellis.tables.layout, section_at(trellis.tables.sections, depth)
    changes, along = trellis.scratch.branches.shape[2], trellis.scratch.branches.shape[3]
    two_traces = len(trellis.lengths) == 2
    best, found = 4 * IMPOSSIBLE, (state, second, first)
    for edge in range(1 << planes.fan_of(trellis, depth, FORWARD)):
        before, block = planes.edge_of(trellis, depth, FORWARD, state, edge)
        for second_change in range(changes if two_traces else 1):
            was_second = second - second_change + shape.max_del if two_traces else second
            for change in range(changes):
                was = first - change + shape.max_del
                if abs(was) > shape.window or abs(was_second) > shape.window:
                    continue
                metric = cell_at(trellis, depth, before, was_second, was)[0]
                position = change * along + section[FIRST_SYMBOL] + was
                metric += planes.branches_of(trellis, 0, section[WIDTH], block)[position]
                if two_traces:
                    position = second_change * along + section[FIRST_SYMBOL] + was_second
                    metric += planes.branches_of(trellis, 1, section[WIDTH], block)[position]
                if metric > best:
                    best, found = metric, (before, was_second, was)
    return found


@inline
def trace_back(trellis: Trellis, decoded: Array) -> None:
    sections = trellis.tables.sections
    last = len(sections) - 1
    first, second = drift_bounds(trellis, last, 0)[0], drift_bounds(trellis, last, 1)[0]
    state = 0
    while cell_at(trellis, last, state, second, first)[0] < 0:  # The best cell is 0.
        state += 1
    for depth in range(last - 1, -1, -1):
        value = state >> (sections[depth + 1, STATE_BITS] - sections[depth, INPUTS])
        if value:
            merge_word(decoded, sections[depth, BITS_BEFORE], Word(value))
        state, second, first = step_back(trellis, depth, state, second, first)


@inline
def loss_of_hint(trellis: Trellis, ceiling: Ceiling, message: Pointer, final: int) -> int:
    """Align the hint's codeword with the trace, on one vector of drifts that follows the best, and return its loss."""
    shape, sections, branches = trellis.tables.layout, trellis.tables.sections, trellis.scratch.branches
    cells = moved(pointer(trellis.scratch.cells), 2 * LANES)  # The planes are not in use yet.
    empty = filled(load(cells, 0, LANES), IMPOSSIBLE)
    for at in range(-2 * LANES, 3 * LANES, LANES):
        store(cells, at, empty)
    cells[0] = register = loss = 0
    origin = best = 0  # These are the drift in the first lane, and the one with the largest metric.
    for depth in range(len(sections) - 1):
        section = section_at(sections, depth)
        inputs, width, start = section[INPUTS], section[WIDTH], section[FIRST_SYMBOL]
        register = shift_in(register, inputs, bits_at(message, section[BITS_BEFORE]) & (1 << inputs) - 1)
        block = block_bits(row_of(trellis.tables.masks, depth), width, register)
        block ^= bits_at(pointer(trellis.offset), start) & (1 << width) - 1
        first = min(max(best - LANES // 2, -shape.window), shape.window)
        along, paths = moved(planes.branches_of(trellis, 0, width, block), start + first + shape.max_del), empty
        for change in range(branches.shape[2]):
            before = load(cells, first - origin + shape.max_del - change, LANES)
            paths = maximum(paths, before + load(along, change * (branches.shape[3] - 1), LANES))
        top = simd.largest(paths)
        store(cells, 0, maximum(paths - top, empty))
        loss += ceiling.best[depth] - top
        origin, best = first, first + simd.lowest_bit(simd.lane_bits(paths == top))
    return int(loss - cells[final - origin] if origin <= final < origin + LANES else NO_PATH)


@inline
def cost_of(ceiling: Ceiling, change: int) -> int:
    """Return the least loss of a path whose drift changes by so much."""
    return change * ceiling.insertion if change > 0 else -change * ceiling.deletion


@inline
def keep_drifts(trellis: Trellis, ceiling: Ceiling, plane: int, final: int, least: int) -> bool:
    """Narrow the latest plane's span to the drifts whose peak, less its cost to the `final` drift, is `least` or more.

    The next plane reaches a block's drift changes further. So the span is narrowed again by as many of those as no
    path can afford. Returns False if no drift is left.
    """
    shape, span = trellis.tables.layout, planes.span_of(trellis, plane)
    low, high, peaks = span[LOW], span[HIGH], moved(pointer(trellis.scratch.peaks), -span[ORIGIN])
    while low <= high and peaks[low] - cost_of(ceiling, final - low) < least:
        low += 1
    if low > high:
        return False
    while peaks[high] - cost_of(ceiling, final - high) < least:
        high -= 1
    detour = ceiling.insertion + ceiling.deletion  # A drift that is out of the way costs this, there and back.
    span[LOW], span[HIGH] = low + shape.max_del, high - shape.max_ins
    for drift in range(low, min(low + shape.max_del, high + 1)):
        spare = (peaks[drift] - cost_of(ceiling, final - drift) - least) // detour
        span[LOW] = min(span[LOW], max(min(drift, final) - spare + shape.max_del, drift))
    for drift in range(max(high + 1 - shape.max_ins, low), high + 1):
        spare = (peaks[drift] - cost_of(ceiling, final - drift) - least) // detour
        span[HIGH] = max(span[HIGH], min(max(drift, final) + spare - shape.max_ins, drift))
    return True


@inline
def forward_pass(trellis: Trellis, ceiling: Ceiling, final: int, allowed: int, stop: Pointer) -> int:
    """Fill the plane of every depth, and return the best path's loss, or NO_PATH."""
    planes.seed(trellis, 0, 0)
    loss = 0
    for depth in range(len(trellis.tables.sections) - 1):
        top = advance(trellis, depth, FORWARD, depth, depth + 1)
        if top == IMPOSSIBLE or simd.is_set(stop):
            return NO_PATH
        least_peak = loss + ceiling.best[depth] - allowed
        if allowed < ANY_LOSS and not keep_drifts(trellis, ceiling, depth + 1, final, least_peak):
            return NO_PATH
        loss += ceiling.best[depth] - top
    return loss


@kernel
def _decode(tables: Tables, ceiling: Ceiling, frames: Frames, has_hints: bool, scratch: Scratch, stop: Array) -> None:
    is_bounded = frames.lengths.shape[1] == 1 and ceiling.insertion + ceiling.deletion > 0
    usual = 0  # This is about the largest loss of the latest frames. A frame without a hint is allowed that at first.
    for slot in range(len(frames.lengths)):
        trellis = Trellis(tables, scratch, frames.offset[slot], frames.lengths[slot])
        final, loss = frames.lengths[slot, 0] - tables.sections[-1, FIRST_SYMBOL], NO_PATH
        searching, allowed = planes.begin(trellis, frames.traces[slot]), ANY_LOSS
        if searching and is_bounded:
            hinted = loss_of_hint(trellis, ceiling, pointer(frames.message[slot]), final) if has_hints else NO_PATH
            allowed = hinted if hinted < MOST_LOSS else usual
        while searching:
            loss = forward_pass(trellis, ceiling, final, allowed, pointer(stop))
            searching = loss == NO_PATH and allowed < ANY_LOSS
            allowed = max(2 * allowed, LEAST_LOSS) if allowed < MOST_LOSS else ANY_LOSS
        write_outcome(frames, slot, 0 if loss == NO_PATH else tables.sections[-1, BITS_BEFORE], 0, loss != NO_PATH)
        if loss != NO_PATH:
            trace_back(trellis, frames.decoded[slot])
            usual = max(loss, usual - usual // 32)
