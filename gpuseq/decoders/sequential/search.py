"""Fano's search, for any kind of tree. kernels/search.cuh is the same loop."""

from collections.abc import Callable
from typing import Any

from gpuseq.frames.tables import LOWEST_THRESHOLD
from gpuseq.support.jit import inline
from gpuseq.support.simd import Pointer, choose, is_set

UNTRIED = 2**63 - 1  # This is above every key, and is the LAST_KEY of a node at which no successor has been tried.
NO_KEY = -(2**63)
UNKNOWN_KEY = NO_KEY + 1  # The tree has yet to work out the next key.
# These are the int64 fields of a node. BUILT is the key of the successor that lies above it on the stack, which does
# not have to be built again.
METRIC, LAST_KEY, REGISTER, BUILT = range(NODE := 4)
# A *walk* says where a search stands. It also has 2^RECIPROCAL_BITS / Δ, rounded up, because a multiplication is
# quicker than a division. That is exact for anything that one step can gain.
DEPTH, STEPS, THRESHOLD, RECIPROCAL = range(WALK := 4)
RECIPROCAL_BITS = 40


@inline
def start_search(nodes: Pointer, walk: Pointer, delta: int) -> None:
    nodes[METRIC], nodes[LAST_KEY], nodes[BUILT] = 0, UNTRIED, NO_KEY
    walk[DEPTH] = walk[STEPS] = walk[THRESHOLD] = 0
    walk[RECIPROCAL] = (1 << RECIPROCAL_BITS) // delta + 1


def searcher(next_key: Callable[..., Any]) -> Callable[..., int]:
    """Compile the search over a tree. A key orders the successors of a node.

    `next_key(tree, depth, below, least)`, a compiled function, gives the largest key under `below` whose branch metric
    is at least `least`, and that metric; or NO_KEY. If it gives UNKNOWN_KEY, the search returns that, and
    may be resumed.
    """

    def search(
        tree: Any, nodes: Pointer, walk: Pointer, last_depth: int, delta: int, max_steps: int, stop: Pointer
    ) -> int:
        """Go on until a step leads to a node that is not built. Returns that step's key, or NO_KEY at the end."""
        depth, steps, threshold, unbuilt = walk[DEPTH], walk[STEPS], walk[THRESHOLD], NO_KEY
        while unbuilt == NO_KEY and depth < last_depth and steps < max_steps and threshold >= LOWEST_THRESHOLD:
            if is_set(stop):
                break
            at = NODE * depth
            metric = nodes[at + METRIC]
            key, branch = next_key(tree, depth, nodes[at + LAST_KEY], threshold - metric)
            if key == UNKNOWN_KEY:
                unbuilt = key
            elif key != NO_KEY:
                if key != nodes[at + BUILT]:
                    unbuilt, nodes[at + BUILT], nodes[at + NODE + BUILT] = key, key, NO_KEY
                nodes[at + LAST_KEY] = key
                nodes[at + NODE + METRIC], nodes[at + NODE + LAST_KEY] = metric + branch, UNTRIED
                rise = ((metric + branch - threshold) * walk[RECIPROCAL] >> RECIPROCAL_BITS) * delta
                threshold += choose(metric < threshold + delta, rise, 0)  # The threshold rises on a first visit only.
                depth += 1
                steps += 1
            elif depth > 0 and nodes[at - NODE + METRIC] >= threshold:
                depth -= 1
            else:
                threshold -= delta
                nodes[at + LAST_KEY] = UNTRIED
        walk[DEPTH], walk[STEPS], walk[THRESHOLD] = depth, steps, threshold
        return unbuilt

    search.__qualname__ = f"search_{next_key.__module__}"  # Compiled symbols are named after this.
    return inline(search)
