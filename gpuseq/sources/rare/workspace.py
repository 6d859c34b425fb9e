"""The scratch arrays of the frame that is being drawn: its random numbers, and each trace's list of channel errors."""

from typing import NamedTuple

import numpy as np

from gpuseq.frames.bits import Word, clear
from gpuseq.frames.channel import apply_event, draw_event
from gpuseq.frames.packing import packed_bits_of, words_for
from gpuseq.frames.philox import RARE_STREAM, random_pair
from gpuseq.model.bursts import DELETION, INSERTION, MATCH, SUBSTITUTION
from gpuseq.model.layout import Noise
from gpuseq.model.point import Point
from gpuseq.support.arrays import Array
from gpuseq.support.jit import helper, inline

# An error has the position of the waiting symbol, a kind of event, and the symbol it inserts or the amount it adds.
POSITION, KIND, VALUE = range(3)
KEY, FRAME, DRAWN = range(3)  # These index `Workspace.rng_state`.
NEXT_ERROR = MATCH  # `Workspace.before` needs no count of matches, so it keeps the position of the next error there.
WIDEST = 256  # A window has at most so many symbols.
BAND = 5  # A planted rival is shifted against the sent stretch by at most so many symbols.


class Window(NamedTuple):
    """The symbols in and around those that a rival or a wrong path changes."""

    first: int
    size: int
    margin: int
    """The number of its symbols that come before the first changed one."""
    letters: int


class Workspace(NamedTuple):
    rng_state: Array
    """uint64 [3]: the key, the frame's number, and how many random numbers it has drawn."""
    errors: Array
    """int32 [trace, error, 3], in the order in which they happen."""
    counts: Array
    """int64 [trace]: how many there are."""
    before: Array
    """int32 [trace + 1, symbol + 1, event]: the errors before each symbol. The last row adds up all traces."""
    event: Array
    """uint64: the message bits in which a rival differs."""
    planted: Array
    """uint64: the wrong bits of the rival or wrong path that was planted."""
    log_odds: Array
    """float64 [bit]: log2 of the odds that the decoder gives the wrong value of each message bit."""
    messages: Array
    codewords: Array
    """uint64 [2, word]: scratch for a message and its rival's."""
    stretch: Array
    shift: Array
    """int64 [WIDEST]: the sent symbols of a window, and what the rival adds to each."""
    lattices: Array
    """float64 [2, WIDEST + 1, 2·BAND + 3]"""
    row: Array
    """float64: one more row of a lattice."""
    log_ratios: Array
    """float64 [trace]: scratch."""


def workspace_for(point: Point) -> Workspace:
    """Allocate the arrays. With Pi of at most 0.4, a trace outgrows them with a probability below 1e-50."""
    code, traces = point.tree, point.traces
    message, columns = words_for(code.message_bits), 2 * BAND + 3
    return Workspace(
        np.zeros(3, np.uint64),
        np.empty((traces, 4 * code.symbols + 256, 3), np.int32),
        np.zeros(traces, np.int64),
        np.empty((traces + 1, code.symbols + 1, 4), np.int32),
        np.zeros(message, np.uint64),
        np.zeros(message, np.uint64),
        np.zeros(code.message_bits),
        np.zeros((2, message), np.uint64),
        np.zeros((2, words_for(code.symbols * packed_bits_of(code))), np.uint64),
        np.zeros(WIDEST, np.int64),
        np.zeros(WIDEST, np.int64),
        np.zeros((2, WIDEST + 1, columns)),
        np.zeros(columns),
        np.zeros(traces),
    )


@helper
def uniform(rng_state: Array) -> float:
    """Draw the frame's next random number, from 0 up to 1."""
    word, _ = random_pair(rng_state[KEY], np.int64(rng_state[FRAME]), RARE_STREAM, np.int64(rng_state[DRAWN]))  # type: ignore[arg-type]
    rng_state[DRAWN] += Word(1)
    return float(np.int64(word >> 11)) * 2.0**-53


