"""The best path through the trellis (docs/method.md, "viterbi and bcjr").

Every plane of path metrics is kept. So no survivor decisions are stored: tracing back works each one out again.
"""

from functools import partial

from gpuseq.backends.base import Decode
from gpuseq.backends.common.bits import Word, merge_word
from gpuseq.backends.common.types import BITS_BEFORE, FIRST_SYMBOL, INPUTS, STATE_BITS, WIDTH, Frames
from gpuseq.backends.cpu.paths import write_outcome
from gpuseq.backends.cpu.simd import pointer
from gpuseq.decoders.trellis.passes import forward_pass
from gpuseq.decoders.trellis.planes import (
    FORWARD,
    Scratch,
    Tables,
    Trellis,
    begin,
    branches_of,
    cell_at,
    drift_bounds,
    edge_of,
    fan_of,
    plane_at,
    scratch_for,
    trellis_tables,
)
from gpuseq.model.point import Point
from gpuseq.support.arrays import Array
from gpuseq.support.jit import inline, kernel
from gpuseq.theory.exact import IMPOSSIBLE


def prepare(point: Point) -> Decode:
    return partial(decode, trellis_tables(point, weighted=False))


def decode(tables: Tables, frames: Frames, stop: Array) -> None:
    _decode(tables, frames, scratch_for(tables, frames.lengths.shape[1]), stop)


@inline
def step_back(trellis: Trellis, depth: int, state: int, second: int, first: int) -> tuple[int, int, int]:
    """The best cell at `depth` before one at depth + 1. Ties go to the lowest edge, then the lowest drift changes."""
    shape, section, plane = trellis.tables.layout, trellis.tables.sections[depth], plane_at(trellis, depth)
    changes, along = trellis.scratch.branches.shape[2], trellis.scratch.branches.shape[3]
    two = len(trellis.lengths) == 2
    best, found = 4 * IMPOSSIBLE, (state, second, first)
    for edge in range(1 << fan_of(trellis, depth, FORWARD)):
        before, block = edge_of(trellis, depth, FORWARD, state, edge)
        for second_change in range(changes if two else 1):
            was_second = second - second_change + shape.max_del if two else second
            for change in range(changes):
                was = first - change + shape.max_del
                if max(abs(was), abs(was_second)) > shape.window:
                    continue
                metric = plane[cell_at(shape, before, was_second, was)]
                metric += branches_of(trellis, 0, section[WIDTH], block)[change * along + section[FIRST_SYMBOL] + was]
                if two:
                    position = second_change * along + section[FIRST_SYMBOL] + was_second
                    metric += branches_of(trellis, 1, section[WIDTH], block)[position]
                if metric > best:
                    best, found = metric, (before, was_second, was)
    return found


@inline
def trace_back(trellis: Trellis, decoded: Array) -> None:
    sections = trellis.tables.sections
    last = len(sections) - 1
    first, second = drift_bounds(trellis, last, 0)[0], drift_bounds(trellis, last, 1)[0]
    state = 0
    while plane_at(trellis, last)[cell_at(trellis.tables.layout, state, second, first)] < 0:  # the best cell is 0
        state += 1
    for depth in range(last - 1, -1, -1):
        value = state >> (sections[depth + 1, STATE_BITS] - sections[depth, INPUTS])
        if value:
            merge_word(decoded, sections[depth, BITS_BEFORE], Word(value))
        state, second, first = step_back(trellis, depth, state, second, first)


@kernel
def _decode(tables: Tables, frames: Frames, scratch: Scratch, stop: Array) -> None:
    for slot in range(len(frames.lengths)):
        trellis = Trellis(tables, scratch, frames.offset[slot], frames.lengths[slot])
        finished = begin(trellis, frames.traces[slot]) and forward_pass(trellis, pointer(stop))
        write_outcome(frames, slot, tables.sections[-1, BITS_BEFORE] if finished else 0, 0, finished)
        if finished:
            trace_back(trellis, frames.decoded[slot])
