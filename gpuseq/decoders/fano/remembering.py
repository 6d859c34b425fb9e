"""Fano's search with a memory of its failures, for long searches (docs/method.md, "Long searches").

Its steps and its final path are exactly those of general.py, whose branch metrics it uses.

Fano's tree is a trellis in disguise: a long search reaches each (depth, state, drifts) dozens of times, along paths
that only place their insertions and deletions differently. A node's *slack* is its metric less the threshold. If the
search below a node fails, the steps that this takes depend on the node and its slack alone, and are the same over a
range of the slack. So each node keeps its successors in order, and its last few such *failures* (memory.py). When one
of them fits, its steps are added without being walked. When the memory is full, all but the current path is forgotten.
"""

import numpy as np

from gpuseq.decoders import paths
from gpuseq.decoders.fano import general
from gpuseq.decoders.fano import memory as known
from gpuseq.decoders.fano.general import LANES, FanoSearch
from gpuseq.decoders.fano.memory import FAILURES, NEVER, UNLISTED, Memory
from gpuseq.decoders.fano.tables import FanoTables
from gpuseq.decoders.sequential.search import RECIPROCAL_BITS
from gpuseq.frames.tables import LOWEST_THRESHOLD
from gpuseq.model.layout import FINISHED, INPUTS, PENDING, Frames
from gpuseq.support import simd
from gpuseq.support.arrays import Array
from gpuseq.support.jit import inline, kernel
from gpuseq.support.simd import Pointer, choose, filled, lane_bits, load, moved, pointer, where

# A *level* is what the search has to know when it comes back to a depth of its path: the node, the edge that it took,
# its slack, the range of slacks that would have gone the same way so far, the steps at which it was entered, and what
# `_stops` has said of its next edges. SAVED holds a key or a register for a moment.
NODE, EDGE, SLACK, LEAST, MOST, STEPS_BEFORE, STOPS, SAVED = range(LEVEL := 8)
MOST_NODES = 2**15  # The memory has room for at most so many nodes, besides those of a path.
STEPS_FOR_A_NODE = 16  # A long search seldom finds more new nodes, so one with few steps gets less than the most.


