"""Forward and backward over states and drifts, a whole symbol at a time. kernels/symbol_bcjr.cu is its twin.

A *plane* holds the weights of one state: a column for each drift of the first trace, and a row for each of the second.
A branch sends its word through the channel one symbol after another. For each trace, a symbol is two *moves* of a
plane: spreading the insertions before it, and then sending it. The backward pass makes the same moves in reverse, with
the drift running the other way. Branches that start alike share those moves.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from gpuseq.decoders.bcjr.symbols import trellis
from gpuseq.decoders.bcjr.symbols.sizes import LANES, Plane, plane_of, shapes_of
from gpuseq.decoders.bcjr.symbols.trellis import BACKWARD, FIRST_PLANE, FIRST_SYMBOL, FORWARD, STATES, Trellis
from gpuseq.decoders.paths import write_outcome
from gpuseq.frames import tables
from gpuseq.frames.bits import read_symbol
from gpuseq.model.code import UNKNOWN
from gpuseq.model.decoder import Decode
from gpuseq.model.layout import Frames
from gpuseq.model.point import Point
from gpuseq.support import simd
from gpuseq.support.aligned import aligned_empty
from gpuseq.support.arrays import Array
from gpuseq.support.jit import inline, kernel
from gpuseq.support.simd import Pointer, Vector, filled, load, moved, pointer, store, where, widened


class Weights(NamedTuple):
    """The weight of each kind of channel event. `unknown` is that of a symbol which arrives as an N."""

    insert: np.float32
    delete: np.float32
    match: np.float32
    mismatch: np.float32
    unknown: np.float32


class Tables(NamedTuple):
    trellis: Trellis
    plane: Plane
    weights: Weights
    letters: int
    message_bits: int
    planes: int
    most_states: int
    traces: int


class Scratch(NamedTuple):
    planes: Array
    """float32 [1 + plane, cell]. The first stays zero, like the end of each."""
    arrivals: Array
    """float32 [trace, letter, window + position]: the weight of receiving that position's symbol for this letter."""
    floors: Array
    """float32 [column]: the smallest weight that is kept, which is infinite outside the window."""
    sums: Array
    """float64 [value]"""
    columns: Array
    """int64 [depth + 1, 2]: the first column and the end of those that each section works on, in whole vectors.

    The last row has those that were worked on last. Outside them, the planes of a branch's moves are zero.
    """


def weights_of(point: Point) -> Weights:
    return Weights(*map(np.float32, (*tables.lattice(point.assumed, point.code.alphabet), point.assumed.p_pass)))


def prepare(point: Point) -> Decode:
    code, shapes = point.code, shapes_of(point)
    sizes = 2**code.symbol_bits, code.message_bits, shapes.planes(point.traces), shapes.most_states, point.traces
    return partial(decode, Tables(trellis.trellis_of(point), plane_of(point), weights_of(point), *sizes))


def decode(tables: Tables, frames: Frames, stop: Array) -> None:
    plane, (count, traces) = tables.plane, frames.lengths.shape
    scratch = Scratch(
        aligned_empty((1 + tables.planes if count else 1, plane.pitch), np.float32),
        np.empty((traces, tables.letters, tables.trellis.sections[-1, FIRST_SYMBOL] + plane.row), np.float32),
        np.where(np.arange(plane.row) <= 2 * plane.window, trellis.SMALLEST, np.float32(np.inf)),
        np.empty(frames.beliefs.shape[2]),
        np.zeros((len(tables.trellis.sections), 2), np.int64),
    )
    scratch.planes[:] = 0
    _decode(tables, frames, scratch, stop)


@inline
def plane_at(scratch: Scratch, number: int) -> Pointer:
    return moved(pointer(scratch.planes), (1 + number) * scratch.planes.shape[1])


@inline
def backward_planes(tables: Tables, depth: int) -> int:
    """Return the number of the first backward plane at a depth. Even and odd depths take turns."""
    return int(tables.trellis.sections[-1, FIRST_PLANE] + 1 + (depth & 1) * tables.most_states)


