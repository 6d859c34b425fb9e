"""The keys of the vector kernel of `summed`, in which an upper bound may stand in for a successor's key.

Where the channel made no error, the first symbol of a block is enough to put the wrong successor far behind. So a node
starts with the key of one successor and a bound for the other. The second key is worked out only when the bound cannot
settle a question: whether the search steps there, or whether that successor decides the confidence.
"""

import numpy as np

from gpuseq.decoders.sequential.search import LAST_KEY, NO_KEY, NODE, UNKNOWN_KEY, searcher
from gpuseq.decoders.summed.keys import INPUT_BITS, Keys, gain_until_rejoined, key_of
from gpuseq.support.arrays import Array
from gpuseq.support.exact import UNIT
from gpuseq.support.jit import inline
from gpuseq.support.simd import Pointer

EXACT = 128  # The key of input 0 or 1 has this bit set, and a bound has it clear.
# The log of a float is at most 0.087 above its exponent plus its fraction. The rest allows for rounding.
LOG_ALLOWANCE = round(0.087 * UNIT) + 3
# An *audit* goes along a finished path to find its confidence. Its int64 fields are the depth that it has reached
# (SEARCHING until the path is finished), where that depth's rival might join the path, and the least margin so far.
REACHED, JOINED, LEAST_MARGIN = range(AUDIT := 3)
SEARCHING = -1


@inline
def bound_of(first_ratio: float, width: int, inputs: int, bias: int, value: int) -> int:
    """Return a bound above a successor's key, from its first symbol. No other symbol can more than double the ratio."""
    # The upper half of a float64, less the bias of its exponent, is about its log2 with 20 bits of fraction.
    log = int((np.float64(first_ratio).view(np.int64) >> 32) - (1023 << 20)) * UNIT >> 20
    return key_of(log + LOG_ALLOWANCE + (width - 1) * UNIT, inputs, bias, value) - EXACT if first_ratio > 0 else NO_KEY


@inline
def is_bound(key: int) -> bool:
    return key != NO_KEY and not key & EXACT


@inline
def next_key(tree: Keys, depth: int, below: int, least: int) -> tuple[int, int]:
    zero, one = tree.keys[2 * depth], tree.keys[2 * depth + 1]
    found = max(zero if zero < below else NO_KEY, one if one < below else NO_KEY)
    return NO_KEY if found >> INPUT_BITS < least else found if found & EXACT else UNKNOWN_KEY, found >> INPUT_BITS


search = searcher(next_key)


@inline
def go_on_auditing(sections: Array, tree: Keys, nodes: Pointer, bias: int, audit: Pointer, skips_bounds: bool) -> bool:
    """Lower an audit's least margin, depth by depth, as keys.confidence does. Say whether it reached the end.

    Unless it `skips_bounds`, it stops at a bound that leaves room for a smaller margin.
    """
    depth, joined, least = audit[REACHED], audit[JOINED], audit[LEAST_MARGIN]
    while depth < len(sections) - 1:
        gain, joined = gain_until_rejoined(sections, nodes, bias, depth, joined)
        rival = tree.keys[2 * depth + (nodes[NODE * depth + LAST_KEY] & 1)]
        if gain - (rival >> INPUT_BITS) < least:
            if not is_bound(rival):
                least = gain - (rival >> INPUT_BITS)
            elif not skips_bounds:
                break
        depth += 1
    audit[REACHED], audit[JOINED], audit[LEAST_MARGIN] = depth, joined, least
    return bool(depth == len(sections) - 1)
