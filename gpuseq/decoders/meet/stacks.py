"""The nodes that the two searches have made, and their stacks of open successors.

No node is ever removed. A node keeps its bands and the metric of each successor, so an open successor needs no room of
its own. Its *number* is that of its parent, followed by `input_bits` bits of input. A stack is a row of *buckets*, as
in Jelinek's algorithm: each is a linked list of the successors whose metrics are about equal, the newest first.
"""

from typing import NamedTuple

import numpy as np

from gpuseq.bands import FOLDED_FLOATS
from gpuseq.decoders.meet.sizes import ROOTS
from gpuseq.decoders.meet.trees import FORWARD, NONE, Record, Trees
from gpuseq.decoders.paths import row_of
from gpuseq.support.arrays import Array
from gpuseq.support.exact import UNIT
from gpuseq.support.jit import inline
from gpuseq.support.simd import pointer, prefetch

NODE = np.dtype(
    [
        ("state", np.int64),
        ("path_hash", np.int64),
        ("metric", np.int64),
        ("drifts", np.int64),  # Under a short memory, this is the sum of the traces' likeliest drifts.
        ("parent", np.int32),  # A root has NONE.
        ("input", np.int32),
        ("depth", np.int32),
        ("direction", np.int32),
    ],
    align=True,
)
SUCCESSOR = np.dtype([("next_in_bucket", np.int32), ("metric", np.int32)], align=True)
LOWEST_METRIC = -256 * UNIT  # A successor below this is dropped, since no search gets out of so deep a dip.
MOST_PER_SYMBOL = 2 * UNIT + 1  # A letter of DNA adds at most two bits to a metric, and rounding adds a unit.
BUCKET_SHIFT = 6  # A bucket spans 2^6 units of metric, which is a quarter of a bit.


class Nodes(NamedTuple):
    records: Array
    """NODE [node]"""
    successors: Array
    """SUCCESSOR [node, input]"""
    memory: Array
    """uint8 [node, byte]: the two arrays above are views of this, so that a node lies next to its successors."""
    bands: Array
    """float32 [node, trace · band_floats]"""
    buckets: Array
    """int32 [direction, bucket]: the number of the newest successor in each, or NONE."""
    tops: Array
    """int64 [direction]: no bucket above this one is in use."""


def nodes_for(trees: Trees, traces: int) -> Nodes:
    """Allocate for the most steps. Memory that a frame does not reach is never touched."""
    count = trees.max_steps + ROOTS
    rows = np.empty(count, [("node", NODE), ("successors", SUCCESSOR, (2**trees.input_bits,))])
    highest_metric = int(trees.levels["first_symbol"][FORWARD, -1]) * MOST_PER_SYMBOL
    return Nodes(
        records=rows["node"],
        successors=rows["successors"],
        memory=rows.view(np.uint8).reshape(count, -1),
        bands=np.empty((count, traces * trees.band_floats), np.float32),
        buckets=np.full((2, ((highest_metric - LOWEST_METRIC) >> BUCKET_SHIFT) + 1), NONE, np.int32),
        tops=np.zeros(2, np.int64),
    )


@inline
def node_at(nodes: Nodes, number: int) -> Record:
    return nodes.records[np.uint64(number)]


@inline
def clear(nodes: Nodes) -> None:
    """Empty both stacks."""
    for direction in range(2):
        for bucket in range(nodes.tops[direction] + 1):
            nodes.buckets[direction, bucket] = NONE
        nodes.tops[direction] = 0


@inline
def push(trees: Trees, nodes: Nodes, direction: int, parent: int, value: int, metric: int) -> None:
    """Put on a search's stack the successor that the input `value` leads to from the node `parent`."""
    if metric >= LOWEST_METRIC:
        buckets, tops = row_of(nodes.buckets, direction), pointer(nodes.tops)
        bucket = (metric - LOWEST_METRIC) >> BUCKET_SHIFT
        successor = nodes.successors[np.uint64(parent), np.uint64(value)]
        successor.next_in_bucket, successor.metric = buckets[bucket], metric
        buckets[bucket], tops[direction] = parent << trees.input_bits | value, max(tops[direction], bucket)


@inline
def best_open(trees: Trees, nodes: Nodes, direction: int) -> int:
    """Return the number of a search's best open successor, or NONE. Start bringing its parent into the cache."""
    buckets, top = row_of(nodes.buckets, direction), pointer(nodes.tops)[direction]
    while top and buckets[top] == NONE:
        top -= 1
    pointer(nodes.tops)[direction], parent = top, buckets[top] >> trees.input_bits
    for byte in (0, 64):  # A cache line has 64 bytes, or 16 floats.
        prefetch(row_of(nodes.memory, parent), byte)
    for cell in (0, 16, 32, FOLDED_FLOATS - 1):
        prefetch(row_of(nodes.bands, parent), cell)
    return int(buckets[top])


@inline
def pop(nodes: Nodes, direction: int, parent: int, value: int) -> int:
    """Take the successor that `best_open` named off its stack, and return its metric."""
    successor = nodes.successors[np.uint64(parent), np.uint64(value)]
    row_of(nodes.buckets, direction)[pointer(nodes.tops)[direction]] = successor.next_in_bucket
    return int(successor.metric)
