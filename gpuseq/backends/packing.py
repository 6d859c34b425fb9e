"""Between arrays of symbols, one a byte, and the packed strings that kernels read."""

from collections.abc import Sequence

import numpy as np

from gpuseq.backends.common.types import ABSENT, KNOWN_BITS, Frames
from gpuseq.model.code import Code
from gpuseq.model.point import Point
from gpuseq.support.arrays import Array


def pitch_of(code: Code) -> int:
    """Bits that a packed symbol takes."""
    return 1 if code.alphabet == "bits" else 4


def words_for(bits: int) -> int:
    """Words of a packed string, with its spare one."""
    return -(-bits // 64) + 1


def trace_words(point: Point) -> int:
    """Room for the longest trace that the window allows, and for the bits that the last block looks ahead."""
    return words_for((point.code.symbols + point.window) * pitch_of(point.code) + 32)


def pack(symbols: Array, pitch: int, words: int) -> Array:
    """uint8 [..., symbol] to uint64 [..., words].

    >>> pack(np.array([1, 0, 3], np.uint8), 4, 2).tolist() == [0x301, 0]
    True
    """
    padded = np.zeros((*symbols.shape[:-1], 64 * words // pitch), np.uint8)
    padded[..., : symbols.shape[-1]] = symbols
    packed = (
        np.packbits(padded, axis=-1, bitorder="little") if pitch == 1 else padded[..., ::2] | padded[..., 1::2] << 4
    )
    return np.ascontiguousarray(packed).view(np.uint64)


def unpack(words: Array, pitch: int, count: int) -> Array:
    """uint64 [..., words] to uint8 [..., count]."""
    data = np.ascontiguousarray(words).view(np.uint8)
    if pitch == 1:
        return np.unpackbits(data, axis=-1, bitorder="little")[..., :count]
    return np.stack([data & 15, data >> 4], axis=-1).reshape(*data.shape[:-1], 2 * data.shape[-1])[..., :count]


def decoded_bits(frames: Frames, count: int) -> Array:
    """int8 [frame, bit], −1 where a bit is missing."""
    known = np.arange(count) < frames.outcomes[:, KNOWN_BITS, None]
    return np.where(known, unpack(frames.decoded, 1, count).astype(np.int8), np.int8(-1))


def pack_clusters(point: Point, clusters: Sequence[Sequence[Array]]) -> tuple[Array, Array]:
    """The `traces` and `lengths` of a batch, from the first `point.traces` traces of each cluster."""
    longest = point.code.symbols + point.window
    symbols = np.zeros((len(clusters), point.traces, longest), np.uint8)
    lengths = np.full((len(clusters), point.traces), ABSENT, np.int32)
    for slot, cluster in enumerate(clusters):
        for index, trace in enumerate(cluster[: point.traces]):
            symbols[slot, index, : len(trace)] = trace[:longest]
            lengths[slot, index] = len(trace)
    return pack(symbols, pitch_of(point.code), trace_words(point)), lengths
