"""One frame as both searches see it, and the bands' way across one section."""

from typing import NamedTuple

import numpy as np

from gpuseq.bands import BAND_FLOATS
from gpuseq.bands.band import fold, unfold
from gpuseq.bands.cluster import (
    Cluster,
    TraceRoom,
    joint_likelihood,
    load_cluster,
    reverse_traces,
    send_all,
    symbol_ratio,
    trace_room,
)
from gpuseq.decoders.meet.nodes import Nodes, bands_of
from gpuseq.decoders.meet.trees import BACKWARD, FIRST_SYMBOL, FORWARD, WIDTH, Trees, level_at
from gpuseq.decoders.paths import block_bits
from gpuseq.frames.bits import read_symbol
from gpuseq.model.layout import Frames
from gpuseq.support.aligned import aligned
from gpuseq.support.arrays import Array
from gpuseq.support.jit import helper, inline
from gpuseq.support.simd import Pointer, moved, pointer

# The sets of bands at work: of the node that is being extended, of a message that is being judged, and of a successor
OF_NODE, OF_MESSAGE, OF_TRIAL = range(3)


class Room(NamedTuple):
    symbols: Array
    """int32 [direction, trace, symbol]"""
    columns: Array
    """These two are as in TraceRoom."""
    offsets: Array
    """int8 [direction, symbol]"""
    bands: Array
    """float32 [set, trace, BAND_FLOATS]"""


class Frame(NamedTuple):
    trees: Trees
    room: Room
    traces: int
    """How many are usable."""


def room_for(trees: Trees, traces: int) -> Room:
    one_way = trace_room(trees.model, traces)
    offsets = np.zeros((2, trees.levels[FORWARD, -1, FIRST_SYMBOL]), np.int8)
    bands = aligned(np.zeros((3, traces, BAND_FLOATS), np.float32))
    return Room(np.stack([one_way.symbols] * 2), one_way.columns, offsets, bands)


@inline
def load_frame(trees: Trees, room: Room, frames: Frames, slot: int) -> Frame:
    cluster = load_cluster(trees.model, TraceRoom(room.symbols[FORWARD], room.columns), frames, slot)
    reverse_traces(cluster, room.symbols[BACKWARD])
    for index in range(room.offsets.shape[1]):
        symbol = read_symbol(frames.offset[slot], index, 1 if trees.model.letters == 2 else 4)
        room.offsets[FORWARD, index] = room.offsets[BACKWARD, -1 - index] = symbol
    return Frame(trees, room, cluster.traces)


@inline
def cluster_of(frame: Frame, direction: int) -> Cluster:
    return Cluster(frame.trees.model, TraceRoom(frame.room.symbols[direction], frame.room.columns), frame.traces)


@inline
def working_bands(frame: Frame, which: int) -> Pointer:
    return moved(pointer(frame.room.bands), which * frame.room.bands.shape[1] * BAND_FLOATS)


@inline
def keep_bands(frame: Frame, bands: Pointer, nodes: Nodes, number: int) -> None:
    floats = frame.trees.band_floats
    for trace in range(frame.traces):
        fold(moved(bands, trace * BAND_FLOATS), moved(bands_of(nodes, number), trace * floats), floats)


@inline
def fetch_bands(frame: Frame, nodes: Nodes, number: int, bands: Pointer) -> None:
    floats = frame.trees.band_floats
    for trace in range(frame.traces):
        kept = moved(bands_of(nodes, number), trace * floats)
        unfold(frame.trees.model, kept, floats, moved(bands, trace * BAND_FLOATS))


@inline
def block_of(frame: Frame, direction: int, depth: int, window: int) -> int:
    masks, width = frame.trees.masks, level_at(frame.trees, direction, depth)[WIDTH]
    of_level = moved(pointer(masks), (direction * masks.shape[1] + depth) * masks.shape[2])
    return block_bits(of_level, width * (frame.trees.model.letters >> 1), window)


@inline
def symbol_of(frame: Frame, direction: int, level: Pointer, block: int, index: int) -> int:
    """Return symbol `index` of a block, with its offset."""
    letters, offsets = frame.trees.model.letters, frame.room.offsets
    offset = pointer(offsets)[direction * offsets.shape[1] + level[FIRST_SYMBOL] + index]
    return int((block >> index * (letters >> 1)) + offset & letters - 1)


@helper
def cross(
    frame: Frame, direction: int, depth: int, window: int, before: Pointer, after: Pointer, moves_on: bool
) -> tuple[float, float]:
    """Return the ratio that a section's metric is made of, and the traces' joint likelihood ratio.

    If it `moves_on`, it leaves the bands after the section in `after`. That may then be `before`.
    """
    level, cluster = level_at(frame.trees, direction, depth), cluster_of(frame, direction)
    block, ratio, likelihood = block_of(frame, direction, depth, window), 1.0, 1.0
    for index in range(level[WIDTH]):
        symbol, sent = symbol_of(frame, direction, level, block, index), level[FIRST_SYMBOL] + index
        ratio *= symbol_ratio(cluster, before, symbol)
        likelihood *= joint_likelihood(cluster, before, symbol)
        if (moves_on or index + 1 < level[WIDTH]) and sent + 1 < frame.room.offsets.shape[1]:
            send_all(cluster, sent, symbol, before, after)
            before = after
    return ratio, likelihood
