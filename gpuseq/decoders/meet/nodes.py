"""The nodes that the two searches have extended, their stacks of open successors, and the table of places.

Nothing is ever removed. A node keeps its bands and the metric of each successor, so an open successor costs one number.
A stack is a row of *buckets*, each a linked list of the successors whose metrics agree to a quarter of a bit.
"""

from typing import NamedTuple

import numpy as np

from gpuseq.decoders.meet.sizes import NODE_FIELDS
from gpuseq.decoders.meet.trees import FIRST_SYMBOL, KEY_DOWN, KEY_MASK, PLACE, Trees, level_at
from gpuseq.support.arrays import Array
from gpuseq.support.exact import UNIT
from gpuseq.support.jit import helper, inline
from gpuseq.support.simd import Pointer, moved, pointer, prefetch, shift_down

# The fields of a node. WHERE is twice its depth plus its direction, and HASH that of the message bits along its path.
# A successor's number is its parent's, followed by its input; ORIGIN is the one that this node was made from.
STATE, HASH, WHERE, ORIGIN, METRIC, DRIFT = range(NODE_FIELDS)
NONE = -1
LOWEST_METRIC = -256 * UNIT  # a successor below this is dropped
BUCKET_SHIFT = 6
FIRST_TABLE_BITS = 10
MIXER = 0x9E3779B97F4A7C15 - 2**64  # odd, and with no pattern in its bits
LOW_HALF = 2**32 - 1


class Nodes(NamedTuple):
    rows: Array
    """int64 [node, NODE_FIELDS + input]. A successor has its metric in the high half, and its link in the low."""
    bands: Array
    """float32 [node, trace · floats]"""
    buckets: Array
    """int32 [direction, bucket]: the newest successor in each."""
    tops: Array
    """int64 [direction]: no bucket above this one is in use."""
    table: Array
    """int64: open addressing. An entry has 32 bits of the key's hash, and below them 1 + the node; or it is 0."""
    table_bits: Array
    """int64 [1]: only 2^this entries are in use, so that an easy frame stays in the cache."""


def nodes_for(trees: Trees, traces: int) -> Nodes:
    """Allocate for the most steps. Memory that a frame does not reach is never touched."""
    count = trees.max_steps + 2
    highest = int(trees.levels[0, -1, FIRST_SYMBOL]) * (2 * UNIT + 1)
    return Nodes(
        np.empty((count, NODE_FIELDS + 2**trees.input_bits), np.int64),
        np.empty((count, traces * trees.band_floats), np.float32),
        np.full((2, (highest - LOWEST_METRIC >> BUCKET_SHIFT) + 1), NONE, np.int32),
        np.zeros(2, np.int64),
        np.empty(2 ** max((2 * count).bit_length(), FIRST_TABLE_BITS), np.int64),
        np.zeros(1, np.int64),
    )


@inline
def node_at(nodes: Nodes, number: int) -> Pointer:
    return moved(pointer(nodes.rows), number * nodes.rows.shape[1])


@inline
def bands_of(nodes: Nodes, number: int) -> Pointer:
    return moved(pointer(nodes.bands), number * nodes.bands.shape[1])


@inline
def _buckets_of(nodes: Nodes, direction: int) -> Pointer:
    return moved(pointer(nodes.buckets), direction * nodes.buckets.shape[1])


@inline
def clear(trees: Trees, nodes: Nodes) -> None:
    for direction in range(2):
        for bucket in range(nodes.tops[direction] + 1):
            nodes.buckets[direction, bucket] = NONE
        nodes.tops[direction] = 0
    fill_table(trees, nodes, FIRST_TABLE_BITS, 0)


@inline
def push(trees: Trees, nodes: Nodes, direction: int, parent: int, value: int, metric: int) -> None:
    if metric >= LOWEST_METRIC:
        buckets, tops, bucket = (
            _buckets_of(nodes, direction),
            pointer(nodes.tops),
            metric - LOWEST_METRIC >> BUCKET_SHIFT,
        )
        node_at(nodes, parent)[NODE_FIELDS + value] = metric << 32 | buckets[bucket] & LOW_HALF
        buckets[bucket], tops[direction] = parent << trees.input_bits | value, max(tops[direction], bucket)


@inline
def best_open(trees: Trees, nodes: Nodes, direction: int) -> int:
    """Return the number of a search's best open successor, or NONE. Its parent starts on its way into the cache."""
    buckets, top = _buckets_of(nodes, direction), pointer(nodes.tops)[direction]
    while top and buckets[top] == NONE:
        top -= 1
    pointer(nodes.tops)[direction], parent = top, buckets[top] >> trees.input_bits
    for offset in (0, 8):
        prefetch(node_at(nodes, parent), offset)
    for offset in (0, 16, 32, 39):
        prefetch(bands_of(nodes, parent), offset)
    return int(buckets[top])


@inline
def pop(nodes: Nodes, direction: int, parent: int, value: int) -> int:
    """Take the successor that `best_open` named off its stack, and return its metric."""
    entry = node_at(nodes, parent)[NODE_FIELDS + value]
    _buckets_of(nodes, direction)[pointer(nodes.tops)[direction]] = np.int32(entry)
    return int(entry >> 32)


@inline
def key_of(level: Pointer, state: int) -> int:
    return int(state >> level[KEY_DOWN] & level[KEY_MASK])


@inline
def hash_of(level: Pointer, state: int) -> int:
    """Hash a node's place and the bits that it shares with the nodes that it can meet."""
    mixed = (key_of(level, state) * MIXER + level[PLACE]) * MIXER
    return int((mixed ^ shift_down(mixed, 32)) * MIXER)


@inline
def first_slot(nodes: Nodes, hashed: int) -> int:
    return int(shift_down(hashed, 64 - pointer(nodes.table_bits)[0]))


@inline
def next_slot(nodes: Nodes, slot: int) -> int:
    return int(slot + 1 & (1 << pointer(nodes.table_bits)[0]) - 1)


@inline
def entry_of(hashed: int, number: int) -> int:
    return hashed << 32 | number + 1


@helper
def fill_table(trees: Trees, nodes: Nodes, bits: int, count: int) -> None:
    """Make the table anew, with 2^bits entries, for the first so many nodes."""
    table, nodes.table_bits[0] = pointer(nodes.table), bits
    for slot in range(1 << bits):
        table[slot] = 0
    for number in range(count):
        node = node_at(nodes, number)
        level = level_at(trees, node[WHERE] & 1, node[WHERE] >> 1)
        if level[PLACE] != NONE:
            hashed = hash_of(level, node[STATE])
            slot = first_slot(nodes, hashed)
            while table[slot]:
                slot = next_slot(nodes, slot)
            table[slot] = entry_of(hashed, number)
