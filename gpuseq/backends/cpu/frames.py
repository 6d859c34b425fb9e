"""Loops over a batch, around the functions that the GPU shares."""

import numpy as np

from gpuseq.backends.base import StopFlag
from gpuseq.backends.cpu.simd import is_set, pointer
from gpuseq.frames import channel, lattice, score, tables
from gpuseq.frames import codewords as source
from gpuseq.frames.bits import Word, clear
from gpuseq.frames.layout import ABSENT, Draws, Encoder, Frames, Lattice, Noise
from gpuseq.frames.philox import FIRST_TRACE_STREAM, random_pair
from gpuseq.model.point import Point
from gpuseq.support.arrays import Array
from gpuseq.support.jit import kernel

EVENTS = 8  # of a trace, that are drawn at once


@kernel
def draw_frames(draws: Draws, encoder: Encoder, frames: Frames) -> None:
    for slot in range(len(frames.message)):
        source.draw_frame(draws, encoder, frames, slot, slot)


def draw_traces(draws: Draws, noise: Noise, frames: Frames) -> None:
    _draw_traces(draws, noise, frames, np.empty((2, EVENTS), np.uint64), np.empty((3, EVENTS), np.int64))


@kernel
def _draw_traces(draws: Draws, noise: Noise, frames: Frames, words: Array, events: Array) -> None:
    """As channel.draw_trace, but several events are drawn ahead: they do not depend on each other, so they overlap."""
    for slot in range(len(frames.message)):
        frame, sent = draws.first_frame + slot * draws.frame_step, frames.sent[slot]
        for trace in range(frames.lengths.shape[1]):
            if frames.lengths[slot, trace] == ABSENT:
                continue
            received, used, length, first = frames.traces[slot, trace], 0, 0, 0
            clear(received)
            while used < noise.symbols:
                for at in range(words.shape[1]):
                    words[0, at], words[1, at] = random_pair(draws.key, frame, FIRST_TRACE_STREAM + trace, first + at)
                for at in range(words.shape[1]):
                    events[0, at], events[1, at], events[2, at] = channel.event_of(noise, words[0, at], words[1, at])
                for at in range(words.shape[1]):
                    event = events[0, at], events[1, at], events[2, at]
                    used, length = channel.apply_event(noise, event, sent, used, received, length)
                    if used == noise.symbols:
                        break
                first += words.shape[1]
            frames.lengths[slot, trace] = min(length, 2**31 - 1)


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
def encode_messages(encoder: Encoder, messages: Array, codewords: Array) -> None:
    for slot in range(len(messages)):
        source.encode(encoder, messages[slot], codewords[slot])


@kernel
def draw_event(noise: Noise, key: Word, frame: int, trace: int, index: int) -> tuple[int, int, int]:
    return channel.draw_event(noise, key, frame, trace, index)


@kernel
def _fill_rows(edges: Lattice, width: int, max_del: int, cells: Array, metrics: Array, weights: Array) -> None:
    for row in range(len(metrics)):
        lattice.branch_row(edges, width, max_del, row, cells, metrics[row], weights[row])


def branch_table(point: Point) -> tuple[Array, Array]:
    """Metrics (int32) and weights (float32), both [row, drift change]."""
    max_del, max_ins = point.drift_changes
    metrics = np.empty((tables.first_rows(point.code, max_ins)[0], max_del + max_ins + 1), np.int32)
    weights = np.empty(metrics.shape, np.float32)
    edges, cells = tables.lattice(point.assumed, "bits"), np.empty(lattice.LONGEST_WINDOW)
    for width, rows in tables.row_slices(point.code, max_ins):
        _fill_rows(edges, width, max_del, cells, metrics[rows], weights[rows])
    return metrics, weights


def draw_codewords(point: Point, numbers: range, frames: Frames) -> None:
    """Fill the messages, offsets and sent words."""
    if point.fixed_offset is not None:
        frames.offset[:] = tables.fixed_offset(point)
    draw_frames(tables.draws(point, numbers), tables.encoder(point.code), frames)


def draw_noise(point: Point, numbers: range, frames: Frames) -> None:
    """Fill the traces, through the memoryless channel."""
    noise = tables.noise(point.nominal, point.code.alphabet, point.code.symbols)
    draw_traces(tables.draws(point, numbers), noise, frames)


def score_frames(point: Point, frames: Frames, stop: StopFlag) -> None:
    """Fill the records of a decoded batch."""
    count_errors(frames, point.code.message_bits)
    if point.ml_bound:
        scratch = np.empty(frames.sent.shape[1], np.uint64), np.empty(tables.likelihood_cells(point))
        edges = tables.lattice(point.nominal, point.code.alphabet)
        mark_ml_errors(tables.encoder(point.code), edges, frames, *scratch, stop.cell)
        stop.check()
