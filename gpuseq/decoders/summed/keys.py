"""The order of a node's successors in `summed` on the CPU, and the confidence of a finished path.

A successor's *key* has its branch metric in the high bits, and its input, inverted, in the lowest INPUT_BITS. The
larger key goes first. So a tie goes to the lower input, and no two keys of a node are equal.
"""

from typing import NamedTuple

from gpuseq.decoders.sequential.search import LAST_KEY, METRIC, NO_KEY, NODE, searcher
from gpuseq.model.layout import BITS_BEFORE, INPUTS, SECTION_FIELDS, STATE_BITS
from gpuseq.support.arrays import Array
from gpuseq.support.exact import IMPOSSIBLE, UNIT
from gpuseq.support.jit import inline
from gpuseq.support.simd import Pointer, moved

MOST_CONFIDENCE = 1000 * UNIT
INPUT_BITS = 8
INPUT_MASK = 2**INPUT_BITS - 1


class Keys(NamedTuple):
    """The keys of the successors of each node on the path of one search."""

    sections: Pointer
    keys: Pointer
    """int64 [depth, input]"""
    successors: int


@inline
def key_of(metric: int, inputs: int, bias: int, value: int) -> int:
    """Build a successor's key from the metric of the product of its block's likelihood ratios."""
    return NO_KEY if metric == IMPOSSIBLE else ((metric - inputs * UNIT - bias) << INPUT_BITS) + INPUT_MASK - value


@inline
def input_of(key: int) -> int:
    return int(~key & INPUT_MASK)


@inline
def next_key(keys_of_tree: Keys, depth: int, below: int, least: int) -> tuple[int, int]:
    """Return a node's largest key under `below`, or NO_KEY if its metric is under `least`; and that key's metric."""
    keys = moved(keys_of_tree.keys, depth * keys_of_tree.successors)
    found, value = NO_KEY, 1 << keys_of_tree.sections[SECTION_FIELDS * depth + INPUTS]
    while value:
        value -= 1
        found = max(found, keys[value] if keys[value] < below else NO_KEY)
    return found if found >> INPUT_BITS >= least else NO_KEY, found >> INPUT_BITS


search = searcher(next_key)


@inline
def gain_until_rejoined(sections: Array, nodes: Pointer, bias: int, depth: int, joined: int) -> tuple[int, int]:
    """Return what a finished path gains from its node at `depth` to where a rival from that node might join it.

    That is where the rival's input would have left the encoder's state. This depth is returned too, and the caller
    passes it as `joined` for the next node.
    """
    joined = max(joined, depth + 1)
    while (
        joined < len(sections) - 1
        and sections[joined, BITS_BEFORE] - sections[joined, STATE_BITS] < sections[depth + 1, BITS_BEFORE]
    ):
        joined += 1
    return nodes[NODE * joined + METRIC] - nodes[NODE * depth + METRIC] + (joined - depth - 1) * bias, joined


@inline
def confidence(sections: Array, keys_of_tree: Keys, nodes: Pointer, bias: int) -> int:
    """Return the least margin of the finished path over a successor that it passed by.

    A metric is the log of the weight that a subtree can be expected to hold, so a margin is the log of the odds of the
    path against that successor's subtree.
    """
    least, joined = MOST_CONFIDENCE, 0
    for depth in range(len(sections) - 1):
        gain, joined = gain_until_rejoined(sections, nodes, bias, depth, joined)
        for value in range(1 << sections[depth, INPUTS]):
            key = keys_of_tree.keys[depth * keys_of_tree.successors + value]
            least = min(least, gain - ((NO_KEY if key == nodes[NODE * depth + LAST_KEY] else key) >> INPUT_BITS))
    return least
