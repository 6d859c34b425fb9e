"""Calling a user's decoder: unpack a batch, check what comes back, and pack that."""

import threading
from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from gpuseq.frames.packing import clusters_in, pack, packed_bits_of, unpack
from gpuseq.model import limits
from gpuseq.model.decoder import Decode
from gpuseq.model.layout import ABSENT, FINISHED, KNOWN_BITS, LARGEST_LLR, STEPS, Frames
from gpuseq.model.plugin import PluginFailure, raised
from gpuseq.model.point import Point
from gpuseq.support.arrays import Array

FRAMES_A_CALL = 1024
KEPT_POINTS = 1024
_thread = threading.local()


class _Output(NamedTuple):
    messages: Array
    steps: Array | None = None
    llr: Array | None = None


def prepare(point: Point) -> Decode:
    return partial(_decode, point)


def _users_function(point: Point) -> Callable[..., Any]:
    plugin = point.decoder.plugins[0]
    decode: Callable[..., Any] = plugin.call("prepare", point.code.for_plugins, point.assumed)
    if not callable(decode):
        raise PluginFailure(plugin, f"must return a function from prepare, not {type(decode).__name__}")
    return decode


def _decode(point: Point, frames: Frames, stop: Array) -> None:
    """Decode a batch with the user's function.

    A frame without a trace is lost. A frame without soft output gets NaN as its first log-likelihood ratio.
    """
    if not hasattr(_thread, "prepared"):  # Each thread prepares its own function, which need not be thread-safe.
        _thread.prepared = lru_cache(KEPT_POINTS)(_users_function)
    frames.outcomes[:], frames.llr[:, 0] = 0, np.nan
    present = np.flatnonzero(frames.lengths[:, 0] != ABSENT)
    for first in range(0, len(present), FRAMES_A_CALL):
        if stop[0]:
            return
        decode, slots = _thread.prepared(point), present[first : first + FRAMES_A_CALL]
        try:
            bits, steps, llr = _call(point, decode, frames, slots)
        except PluginFailure:
            for slot in slots:  # Try the frames one by one, so that the error names its frame.
                _call(point, decode, frames, slot[None])
            raise
        words = frames.decoded.shape[1]
        frames.decoded[slots], frames.erased[slots] = pack(bits == 1, 1, words), pack(bits == -1, 1, words)
        frames.outcomes[slots, KNOWN_BITS] = point.code.message_bits
        frames.outcomes[slots, FINISHED] = ~frames.erased[slots].any(axis=1)
        if steps is not None:
            frames.outcomes[slots, STEPS] = steps
        if llr is not None:
            frames.llr[slots] = np.clip(llr, -LARGEST_LLR, LARGEST_LLR)


def _call(point: Point, decode: Callable[..., Any], frames: Frames, slots: Array) -> _Output:
    """Give the user's function the frames in `slots`, and check what it returns."""
    code, packed_bits = point.code, packed_bits_of(point.code)
    failure = partial(PluginFailure, point.decoder.plugins[0], slot=int(slots[0]))
    clusters = clusters_in(frames._replace(traces=frames.traces[slots], lengths=frames.lengths[slots]), packed_bits)
    try:
        returned = decode(clusters, unpack(frames.offset[slots], packed_bits, code.symbols))
        parts = returned if isinstance(returned, Mapping) else {"messages": returned}
        arrays = {name: np.asarray(part) for name, part in parts.items() if part is not None or name == "messages"}
    except (Exception, SystemExit) as error:
        raise failure(raised(error)) from error
    if "messages" not in arrays or not set(arrays) <= set(_Output._fields):
        raise failure(f"returned the keys {list(parts)}, but must give `messages`, and may give `steps` and `llr`")
    for name, array in arrays.items():
        shape = (len(slots),) if name == "steps" else (len(slots), code.message_bits)
        if array.shape != shape:
            raise failure(f"returned the shape {array.shape} for its {name}, not {shape}")
    output = _Output(**arrays)
    if not _are_integers(output.messages, -1, 1):
        raise failure("returned other values than the integers 0, 1 and -1")
    if output.steps is not None and not _are_integers(output.steps, 0, limits.STEPS):
        raise failure(f"returned other steps than integers from 0 to {limits.STEPS:,}")
    if output.llr is not None and (output.llr.dtype.kind not in "iuf" or np.isnan(output.llr).any()):
        raise failure("returned an llr that is not a number")
    if output.llr is None and point.measurement.needs_llr:
        raise failure("gave no soft output, which this measurement needs: return a dict with `messages` and `llr`")
    return output


def _are_integers(values: Array, lowest: int, highest: int) -> bool:
    whole = values.dtype.kind in "biu" or (values.dtype.kind == "f" and np.array_equal(values, np.round(values)))
    return bool(whole and values.min() >= lowest and values.max() <= highest)
