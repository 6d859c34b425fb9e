"""Calling a user's channel: unpack each sent word, check the traces that come back, and pack them."""

from typing import Any

import numpy as np

from gpuseq.frames.packing import PACKED_BITS, put_clusters, unpack
from gpuseq.model.code import UNKNOWN
from gpuseq.model.layout import ABSENT, Draws, Frames
from gpuseq.model.plugin import Plugin, PluginFailure
from gpuseq.support.arrays import Array


def draw_traces(plugin: Plugin, draws: Draws, frames: Frames, symbols: int, alphabet: str) -> None:
    sent, wanted = unpack(frames.sent, PACKED_BITS[alphabet], symbols), (frames.lengths != ABSENT).sum(axis=1)
    clusters = []
    for slot, codeword in enumerate(sent):
        frame = draws.first_frame + slot * draws.frame_step
        rng = np.random.Generator(np.random.Philox(key=int(draws.key), counter=frame << 128))
        traces = plugin.call("transmit", codeword.copy(), rng, slot=slot)
        clusters.append(_checked(plugin, traces, 1 if alphabet == "bits" else UNKNOWN, slot)[: wanted[slot]])
    put_clusters(frames, clusters, PACKED_BITS[alphabet])


def _checked(plugin: Plugin, traces: Any, highest: int, slot: int) -> list[Array]:
    """Return copies of the traces, in case the channel uses its arrays again."""
    try:
        given = [np.asarray(trace) for trace in traces]
        symbols = [trace.astype(np.uint8) for trace in given]
        pairs = zip(given, symbols, strict=True)
        if all(copy.ndim == 1 and copy.max(initial=0) <= highest and (copy == trace).all() for trace, copy in pairs):
            return symbols
    except (TypeError, ValueError):
        pass
    raise PluginFailure(plugin, f"must return a list of traces, each a row of integers from 0 to {highest}", slot)
