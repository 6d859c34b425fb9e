"""Fano's search with a memory of its failures, for long searches (docs/method.md, "Long searches").

Its steps and its final path are exactly those of general.py, whose branch metrics it uses.

Fano's tree is a trellis in disguise: a long search reaches each (depth, state, drifts) dozens of times, along paths
that only place their insertions and deletions differently. A node's *slack* is its metric less the threshold. If the
search below a node fails, the steps that this takes depend on the node and its slack alone, and are the same over a
range of the slack. So each node keeps its successors in order, and its last few such *failures*. When one of them
fits, its steps are added without being walked.

A *key* names a successor, as in general.py. It is an int64 with the branch metric above METRIC_SHIFT, and the input and
the drift changes below. Larger keys are tried first.

All that is remembered lies in one array of int32 of a fixed size, and is named by its place there. When the array is
full, everything but the current path is forgotten.
"""

from typing import NamedTuple

import numpy as np

from gpuseq.decoders import paths
from gpuseq.decoders.fano import general
from gpuseq.decoders.fano.general import METRIC_SHIFT, FanoSearch
from gpuseq.decoders.fano.tables import FanoTables
from gpuseq.decoders.sequential.search import NO_KEY, RECIPROCAL_BITS, UNTRIED
from gpuseq.frames.tables import LOWEST_THRESHOLD
from gpuseq.model.layout import FANO_BIAS, INPUTS, STATE_BITS, Frames
from gpuseq.support import simd
from gpuseq.support.arrays import Array
from gpuseq.support.jit import inline, kernel
from gpuseq.support.simd import Pointer, choose, moved, pointer

# An *edge* is one successor in a node's list. It has the successor's key, which takes two int32, the node that it leads
# to, and the next edge. Both of those are UNKNOWN until they are first needed.
KEY, CHILD, NEXT, EDGE_SIZE = 0, 2, 3, 4
UNKNOWN = -1
# A node starts like an edge with the key UNTRIED, so that it is the head of its own list. It has its depth in place of
# a child. STATE and DRIFTS take two int32 each. SAME_HASH links the nodes of one bucket, and OLDEST says which failure
# is replaced next. The last three fields are vectors with a lane for each failure: the least and the largest slack for
# which it holds, and its steps. They start at 12, which is the next multiple of 16 bytes.
FAILURES = 16
DEPTH, STATE, DRIFTS, SAME_HASH, OLDEST = CHILD, 4, 6, 8, 9
LEAST_SLACKS, MOST_SLACKS, FAILURE_STEPS, NODE_SIZE = range(12, 12 + 4 * FAILURES, FAILURES)
NO_LIMIT = 2**31 - 1
# A *level* is what the search has to know when it comes back to a depth of its path: the node, the edge that it took,
# its slack, the range of slacks that would have gone the same way so far, the steps at which it was entered, and the
# largest slack that its child is to be tried with. LISTED is the node whose terms are in the scratch arrays at this
# depth, and SAVED holds a key or a register for a moment.
NODE, EDGE, SLACK, LEAST, MOST, STEPS_BEFORE, REACHED, LISTED, SAVED = range(LEVEL := 9)
LARGEST_ROOM = 2**22  # The memory has at most so many int32, besides the room for a path.
ROOM_FOR_A_STEP = 4  # A long search fills about two int32 a step, so one with few steps gets less than the largest.
ROOM_FOR_A_BUCKET = 16


class Memory(NamedTuple):
    cells: Array
    """int32: the nodes and the edges."""
    wide_cells: Array
    """The same bytes as int64."""
    used: Array
    """int64 [1]: the number of cells that are in use."""
    buckets: Array
    """int32 [hash]: the last node that was added with this hash. Their number is a power of two."""
    levels: Array
    """int64 [depth, LEVEL]"""


