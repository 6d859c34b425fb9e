"""Soft output: joining that of several traces, and measuring what it tells about the message."""

import numpy as np

from gpuseq.backends.base import Backend, StopFlag
from gpuseq.frames.bits import read_symbol
from gpuseq.frames.layout import ABSENT, FINISHED, KNOWN_BITS, LARGEST_LLR, Frames
from gpuseq.frames.packing import pack, some_traces
from gpuseq.model.point import Point
from gpuseq.support.arrays import Array
from gpuseq.support.jit import kernel
from gpuseq.theory.exact import exp2, log2


def decode_each_trace(point: Point, frames: Frames, backend: Backend, stop: StopFlag) -> None:
    """A trace that the decoder gives up on says nothing. The frame is given up if all do."""
    single, finished = point.decodings[0], np.zeros(len(frames.lengths), np.bool_)
    frames.llr[:] = 0
    for trace in range(frames.lengths.shape[1]):
        slots = np.flatnonzero(frames.lengths[:, trace] != ABSENT)
        own = some_traces(frames, slots, slice(trace, trace + 1))
        if len(slots):
            backend.decode(single, own, stop)
        done = own.outcomes[:, FINISHED] > 0
        frames.llr[slots[done]] += own.llr[done]
        finished[slots[done]] = True
    np.clip(frames.llr, -LARGEST_LLR, LARGEST_LLR, out=frames.llr)
    frames.decoded[:] = pack((frames.llr < 0).astype(np.uint8), 1, frames.decoded.shape[1])
    frames.outcomes[:] = 0
    frames.outcomes[:, FINISHED], frames.outcomes[:, KNOWN_BITS] = finished, finished * point.code.message_bits


def information_lost(frames: Frames) -> Array:
    """For each frame, −log2 of the posterior of each sent bit, summed. A frame that is given up loses all its bits."""
    lost = np.empty(len(frames.llr))
    _sum_surprise(frames.message, frames.llr, lost)
    return np.where(frames.outcomes[:, FINISHED], lost, frames.llr.shape[1])


@kernel
def _sum_surprise(messages: Array, llr: Array, lost: Array) -> None:
    for slot in range(len(llr)):
        lost[slot] = 0.0
        for bit in range(llr.shape[1]):
            against = float(llr[slot, bit]) * (2 * read_symbol(messages[slot], bit, 1) - 1)
            lost[slot] += log2(1.0 + exp2(against))
