"""Forward and backward over the trellis: a log-likelihood ratio for each message bit (docs/method.md)."""

from functools import partial

import numpy as np

from gpuseq.decoders.paths import most_successors, write_outcome
from gpuseq.decoders.trellis import planes
from gpuseq.decoders.trellis.passes import advance, forward_pass
from gpuseq.decoders.trellis.planes import BACKWARD, LANES, Scratch, Tables, Trellis, plane_at
from gpuseq.frames.bits import ONE, merge_word
from gpuseq.model.decoder import Decode
from gpuseq.model.layout import BITS_BEFORE, INPUTS, LARGEST_LLR, STATE_BITS, Frames
from gpuseq.model.point import Point
from gpuseq.support.arrays import Array
from gpuseq.support.exact import log2
from gpuseq.support.jit import inline, kernel
from gpuseq.support.simd import Pointer, filled, is_set, load, moved, pointer, store, widened
from gpuseq.theory.sizes import MARGIN


def prepare(point: Point) -> Decode:
    return partial(decode, planes.trellis_tables(point, weighted=True))


def decode(tables: Tables, frames: Frames, stop: Array) -> None:
    sums = np.zeros((most_successors(tables.sections), tables.layout.row))
    _decode(tables, frames, planes.scratch_for(tables, frames.lengths.shape[1]), sums, stop)


@inline
def sum_columns(trellis: Trellis, depth: int, backward: Pointer, sums: Array) -> None:
    """Sum the paths through each column of the next plane, for each input of the section after `depth`."""
    shape, sections = trellis.tables.layout, trellis.tables.sections
    forward, low, high = plane_at(trellis, depth + 1), trellis.scratch.occupied[0], trellis.scratch.occupied[1]
    rows = shape.height << (sections[depth + 1, STATE_BITS] - sections[depth, INPUTS])
    for value in range(1 << sections[depth, INPUTS]):
        for column in range(MARGIN, shape.row, LANES):
            weight = filled(load(pointer(sums), 0, LANES), 0)
            first, drift = value * rows * shape.row + column, column - MARGIN - shape.window
            for cell in range(first, first + rows * shape.row if low - LANES < drift <= high else 0, shape.row):
                weight = weight + widened(load(forward, cell, LANES)) * widened(load(backward, cell, LANES))
            store(pointer(sums), value * shape.row + column, weight)


@inline
def decide(trellis: Trellis, depth: int, sums: Array, frames: Frames, slot: int) -> bool:
    """Write the bits of one section. False if the two passes have no path in common."""
    section = trellis.tables.sections[depth]
    for bit in range(section[INPUTS]):
        zero = one = 0.0
        for value in range(1 << section[INPUTS]):
            weight = 0.0
            for column in range(MARGIN, MARGIN + 2 * trellis.tables.layout.window + 1):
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
def backward_pass(trellis: Trellis, sums: Array, frames: Frames, slot: int, stop: Pointer) -> bool:
    last = len(trellis.tables.sections) - 1
    here = plane_at(trellis, last + 1)
    spare = moved(here, trellis.tables.layout.widest)
    planes.seed(trellis, last, here)
    for depth in range(last - 1, -1, -1):
        sum_columns(trellis, depth, here, sums)
        if is_set(stop) or not decide(trellis, depth, sums, frames, slot):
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
