"""The part of the trellis that a long search has seen: its nodes, and their successors in order (remembering.py).

A *key* names a successor, as in general.py. It is an int64 with the branch metric above METRIC_SHIFT, and the input and
the drift changes below. Larger keys are tried first. A node's *slack* is its metric less the threshold.

The memory has a fixed size. Nodes and edges are named by their places in it.
"""

from typing import NamedTuple

import numpy as np

from gpuseq.decoders import paths
from gpuseq.decoders.fano import general
from gpuseq.decoders.fano.general import LANES, METRIC_SHIFT, FanoSearch
from gpuseq.decoders.fano.tables import LEAST_TERM, TAG_BITS
from gpuseq.decoders.sequential.search import NO_KEY
from gpuseq.model.layout import FANO_BIAS, INPUTS, STATE_BITS
from gpuseq.support import simd
from gpuseq.support.aligned import aligned_empty
from gpuseq.support.arrays import Array
from gpuseq.support.exact import UNIT
from gpuseq.support.jit import helper, inline
from gpuseq.support.simd import Pointer, choose, filled, load, moved, pointer, store, where

# These are the fields of a node. STATE and DRIFTS take two int32 each. SAME_HASH links the nodes of one bucket. Its
# list has LISTED edges from FIRST_EDGE on. With less slack than FIRST_NEED, it admits no successor at all.
STATE, DRIFTS, DEPTH, SAME_HASH, FIRST_EDGE, LISTED, FIRST_NEED, OLDEST = 0, 2, 4, 5, 6, 7, 8, 9
# Three vectors follow, with a lane for each *failure* of the search below the node: the least and the largest slack for
# which it holds, and its steps. OLDEST says which lane is replaced next.
FAILURES = 16
LEAST_SLACKS, MOST_SLACKS, FAILURE_STEPS, NODE_SIZE = range(FAILURES, 5 * FAILURES, FAILURES)
# An edge's child is UNKNOWN until the search first steps to it. Each list ends with an edge whose child is UNLISTED.
# That edge stands for all further successors, and needs no more slack than any of them.
UNKNOWN, UNLISTED = -1, -2
NEVER = 2**30  # No search has this much slack.
NO_METRIC = LEAST_TERM >> TAG_BITS  # A branch with this metric, or a lower one, is impossible. So is NO_KEY.
MOST_LISTED = 4096  # A list has at most so many edges.
DEEPER = 2 * UNIT  # A list goes this much further than it has to, since the search tends to return with more slack.
EDGES_FOR_A_NODE, BUCKETS_FOR_A_NODE = 12, 2  # The memory has room for so many, on average.
KEY_LANES = 8  # This many keys fill a vector.
# The drifts of a node share one int64. With so many traces, each has this many bits.
DRIFT_BITS = np.array([0, 32, 32, 21, 16, 12, 10, 9, 8])


class Memory(NamedTuple):
    nodes: Array
    """int32 [node · NODE_SIZE]"""
    wide_nodes: Array
    """The same bytes as int64."""
    buckets: Array
    """int32 [hash]: the last node that was added with this hash. Their number is a power of two."""
    keys: Array
    """int64 [edge]"""
    children: Array
    """int32 [edge]: the node that it leads to."""
    needs: Array
    """int32 [edge]: the least slack at which the search takes it."""
    onsets: Array
    """int32 [edge]: the least slack at which the search may go on from its child."""
    used: Array
    """int64 [2]: how much of `nodes` is in use, and how many edges."""
    unsorted: Array
    """int64: the keys of the list that is being made."""
    in_scratch: Array
    """int32 [depth]: the node whose terms are in the scratch arrays of general.py."""


def can_remember(window: int, traces: int) -> bool:
    """Say whether the drifts of all traces fit one int64."""
    return 2 * window < 1 << int(DRIFT_BITS[traces])


def memory_for(depths: int, nodes: int, most_listed: int) -> Memory:
    """Make room for a path, and so many nodes besides."""
    cells = aligned_empty(((nodes + depths + 2) * NODE_SIZE,), np.int32)
    edges = nodes * EDGES_FOR_A_NODE + 4 * (depths + 2) + most_listed + 2 * LANES
    return Memory(
        cells,
        cells.view(np.int64),
        np.empty(1 << (BUCKETS_FOR_A_NODE * (nodes + depths)).bit_length() - 1, np.int32),
        np.empty(edges, np.int64),
        np.empty(edges, np.int32),
        np.empty(edges, np.int32),
        np.empty(edges, np.int32),
        np.zeros(2, np.int64),
        np.empty(most_listed + LANES + KEY_LANES, np.int64),
        np.empty(depths, np.int32),
    )


@inline
def is_full(memory: Memory) -> bool:
    """Say whether another node, or the longest list, might not fit."""
    used = pointer(memory.used)
    return bool((used[0] == len(memory.nodes)) | (used[1] + len(memory.unsorted) > len(memory.keys)))