@inline
def columns_at(scratch: Scratch, depth: int) -> range:
    return range(scratch.columns[depth, 0], scratch.columns[depth, 1], LANES)


@inline
def kept(cells: Vector, scratch: Scratch, column: int) -> Vector:
    """Set to zero the cells that are too small to matter, or lie outside the drift window."""
    return where(cells >= load(pointer(scratch.floors), column, LANES), cells, filled(cells, 0))


@inline
def spread(tables: Tables, scratch: Scratch, depth: int, source: Pointer, target: Pointer, stride: int) -> None:
    """Let any run of insertions happen. Each moves a weight by `stride` cells."""
    plane = tables.plane
    for first in range(0, plane.rows * plane.row, plane.row):
        for column in columns_at(scratch, depth):
            cells = load(source, first + column - plane.longest_run * stride, LANES)
            for run in range(plane.longest_run - 1, -1, -1):
                cells = cells * tables.weights.insert + load(source, first + column - run * stride, LANES)
            store(target, first + column, kept(cells, scratch, column))


@inline
def send(
    tables: Tables,
    scratch: Scratch,
    depth: int,
    source: Pointer,
    target: Pointer,
    stride: int,
    arrivals: Pointer,
    trace: int,
) -> None:
    """Let a symbol arrive, which keeps the drift, or be deleted, which moves a weight back by `stride` cells."""
    plane = tables.plane
    for row in range(plane.rows):
        for column in columns_at(scratch, depth):
            cell = row * plane.row + column
            here = load(source, cell, LANES)
            arrived = here * (filled(here, arrivals[row]) if trace else load(arrivals, column, LANES))
            deleted = load(source, cell + stride, LANES) * tables.weights.delete
            store(target, cell, kept(arrived + deleted, scratch, column))


@inline
def follow(
    tables: Tables, scratch: Scratch, offset: Array, depth: int, branch: Array, direction: int, start: Pointer
) -> Pointer:
    """Move the plane `start` along a branch, and return the result."""
    section, traces = tables.trellis.sections[depth], tables.traces
    first_plane, sign = backward_planes(tables, 1) + tables.most_states, 1 - 2 * direction
    moves = 2 * traces * section[trellis.WIDTH]
    # Forwards, the insertions before the first symbol that differs are shared too.
    done = 0 if branch[trellis.SHARED] < 0 else min(traces * (2 * branch[trellis.SHARED] + 1 - direction), moves)
    source = plane_at(scratch, first_plane + done - 1) if done else start
    for move in range(done, moves):
        in_word, target = move if direction == FORWARD else moves - 1 - move, plane_at(scratch, first_plane + move)
        if traces == 1:  # A symbol's two moves spread and send.
            trace, sends, place = 0, in_word & 1, in_word >> 1
        else:  # Its four moves spread in the first trace and in the second, and then send in each.
            trace, sends, place = in_word & 1, in_word >> 1 & 1, in_word >> 2
        stride = sign * (tables.plane.row if trace else 1)
        if sends:
            sent = section[FIRST_SYMBOL] + place
            letter = (branch[trellis.WORD] >> 2 * place) + read_symbol(offset, sent, 1 if tables.letters == 2 else 4)
            arrivals = moved(pointer(scratch.arrivals[trace, letter & (tables.letters - 1)]), sent)
            send(tables, scratch, depth, source, target, stride, arrivals, trace)
        else:
            spread(tables, scratch, depth, source, target, stride)
        source = target
    return source


@inline
def clear(tables: Tables, scratch: Scratch, first: int, count: int) -> None:
    for number in range(first, first + count):
        for cell in range(0, tables.plane.rows * tables.plane.row, LANES):
            store(plane_at(scratch, number), cell, filled(load(pointer(scratch.floors), 0, LANES), 0))