def decode(
    tables: FanoTables,
    frames: Frames,
    slots: Array,
    stop: Array,
    nodes: int = MOST_NODES,
    listed: int = known.MOST_LISTED,
) -> None:
    """Decode the frames in `slots`, with room for so many nodes, and for lists of so many successors."""
    depths, scratch = len(tables.sections), general.scratch_for(tables, frames.lengths.shape[1])
    memory = known.memory_for(depths, min(nodes, tables.max_steps // STEPS_FOR_A_NODE), listed)
    _decode(tables, frames, slots, scratch, memory, np.empty((depths, LEVEL), np.int64), stop)
    # Many traces under a very low threshold can admit more successors than a list holds.
    if len(unlisted := slots[frames.outcomes[slots, FINISHED] == PENDING]):
        general.decode(tables, frames, stop, unlisted)


@inline
def _keep_only_the_path(tree: FanoSearch, memory: Memory, levels: Pointer, last_depth: int) -> None:
    """Empty the memory, and add the levels up to `last_depth` again. Each gets an edge with the key that it had SAVED.

    Such an edge is in no node's list. It only lets this visit of the node go on from where it was. The edges before it
    are lost, so a failure of that visit is known to hold for its own slack alone.
    """
    state, drifts = 0, known.forget(tree, memory)
    for depth in range(last_depth + 1):
        level = moved(levels, LEVEL * depth)
        level[NODE] = known.node_at(tree, memory, depth, state, drifts)
        level[EDGE] = known.add_list_of_one(tree, memory, depth, level[SAVED])
        level[LEAST], level[MOST], level[STOPS] = level[SLACK], level[SLACK], 0
        state, drifts = known.child_of(tree, memory, level[NODE], depth, level[SAVED])


@inline
def _stops(memory: Memory, edge: int, slack: int) -> int:
    """Return a bit for each of a vector of edges at which the search has to stop, and always one for the last.

    It passes only a *dead end*, which is one step to a child that admits no successor.
    """
    taken = lane_bits(load(pointer(memory.needs), edge, LANES) < slack + 1)
    ending = lane_bits(load(pointer(memory.onsets), edge, LANES) >= slack + 1)
    return int(((taken & ending) ^ ((1 << LANES) - 1)) | (1 << LANES - 1))


@inline
def _next_onset(memory: Memory, first: int, last: int, slack: int) -> int:
    """Return the least slack above this one at which an edge from `first` up to before `last` is no dead end."""
    onsets = load(pointer(memory.onsets), first, LANES)
    nearest = never = filled(onsets, NEVER)
    for edge in range(first, last, LANES):
        onsets = load(pointer(memory.onsets), edge, LANES)
        counts = (onsets >= slack + 1) & (simd.counting(LANES) < last - edge)
        nearest = where(counts & (onsets < nearest), onsets, nearest)
    return int(NEVER - simd.largest(never - nearest))


@inline
def _search(tree: FanoSearch, memory: Memory, levels: Pointer, stop: Pointer) -> tuple[int, int]:
    """Search to the end, and return the depth and the steps. Levels 0 to depth − 1 then hold the path.

    Each round of the loop passes the current node's next dead ends, and takes the successor after them. If the
    threshold admits it, the search steps to it. If not, the node has failed, and the search goes back to its parent. In
    both cases, the end of the round tries the child with each slack that is left for it, from memory or else by
    descending into it.

    From `least` to `most` are the slacks of the current node for which every comparison below it so far would have come
    out the same. Each comparison narrows that range, and it is stored when the node fails.

    The depth is UNLISTED if a list grew too long.
    """
    tables, nodes, delta = tree.tables, pointer(memory.nodes), tree.tables.delta
    keys, children, needs = pointer(memory.keys), pointer(memory.children), pointer(memory.needs)
    reciprocal, level = (1 << RECIPROCAL_BITS) // delta + 1, levels
    depth = steps = slack = steps_before = least = most = stops = 0
    node = known.node_at(tree, memory, 0, 0, known.forget(tree, memory))
    edge = nodes[node + known.FIRST_EDGE]
    while True:
        if not stops:
            stops = _stops(memory, edge, slack)
        dead_ends = simd.lowest_bit(stops)
        edge, steps, stops = edge + dead_ends, steps + dead_ends, stops >> dead_ends + 1
        # This is the successor's slack before the threshold is raised for it.
        reached, child = slack - needs[edge], children[edge]
        is_step = (reached >= 0) & (child != UNLISTED)
        steps += is_step
        if (steps >= tables.max_steps) | (is_step & (depth + 2 == len(tables.sections))):
            excess = max(steps - tables.max_steps, 0)  # The steps may have run out among the dead ends.
            level[EDGE] = edge + is_step - 1 - excess
            return depth + 1, steps - excess

        if reached >= 0:
            if child < 0:  # Either the child or the successor itself has yet to be found.
                if known.is_full(memory):
                    level[EDGE], level[SLACK], least, most = edge + is_step - 1, slack, slack, slack
                    for at in range(0, LEVEL * (depth + 1), LEVEL):
                        levels[at + SAVED] = keys[levels[at + EDGE]]
                    _keep_only_the_path(tree, memory, levels, depth)
                    node, edge, stops = level[NODE], level[EDGE] + 1 - is_step, 0
                if child == UNLISTED:
                    edge = known.list_further(tree, memory, node, depth, slack, keys[edge - 1])
                    if edge == UNLISTED:
                        return UNLISTED, 0
                    stops = _stops(memory, edge, slack)
                    continue
                state, drifts = known.child_of(tree, memory, node, depth, keys[edge])
                children[edge] = child = known.node_at(tree, memory, depth + 1, state, drifts)
                pointer(memory.onsets)[edge] = needs[edge] + max(nodes[child + known.FIRST_NEED], 0)
                if reached < nodes[child + known.FIRST_NEED]:  # It turns out to be a dead end.
                    edge += 1
                    continue
            # A first visit raises the threshold as far as it will go, and then lowers it again by Δ after each failure.
            is_first_visit = slack < delta
            child_slack = reached - choose(is_first_visit, (reached * reciprocal >> RECIPROCAL_BITS) * delta, 0)
            # With less slack, the child's would turn negative. On a first visit with more, it would reach Δ.
            least = max(least, slack - child_slack)
            most = min(most, choose(is_first_visit, slack + delta - 1 - child_slack, NEVER))
        elif depth == 0:  # The root has failed, so the threshold is lowered, and it starts again.
            slack, edge, stops = slack + delta, nodes[node + known.FIRST_EDGE], 0
            if -slack < LOWEST_THRESHOLD:
                return 0, steps
            continue
        else:
            # The node has failed. With less slack it would have left out its last successor, and with more it would
            # have tried the next one, or gone on from a dead end.
            first, failure = nodes[node + known.FIRST_EDGE], node + nodes[node + known.OLDEST]
            least = max(least, choose(edge > first, needs[edge - 1], 0))
            most = min(most, needs[edge] - 1, _next_onset(memory, first, edge, slack) - 1)
            nodes[failure + known.LEAST_SLACKS], nodes[failure + known.MOST_SLACKS] = least, most
            nodes[failure + known.FAILURE_STEPS] = steps - steps_before
            nodes[node + known.OLDEST] = (nodes[node + known.OLDEST] + 1) % FAILURES
            depth, level, child = depth - 1, moved(level, -LEVEL), node
            # The two slacks rise and fall together, so the child's range narrows the parent's once it is shifted.
            shift, child_slack = level[SLACK] - slack, slack + delta
            least, most = max(level[LEAST], least + shift), min(level[MOST], most + shift)
            node, edge, slack, steps_before = level[NODE], level[EDGE], level[SLACK], level[STEPS_BEFORE]
            reached, stops = slack - needs[edge], level[STOPS]

        edge += 1
        while child_slack <= reached:
            is_above = load(nodes, child + known.LEAST_SLACKS, FAILURES) < child_slack + 1
            fitting = lane_bits(is_above & (load(nodes, child + known.MOST_SLACKS, FAILURES) >= child_slack))
            failure = child + simd.lowest_bit(fitting | 1 << (FAILURES - 1))
            # A failure inside which the steps would run out has to be walked, for the path at that step is the output.
            if (fitting == 0) | (steps + nodes[failure + known.FAILURE_STEPS] >= tables.max_steps):
                if simd.is_set(stop):
                    return 0, steps
                level[NODE], level[EDGE], level[SLACK], level[STOPS] = node, edge - 1, slack, stops
                level[LEAST], level[MOST], level[STEPS_BEFORE] = least, most, steps_before
                depth, level = depth + 1, moved(level, LEVEL)
                node, edge, slack, steps_before = child, nodes[child + known.FIRST_EDGE], child_slack, steps
                least, most = choose(slack < delta, 0, delta), choose(slack < delta, delta - 1, NEVER)
                stops = _stops(memory, edge, slack)
                break
            steps += nodes[failure + known.FAILURE_STEPS]
            least = max(least, slack - child_slack + nodes[failure + known.LEAST_SLACKS])
            most = min(most, slack - child_slack + nodes[failure + known.MOST_SLACKS])
            child_slack += delta


@kernel
def _decode(
    tables: FanoTables,
    frames: Frames,
    slots: Array,
    scratch: general.Scratch,
    memory: Memory,
    levels: Array,
    stop: Array,
) -> None:
    for slot in slots:
        tree = FanoSearch(tables, scratch, frames.offset[slot], frames.traces[slot], frames.lengths[slot])
        depth, steps = _search(tree, memory, pointer(levels), pointer(stop)) if general.find_columns(tree) else (0, 0)
        if depth == UNLISTED:
            frames.outcomes[slot, FINISHED] = PENDING
            continue
        register = 0
        for at in range(depth):
            key = memory.keys[levels[at, EDGE]]
            register = paths.shift_in(register, tables.sections[at, INPUTS], general.input_of(key))
            levels[at + 1, SAVED] = register
        paths.write_path(tables.sections, moved(pointer(levels), SAVED), LEVEL, depth, steps, frames, slot)
