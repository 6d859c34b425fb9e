"""One step over the trellis, a vector of drifts at a time. kernels/trellis.cuh is its twin."""

from typing import Any

from gpuseq.decoders.paths import block_bits, row_of, section_at
from gpuseq.decoders.trellis import planes
from gpuseq.decoders.trellis.planes import (
    FORWARD,
    HIGH,
    LANES,
    LOW,
    PITCH,
    Trellis,
    branches_of,
    cell_at,
    fan_of,
    span_of,
)
from gpuseq.decoders.trellis.semiring import combine, extend, rescale, tidy
from gpuseq.model.layout import FIRST_SYMBOL, INPUTS, STATE_BITS, WIDTH
from gpuseq.support import simd
from gpuseq.support.jit import inline
from gpuseq.support.simd import Pointer, Vector, bits_at, filled, load, maximum, moved, pointer, slide, store, where

USUAL_CHANGES = 7  # Most points allow a block this many drift changes, so that case has code of its own.
ALL_LANES = (1 << LANES) - 1


@inline
def align_branches(trellis: Trellis, depth: int, direction: int, first: int) -> None:
    """Copy the first trace's branches for a vector of drifts from `first` on, once for all states to load aligned."""
    section, aligned = section_at(trellis.tables.sections, depth), pointer(trellis.scratch.aligned)
    changes, along = trellis.scratch.branches.shape[2], trellis.scratch.branches.shape[3]
    # A branch is listed under the position where it starts. Going forward, that is less by each further drift change.
    step = along - (direction == FORWARD)
    start = section[FIRST_SYMBOL] + first + (direction == FORWARD) * trellis.tables.layout.max_del
    for block in range(1 << section[WIDTH]):
        branches = moved(branches_of(trellis, 0, section[WIDTH], block), start)
        for change in range(changes):
            store(aligned, (block * changes + change) * LANES, load(branches, change * step, LANES))


@inline
def usual_paths(cells: Pointer, branches: Pointer, direction: int) -> Vector:
    """Do as `one_trace_paths`. Two loads and six shuffles are quicker than seven loads that straddle cache lines."""
    first = moved(cells, 1 - USUAL_CHANGES if direction == FORWARD else 0)
    low, high = load(first, 0, LANES), load(first, LANES, LANES)
    one, two, three = slide(low, high, 1), slide(low, high, 2), slide(low, high, 3)
    four, five, six = slide(low, high, 4), slide(low, high, 5), slide(low, high, 6)
    by_change = (
        (six, five, four, three, two, one, low) if direction == FORWARD else (low, one, two, three, four, five, six)
    )
    paths = extend(by_change[0], load(branches, 0, LANES))
    for change in range(1, USUAL_CHANGES):
        paths = combine(paths, extend(by_change[change], load(branches, change * LANES, LANES)))
    return paths


@inline
def one_trace_paths(cells: Pointer, branches: Pointer, changes: int, direction: int) -> Vector:
    """Combine the paths over the first trace's drift changes. `cells` is where the lowest change comes from."""
    if changes == USUAL_CHANGES:
        return usual_paths(cells, branches, direction)
    paths = extend(load(cells, 0, LANES), load(branches, 0, LANES))
    for change in range(1, changes):
        paths = combine(paths, extend(load(cells, -direction * change, LANES), load(branches, change * LANES, LANES)))
    return paths


@inline
def list_blocks(trellis: Trellis, depth: int) -> None:
    """List the block that each edge of a section sends, by its number: the input above the state that it leaves.

    The code is linear, so each further bit of that number changes the blocks so far in the same way.
    """
    section, blocks = section_at(trellis.tables.sections, depth), pointer(trellis.scratch.blocks)
    masks, bits = row_of(trellis.tables.masks, depth), section[STATE_BITS] + section[INPUTS]
    blocks[0] = bits_at(pointer(trellis.offset), section[FIRST_SYMBOL]) & ((1 << section[WIDTH]) - 1)
    for bit in range(bits):
        change = block_bits(masks, section[WIDTH], 1 << (64 - bits + bit))
        for edge in range(1 << bit):
            blocks[(1 << bit) + edge] = blocks[edge] ^ change


@inline
def two_trace_paths(
    trellis: Trellis,
    depth: int,
    direction: int,
    block: int,
    cells: Pointer,
    pitch: int,
    branches: Pointer,
    second: int,
    total: Vector,
) -> Vector:
    """Add one edge's paths, over the drift changes of both traces, to `total`."""
    shape, section = trellis.tables.layout, section_at(trellis.tables.sections, depth)
    changes, along = trellis.scratch.branches.shape[2], trellis.scratch.branches.shape[3]
    for second_change in range(changes):
        moved_by = direction * (second_change - shape.max_del)
        if abs(second - moved_by) <= shape.window:
            paths = one_trace_paths(moved(cells, -moved_by * pitch), branches, changes, direction)
            position = section[FIRST_SYMBOL] + (second - moved_by if direction == FORWARD else second)
            other = branches_of(trellis, 1, section[WIDTH], block)[second_change * along + position]
            total = combine(total, extend(tidy(paths, filled(paths, trellis.tables.empty)), other))
    return total