@inline
def forget(tree: FanoSearch, memory: Memory) -> int:
    """Empty the memory. Returns the packed drifts of the root."""
    pointer(memory.used)[0] = pointer(memory.used)[1] = drifts = 0
    for bucket in range(len(memory.buckets)):
        pointer(memory.buckets)[bucket] = UNKNOWN
    for trace in range(len(tree.lengths)):
        drifts += tree.tables.window << (trace * _drift_bits(tree))
    return drifts


@inline
def _drift_bits(tree: FanoSearch) -> int:
    return int(pointer(DRIFT_BITS)[len(tree.lengths)])


@inline
def _wide(memory: Memory, node: int) -> Pointer:
    """Point to a node's STATE, which its DRIFTS follow."""
    return moved(pointer(memory.wide_nodes), node >> 1)


@inline
def _need_of(tree: FanoSearch, depth: int, metric: int) -> int:
    """Return the least slack that admits a key with this metric."""
    return int(choose(metric > NO_METRIC, paths.section_at(tree.tables.sections, depth)[FANO_BIAS] - metric, NEVER))


@inline
def _put_edge(memory: Memory, edge: int, key: int, need: int, child: int) -> None:
    pointer(memory.keys)[edge], pointer(memory.children)[edge] = key, child
    pointer(memory.needs)[edge] = pointer(memory.onsets)[edge] = need


@inline
def add_list_of_one(tree: FanoSearch, memory: Memory, depth: int, key: int) -> int:
    """Add an edge, and one for all that follow it. Returns the first."""
    edge: int = pointer(memory.used)[1]
    pointer(memory.used)[1], need = edge + 2, _need_of(tree, depth, key >> METRIC_SHIFT)
    _put_edge(memory, edge, key, need, UNKNOWN)
    _put_edge(memory, edge + 1, NO_KEY, need, UNLISTED)
    return edge


@inline
def _list_terms(tree: FanoSearch, memory: Memory, node: int, depth: int) -> None:
    pointer(memory.in_scratch)[depth], drifts, bits = node, _wide(memory, node)[1], _drift_bits(tree)
    for trace in range(len(tree.lengths)):
        packed = (drifts >> (trace * bits)) & ((1 << bits) - 1)
        paths.row_of(tree.scratch.drifts, depth)[trace] = packed - tree.tables.window
    general.list_terms(tree, depth, _wide(memory, node)[0])


@inline
def node_at(tree: FanoSearch, memory: Memory, depth: int, state: int, drifts: int) -> int:
    """Find a node of the trellis, or add it with its best successor."""
    nodes = pointer(memory.nodes)
    mixed = (state ^ simd.shift_down(state, 32)) * 0x2545F4914F6CDD1D + drifts * 0x5851F42D4C957F2D + depth
    mixed = (mixed ^ simd.shift_down(mixed, 32)) * 0x2545F4914F6CDD1D
    bucket = moved(pointer(memory.buckets), simd.shift_down(mixed, 40) & (len(memory.buckets) - 1))
    node: int = bucket[0]
    while node != UNKNOWN:
        if (_wide(memory, node)[0] == state) & (_wide(memory, node)[1] == drifts) & (nodes[node + DEPTH] == depth):
            return node
        node = nodes[node + SAME_HASH]
    node = int(pointer(memory.used)[0])
    pointer(memory.used)[0], _wide(memory, node)[0], _wide(memory, node)[1] = node + NODE_SIZE, state, drifts
    nodes[node + DEPTH], nodes[node + SAME_HASH], bucket[0] = depth, bucket[0], node
    _list_terms(tree, memory, node, depth)
    best = NO_KEY
    for value in range(1 << paths.section_at(tree.tables.sections, depth)[INPUTS]):
        best = max(best, paths.row_of(tree.scratch.best_keys, depth)[value])
    need, zero = _need_of(tree, depth, best >> METRIC_SHIFT), filled(load(nodes, node, FAILURES), 0)
    nodes[node + FIRST_EDGE], nodes[node + LISTED] = add_list_of_one(tree, memory, depth, best), 1
    nodes[node + FIRST_NEED], nodes[node + OLDEST] = need, 0
    # Every lane starts with the one failure that is known already: too little slack for any successor takes no steps.
    store(nodes, node + LEAST_SLACKS, zero)
    store(nodes, node + MOST_SLACKS, zero + (need - 1))
    store(nodes, node + FAILURE_STEPS, zero)
    return node


