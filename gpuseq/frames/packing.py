"""Between arrays of symbols, one a byte, and the packed strings that kernels read."""

from collections.abc import Sequence

import numpy as np

from gpuseq.model.code import BaseCode, Tree
from gpuseq.model.layout import ABSENT, KNOWN_BITS, Frames
from gpuseq.model.point import Point
from gpuseq.support.arrays import Array

PACKED_BITS = {"bits": 1, "dna": 4}
"""The bits that a packed symbol takes."""


def packed_bits_of(code: BaseCode | Tree) -> int:
    return PACKED_BITS[code.alphabet]


def words_for(bits: int) -> int:
    """Count the words of a packed string, with its spare one."""
    return -(-bits // 64) + 1


def trace_words(point: Point, longest: int = 0) -> int:
    """Count the words of the longest trace that the window allows, with the bits that its last block looks ahead."""
    return words_for(max(point.code.symbols + point.window, longest) * packed_bits_of(point.code) + 32)


def pack(symbols: Array, packed_bits: int, words: int) -> Array:
    """Pack uint8 [..., symbol] to uint64 [..., words].

    >>> pack(np.array([1, 0, 3], np.uint8), 4, 2).tolist() == [0x301, 0]
    True
    """
    padded = np.zeros((*symbols.shape[:-1], 64 * words // packed_bits), np.uint8)
    padded[..., : symbols.shape[-1]] = symbols
    if packed_bits == 1:
        packed = np.packbits(padded, axis=-1, bitorder="little")
    else:
        packed = padded[..., ::2] | padded[..., 1::2] << 4
    return np.ascontiguousarray(packed).view(np.uint64)


def unpack(words: Array, packed_bits: int, count: int) -> Array:
    """Unpack uint64 [..., words] to uint8 [..., count]."""
    data = np.ascontiguousarray(words).view(np.uint8)
    if packed_bits == 1:
        return np.unpackbits(data, axis=-1, bitorder="little")[..., :count]
    return np.stack([data & 15, data >> 4], axis=-1).reshape(*data.shape[:-1], 2 * data.shape[-1])[..., :count]


def decoded_bits(frames: Frames, count: int) -> Array:
    """Return int8 [frame, bit], −1 where a bit is missing."""
    known = np.arange(count) < frames.outcomes[:, KNOWN_BITS, None]
    known &= unpack(frames.erased, 1, count) == 0
    return np.where(known, unpack(frames.decoded, 1, count).astype(np.int8), np.int8(-1))


def put_clusters(frames: Frames, clusters: Sequence[Sequence[Array]], packed_bits: int) -> None:
    """Fill a batch's `traces` and `lengths`, with as many traces of each cluster as it has room for."""
    _, most, words = frames.traces.shape
    most, room = min(most, max(map(len, clusters), default=0)), 64 * (words - 1) // packed_bits
    symbols = np.zeros((len(clusters), most, room), np.uint8)
    frames.lengths[:] = ABSENT
    for slot, cluster in enumerate(clusters):
        for index, trace in enumerate(cluster[:most]):
            symbols[slot, index, : len(trace)] = trace[:room]
            frames.lengths[slot, index] = len(trace)
    frames.traces[:, :most] = pack(symbols, packed_bits, words)


def clusters_in(frames: Frames, packed_bits: int) -> list[list[Array]]:
    """Unpack the traces of each frame, from a batch that has room for all of them."""
    most = np.count_nonzero(frames.lengths.max(axis=0, initial=ABSENT) != ABSENT)
    symbols = unpack(frames.traces[:, :most], packed_bits, int(frames.lengths.max(initial=0)))
    return [
        [symbols[slot, trace, :length] for trace, length in enumerate(lengths) if length != ABSENT]
        for slot, lengths in enumerate(frames.lengths[:, :most].tolist())
    ]


def part_of(frames: Frames, slots: slice | Array) -> Frames:
    """Return some frames of a batch: a view for a slice, and a copy for an array of slots."""
    return Frames(*(array[slots] for array in frames))


def some_traces(frames: Frames, slots: Array, traces: slice) -> Frames:
    """Return a copy of some frames, with only these of their traces, that a back end can decode."""
    fewer = frames._replace(traces=frames.traces[:, traces], lengths=frames.lengths[:, traces])
    return Frames(*map(np.ascontiguousarray, part_of(fewer, slots)))
