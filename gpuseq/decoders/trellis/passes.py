"""One pass over the trellis, a vector of drifts at a time. decoders/trellis/trellis.cuh is its twin."""

from gpuseq.backends.common.types import FIRST_SYMBOL, SECTION_FIELDS, STATE_BITS, WIDTH
from gpuseq.backends.cpu import simd
from gpuseq.backends.cpu.simd import (
    Pointer,
    Vector,
    filled,
    load,
    maximum,
    moved,
    pointer,
    slide,
    store,
    where,
)
from gpuseq.decoders.trellis.planes import (
    BLOCK,
    BRANCHES,
    EDGE,
    FORWARD,
    LANES,
    SOURCE,
    Trellis,
    branches_of,
    cell_at,
    drift_bounds,
    edge_of,
    fan_of,
    plane_at,
)
from gpuseq.decoders.trellis.semiring import combine, extend, rescale, tidy
from gpuseq.support.jit import inline
from gpuseq.theory.sizes import MARGIN

USUAL_CHANGES = 7


@inline
def align_branches(trellis: Trellis, depth: int, direction: int) -> None:
    """The first trace's branches into each column of the new plane, copied once for all states to load aligned."""
    shape, section = trellis.tables.layout, moved(pointer(trellis.tables.sections), SECTION_FIELDS * depth)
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
    """Over the first trace's drift changes. `cells` is where the lowest change comes from."""
    if changes == USUAL_CHANGES:  # two loads and five shuffles, in place of seven loads that straddle cache lines
        first = moved(cells, -6 if direction == FORWARD else 0)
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
def list_edges(trellis: Trellis, depth: int, direction: int, state: int) -> None:
    """Of one state, at column 0 of the second trace's drift 0."""
    shape, edges = trellis.tables.layout, pointer(trellis.scratch.edges)
    for edge in range(1 << fan_of(trellis, depth, direction)):
        other, block = edge_of(trellis, depth, direction, state, edge)
        edges[EDGE * edge + SOURCE] = cell_at(shape, other, 0, direction * shape.max_del - MARGIN - shape.window)
        edges[EDGE * edge + BRANCHES] = block * shape.row * trellis.scratch.branches.shape[2]
        edges[EDGE * edge + BLOCK] = block


@inline
def add_edge(
    trellis: Trellis,
    depth: int,
    direction: int,
    edge: Pointer,
    source: Pointer,
    second: int,
    column: int,
    total: Vector,
) -> Vector:
    """With two traces: one edge's paths into a vector of cells, added to `total`. `source` is at those cells."""
    shape, section = trellis.tables.layout, moved(pointer(trellis.tables.sections), SECTION_FIELDS * depth)
    changes, along = trellis.scratch.branches.shape[2], trellis.scratch.branches.shape[3]
    branches = moved(pointer(trellis.scratch.aligned), edge[BRANCHES] + column * changes)
    for second_change in range(changes):
        moved_by = direction * (second_change - shape.max_del)
        if abs(second - moved_by) <= shape.window:
            paths = one_trace_paths(moved(source, edge[SOURCE] - moved_by * shape.row), branches, changes, direction)
            position = section[FIRST_SYMBOL] + (second - moved_by if direction == FORWARD else second)
            other = branches_of(trellis, 1, section[WIDTH], edge[BLOCK])[second_change * along + position]
            total = combine(total, extend(tidy(paths, filled(paths, trellis.tables.empty)), other))
    return total


@inline
def all_paths(
    trellis: Trellis, depth: int, direction: int, fan: int, source: Pointer, second: int, column: int, total: Vector
) -> Vector:
    """Over the listed edges, into one vector of cells."""
    edges, changes = pointer(trellis.scratch.edges), trellis.scratch.branches.shape[2]
    cells = moved(source, second * trellis.tables.layout.row + column)
    if len(trellis.lengths) == 2:
        for edge in range(fan):
            total = add_edge(trellis, depth, direction, moved(edges, EDGE * edge), cells, second, column, total)
        return total
    branches = moved(pointer(trellis.scratch.aligned), column * changes)
    for at in range(0, EDGE * fan, EDGE):
        paths = one_trace_paths(
            moved(cells, edges[at + SOURCE]), moved(branches, edges[at + BRANCHES]), changes, direction
        )
        total = combine(total, paths)
    return total


@inline
def advance(trellis: Trellis, depth: int, direction: int, source: Pointer, target: Pointer) -> bool:
    """Cross the section after `depth`, and scale the new plane to its largest cell. False if no path is left."""
    shape, drifts = trellis.tables.layout, pointer(trellis.scratch.columns)
    reached, fan = depth + (direction == FORWARD), 1 << fan_of(trellis, depth, direction)
    states = 1 << trellis.tables.sections[reached, STATE_BITS]
    (low, high), (low_second, high_second) = drift_bounds(trellis, reached, 0), drift_bounds(trellis, reached, 1)
    peak = empty = filled(load(target, 0, LANES), trellis.tables.empty)
    align_branches(trellis, depth, direction)
    for state in range(states):
        list_edges(trellis, depth, direction, state)
        for second in range(-shape.window, shape.height - shape.window):
            row = moved(target, cell_at(shape, state, second, -shape.window - MARGIN))
            for column in range(MARGIN, shape.row, LANES):
                drift, cells = load(drifts, column, LANES), empty
                if low_second <= second <= high_second and low - LANES < drifts[column] <= high:
                    cells = all_paths(trellis, depth, direction, fan, source, second, column, empty)
                    cells = where((drift >= low) & (drift < high + 1), cells, empty)
                store(row, column, cells)
                peak = maximum(peak, cells)
    if simd.lane_bits(tidy(peak, empty) == empty) == (1 << LANES) - 1:
        return False
    top = simd.largest(peak)
    for cell in range(0, states * shape.height * shape.row, LANES):
        store(target, cell, tidy(rescale(load(target, cell, LANES), top), empty))
    return True


@inline
def forward_pass(trellis: Trellis, stop: Pointer) -> bool:
    for depth in range(len(trellis.tables.sections) - 1):
        if simd.is_set(stop) or not advance(
            trellis, depth, FORWARD, plane_at(trellis, depth), plane_at(trellis, depth + 1)
        ):
            return False
    return True
