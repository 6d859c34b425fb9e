"""Calling a user's decoder: unpack a batch, check what comes back, and pack that."""

import threading
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np

from gpuseq.backends.base import Decode
from gpuseq.codes.convolutional import Code
from gpuseq.frames.layout import ABSENT, FINISHED, KNOWN_BITS, Frames
from gpuseq.frames.packing import clusters_in, pack, packed_bits_of, part_of, unpack
from gpuseq.model.channel import Channel
from gpuseq.model.plugin import Plugin, PluginFailure, raised
from gpuseq.model.point import Point
from gpuseq.support.arrays import Array

FRAMES_A_CALL = 1024
KEPT_POINTS = 1024
_thread = threading.local()


def prepare(point: Point) -> Decode:
    return partial(_decode, point)


def _prepared(plugin: Plugin, code: Code, assumed: Channel, point_id: str) -> Callable[..., Any]:
    try:
        decode: Callable[..., Any] = plugin.made.prepare(code, assumed)
    except PluginFailure:
        raise
    except (Exception, SystemExit) as error:
        raise PluginFailure(plugin, f"{raised(error)} in prepare") from error
    if not callable(decode):
        raise PluginFailure(plugin, f"must return a function from prepare, not {type(decode).__name__}")
    return decode


def _decode(point: Point, frames: Frames, stop: Array) -> None:
    plugin, code = point.decoder.plugin, point.code
    assert plugin is not None
    if not hasattr(_thread, "prepared"):
        _thread.prepared = lru_cache(KEPT_POINTS)(_prepared)  # for each thread, so it need not be thread-safe
    decode = _thread.prepared(plugin, code, point.assumed, point.id)
    frames.outcomes[:] = 0
    present = np.flatnonzero(frames.lengths[:, 0] != ABSENT)  # a frame without a trace is lost
    for first in range(0, len(present), FRAMES_A_CALL):
        if stop[0]:
            return
        slots = present[first : first + FRAMES_A_CALL]
        try:
            bits = _call(plugin, decode, code, frames, slots)
        except PluginFailure:
            for slot in slots:  # to name the frame
                _call(plugin, decode, code, frames, slot[None])
            raise
        words = frames.decoded.shape[1]
        frames.decoded[slots], frames.erased[slots] = pack(bits == 1, 1, words), pack(bits == -1, 1, words)
        frames.outcomes[slots, KNOWN_BITS] = code.message_bits
        frames.outcomes[slots, FINISHED] = ~frames.erased[slots].any(axis=1)


def _call(plugin: Plugin, decode: Callable[..., Any], code: Code, frames: Frames, slots: Array) -> Array:
    packed_bits = packed_bits_of(code)
    clusters = clusters_in(part_of(frames, slots), packed_bits)
    first, shape = int(slots[0]), (len(slots), code.message_bits)
    try:
        bits = np.asarray(decode(clusters, unpack(frames.offset[slots], packed_bits, code.symbols)))
    except (Exception, SystemExit) as error:
        raise PluginFailure(plugin, raised(error), first) from error
    if bits.shape != shape:
        raise PluginFailure(plugin, f"returned the shape {bits.shape}, not {shape}", first)
    whole = bits.dtype.kind in "biu" or (bits.dtype.kind == "f" and np.array_equal(bits, np.round(bits)))
    if not whole or bits.min() < -1 or bits.max() > 1:
        raise PluginFailure(plugin, "returned other values than the integers 0, 1 and -1", first)
    return bits
