"""Fano's search, for any kind of tree. decoders/sequential/search.cuh is the same loop."""

from collections.abc import Callable
from typing import Any

from gpuseq.backends.cpu.simd import Pointer, choose, is_set
from gpuseq.backends.tables import LOWEST_THRESHOLD
from gpuseq.support.jit import inline

UNTRIED = 2**63 - 1  # above every key
NO_KEY = -(2**63)
# The int64 fields of a node. BUILT is the key of the successor now on the stack, which need not be built again.
METRIC, LAST_KEY, REGISTER, BUILT = range(4)
NODE = 4


def searcher(next_key: Callable[..., Any], enter: Callable[..., Any]) -> Callable[..., tuple[int, int]]:
    """The search over a tree that two compiled functions describe. A key orders the successors of a node.

    `next_key(tree, depth, below, least)` gives the largest key under `below` whose branch metric is at least `least`,
    and that metric; or NO_KEY. `enter(tree, depth, key)` builds that successor at depth + 1.
    """

    def search(
        tree: Any, nodes: Pointer, last_depth: int, delta: int, max_steps: int, stop: Pointer
    ) -> tuple[int, int]:
        """Returns the depth of the final path, and the forward steps taken."""
        depth = steps = threshold = 0
        reciprocal = (1 << 40) // delta + 1  # divides exactly what one step can gain
        nodes[METRIC], nodes[LAST_KEY], nodes[BUILT] = 0, UNTRIED, NO_KEY
        while depth < last_depth and steps < max_steps and threshold >= LOWEST_THRESHOLD and not is_set(stop):
            at = NODE * depth
            metric = nodes[at + METRIC]
            key, branch = next_key(tree, depth, nodes[at + LAST_KEY], threshold - metric)
            if key != NO_KEY:
                if key != nodes[at + BUILT]:
                    enter(tree, depth, key)
                    nodes[at + BUILT], nodes[at + NODE + BUILT] = key, NO_KEY
                nodes[at + LAST_KEY] = key
                nodes[at + NODE + METRIC], nodes[at + NODE + LAST_KEY] = metric + branch, UNTRIED
                rise = ((metric + branch - threshold) * reciprocal >> 40) * delta
                threshold += choose(metric < threshold + delta, rise, 0)  # on a first visit
                depth += 1
                steps += 1
            elif depth > 0 and nodes[at - NODE + METRIC] >= threshold:
                depth -= 1
            else:
                threshold -= delta
                nodes[at + LAST_KEY] = UNTRIED
        return depth, steps

    search.__qualname__ = f"search_{next_key.__module__}"  # compiled symbols are named after this
    return inline(search)
