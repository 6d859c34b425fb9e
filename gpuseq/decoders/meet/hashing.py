"""The hash table, with linear probing, in which a new node finds the nodes that it meets.

A node's *key* is the message bits that it shares with the nodes that it can meet. Nodes are entered by place and key.
"""

from typing import NamedTuple

import numpy as np

from gpuseq.decoders.meet.sizes import ROOTS
from gpuseq.decoders.meet.stacks import Nodes, node_at
from gpuseq.decoders.meet.trees import NONE, Record, Trees, level_at
from gpuseq.support.arrays import Array
from gpuseq.support.jit import helper, inline
from gpuseq.support.simd import pointer, shift_down

# An empty entry has the node NONE. The tag is the low half of the hash, and spares a look at most nodes of other keys.
ENTRY = np.dtype([("node", np.int32), ("tag", np.int32)], align=True)
FIRST_BITS = 10  # The table starts with 2^10 entries and then doubles, so that an easy frame stays in the cache.
MIXER = 0x9E3779B97F4A7C15 - 2**64  # This is 2^64 over the golden ratio, as an int64: Fibonacci hashing's multiplier.


class Table(NamedTuple):
    entries: Array
    """ENTRY [slot]"""
    bits: Array
    """int64 [1]: only the first 2^bits entries are in use."""


def table_for(trees: Trees) -> Table:
    """Allocate so much that the table is at most half full after the most steps."""
    most_bits = max((2 * (trees.max_steps + ROOTS)).bit_length(), FIRST_BITS)
    return Table(np.empty(2**most_bits, ENTRY), np.zeros(1, np.int64))


@inline
def key_of(level: Record, state: int) -> int:
    return int(state >> level.key_shift & level.key_mask)


@inline
def hash_of(level: Record, state: int) -> int:
    mixed = (key_of(level, state) * MIXER + level.place) * MIXER
    return int((mixed ^ shift_down(mixed, 32)) * MIXER)


@inline
def first_slot(table: Table, hashed: int) -> np.uint64:
    return np.uint64(shift_down(hashed, 64 - pointer(table.bits)[0]))


@inline
def next_slot(table: Table, slot: np.uint64) -> np.uint64:
    return np.uint64((np.int64(slot) + 1) & ((1 << pointer(table.bits)[0]) - 1))


@helper
def rebuild(trees: Trees, nodes: Nodes, table: Table, bits: int, count: int) -> None:
    """Make the table anew, with 2^bits entries, and enter the first `count` nodes."""
    table.bits[0] = bits
    for index in range(1 << bits):
        table.entries[index].node = table.entries[index].tag = NONE
    for number in range(count):
        node = node_at(nodes, number)
        level = level_at(trees, node.direction, node.depth)
        if level.place != NONE:
            hashed = hash_of(level, node.state)
            slot = first_slot(table, hashed)
            while table.entries[slot].node != NONE:
                slot = next_slot(table, slot)
            table.entries[slot].node, table.entries[slot].tag = number, np.int32(hashed)
