"""The order of a node's successors in `summed` on the CPU, and the confidence of a finished path.

A successor's key is 256 times its branch metric, plus 255 less its input: the larger goes first, and no two are equal.
"""

from typing import NamedTuple

from gpuseq.decoders.sequential.search import LAST_KEY, METRIC, NO_KEY, NODE, searcher
from gpuseq.model.layout import BITS_BEFORE, INPUTS, SECTION_FIELDS, STATE_BITS
from gpuseq.support.arrays import Array
from gpuseq.support.jit import inline
from gpuseq.support.simd import Pointer, moved
from gpuseq.theory.exact import IMPOSSIBLE, UNIT

MOST_CONFIDENCE = 1000 * UNIT


class Keys(NamedTuple):
    """Those of one search."""

    sections: Pointer
    keys: Pointer
    """int64 [depth, input]"""
    successors: int


@inline
def key_of(metric: int, inputs: int, bias: int, value: int) -> int:
    """Build a successor's key from the metric of the product of its block's likelihood ratios."""
    return NO_KEY if metric == IMPOSSIBLE else (metric - inputs * UNIT - bias) * 256 + 255 - value


@inline
def next_key(keys_of_tree: Keys, depth: int, below: int, least: int) -> tuple[int, int]:
    keys, found, value = (
        moved(keys_of_tree.keys, depth * keys_of_tree.successors),
        NO_KEY,
        1 << keys_of_tree.sections[SECTION_FIELDS * depth + INPUTS],
    )
    while value:
        value -= 1
        found = max(found, keys[value] if keys[value] < below else NO_KEY)
    return found if found >> 8 >= least else NO_KEY, found >> 8


search = searcher(next_key)


@inline
def lead_over(sections: Array, nodes: Pointer, bias: int, depth: int, joined: int) -> tuple[int, int]:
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
    """Return the least lead of the finished path over a successor that it passed by.

    A metric is the log of the weight that a subtree can be expected to hold.
    """
    least, joined = MOST_CONFIDENCE, 0
    for depth in range(len(sections) - 1):
        lead, joined = lead_over(sections, nodes, bias, depth, joined)
        for value in range(1 << sections[depth, INPUTS]):
            key = keys_of_tree.keys[depth * keys_of_tree.successors + value]
            least = min(least, lead - ((NO_KEY if key == nodes[NODE * depth + LAST_KEY] else key) >> 8))
    return least