@inline
def uniform_below(rng_state: Array, count: int) -> int:
    """Draw a whole number from 0 to `count` − 1."""
    return int(uniform(rng_state) * count)


@inline
def add_error(work: Workspace, trace: int, position: int, kind: int, value: int) -> None:
    index = min(work.counts[trace], work.errors.shape[1] - 1)
    error = work.errors[trace, index]
    error[POSITION], error[KIND], error[VALUE] = position, kind, value
    work.counts[trace] = index + 1


@helper
def draw_errors(work: Workspace, noise: Noise, trace: int, index: int, first: int, last: int) -> int:
    """Draw a trace's errors at the symbols from `first` up to `last`.

    It uses the trace's random numbers from `index` on, and returns the index of the next one.
    """
    position, frame = first, np.int64(work.rng_state[FRAME])
    while position < last:
        run, kind, value = draw_event(noise, work.rng_state[KEY], frame, trace, index)  # type: ignore[arg-type]
        position, index = position + run, index + 1
        if position < last and kind != MATCH:
            add_error(work, trace, position, kind, value)
            position += kind != INSERTION
    return index


@helper
def apply_errors(work: Workspace, noise: Noise, trace: int, sent: Array, received: Array) -> int:
    """Turn the sent word into a trace by its list of errors. Return the length; `received` gets what fits."""
    clear(received)
    used = length = 0
    for error in work.errors[trace, : work.counts[trace]]:
        event = np.int64(error[POSITION] - used), np.int64(error[KIND]), np.int64(error[VALUE])
        used, length = apply_event(noise, event, sent, used, received, length)  # type: ignore[arg-type]
    return apply_event(noise, (noise.symbols, MATCH, 0), sent, used, received, length)[1]


@helper
def count_errors_before(work: Workspace) -> None:
    """Fill `work.before` from the lists of errors."""
    before, traces, symbols = work.before, len(work.counts), work.before.shape[1] - 1
    for trace in range(traces):
        done = substitutions = insertions = deletions = 0
        for index in range(work.counts[trace] + 1):
            last = index == work.counts[trace]
            position = symbols if last else work.errors[trace, index, POSITION]
            for symbol in range(done, position + 1):
                of_trace = before[trace, np.uint64(symbol)]  # An unsigned index spares numba its test of the sign.
                of_trace[NEXT_ERROR], of_trace[SUBSTITUTION] = position, substitutions
                of_trace[INSERTION], of_trace[DELETION] = insertions, deletions
            kind, done = MATCH if last else work.errors[trace, index, KIND], position + 1
            substitutions += kind == SUBSTITUTION
            insertions += kind == INSERTION
            deletions += kind == DELETION
        for symbol in range(symbols + 1):
            of_trace, of_all = before[trace, symbol], before[traces, symbol]
            of_all[NEXT_ERROR] = min(of_trace[NEXT_ERROR], of_all[NEXT_ERROR]) if trace else of_trace[NEXT_ERROR]
            for kind in (SUBSTITUTION, INSERTION, DELETION):
                of_all[kind] = of_trace[kind] + (of_all[kind] if trace else 0)


@inline
def log_ratio_between(work: Workspace, row: int, first: int, last: int, log_ratios: Array) -> float:
    """Add up `log_ratios` over the channel events at the symbols from `first` up to `last`.

    `row` is a trace, or the number of traces for all of them together.
    """
    start, end, traces = work.before[row, first], work.before[row, last], len(work.counts)
    substitutions, deletions = end[SUBSTITUTION] - start[SUBSTITUTION], end[DELETION] - start[DELETION]
    matches = (last - first) * (traces if row == traces else 1) - substitutions - deletions
    errors = substitutions * log_ratios[SUBSTITUTION] + deletions * log_ratios[DELETION]
    return float(matches * log_ratios[MATCH] + errors + (end[INSERTION] - start[INSERTION]) * log_ratios[INSERTION])