@inline
def child_of(tree: FanoSearch, memory: Memory, node: int, depth: int, key: int) -> tuple[int, int]:
    """Return the state and the drifts that a key leads to. A state lacks the bits that no later section reads."""
    section, drifts = paths.section_at(tree.tables.sections, depth), _wide(memory, node)[1]
    register = paths.shift_in(_wide(memory, node)[0], section[INPUTS], general.input_of(key))
    state_bits = paths.section_at(tree.tables.sections, depth + 1)[STATE_BITS]
    for trace in range(len(tree.lengths)):
        drifts += (general.change_in(key, trace) - tree.tables.max_del) << (trace * _drift_bits(tree))
    return register & ~choose(state_bits < 64, simd.shift_down(-1, state_bits), 0), drifts


@inline
def _keys_from(tree: FanoSearch, memory: Memory, depth: int, least: int) -> tuple[int, int]:
    """Fill `unsorted` with the keys whose metric is at least `least`. Return their number, and the next lower metric.

    It starts from each input's best key. Then, for one trace after another, every key so far is also listed with each
    other term of that trace that keeps it high enough. The number is −1 if they do not fit.
    """
    found, traces, count, lower = pointer(memory.unsorted), len(tree.lengths), 0, NO_METRIC
    room, all_terms = len(memory.unsorted) - LANES - KEY_LANES, general.terms_at(tree, depth)
    for value in range(1 << paths.section_at(tree.tables.sections, depth)[INPUTS]):
        found[count] = key = paths.row_of(tree.scratch.best_keys, depth)[value]
        is_listed = key >> METRIC_SHIFT >= least
        count, lower = count + is_listed, max(lower, choose(is_listed, NO_METRIC, key >> METRIC_SHIFT))
        if count > room:
            return -1, 0
    lower_metrics = filled(simd.counting(KEY_LANES), lower)
    trace, index, end = 0, 0, count
    while trace < traces:  # These are nested loops over traces and keys, but with one end to predict.
        key = found[index]
        terms = moved(all_terms, LANES * (general.input_of(key) * traces + trace))
        best = terms[general.change_in(key, trace)]
        others = key - general.key_part(best, trace)
        for first in range(0, tree.tables.max_del + tree.tables.max_ins + 1, KEY_LANES):
            some = load(terms, first, KEY_LANES)
            metrics = (some >> TAG_BITS) + (others >> METRIC_SHIFT)
            lower_metrics = where(metrics >= least, lower_metrics, simd.maximum(lower_metrics, metrics))
            is_new = (metrics >= least) & (some < best)
            store(found, count, simd.compressed(general.key_part(simd.widened(some), trace) + others, is_new))
            count += simd.ones_in(simd.lane_bits(is_new))
        if count > room:
            return -1, 0
        is_last = index + 1 == end
        trace, index, end = trace + is_last, choose(is_last, 0, index + 1), choose(is_last, count, end)
    return count, simd.largest(lower_metrics)


@inline
def _count_above(keys: Pointer, count: int, key: int) -> int:
    """Count the keys that are larger than this one, which gives its place in order. NO_KEY must pad their vectors."""
    above = 0
    for at in range(0, count, KEY_LANES):
        above += simd.ones_in(simd.lane_bits(load(keys, at, KEY_LANES) >= key + 1))
    return above


@helper
def list_further(tree: FanoSearch, memory: Memory, node: int, depth: int, slack: int, last_key: int) -> int:
    """Give a node a list with every successor that this slack admits, and return the edge after that of `last_key`.

    Returns UNLISTED if there are too many.
    """
    simd.keep_apart()
    nodes, found = pointer(memory.nodes), pointer(memory.unsorted)
    if pointer(memory.in_scratch)[depth] != node:
        _list_terms(tree, memory, node, depth)
    bias = paths.section_at(tree.tables.sections, depth)[FANO_BIAS]
    count, lower = _keys_from(tree, memory, depth, max(bias - slack - DEEPER, NO_METRIC + 1))
    if count < 0:
        return UNLISTED
    store(found, count, filled(load(found, 0, KEY_LANES), NO_KEY))
    first: int = pointer(memory.used)[1]
    old_first, old_count = nodes[node + FIRST_EDGE], nodes[node + LISTED]
    for index in range(count):
        key = found[index]
        _put_edge(memory, first + _count_above(found, count, key), key, bias - (key >> METRIC_SHIFT), UNKNOWN)
    _put_edge(memory, first + count, NO_KEY, _need_of(tree, depth, lower), UNLISTED)
    # The old list is the start of the new one, so what it knew of its children still holds.
    for at in range(0, old_count, LANES):
        is_old = simd.counting(LANES) < old_count - at
        for column in (pointer(memory.children), pointer(memory.onsets)):
            old, new = load(column, old_first + at, LANES), load(column, first + at, LANES)
            store(column, first + at, where(is_old, old, new))
    nodes[node + FIRST_EDGE], nodes[node + LISTED], pointer(memory.used)[1] = first, count, first + count + 1
    return first + _count_above(found, count, last_key) + 1
