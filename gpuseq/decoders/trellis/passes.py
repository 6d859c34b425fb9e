"""One pass over the trellis, a vector of drifts at a time. kernels/trellis.cuh is its twin."""

from gpuseq.decoders.paths import block_bits, row_of, section_at
from gpuseq.decoders.trellis import planes
from gpuseq.decoders.trellis.planes import FORWARD, LANES, Trellis, branches_of, cell_at, fan_of
from gpuseq.decoders.trellis.semiring import combine, extend, rescale, tidy
from gpuseq.model.layout import FIRST_SYMBOL, INPUTS, STATE_BITS, WIDTH
from gpuseq.support import simd
from gpuseq.support.jit import inline
from gpuseq.support.simd import Pointer, Vector, bits_at, filled, load, maximum, moved, pointer, slide, store, where
from gpuseq.theory.sizes import MARGIN

USUAL_CHANGES = 7  # Most points allow a block this many drift changes, so that case has code of its own.
ALL_LANES = (1 << LANES) - 1


@inline
def align_branches(trellis: Trellis, depth: int, direction: int) -> None:
    """Copy the first trace's branches into each column of the new plane, once for all states to load aligned."""
    shape, section = trellis.tables.layout, section_at(trellis.tables.sections, depth)
    changes, along = trellis.scratch.branches.shape[2], trellis.scratch.branches.shape[3]
    for block in range(1 << section[WIDTH]):
        branches = moved(branches_of(trellis, 0, section[WIDTH], block), section[FIRST_SYMBOL] - shape.window - MARGIN)
        for change in range(changes):
            # A branch is listed under the position where it starts.
            first = change * along - (change - shape.max_del if direction == FORWARD else 0)
            for column in range(MARGIN, shape.row, LANES):
                at = block * changes * shape.row + column * changes + change * LANES
                store(pointer(trellis.scratch.aligned), at, load(branches, first + column, LANES))


@inline
def one_trace_paths(cells: Pointer, branches: Pointer, changes: int, direction: int) -> Vector:
    """Combine the paths over the first trace's drift changes. `cells` is where the lowest change comes from."""
    if changes == USUAL_CHANGES:  # Two loads and six shuffles are quicker than seven loads that straddle cache lines.
        first = moved(cells, 1 - USUAL_CHANGES if direction == FORWARD else 0)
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
            paths = one_trace_paths(moved(cells, -moved_by * shape.row), branches, changes, direction)
            position = section[FIRST_SYMBOL] + (second - moved_by if direction == FORWARD else second)
            other = branches_of(trellis, 1, section[WIDTH], block)[second_change * along + position]
            total = combine(total, extend(tidy(paths, filled(paths, trellis.tables.empty)), other))
    return total


@inline
def fill_column(
    trellis: Trellis,
    depth: int,
    direction: int,
    source: Pointer,
    target: Pointer,
    second: int,
    column: int,
    inside: Vector,
) -> Vector:
    """Fill one vector of cells for every state, and return the largest. Only those `inside` can be on a path."""
    shape, sections, changes = trellis.tables.layout, trellis.tables.sections, trellis.scratch.branches.shape[2]
    bits, dropped = sections[depth, STATE_BITS], fan_of(trellis, depth, FORWARD)
    fan = 1 << fan_of(trellis, depth, direction)
    states, blocks = 1 << sections[depth + (direction == FORWARD), STATE_BITS], pointer(trellis.scratch.blocks)
    at, stride = cell_at(shape, 0, second, column - MARGIN - shape.window), shape.height * shape.row
    source = moved(source, at + direction * shape.max_del)
    aligned = moved(pointer(trellis.scratch.aligned), column * changes)
    peak = empty = filled(load(target, 0, LANES), trellis.tables.empty)
    if len(trellis.lengths) == 1 and changes == USUAL_CHANGES and fan == 2:  # This is the loop below, made quicker.
        for state in range(states):
            total = empty
            for edge in range(2):
                number, other = planes.edge_ends(direction, bits, dropped, state, edge)
                branches = moved(aligned, blocks[number] * shape.row * USUAL_CHANGES)
                paths = one_trace_paths(moved(source, other * stride), branches, USUAL_CHANGES, direction)
                total = combine(total, paths)
            total = where(inside, total, empty)
            store(target, at + state * stride, total)
            peak = maximum(peak, total)
        return peak
    for state in range(states):
        total = empty
        for edge in range(fan):
            number, other = planes.edge_ends(direction, bits, dropped, state, edge)
            cells, branches = moved(source, other * stride), moved(aligned, blocks[number] * shape.row * changes)
            if len(trellis.lengths) == 2:
                total = two_trace_paths(trellis, depth, direction, blocks[number], cells, branches, second, total)
            else:
                total = combine(total, one_trace_paths(cells, branches, changes, direction))
        total = where(inside, total, empty)
        store(target, at + state * stride, total)
        peak = maximum(peak, total)
    return peak


