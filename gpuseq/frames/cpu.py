"""The CPU's loops over a batch, around the functions of one frame that it shares with the GPU."""

import itertools
from collections.abc import Iterator

import numpy as np

from gpuseq.frames import bursts, channel, codewords, lanes, lattice, score, tables
from gpuseq.frames.bits import Word
from gpuseq.frames.packing import pack, packed_bits_of, unpack, words_for
from gpuseq.frames.word_encoder import ALL_ZERO, word_encoder
from gpuseq.model.bursts import DELETION, MATCH, SUBSTITUTION
from gpuseq.model.code import BaseCode
from gpuseq.model.layout import RECORDED, BurstNoise, Draws, Encoder, Frames, Lattice, Noise
from gpuseq.model.point import Point
from gpuseq.model.source import ChannelError
from gpuseq.support.arrays import Array
from gpuseq.support.jit import kernel
from gpuseq.support.simd import is_set, pointer
from gpuseq.support.stop_flag import StopFlag


@kernel
def draw_burst_traces(draws: Draws, noise: BurstNoise, frames: Frames) -> None:
    for slot in range(len(frames.sent)):
        for trace in range(frames.lengths.shape[1]):
            bursts.draw_trace(draws, noise, frames, slot, slot, trace)


@kernel
def count_errors(frames: Frames, message_bits: int) -> None:
    for slot in range(len(frames.message)):
        score.count_errors(frames, message_bits, slot)


@kernel
def mark_ml_errors(encoder: Encoder, weights: Lattice, frames: Frames, rival: Array, cells: Array, stop: Array) -> None:
    for slot in range(len(frames.message)):
        if not is_set(pointer(stop)):
            score.mark_ml_error(encoder, weights, frames, slot, rival, cells)


@kernel
def log_likelihood(
    edges: Lattice, sent: Array, symbols: int, trace: Array, length: int, packed_bits: int, cells: Array
) -> float:
    return lattice.log_likelihood(edges, sent, symbols, trace, length, packed_bits, cells)


@kernel
def encode_messages(encoder: Encoder, messages: Array, words: Array) -> None:
    for slot in range(len(messages)):
        codewords.encode(encoder, messages[slot], words[slot])


@kernel
def draw_event(noise: Noise, key: Word, frame: int, trace: int, index: int) -> tuple[int, int, int]:
    return channel.draw_event(noise, key, frame, trace, index)


@kernel
def _fill_rows(edges: Lattice, width: int, max_del: int, cells: Array, metrics: Array, weights: Array) -> None:
    for row in range(len(metrics)):
        lattice.branch_row(edges, width, max_del, row, cells, metrics[row], weights[row])


def branch_table(point: Point) -> tuple[Array, Array]:
    """Return metrics (int32) and weights (float32), both [row, drift change]."""
    max_del, max_ins = point.drift_changes
    metrics = np.empty((tables.first_rows(point.tree, max_ins)[0], max_del + max_ins + 1), np.int32)
    weights = np.empty(metrics.shape, np.float32)
    edges, cells = tables.lattice(point.assumed, "bits"), np.empty(lattice.LONGEST_WINDOW)
    for width, rows in tables.row_slices(point.tree, max_ins):
        _fill_rows(edges, width, max_del, cells, metrics[rows], weights[rows])
    return metrics, weights


def draw_codewords(point: Point, numbers: range, frames: Frames, sent_is_given: bool = False) -> None:
    """Fill the messages, offsets and sent words. If the sent words are given, the offsets follow from them."""
    code, draws, packed_bits = point.code, tables.draws(point, numbers), packed_bits_of(point.code)
    if point.fixed_offset is not None:
        frames.offset[:] = tables.fixed_offset(point)
    if sent_is_given:
        draws = draws._replace(offset=RECORDED)
    sizes = lanes.Sizes(code.message_bits, code.symbols, packed_bits)
    if code.tree is not None:
        lanes.draw_frames(draws, word_encoder(code.tree), sizes, frames)
        return
    # The kernel encodes by a tree. Without one, it draws for the all-zero codeword, and the true one is added here.
    lanes.draw_frames(draws, ALL_ZERO, sizes, frames)
    words = encode(code, unpack(frames.message, 1, code.message_bits))
    target, added = (frames.offset, -words) if sent_is_given else (frames.sent, words)
    symbols = (unpack(target, packed_bits, code.symbols) + added) % 2**code.symbol_bits
    target[:] = pack(symbols, packed_bits, target.shape[1])


def channel_errors(point: Point, frame: int, trace: int) -> Iterator[ChannelError]:
    """Yield the errors that the memoryless channel makes in one trace."""
    noise, position = tables.noise(point.nominal, point.code.alphabet, point.code.symbols), 0
    for index in itertools.count():
        run, kind, value = draw_event(noise, np.uint64(point.key), frame, trace, index)
        if (position := position + run) >= point.code.symbols:
            return
        if kind != MATCH:
            yield position, kind, value
        position += kind in (DELETION, SUBSTITUTION)


def encode(code: BaseCode, messages: Array) -> Array:
    """Do what `code.encode` does, but in a kernel if the code has a tree."""
    if code.outer_code is not None:
        return encode(code.inner, code.outer_code.encode(messages))
    if code.tree is None:
        return code.encode(messages)
    words = np.empty((len(messages), words_for(code.symbols * packed_bits_of(code))), np.uint64)
    encode_messages(tables.encoder(code.tree), pack(messages, 1, words_for(code.message_bits)), words)
    return unpack(words, packed_bits_of(code), code.symbols)


def score_frames(point: Point, frames: Frames, stop: StopFlag) -> None:
    """Fill the records of a decoded batch."""
    count_errors(frames, point.code.message_bits)
    if point.measurement.ml_bound:
        scratch = np.empty(frames.sent.shape[1], np.uint64), np.empty(tables.likelihood_cells(point))
        edges = tables.lattice(point.nominal, point.code.alphabet)
        mark_ml_errors(tables.encoder(point.tree), edges, frames, *scratch, stop.cell)
        stop.check()
