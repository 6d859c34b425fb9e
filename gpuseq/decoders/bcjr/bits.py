"""Forward and backward over the trellis: a log-likelihood ratio for each message bit (docs/method.md)."""

from functools import partial

import numpy as np

from gpuseq.decoders.paths import most_successors, write_outcome
from gpuseq.decoders.trellis import planes
from gpuseq.decoders.trellis.passes import advance
from gpuseq.decoders.trellis.planes import BACKWARD, FORWARD, HIGH, LANES, LOW, PITCH, Scratch, Tables, Trellis, span_of
from gpuseq.frames.bits import ONE, merge_word
from gpuseq.model.decoder import Decode
from gpuseq.model.layout import BITS_BEFORE, INPUTS, LARGEST_LLR, STATE_BITS, Frames
from gpuseq.model.point import Point
from gpuseq.support.arrays import Array
from gpuseq.support.exact import log2
from gpuseq.support.jit import inline, kernel
from gpuseq.support.simd import Pointer, filled, is_set, load, pointer, store, widened


def prepare(point: Point) -> Decode:
    return partial(decode, planes.trellis_tables(point, weighted=True))


def decode(tables: Tables, frames: Frames, stop: Array) -> None:
    sums = np.zeros((most_successors(tables.sections), tables.layout.row))
    _decode(tables, frames, planes.scratch_for(tables, frames.lengths.shape[1]), sums, stop)


@inline
def sum_columns(trellis: Trellis, depth: int, backward: int, sums: Array) -> int:
    """Sum the paths through each drift of the next plane, for each input of the section after `depth`.

    Returns the number of drifts that both passes have reached.
    """
    shape, sections = trellis.tables.layout, trellis.tables.sections
    ahead, behind = span_of(trellis, depth + 1), span_of(trellis, backward)
    low, high = max(ahead[LOW], behind[LOW]), min(ahead[HIGH], behind[HIGH])
    states = 1 << sections[depth + 1, STATE_BITS] - sections[depth, INPUTS]
    for value in range(1 << sections[depth, INPUTS]):
        for first in range(low, high + 1, LANES):
            forward_cells = planes.cell_at(trellis, depth + 1, value * states, -shape.window, first)
            backward_cells = planes.cell_at(trellis, backward, value * states, -shape.window, first)
            weight = filled(load(pointer(sums), 0, LANES), 0)
            for row in range(states * shape.height):
                forward = widened(load(forward_cells, row * ahead[PITCH], LANES))
                weight = weight + forward * widened(load(backward_cells, row * behind[PITCH], LANES))
            store(pointer(sums), value * shape.row + first - low, weight)
    return int(high + 1 - low)


@inline
def decide(trellis: Trellis, depth: int, sums: Array, drifts: int, frames: Frames, slot: int) -> bool:
    """Write the bits of one section. False if the two passes have no path in common."""
    section = trellis.tables.sections[depth]
    for bit in range(section[INPUTS]):
        zero = one = 0.0
        for value in range(1 << section[INPUTS]):
            weight = 0.0
            for column in range(drifts):
                weight += sums[value, column]
            zero, one = (zero, one + weight) if value >> bit & 1 else (zero + weight, one)
        if zero + one == 0:
            return False
        if one > zero:
            merge_word(frames.decoded[slot], section[BITS_BEFORE] + bit, ONE)
        ratio = LARGEST_LLR if one == 0 else -LARGEST_LLR if zero == 0 else log2(zero / one)
        frames.llr[slot, section[BITS_BEFORE] + bit] = min(max(ratio, -LARGEST_LLR), LARGEST_LLR)
    return True


@inline
def forward_pass(trellis: Trellis, stop: Pointer) -> bool:
    """Fill the plane of every depth. Return False if no path is left, or if the run is stopped."""
    planes.seed(trellis, 0, 0)
    for depth in range(len(trellis.tables.sections) - 1):
        if is_set(stop) or not advance(trellis, depth, FORWARD, depth, depth + 1):
            return False
    return True


@inline
def backward_pass(trellis: Trellis, sums: Array, frames: Frames, slot: int, stop: Pointer) -> bool:
    last = len(trellis.tables.sections) - 1
    here, spare = last + 1, last + 2
    planes.seed(trellis, here, last)
    for depth in range(last - 1, -1, -1):
        drifts = sum_columns(trellis, depth, here, sums)
        if is_set(stop) or not decide(trellis, depth, sums, drifts, frames, slot):
            return False
        if not advance(trellis, depth, BACKWARD, here, spare):
            return False
        here, spare = spare, here
    return True


@kernel
def _decode(tables: Tables, frames: Frames, scratch: Scratch, sums: Array, stop: Array) -> None:
    for slot in range(len(frames.lengths)):
        trellis = Trellis(tables, scratch, frames.offset[slot], frames.lengths[slot])
        write_outcome(frames, slot, tables.sections[-1, BITS_BEFORE], 0, True)
        reached = planes.begin(trellis, frames.traces[slot]) and forward_pass(trellis, pointer(stop))
        if not (reached and backward_pass(trellis, sums, frames, slot, pointer(stop))):
            write_outcome(frames, slot, 0, 0, False)
