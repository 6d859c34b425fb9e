"""The frame in progress: its random numbers, and for each trace the list of its channel errors."""

from typing import NamedTuple

import numpy as np

from gpuseq.backends.common.bits import Word, clear, merge_word, read_symbol
from gpuseq.backends.common.channel import copy_symbols, draw_event
from gpuseq.backends.common.philox import RARE_STREAM, random_pair
from gpuseq.backends.common.types import Noise
from gpuseq.backends.packing import packed_bits_of, words_for
from gpuseq.model.bursts import DELETION, INSERTION, MATCH, SUBSTITUTION
from gpuseq.model.point import Point
from gpuseq.sources.rare.proposal import WIDEST
from gpuseq.support.arrays import Array
from gpuseq.support.jit import helper, inline

POSITION, KIND, VALUE = range(3)  # of an error: the waiting symbol, the event, and the symbol inserted or amount added
KEY, FRAME, DRAWN = range(3)


class Work(NamedTuple):
    dice: Array
    """uint64 [3]: the key, the frame's number, and how many random numbers it has drawn."""
    errors: Array
    """int32 [trace, error, 3], in the order in which they happen."""
    counts: Array
    """int64 [trace]: how many there are."""
    before: Array
    """int32 [trace + 1, symbol + 1, event]: events before each symbol; the last row sums the traces."""
    event: Array
    """uint64: the message bits in which a rival differs."""
    messages: Array
    codewords: Array
    """uint64 [2, word]: scratch for a message and its rival's."""
    stretch: Array
    shift: Array
    """int64 [WIDEST]: the sent symbols of a window, and what the rival adds to each."""
    output: Array
    """uint64: what a trace makes of a window."""
    lattices: Array
    """float64 [2, WIDEST + 2, WIDEST + 2]"""
    row: Array
    """float64: one row of a lattice over `output`."""


def work_for(point: Point) -> Work:
    """With Pi of at most 0.4, a trace outgrows this room with a chance below 1e-50."""
    code, traces = point.code, point.traces
    message, longest = words_for(code.message_bits), 4 * WIDEST
    return Work(
        np.zeros(3, np.uint64),
        np.empty((traces, 4 * code.symbols + 256, 3), np.int32),
        np.zeros(traces, np.int64),
        np.empty((traces + 1, code.symbols + 1, 4), np.int32),
        np.zeros(message, np.uint64),
        np.zeros((2, message), np.uint64),
        np.zeros((2, words_for(code.symbols * packed_bits_of(code))), np.uint64),
        np.zeros(WIDEST, np.int64),
        np.zeros(WIDEST, np.int64),
        np.zeros(words_for(longest * packed_bits_of(code)), np.uint64),
        np.empty((2, WIDEST + 2, WIDEST + 2)),
        np.empty(longest + 1),
    )


@helper
def uniform(dice: Array) -> float:
    """From 0 up to 1."""
    word, _ = random_pair(dice[KEY], np.int64(dice[FRAME]), RARE_STREAM, np.int64(dice[DRAWN]))  # type: ignore[arg-type]
    dice[DRAWN] += Word(1)
    return float(np.int64(word >> 11)) * 2.0**-53


@inline
def below(dice: Array, count: int) -> int:
    return int(uniform(dice) * count)


@inline
def add_error(work: Work, trace: int, position: int, kind: int, value: int) -> None:
    index = min(work.counts[trace], work.errors.shape[1] - 1)
    error = work.errors[trace, index]
    error[POSITION], error[KIND], error[VALUE] = position, kind, value
    work.counts[trace] = index + 1


@helper
def draw_errors(work: Work, noise: Noise, trace: int, index: int, first: int, last: int) -> int:
    """Of the symbols from `first` up to `last`, by the trace's draws from `index` on. Returns the next draw's index."""
    position, frame = first, np.int64(work.dice[FRAME])
    while position < last:
        run, kind, value = draw_event(noise, work.dice[KEY], frame, trace, index)  # type: ignore[arg-type]
        position, index = position + run, index + 1
        if position < last and kind != MATCH:
            add_error(work, trace, position, kind, value)
            position += kind != INSERTION
    return index


@helper
def apply_errors(work: Work, trace: int, sent: Array, first: int, last: int, packed_bits: int, received: Array) -> int:
    """What the symbols from `first` up to `last` come out as. Returns its length; `received` gets what fits."""
    clear(received)
    used, length = first, 0
    for index in range(work.counts[trace]):
        error = work.errors[trace, index]
        position, kind = int(error[POSITION]), int(error[KIND])
        if not first <= position < last:
            continue
        copy_symbols(sent, used, position - used, received, length, packed_bits)
        length += position - used
        if kind != DELETION and length * packed_bits < 64 * (len(received) - 1):
            symbol = error[VALUE] + (read_symbol(sent, position, packed_bits) if kind == SUBSTITUTION else 0)
            merge_word(received, length * packed_bits, Word(symbol & (1 if packed_bits == 1 else 3)))
        length += kind != DELETION
        used = position + (kind != INSERTION)
    copy_symbols(sent, used, last - used, received, length, packed_bits)
    return length + last - used


@helper
def count_events(work: Work) -> None:
    """Fill `before`, but for the matches, which are the symbols that are left."""
    traces, symbols = len(work.counts), work.before.shape[1] - 1
    for trace in range(traces):
        index = substitutions = insertions = deletions = 0
        for position in range(symbols + 1):
            own, every = work.before[trace, position], work.before[traces, position]
            own[SUBSTITUTION], own[INSERTION], own[DELETION] = substitutions, insertions, deletions
            for kind in (SUBSTITUTION, INSERTION, DELETION):
                every[kind] = own[kind] + (every[kind] if trace else 0)
            while index < work.counts[trace] and work.errors[trace, index, POSITION] == position:
                kind = work.errors[trace, index, KIND]
                substitutions += kind == SUBSTITUTION
                insertions += kind == INSERTION
                deletions += kind == DELETION
                index += 1


@inline
def gain_between(work: Work, row: int, first: int, last: int, gains: Array) -> float:
    """The sum of `gains` over the events of those symbols, in one trace, or in all for the last `row` of `before`."""
    start, end, traces = work.before[row, first], work.before[row, last], len(work.counts)
    substitutions, deletions = end[SUBSTITUTION] - start[SUBSTITUTION], end[DELETION] - start[DELETION]
    matches = (last - first) * (traces if row == traces else 1) - substitutions - deletions
    errors = substitutions * gains[SUBSTITUTION] + deletions * gains[DELETION]
    return float(matches * gains[MATCH] + errors + (end[INSERTION] - start[INSERTION]) * gains[INSERTION])