@inline
def advance(trellis: Trellis, depth: int, direction: int, source: Pointer, target: Pointer) -> bool:
    """Cross the section after `depth`, and scale the new plane to its largest cell. False if no path is left.

    BCJR sets tiny cells to zero, so most drifts of a wide window have no path. Their columns are only cleared.
    """
    shape, drifts, peaks = trellis.tables.layout, pointer(trellis.scratch.columns), pointer(trellis.scratch.peaks)
    reached, occupied = depth + (direction == FORWARD), trellis.scratch.occupied
    states, reach = 1 << trellis.tables.sections[reached, STATE_BITS], max(shape.max_del, shape.max_ins)
    low, high = planes.drift_bounds(trellis, reached, 0)
    low_second, high_second = planes.drift_bounds(trellis, reached, 1)
    low, high = max(low, occupied[0] - reach), min(high, occupied[1] + reach)
    peak = empty = filled(load(target, 0, LANES), trellis.tables.empty)
    align_branches(trellis, depth, direction)
    list_blocks(trellis, depth)
    for row in range(states * shape.height + 1):
        store(target, row * shape.row, empty)  # Clear the margin before each row, and the one after the last.
    for column in range(MARGIN, shape.row, LANES):
        drift, first = load(drifts, column, LANES) - shape.window, drifts[column] - shape.window
        inside, of_column = (drift >= low) & (drift < high + 1), empty
        for second in range(-shape.window, shape.height - shape.window):
            if low_second <= second <= high_second and low - LANES < first <= high:
                of_row = fill_column(trellis, depth, direction, source, target, second, column, inside)
                of_column = maximum(of_column, of_row)
            else:
                for state in range(states):
                    store(target, cell_at(shape, state, second, first), empty)
        store(peaks, column, of_column)
        peak = maximum(peak, of_column)
    if simd.lane_bits(tidy(peak, empty) == empty) == ALL_LANES:
        return False
    trellis.scratch.scales[depth] = top = simd.largest(peak)
    occupied[0], occupied[1] = high, low
    for column in range(MARGIN + (shape.window + low) // LANES * LANES, MARGIN + shape.window + high + 1, LANES):
        for cell in range(column, states * shape.height * shape.row, shape.row):
            store(target, cell, tidy(rescale(load(target, cell, LANES), top), empty))
        lanes = ALL_LANES - simd.lane_bits(tidy(rescale(load(peaks, column, LANES), top), empty) == empty)
        if lanes:
            first = drifts[column] - shape.window
            occupied[0] = min(occupied[0], first + simd.lowest_bit(lanes))
            occupied[1] = first + simd.highest_bit(lanes)
    return True


@inline
def forward_pass(trellis: Trellis, stop: Pointer) -> bool:
    """Fill the plane of every depth. Return False if no path is left, or if the run is stopped."""
    for depth in range(len(trellis.tables.sections) - 1):
        source, target = planes.plane_at(trellis, depth), planes.plane_at(trellis, depth + 1)
        if simd.is_set(stop) or not advance(trellis, depth, FORWARD, source, target):
            return False
    return True