@inline
def rescale(tables: Tables, scratch: Scratch, depth: int, first: int, count: int) -> bool:
    """Scale the planes that a section has filled by a power of two. Return whether any weight is left."""
    plane, peaks = tables.plane, filled(load(pointer(scratch.floors), 0, LANES), 0)
    for number in range(first, first + count):
        for row in range(0, plane.rows * plane.row, plane.row):
            for column in columns_at(scratch, depth):
                peaks = simd.maximum(peaks, load(plane_at(scratch, number), row + column, LANES))
    peak = simd.largest(peaks)
    # The peak's exponent is read from the bits of a float64, and the scale is written as the bits of a float32.
    exponent = int(np.float64(peak).view(np.int64) >> 52) - 1023
    scale = np.int32((min(trellis.LARGEST_EXPONENT - exponent, 126) + 127) << 23).view(np.float32)
    for number in range(first, first + count):
        for row in range(0, plane.rows * plane.row, plane.row):
            for column in columns_at(scratch, depth):
                weights = load(plane_at(scratch, number), row + column, LANES) * scale
                store(plane_at(scratch, number), row + column, kept(weights, scratch, column))
    return bool(peak > 0)


@inline
def choose_columns(tables: Tables, scratch: Scratch, depth: int) -> None:
    """Limit a section's work to the columns near those in which some state has a strong weight."""
    section, plane = tables.trellis.sections[depth], tables.plane
    lowest, highest = plane.row, 0
    for number in range(section[FIRST_PLANE], section[FIRST_PLANE] + section[STATES]):
        for row in range(0, plane.rows * plane.row, plane.row):
            for column in range(0, plane.row, LANES):
                strong = simd.lane_bits(load(plane_at(scratch, number), row + column, LANES) >= trellis.STRONG)
                if strong:
                    lowest = min(lowest, column + simd.lowest_bit(strong))
                    highest = max(highest, column + simd.highest_bit(strong))
    scratch.columns[depth, 0] = max(lowest - trellis.NEAR_COLUMNS, 0) & -LANES
    scratch.columns[depth, 1] = min(((highest + trellis.NEAR_COLUMNS) & -LANES) + LANES, plane.row)


@inline
def cross_section(tables: Tables, scratch: Scratch, offset: Array, beliefs: Array, depth: int, direction: int) -> bool:
    """Fill the planes on the far side of a section. Backwards, also sum the paths through each of its values."""
    sections, plane, columns = tables.trellis.sections, tables.plane, scratch.columns
    section, belief_row = sections[depth], sections[depth, trellis.BELIEF_ROW]
    if direction == FORWARD:
        near, far, states = section[FIRST_PLANE], sections[depth + 1, FIRST_PLANE], sections[depth + 1, STATES]
        choose_columns(tables, scratch, depth)
    else:
        near, far, states = backward_planes(tables, depth + 1), backward_planes(tables, depth), section[STATES]
    if columns[depth, 0] > columns[-1, 0] or columns[depth, 1] < columns[-1, 1]:
        first_move = backward_planes(tables, 1) + tables.most_states
        clear(tables, scratch, first_move, tables.planes - first_move)
    columns[-1, 0], columns[-1, 1] = columns[depth, 0], columns[depth, 1]
    clear(tables, scratch, far, states)
    for number in range(section[trellis.FIRST_BRANCH], section[trellis.FIRST_BRANCH] + section[trellis.BRANCHES]):
        branch = tables.trellis.branches[direction, number]
        origin, arrival = branch[trellis.ORIGIN], branch[trellis.TARGET]
        start, end = (origin, arrival) if direction == FORWARD else (arrival, origin)
        result = follow(tables, scratch, offset, depth, branch, direction, plane_at(scratch, near + start))
        value = branch[trellis.VALUE]
        prior = np.float32(1) if belief_row < 0 else max(beliefs[belief_row, value], trellis.LEAST_PRIOR)
        target = plane_at(scratch, far + end)
        for row in range(0, plane.rows * plane.row, plane.row):
            for column in columns_at(scratch, depth):
                cell = row + column
                store(target, cell, load(target, cell, LANES) + load(result, cell, LANES) * prior)
        if direction == BACKWARD and belief_row >= 0:
            forward, paths = plane_at(scratch, section[FIRST_PLANE] + end), filled(widened(load(result, 0, LANES)), 0)
            for row in range(0, plane.rows * plane.row, plane.row):
                for column in columns_at(scratch, depth):
                    cell = row + column
                    paths = paths + widened(load(forward, cell, LANES)) * widened(load(result, cell, LANES))
            scratch.sums[value] += simd.total(paths)
    return rescale(tables, scratch, depth, far, states)


