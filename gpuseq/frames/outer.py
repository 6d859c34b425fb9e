"""Decoding a concatenated code: the outer code calls the inner decoder, once or in several rounds."""

from collections.abc import Callable

import numpy as np

from gpuseq.frames import tables
from gpuseq.frames.evidence import trace_evidence
from gpuseq.frames.packing import clusters_in, decoded_bits, pack, packed_bits_of, part_of, unpack
from gpuseq.model.code import InnerOutput
from gpuseq.model.layout import CONFIDENCE, FINISHED, KNOWN_BITS, NO_SCORE, STEPS, Frames
from gpuseq.model.plugin import PluginFailure
from gpuseq.model.point import Point
from gpuseq.support.arrays import Array
from gpuseq.support.exact import UNIT
from gpuseq.support.stop_flag import StopFlag

Decode = Callable[[Point, Frames], None]


def decode_concatenated(point: Point, frames: Frames, decode: Decode, stop: StopFlag) -> None:
    """Fill a batch's messages and outcomes. A frame whose word fails the outer checks counts as given up."""
    assert point.code.outer_code is not None
    frames.outcomes[:], frames.scores[:] = 0, NO_SCORE
    bits, passes, confidence = point.code.outer_code.decode(
        _InnerDecoder(point.inner_point, frames, decode), point.outer_decoder, stop.cell
    )
    stop.check()
    for slot in np.flatnonzero(passes & ~bits.any(axis=1)):
        passes[slot] = _shows_zero_word(point, part_of(frames, slice(slot, slot + 1)))
    frames.outcomes[:, CONFIDENCE] = np.round(confidence * UNIT)
    words = frames.decoded.shape[1]
    frames.decoded[:], frames.erased[:] = pack(bits == 1, 1, words), pack(bits == -1, 1, words)
    frames.outcomes[:, KNOWN_BITS], frames.outcomes[:, FINISHED] = point.code.message_bits, passes


def _shows_zero_word(point: Point, frame: Frames) -> bool:
    """Say whether a frame's traces speak for the message of zeros.

    A decoder that learns nothing decides on zeros, and those pass every check of a linear code. So they count only if
    they explain the traces better than the best of 2^K messages would by chance.
    """
    code, packed_bits = point.code, packed_bits_of(point.code)
    zeros = code.encode(np.zeros((1, code.message_bits), np.uint8))[0]
    word = (zeros + unpack(frame.offset[0], packed_bits, code.symbols)) % 2**code.symbol_bits
    fits = (trace_evidence(point.assumed, code.alphabet, word, trace) for trace in clusters_in(frame, packed_bits)[0])
    return sum(max(fit, 0) for fit in fits) > code.message_bits


class _InnerDecoder:
    """Decodes frames of the outer batch as frames of the inner code, and leaves their steps there."""

    def __init__(self, point: Point, outer: Frames, decode: Decode) -> None:
        self._point, self._outer, self._decode = point, outer, decode
        self.frames, self.symbol_sizes = len(outer.lengths), np.array(point.decoder.symbol_sizes(point))

    def __call__(self, slots: Array, priors: Array | None = None) -> InnerOutput:
        point, outer, bits = self._point, self._outer, self._point.code.message_bits
        received = {name: getattr(outer, name)[slots] for name in ("offset", "traces", "lengths")}
        inner = tables.empty_frames(point, len(slots))._replace(**received)
        inner.beliefs[:] = 1 if priors is None else priors
        try:
            self._decode(point, inner)
        except PluginFailure as failure:
            failure.slot = None if failure.slot is None else int(slots[failure.slot])
            raise
        outer.outcomes[slots, STEPS] += inner.outcomes[:, STEPS]
        order = np.argsort(-inner.scores[:, 1:], axis=1, kind="stable")
        alternatives = np.take_along_axis(inner.alternatives, order[:, :, None], axis=1)
        scores = np.take_along_axis(inner.scores[:, 1:], order, axis=1)
        return InnerOutput(
            decoded_bits(inner, bits),
            inner.outcomes[:, FINISHED] > 0,
            alternatives,
            np.where(scores > NO_SCORE, scores, -np.inf),
            inner.outcomes[:, CONFIDENCE] / UNIT * point.decoder.gives_list,
            inner.beliefs if point.decoder.takes_priors else None,
        )