@inline
def fill_butterflies(
    trellis: Trellis,
    half: int,
    direction: int,
    source: Pointer,
    source_pitch: int,
    target: Pointer,
    pitch: int,
    inside: Vector,
) -> Vector:
    """Do as `fill_column` for the usual section: one trace, one input, and twice `half` states on both sides.

    The states 2j and 2j + 1 both lead to j and to j + half. Taking those four edges at once shares their shuffles.
    """
    blocks, aligned = pointer(trellis.scratch.blocks), pointer(trellis.scratch.aligned)
    peak = empty = filled(load(target, 0, LANES), trellis.tables.empty)
    for pair in range(half):
        # Here `even` and `odd` are the edges that leave 2j and 2j + 1, with input 0; the other two have input 1.
        even, odd = blocks[2 * pair] * USUAL_CHANGES * LANES, blocks[2 * pair + 1] * USUAL_CHANGES * LANES
        even_up = blocks[2 * (half + pair)] * USUAL_CHANGES * LANES
        odd_up = blocks[2 * (half + pair) + 1] * USUAL_CHANGES * LANES
        sources, targets, crossing = (2 * pair, 2 * pair + 1), (pair, half + pair), (odd, even_up)
        if direction != FORWARD:
            sources, targets, crossing = targets, sources, (even_up, odd)
        first, second = moved(source, sources[0] * source_pitch), moved(source, sources[1] * source_pitch)
        lower = combine(
            usual_paths(first, moved(aligned, even), direction),
            usual_paths(second, moved(aligned, crossing[0]), direction),
        )
        upper = combine(
            usual_paths(first, moved(aligned, crossing[1]), direction),
            usual_paths(second, moved(aligned, odd_up), direction),
        )
        lower, upper = where(inside, lower, empty), where(inside, upper, empty)
        store(target, targets[0] * pitch, lower)
        store(target, targets[1] * pitch, upper)
        peak = maximum(peak, maximum(lower, upper))
    return peak


@inline
def fill_column(
    trellis: Trellis, depth: int, direction: int, before: int, plane: int, second: int, first: int
) -> Vector:
    """Fill one vector of a plane's cells for every state, from the plane `before` it. Returns the largest."""
    shape, sections, changes = trellis.tables.layout, trellis.tables.sections, trellis.scratch.branches.shape[2]
    bits, dropped = sections[depth, STATE_BITS], fan_of(trellis, depth, FORWARD)
    fan = 1 << fan_of(trellis, depth, direction)
    states, blocks = 1 << sections[depth + (direction == FORWARD), STATE_BITS], pointer(trellis.scratch.blocks)
    source, source_pitch = (
        cell_at(trellis, before, 0, second, first + direction * shape.max_del),
        span_of(trellis, before)[PITCH],
    )
    target, pitch = cell_at(trellis, plane, 0, second, first), span_of(trellis, plane)[PITCH]
    inside = simd.counting(LANES) < span_of(trellis, plane)[HIGH] + 1 - first
    if len(trellis.lengths) == 1 and changes == USUAL_CHANGES and dropped == sections[depth, INPUTS] == 1:
        return fill_butterflies(trellis, states // 2, direction, source, source_pitch, target, pitch, inside)
    peak = empty = filled(load(target, 0, LANES), trellis.tables.empty)
    for state in range(states):
        total = empty
        for edge in range(fan):
            number, other = planes.edge_ends(direction, bits, dropped, state, edge)
            cells = moved(source, other * shape.height * source_pitch)
            branches = moved(pointer(trellis.scratch.aligned), blocks[number] * changes * LANES)
            if len(trellis.lengths) == 2:
                total = two_trace_paths(
                    trellis, depth, direction, blocks[number], cells, source_pitch, branches, second, total
                )
            else:
                total = combine(total, one_trace_paths(cells, branches, changes, direction))
        total = where(inside, total, empty)
        store(target, state * shape.height * pitch, total)
        peak = maximum(peak, total)
    return peak


@inline
def advance(trellis: Trellis, depth: int, direction: int, before: int, plane: int) -> Any:
    """Cross the section after `depth`, from one plane to another, and scale the new one to its largest cell.

    Returns what that cell was, or `empty` if no path is left. BCJR sets tiny cells to zero, so most drifts of a wide
    window have no path.
    """
    shape, peaks, span = trellis.tables.layout, pointer(trellis.scratch.peaks), span_of(trellis, plane)
    reached = depth + (direction == FORWARD)
    states = 1 << trellis.tables.sections[reached, STATE_BITS]
    low, high = planes.drift_bounds(trellis, reached, 0)
    low_second, high_second = planes.drift_bounds(trellis, reached, 1)
    down, up = (shape.max_del, shape.max_ins) if direction == FORWARD else (shape.max_ins, shape.max_del)
    low, high = max(low, span_of(trellis, before)[LOW] - down), min(high, span_of(trellis, before)[HIGH] + up)
    if low > high:
        return trellis.tables.empty
    planes.open_plane(trellis, plane, reached, low, high)
    list_blocks(trellis, depth)
    peak = empty = filled(load(peaks, 0, LANES), trellis.tables.empty)
    for first in range(low, high + 1, LANES):
        align_branches(trellis, depth, direction, first)
        of_column = empty
        for second in range(-shape.window, shape.height - shape.window):
            if low_second <= second <= high_second:
                of_column = maximum(of_column, fill_column(trellis, depth, direction, before, plane, second, first))
            else:
                for state in range(states):
                    store(cell_at(trellis, plane, state, second, first), 0, empty)
        store(peaks, first - low, of_column)
        peak = maximum(peak, of_column)
    if simd.lane_bits(tidy(peak, empty) == empty) == ALL_LANES:
        return trellis.tables.empty
    top, pitch, span[LOW] = simd.largest(peak), span[PITCH], high
    for first in range(low, high + 1, LANES):
        cells = cell_at(trellis, plane, 0, -shape.window, first)
        for row in range(states * shape.height):
            store(cells, row * pitch, tidy(rescale(load(cells, row * pitch, LANES), top), empty))
        lanes = ALL_LANES - simd.lane_bits(tidy(rescale(load(peaks, first - low, LANES), top), empty) == empty)
        if lanes:
            span[LOW], span[HIGH] = min(span[LOW], first + simd.lowest_bit(lanes)), first + simd.highest_bit(lanes)
    return top
