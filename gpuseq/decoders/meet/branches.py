"""One frame as both searches see it, and how its bands move along a branch of either tree."""

from typing import NamedTuple

import numpy as np

from gpuseq.bands import BAND_FLOATS
from gpuseq.bands import cluster as clusters
from gpuseq.bands.band import fold, unfold
from gpuseq.bands.cluster import Cluster, TraceRoom
from gpuseq.decoders.meet.stacks import Nodes
from gpuseq.decoders.meet.trees import BACKWARD, FORWARD, Record, Trees, level_at
from gpuseq.decoders.paths import block_bits, row_of
from gpuseq.frames.bits import read_symbol
from gpuseq.model.layout import Frames
from gpuseq.support.aligned import aligned
from gpuseq.support.arrays import Array
from gpuseq.support.jit import helper, inline
from gpuseq.support.simd import Pointer, moved, pointer


class Room(NamedTuple):
    """The arrays that one frame after another is unpacked into. `symbols` and `columns` are as in TraceRoom."""

    symbols: Array
    """int32 [direction, trace, symbol]"""
    columns: Array
    offsets: Array
    """int8 [direction, symbol]"""
    bands: Array
    """float32 [3, trace · BAND_FLOATS]: the three sets of bands that a Frame points to."""


class Frame(NamedTuple):
    trees: Trees
    room: Room
    traces: int
    """The number of traces whose length the channel can explain."""
    node_bands: Pointer
    """These are the bands of the newest node."""
    message_bands: Pointer
    """These follow the message of a meeting."""
    trial_bands: Pointer
    """These weigh a successor of either, without changing its parent's bands."""


def room_for(trees: Trees, traces: int) -> Room:
    one_way = clusters.trace_room(trees.model, traces)
    offsets = np.zeros((2, trees.levels["first_symbol"][FORWARD, -1]), np.int8)
    bands = aligned(np.zeros((3, traces * BAND_FLOATS), np.float32))
    return Room(np.stack([one_way.symbols] * 2), one_way.columns, offsets, bands)


@inline
def load_frame(trees: Trees, room: Room, frames: Frames, slot: int) -> Frame:
    """Unpack a frame's traces and offset, once in their own order and once reversed."""
    cluster = clusters.load_cluster(trees.model, TraceRoom(room.symbols[FORWARD], room.columns), frames, slot)
    clusters.reverse_traces(cluster, room.symbols[BACKWARD])
    for index in range(room.offsets.shape[1]):
        symbol = read_symbol(frames.offset[slot], index, 1 if trees.model.letters == 2 else 4)
        room.offsets[FORWARD, index] = room.offsets[BACKWARD, -1 - index] = symbol
    return Frame(trees, room, cluster.traces, row_of(room.bands, 0), row_of(room.bands, 1), row_of(room.bands, 2))


@inline
def cluster_of(frame: Frame, direction: int) -> Cluster:
    return Cluster(frame.trees.model, TraceRoom(frame.room.symbols[direction], frame.room.columns), frame.traces)


@inline
def keep_bands(frame: Frame, bands: Pointer, nodes: Nodes, number: int) -> None:
    """Store `bands` as those of a node."""
    kept, floats = row_of(nodes.bands, number), frame.trees.band_floats
    for trace in range(frame.traces):
        fold(moved(bands, trace * BAND_FLOATS), moved(kept, trace * floats), floats)


@inline
def fetch_bands(frame: Frame, nodes: Nodes, number: int, bands: Pointer) -> None:
    """Fill `bands` with those of a node."""
    kept, floats = row_of(nodes.bands, number), frame.trees.band_floats
    for trace in range(frame.traces):
        unfold(frame.trees.model, moved(kept, trace * floats), floats, moved(bands, trace * BAND_FLOATS))


@inline
def block_of(frame: Frame, direction: int, depth: int, window: int) -> int:
    """Return the bits that a section sends for this window, before the offset is added."""
    masks, width = frame.trees.masks, level_at(frame.trees, direction, depth).width
    of_level = moved(pointer(masks), (direction * masks.shape[1] + depth) * masks.shape[2])
    return block_bits(of_level, width * (frame.trees.model.letters >> 1), window)


@inline
def symbol_of(frame: Frame, direction: int, level: Record, block: int, index: int) -> int:
    """Return symbol `index` of a block, with its offset added."""
    letters, offset = frame.trees.model.letters, row_of(frame.room.offsets, direction)[level.first_symbol + index]
    return int(((block >> (index * (letters >> 1))) + offset) & (letters - 1))


@helper
def weigh_branch(
    frame: Frame, direction: int, depth: int, window: int, before: Pointer, after: Pointer, moves_on: bool
) -> tuple[float, float]:
    """Return the products, over a branch's symbols, of `symbol_ratio` and of `joint_likelihood`.

    The first makes the branch's metric, and the second makes a message's score. The bands start as `before`, and
    `after` is written over. If it `moves_on`, `after` ends as the bands past the branch, and may be `before` itself.
    """
    level, cluster = level_at(frame.trees, direction, depth), cluster_of(frame, direction)
    block, ratio, likelihood = block_of(frame, direction, depth, window), 1.0, 1.0
    for index in range(level.width):
        symbol, sent = symbol_of(frame, direction, level, block, index), level.first_symbol + index
        ratio *= clusters.symbol_ratio(cluster, before, symbol)
        likelihood *= clusters.joint_likelihood(cluster, before, symbol)
        is_last_of_frame = sent + 1 >= frame.room.offsets.shape[1]
        if (moves_on or index + 1 < level.width) and not is_last_of_frame:
            clusters.send_all(cluster, sent, symbol, before, after)
            before = after
    return ratio, likelihood