@inline
def write_posteriors(scratch: Scratch, values: int, beliefs: Array) -> bool:
    """Replace a symbol's priors by its extrinsic posteriors. Return whether any path is left."""
    all_paths = 0.0
    for value in range(values):
        all_paths += scratch.sums[value]
    for value in range(values if all_paths > 0 else 0):
        beliefs[value] = max(scratch.sums[value] / all_paths, trellis.LEAST_POSTERIOR)
    return all_paths > 0


@inline
def begin(tables: Tables, scratch: Scratch, frames: Frames, slot: int) -> bool:
    """Weigh the received symbols, and set both ends of the trellis. Return whether the traces end in the window."""
    plane, weights, last_depth = tables.plane, tables.weights, len(tables.trellis.sections) - 1
    first_cell = last_cell = 0
    for trace in range(len(scratch.arrivals)):
        length, stride = frames.lengths[slot, trace], plane.row if trace else 1
        final_drift = length - tables.trellis.sections[last_depth, FIRST_SYMBOL]
        if length < 0 or abs(final_drift) > plane.window:
            return False
        first_cell, last_cell = first_cell + stride * plane.window, last_cell + stride * (plane.window + final_drift)
        for index in range(scratch.arrivals.shape[2]):
            is_received = 0 <= index - plane.window < length
            position = index - plane.window if is_received else 0
            symbol = read_symbol(frames.traces[slot, trace], position, 1 if tables.letters == 2 else 4)
            for letter in range(tables.letters):
                weight = weights.match if symbol == letter else weights.mismatch
                weight = weights.unknown if symbol == UNKNOWN else weight
                scratch.arrivals[trace, letter, index] = weight if is_received else np.float32(0)
    for number, cell in ((0, first_cell), (backward_planes(tables, last_depth), last_cell)):
        clear(tables, scratch, number, 1)
        plane_at(scratch, number)[cell] = 2.0**trellis.LARGEST_EXPONENT
    return True


@inline
def for_one_trace(tables: Tables) -> Tables:
    """Return the same tables, with the numbers of rows and traces as constants for the compiler."""
    plane = Plane(tables.plane.window, tables.plane.longest_run, tables.plane.row, 1, tables.plane.pitch)
    return Tables(
        tables.trellis, plane, tables.weights, tables.letters, tables.message_bits, tables.planes, tables.most_states, 1
    )


@kernel
def _decode(tables: Tables, frames: Frames, scratch: Scratch, stop: Array) -> None:
    sections = tables.trellis.sections
    last_depth = len(sections) - 1
    for slot in range(len(frames.lengths)):
        beliefs, alive = frames.beliefs[slot], begin(tables, scratch, frames, slot)
        for step in range(2 * last_depth):
            if not alive or simd.is_set(pointer(stop)):
                break
            direction = step // last_depth
            depth = 2 * last_depth - 1 - step if direction == BACKWARD else step
            for value in range(sections[depth, trellis.VALUES]):
                scratch.sums[value] = 0
            # With one trace and the direction as constants, the compiler drops the loops over rows and traces.
            if tables.traces == 2:
                alive = cross_section(tables, scratch, frames.offset[slot], beliefs, depth, direction)
            elif direction == FORWARD:
                alive = cross_section(for_one_trace(tables), scratch, frames.offset[slot], beliefs, depth, FORWARD)
            else:
                alive = cross_section(for_one_trace(tables), scratch, frames.offset[slot], beliefs, depth, BACKWARD)
            belief_row = sections[depth, trellis.BELIEF_ROW]
            if alive and direction == BACKWARD and belief_row >= 0:
                alive = write_posteriors(scratch, sections[depth, trellis.VALUES], beliefs[belief_row])
        write_outcome(frames, slot, tables.message_bits if alive else 0, 0, alive)
