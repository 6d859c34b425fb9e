"""The best path through the trellis (docs/method.md, "viterbi and bcjr").

Every plane of path metrics is kept. So no survivor decisions are stored: tracing back works each one out again.

With one trace, a pass first keeps to a corridor of drifts around those of the two ends. Each drift further out costs a
path an insertion and a deletion, so the best path in the corridor shows how far out an equal or better one could go.
Only if that is beyond the corridor is the pass made again. The result is always that of the whole window.
"""

from functools import partial
from typing import NamedTuple

from gpuseq.decoders.paths import write_outcome
from gpuseq.decoders.trellis import planes
from gpuseq.decoders.trellis.layout import Layout
from gpuseq.decoders.trellis.passes import forward_pass
from gpuseq.decoders.trellis.planes import FORWARD, LANES, Scratch, Tables, Trellis, cell_at, drift_bounds, plane_at
from gpuseq.frames import tables
from gpuseq.frames.bits import Word, merge_word
from gpuseq.model.decoder import Decode
from gpuseq.model.layout import BITS_BEFORE, FIRST_SYMBOL, INPUTS, STATE_BITS, WIDTH, Frames
from gpuseq.model.point import Point
from gpuseq.support.arrays import Array
from gpuseq.support.exact import IMPOSSIBLE
from gpuseq.support.jit import inline, kernel
from gpuseq.support.simd import pointer
from gpuseq.theory.sizes import MARGIN


class Ceiling(NamedTuple):
    """No path's metric is above `total`, less `insertion` for each drift gained and `deletion` for each one lost."""

    total: int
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
    total = sum(best[len(section.masks)][max_del] for section in point.tree.sections)
    return partial(decode, trellis, Ceiling(total, *costs))


def decode(tables: Tables, ceiling: Ceiling, frames: Frames, stop: Array) -> None:
    _decode(tables, ceiling, frames, planes.scratch_for(tables, frames.lengths.shape[1]), stop)


@inline
def step_back(trellis: Trellis, depth: int, state: int, second: int, first: int) -> tuple[int, int, int]:
    """Return the best cell at `depth` before one at depth + 1.

    Ties go to the lowest edge, then the lowest drift changes.
    """
    shape, section, plane = trellis.tables.layout, trellis.tables.sections[depth], plane_at(trellis, depth)
    changes, along = trellis.scratch.branches.shape[2], trellis.scratch.branches.shape[3]
    two_traces = len(trellis.lengths) == 2
    best, found = 4 * IMPOSSIBLE, (state, second, first)
    for edge in range(1 << planes.fan_of(trellis, depth, FORWARD)):
        before, block = planes.edge_of(trellis, depth, FORWARD, state, edge)
        for second_change in range(changes if two_traces else 1):
            was_second = second - second_change + shape.max_del if two_traces else second
            for change in range(changes):
                was = first - change + shape.max_del
                if not -shape.window <= was <= shape.highest or abs(was_second) > shape.window:
                    continue
                metric = plane[cell_at(shape, before, was_second, was)]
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
    while plane_at(trellis, last)[cell_at(trellis.tables.layout, state, second, first)] < 0:  # The best cell is 0.
        state += 1
    for depth in range(last - 1, -1, -1):
        value = state >> (sections[depth + 1, STATE_BITS] - sections[depth, INPUTS])
        if value:
            merge_word(decoded, sections[depth, BITS_BEFORE], Word(value))
        state, second, first = step_back(trellis, depth, state, second, first)


@inline
def corridor(shape: Layout, final: int, reach: int) -> Layout:
    """Return the drifts up to `reach` beyond 0 and the `final` one, and as many more as fill whole vectors."""
    cells = -(-(abs(final) + 2 * reach + 1) // LANES) * LANES
    if cells >= shape.row - MARGIN:
        return shape
    lowest = max(min(final, 0) - (cells - abs(final) - 1) // 2, -shape.window)
    highest = min(lowest + cells - 1, shape.window)
    return Layout(shape.starts, shape.widest, MARGIN + cells, 1, -lowest, shape.max_del, shape.max_ins, highest)


@kernel
def _decode(tables: Tables, ceiling: Ceiling, frames: Frames, scratch: Scratch, stop: Array) -> None:
    whole, detour = tables.layout, ceiling.insertion + ceiling.deletion
    usual = 0  # A frame's first corridor reaches about as far as those of the latest frames had to.
    for slot in range(len(frames.lengths)):
        final = frames.lengths[slot, 0] - tables.sections[-1, FIRST_SYMBOL]
        narrow = frames.lengths.shape[1] == 1 and detour > 0 and abs(final) <= whole.window
        reach = usual if narrow else whole.row
        while True:
            shape = corridor(whole, final, reach)
            narrowed = Tables(
                tables.sections, tables.masks, tables.rows, shape, tables.kinds, tables.empty, tables.unit
            )
            trellis = Trellis(narrowed, scratch, frames.offset[slot], frames.lengths[slot])
            finished = planes.begin(trellis, frames.traces[slot]) and forward_pass(trellis, pointer(stop))
            reach = whole.row
            if finished and narrow:
                lost = ceiling.total - max(final, 0) * ceiling.insertion - max(-final, 0) * ceiling.deletion
                for depth in range(len(tables.sections) - 1):
                    lost -= scratch.scales[depth]
                reach = lost // detour
            low, high = max(min(final, 0) - reach, -whole.window), min(max(final, 0) + reach, whole.window)
            if -shape.window <= low and high <= shape.highest:
                break
        usual = max(min(reach, whole.window), usual - 1)
        write_outcome(frames, slot, tables.sections[-1, BITS_BEFORE] if finished else 0, 0, finished)
        if finished:
            trace_back(trellis, frames.decoded[slot])
