"""Users' own channels (docs/plugins.md)."""

from typing import Any

import numpy as np

from gpuseq.backends.cpu.frames import draw_codewords
from gpuseq.codes.convolutional import UNKNOWN
from gpuseq.frames.layout import ABSENT, Frames
from gpuseq.frames.packing import packed_bits_of, put_clusters, unpack
from gpuseq.model.plugin import Plugin, PluginFailure, raised
from gpuseq.model.point import Point
from gpuseq.sources.base import Recorded
from gpuseq.support.arrays import Array


def draw(point: Point, numbers: range, frames: Frames, recorded: Recorded | None) -> None:
    plugin, packed_bits = point.source, packed_bits_of(point.code)
    assert isinstance(plugin, Plugin)
    draw_codewords(point, numbers, frames)
    sent, wanted = unpack(frames.sent, packed_bits, point.code.symbols), (frames.lengths != ABSENT).sum(axis=1)
    clusters = []
    for slot, frame in enumerate(numbers):
        rng = np.random.Generator(np.random.Philox(key=point.key, counter=frame << 128))
        try:
            traces = plugin.made.transmit(sent[slot].copy(), rng)
        except PluginFailure:
            raise
        except (Exception, SystemExit) as error:
            raise PluginFailure(plugin, raised(error), slot) from error
        clusters.append(_checked(plugin, traces, 1 if packed_bits == 1 else UNKNOWN, slot)[: wanted[slot]])
    put_clusters(frames, clusters, packed_bits)


def _checked(plugin: Plugin, traces: Any, highest: int, slot: int) -> list[Array]:
    """Copies, in case the channel uses its arrays again."""
    try:
        given = [np.asarray(trace) for trace in traces]
        symbols = [trace.astype(np.uint8) for trace in given]
        pairs = zip(given, symbols, strict=True)
        if all(own.ndim == 1 and own.max(initial=0) <= highest and (own == trace).all() for trace, own in pairs):
            return symbols
    except (TypeError, ValueError):
        pass
    raise PluginFailure(plugin, f"must return a list of traces, each a row of integers from 0 to {highest}", slot)