def can_remember(window: int, traces: int) -> bool:
    """Say whether the drifts of all traces fit one int64."""
    return 2 * window < 1 << min(64 // traces, 32)


def decode(tables: FanoTables, frames: Frames, slots: Array, stop: Array, room: int = LARGEST_ROOM) -> None:
    """Decode the frames in `slots`, with about `room` int32 of memory."""
    room, depths = min(room, ROOM_FOR_A_STEP * tables.max_steps), len(tables.sections)
    cells = np.empty(2 * ((room + 1) // 2 + (depths + 2) * (NODE_SIZE + EDGE_SIZE)), np.int32)
    buckets = np.empty(1 << (len(cells) // ROOM_FOR_A_BUCKET).bit_length() - 1, np.int32)
    memory = Memory(cells, cells.view(np.int64), np.zeros(1, np.int64), buckets, np.empty((depths, LEVEL), np.int64))
    _decode(tables, frames, slots, general.scratch_for(tables, frames.lengths.shape[1]), memory, stop)


@inline
def _wide(memory: Memory, place: int) -> Pointer:
    """Point to the int64 that starts at a place of the cells."""
    return moved(pointer(memory.wide_cells), place >> 1)


@inline
def _drift_bits(tree: FanoSearch) -> int:
    return min(64 // len(tree.lengths), 32)


@inline
def _add_edge(memory: Memory, key: int) -> int:
    cells, used = pointer(memory.cells), pointer(memory.used)
    edge: int = used[0]
    used[0] += EDGE_SIZE
    _wide(memory, edge + KEY)[0] = key
    cells[edge + CHILD] = cells[edge + NEXT] = UNKNOWN
    return edge


@inline
def _node_at(memory: Memory, depth: int, state: int, drifts: int) -> int:
    """Find a node of the trellis, or add it."""
    cells = pointer(memory.cells)
    mixed = (state ^ simd.shift_down(state, 32)) * 0x2545F4914F6CDD1D + drifts * 0x5851F42D4C957F2D + depth
    mixed = (mixed ^ simd.shift_down(mixed, 32)) * 0x2545F4914F6CDD1D
    bucket = moved(pointer(memory.buckets), simd.shift_down(mixed, 40) & (len(memory.buckets) - 1))
    node: int = bucket[0]
    while node != UNKNOWN:
        same_state = (_wide(memory, node + STATE)[0] == state) & (cells[node + DEPTH] == depth)
        if same_state & (_wide(memory, node + DRIFTS)[0] == drifts):
            return node
        node = cells[node + SAME_HASH]
    node = _add_edge(memory, UNTRIED)
    pointer(memory.used)[0] = node + NODE_SIZE
    _wide(memory, node + STATE)[0], _wide(memory, node + DRIFTS)[0] = state, drifts
    cells[node + DEPTH], cells[node + SAME_HASH], cells[node + OLDEST] = depth, bucket[0], 0
    for failure in range(FAILURES):  # No slack is negative, so these ranges are empty.
        cells[node + LEAST_SLACKS + failure], cells[node + MOST_SLACKS + failure] = 0, -1
    bucket[0] = node
    return node


@inline
def _child_of(tree: FanoSearch, memory: Memory, node: int, depth: int, key: int) -> int:
    """Find the node that a key leads to. Its state is the register without the bits that no later section reads."""
    section, drifts = paths.section_at(tree.tables.sections, depth), _wide(memory, node + DRIFTS)[0]
    register = paths.shift_in(_wide(memory, node + STATE)[0], section[INPUTS], general.input_of(key))
    state_bits = paths.section_at(tree.tables.sections, depth + 1)[STATE_BITS]
    unread = choose(state_bits < 64, simd.shift_down(-1, state_bits), 0)
    for trace in range(len(tree.lengths)):
        drifts += (general.change_in(key, trace) - tree.tables.max_del) << (trace * _drift_bits(tree))
    return _node_at(memory, depth + 1, register & ~unread, drifts)


@inline
def _key_after(tree: FanoSearch, memory: Memory, node: int, depth: int, below: int) -> int:
    """Return a node's largest key under `below`, or NO_KEY."""
    level = paths.row_of(memory.levels, depth)
    if level[LISTED] != node:
        level[LISTED], drifts, bits = node, _wide(memory, node + DRIFTS)[0], _drift_bits(tree)
        for trace in range(len(tree.lengths)):
            packed = (drifts >> (trace * bits)) & ((1 << bits) - 1)
            paths.row_of(tree.scratch.drifts, depth)[trace] = packed - tree.tables.window
        general.list_terms(tree, depth, _wide(memory, node + STATE)[0])
        for value in range(tree.scratch.best_keys.shape[1]):
            paths.row_of(tree.scratch.next_keys, depth)[value] = paths.row_of(tree.scratch.best_keys, depth)[value]
    return general.next_key(tree, depth, below, NO_KEY)[0]


@inline
def _keep_only_the_path(tree: FanoSearch, memory: Memory, last_depth: int) -> None:
    """Empty the memory, and add the levels up to `last_depth` again. Each gets an edge with the key that it had SAVED.

    Such an edge is in no node's list. It only lets this visit of the node go on from where it was.
    """
    pointer(memory.used)[0], drifts = 0, 0
    for bucket in range(len(memory.buckets)):
        pointer(memory.buckets)[bucket] = UNKNOWN
    for depth in range(len(memory.levels)):
        paths.row_of(memory.levels, depth)[LISTED] = UNKNOWN
    for trace in range(len(tree.lengths)):
        drifts += tree.tables.window << (trace * _drift_bits(tree))
    node = _node_at(memory, 0, 0, drifts)
    for depth in range(last_depth + 1):
        level = paths.row_of(memory.levels, depth)
        level[NODE], level[EDGE] = node, _add_edge(memory, level[SAVED])
        if depth < last_depth:
            node = _child_of(tree, memory, node, depth, level[SAVED])
            pointer(memory.cells)[level[EDGE] + CHILD] = node


@inline
def _save_keys(memory: Memory, depths: int) -> None:
    for depth in range(depths):
        level = paths.row_of(memory.levels, depth)
        level[SAVED] = _wide(memory, level[EDGE] + KEY)[0]


@inline
def _search(tree: FanoSearch, memory: Memory, stop: Pointer) -> tuple[int, int]:
    """Search to the end, and return the depth and the steps. Levels 0 to depth − 1 then hold the path.

    Each round of the loop takes the current node's next successor. If the threshold admits it, the search steps to it.
    If not, the node has failed, and the search goes back to its parent. In both cases, the end of the round tries the
    child with each slack that is left for it, from memory or else by descending into it.

    From `least` to `most` are the slacks of the current node for which every comparison below it so far would have come
    out the same. Each comparison narrows that range, and it is stored when the node fails.
    """
    tables, cells, delta = tree.tables, pointer(memory.cells), tree.tables.delta
    reciprocal, full = (1 << RECIPROCAL_BITS) // delta + 1, len(memory.cells) - NODE_SIZE - EDGE_SIZE
    depth = steps = slack = steps_before = node = edge = 0
    least, most, level = 0, 0, pointer(memory.levels)
    # The memory starts as if it were full, and the root as a level that has tried nothing.
    pointer(memory.used)[0], _wide(memory, KEY)[0], cells[NEXT] = len(memory.cells), UNTRIED, UNKNOWN
    while True:
        if cells[edge + NEXT] == UNKNOWN:
            if pointer(memory.used)[0] > full:
                level[EDGE] = edge
                _save_keys(memory, depth + 1)
                _keep_only_the_path(tree, memory, depth)
                node, edge = level[NODE], level[EDGE]
            cells[edge + NEXT] = _add_edge(memory, _key_after(tree, memory, node, depth, _wide(memory, edge + KEY)[0]))
        edge = cells[edge + NEXT]
        key = _wide(memory, edge + KEY)[0]
        # This is the successor's slack before the threshold is raised for it.
        reached = slack + (key >> METRIC_SHIFT) - paths.section_at(tables.sections, depth)[FANO_BIAS]

        if (reached >= 0) & (key != NO_KEY):
            level[EDGE] = edge
            steps += 1
            if (steps == tables.max_steps) | (depth + 2 == len(tables.sections)):
                return depth + 1, steps
            if cells[edge + CHILD] == UNKNOWN:
                cells[edge + CHILD] = _child_of(tree, memory, node, depth, key)
            # A first visit raises the threshold as far as it will go, and then lowers it again by Δ after each failure.
            is_first_visit = slack < delta
            child_slack = reached - choose(is_first_visit, (reached * reciprocal >> RECIPROCAL_BITS) * delta, 0)
            # With less slack, the child's would turn negative. On a first visit with more, it would reach Δ.
            least = max(least, slack - child_slack)
            most = min(most, choose(is_first_visit, slack + delta - 1 - child_slack, NO_LIMIT))
        elif depth == 0:  # The root has failed, so the threshold is lowered, and it starts again.
            slack, edge = slack + delta, node
            if -slack < LOWEST_THRESHOLD:
                return 0, steps
            continue
        else:
            # The node has failed. With more slack, this successor would have been tried too.
            most, failure = min(most, slack - reached - 1), node + cells[node + OLDEST]
            cells[failure + LEAST_SLACKS], cells[failure + MOST_SLACKS] = least, most
            cells[failure + FAILURE_STEPS] = steps - steps_before
            cells[node + OLDEST] = (cells[node + OLDEST] + 1) % FAILURES
            depth, level = depth - 1, moved(level, -LEVEL)
            # The two slacks rise and fall together, so the child's range narrows the parent's once it is shifted.
            shift, child_slack = level[SLACK] - slack, slack + delta
            least, most = max(level[LEAST], least + shift), min(level[MOST], most + shift)
            node, edge, slack, steps_before = level[NODE], level[EDGE], level[SLACK], level[STEPS_BEFORE]
            reached = level[REACHED]

        child = cells[edge + CHILD]
        while child_slack <= reached:
            is_above = simd.load(cells, child + LEAST_SLACKS, FAILURES) < child_slack + 1
            fitting = simd.lane_bits(is_above & (simd.load(cells, child + MOST_SLACKS, FAILURES) >= child_slack))
            failure = child + simd.lowest_bit(fitting | 1 << (FAILURES - 1))
            # A failure inside which the steps would run out has to be walked, for the path at that step is the output.
            if (fitting == 0) | (steps + cells[failure + FAILURE_STEPS] >= tables.max_steps):
                if simd.is_set(stop):
                    return 0, steps
                level[NODE], level[SLACK], level[STEPS_BEFORE] = node, slack, steps_before
                level[LEAST], level[MOST], level[REACHED] = least, most, reached
                depth, level = depth + 1, moved(level, LEVEL)
                node, edge, slack, steps_before = child, child, child_slack, steps
                least, most = choose(slack < delta, 0, delta), choose(slack < delta, delta - 1, NO_LIMIT)
                break
            steps += cells[failure + FAILURE_STEPS]
            least = max(least, slack - child_slack + cells[failure + LEAST_SLACKS])
            most = min(most, slack - child_slack + cells[failure + MOST_SLACKS])
            child_slack += delta


@kernel
def _decode(
    tables: FanoTables, frames: Frames, slots: Array, scratch: general.Scratch, memory: Memory, stop: Array
) -> None:
    for slot in slots:
        tree = FanoSearch(tables, scratch, frames.offset[slot], frames.traces[slot], frames.lengths[slot])
        depth, steps = _search(tree, memory, pointer(stop)) if general.find_columns(tree) else (0, 0)
        register = 0
        for at in range(depth):
            key = _wide(memory, memory.levels[at, EDGE] + KEY)[0]
            register = paths.shift_in(register, tables.sections[at, INPUTS], general.input_of(key))
            memory.levels[at + 1, SAVED] = register
        paths.write_path(tables.sections, moved(pointer(memory.levels), SAVED), LEVEL, depth, steps, frames, slot)
