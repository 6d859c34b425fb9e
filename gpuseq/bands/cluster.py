"""The bands of all traces of one frame, which move together."""

from typing import NamedTuple

import numpy as np

from gpuseq.bands import BAND, BAND_FLOATS
from gpuseq.bands.band import LEFT, LIKELIHOOD, ODDS, SAME, send, start
from gpuseq.bands.model import FIRST_ODDS, BandModel
from gpuseq.frames.bits import read_symbol
from gpuseq.model.layout import Frames
from gpuseq.support.arrays import Array
from gpuseq.support.jit import inline
from gpuseq.support.simd import Pointer, lane_bits, largest, load, lowest_bit, moved, pointer


class TraceRoom(NamedTuple):
    """Room for the usable traces of a frame."""

    symbols: Array
    """int32 [trace, symbol], with as much room before and after a trace as a band can reach."""
    columns: Array
    """int64 [trace]: the tail column of drift 0."""


class Cluster(NamedTuple):
    model: BandModel
    room: TraceRoom
    traces: int
    """The number of traces whose length the channel can explain. Only those are in `room`."""


def trace_room(model: BandModel, traces: int) -> TraceRoom:
    reach = model.tails.shape[1] + 2 * model.tails.shape[2]
    return TraceRoom(np.zeros((traces, reach), np.int32), np.zeros(traces, np.int64))


@inline
def tail_column(model: BandModel, length: int) -> int:
    """Return the tail column of drift 0 for a trace of this length; or −1 if the channel cannot explain the length."""
    final_drift = length - (model.tails.shape[1] - 1)
    column = len(model.root_tails) // 2 - final_drift
    return int(column) if length >= 0 and abs(final_drift) <= model.window and model.root_tails[column] > 0 else -1


@inline
def load_cluster(model: BandModel, room: TraceRoom, frames: Frames, slot: int) -> Cluster:
    """Unpack a frame's traces, and set aside those whose length the channel cannot explain."""
    usable = 0
    for trace in range(frames.lengths.shape[1]):
        length = frames.lengths[slot, trace]
        column = tail_column(model, length)
        if column >= 0:
            for index in range(length):
                symbol = read_symbol(frames.traces[slot, trace], index, 1 if model.letters == 2 else 4)
                room.symbols[usable, len(model.root_tails) + index] = symbol
            room.columns[usable] = column
            usable += 1
    return Cluster(model, room, usable)


@inline
def final_drift_of(cluster: Cluster, trace: int) -> int:
    return int(len(cluster.model.root_tails) // 2 - cluster.room.columns[trace])


@inline
def reverse_traces(cluster: Cluster, symbols: Array) -> None:
    """Write each trace, last symbol first, into another room's `symbols`."""
    padding, sent = len(cluster.model.root_tails), cluster.model.tails.shape[1] - 1
    for trace in range(cluster.traces):
        length = sent + final_drift_of(cluster, trace)
        for index in range(length):
            symbols[trace, padding + index] = cluster.room.symbols[trace, padding + length - 1 - index]


@inline
def _trace_at(cluster: Cluster, trace: int) -> Pointer:
    return moved(pointer(cluster.room.symbols), trace * cluster.room.symbols.shape[1] + len(cluster.model.root_tails))


@inline
def start_all(cluster: Cluster, allows_strays: bool, root: Pointer) -> None:
    """Fill the bands of the empty prefix. A trace on its own is never taken for a stray."""
    odds = FIRST_ODDS if allows_strays and cluster.traces > 1 else np.float32(0)
    for trace in range(cluster.traces):
        band = moved(root, trace * BAND_FLOATS)
        start(cluster.model, _trace_at(cluster, trace), cluster.room.columns[trace], odds, band)


@inline
def send_all(cluster: Cluster, sent: int, value: int, before: Pointer, after: Pointer) -> None:
    """Move all bands past symbol number `sent`, which is `value` and not the last. `after` may be `before`."""
    for trace in range(cluster.traces):
        column, at = pointer(cluster.room.columns)[trace], trace * BAND_FLOATS
        send(cluster.model, _trace_at(cluster, trace), column, sent, value, moved(before, at), moved(after, at))


@inline
def joint_likelihood(cluster: Cluster, band: Pointer, value: int) -> float:
    """Multiply, over the traces, the likelihood ratio of the next symbol being `value`, plus the odds of a stray."""
    joint = 1.0
    for at in range(0, cluster.traces * BAND_FLOATS, BAND_FLOATS):
        joint *= np.float64(band[at + LIKELIHOOD + value] + band[at + ODDS])
    return joint


@inline
def symbol_ratio(cluster: Cluster, band: Pointer, value: int) -> float:
    """Return the joint likelihood of `value` over its mean for all values."""
    chosen = every = 0.0
    for other in range(cluster.model.letters):
        likelihood = joint_likelihood(cluster, band, other)
        chosen = likelihood if other == value else chosen
        every += likelihood
    return chosen * cluster.model.letters / every if chosen > 0 else 0.0


@inline
def likeliest_drifts(cluster: Cluster, band: Pointer) -> int:
    """Add up, over the traces, the drift of the heaviest cell."""
    drifts = 0
    for at in range(0, cluster.traces * BAND_FLOATS, BAND_FLOATS):
        cells = load(band, at + SAME, BAND)
        drifts += int(band[at + LEFT]) + lowest_bit(lane_bits(cells == largest(cells)))
    return drifts
