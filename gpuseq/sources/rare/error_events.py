"""Drawing an error event or a lure, and the probability of drawing a given one.

An error event is a run of message bits that starts and ends with a wrong bit, and has no `gap` right bits in a row.
"""

import math

import numpy as np

from gpuseq.frames.bits import ONE, Word, clear, merge_word, read_symbol, read_word, subtract_symbols
from gpuseq.frames.codewords import encode
from gpuseq.model.layout import Encoder
from gpuseq.sources.rare.event_laws import LAST_BITS, SHORT, Events
from gpuseq.sources.rare.workspace import WIDEST, Window, Workspace, uniform, uniform_below
from gpuseq.support.arrays import Array
from gpuseq.support.jit import helper, inline
from gpuseq.support.simd import highest_bit, lowest_bit


@inline
def _pick(work: Workspace, law: Array, count: int) -> int:
    """Draw one of the first `count` outcomes of a law, which is given by its running sums from 0 on."""
    chosen, low, high = uniform(work.rng_state) * law[count], 0, count
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if chosen >= law[middle] else (low, middle)
    return low


@inline
def _chance(law: Array, count: int, outcome: int) -> float:
    """Return the probability that `_pick` draws this outcome."""
    return float((law[outcome + 1] - law[outcome]) / law[count]) if outcome < count else 0.0


@inline
def _fitting(events: Events, room: int) -> tuple[int, int]:
    """Count the spans, and the short patterns, that fit into `room` bits."""
    return min(room, events.spans.shape[1] - 1), min(1 << min(room - 1, SHORT), len(events.short) - 1)


@helper
def draw_error_event(work: Workspace, events: Events, kind: int, bits: int) -> tuple[int, int]:
    """Draw the wrong bits of a rival into `work.event`, and return the first and the last of them."""
    late = uniform(work.rng_state) < events.late_share
    start = bits - 1 - uniform_below(work.rng_state, min(bits, LAST_BITS) if late else bits)
    spans, patterns = _fitting(events, bits - start)
    clear(work.event)
    if uniform(work.rng_state) < events.short_share:
        pattern = Word(2 * _pick(work, events.short, patterns) + 1)
        merge_word(work.event, start, pattern)
        return start, start + highest_bit(pattern)
    end, zeros = start + _pick(work, events.spans[kind], spans), 0
    for bit in range(start, end + 1):
        zeros += 1
        if bit in (start, end) or zeros == events.gap or uniform(work.rng_state) < 0.5:
            merge_word(work.event, bit, ONE)
            zeros = 0
    return start, end


@helper
def event_chance(work: Workspace, events: Events, kind: int, bits: int, start: int, end: int) -> float:
    """Return the probability that `draw_error_event` draws `work.event`."""
    spans, patterns = _fitting(events, bits - start)
    chance, zeros = (1 - events.short_share) * _chance(events.spans[kind], spans, end - start), 0
    for bit in range(start + 1, end):
        chance *= 1.0 if zeros + 1 == events.gap else 0.5
        zeros = 0 if read_symbol(work.event, bit, 1) else zeros + 1
    if end - start < SHORT:
        pattern = int(np.int64(read_word(work.event, start) >> ONE))
        chance += events.short_share * _chance(events.short, patterns, pattern)
    late = min(bits, LAST_BITS)
    return chance * ((1 - events.late_share) / bits + (events.late_share / late if start >= bits - late else 0.0))


@helper
def draw_lure(work: Workspace, spans: Array, bits: int) -> tuple[int, int]:
    """Draw the start of a wrong path into `work.event`, and return its first and last bit. It need not end."""
    start = uniform_below(work.rng_state, bits)
    end = min(start + spans[0] + uniform_below(work.rng_state, spans[1] - spans[0]), bits) - 1
    clear(work.event)
    for bit in range(start, end + 1):
        if bit == start or uniform(work.rng_state) < 0.5:
            merge_word(work.event, bit, ONE)
    return start, end


@inline
def lure_chance(spans: Array, bits: int, start: int, end: int) -> float:
    """Return the probability that `draw_lure` picks one given span, and one given pattern of bits in it."""
    return math.ldexp(1 / (bits * (spans[1] - spans[0])), start - end)


@helper
def wrong_between(work: Workspace, message: Array, decoded: Array, start: int, end: int) -> None:
    """Put the decoder's errors from bit `start` to bit `end` into `work.event`."""
    clear(work.event)
    for bit in range(start, end + 1):
        if read_symbol(message, bit, 1) != read_symbol(decoded, bit, 1):
            merge_word(work.event, bit, ONE)


@helper
def find_window(
    work: Workspace, encoder: Encoder, message: Array, sent: Array, before: int, after: int, lure_end: int
) -> Window:
    """Find the window of symbols around those that `work.event` changes, and fill `work.stretch` and `work.shift`.

    It has so many symbols `before` and `after` them.
    For a lure, it ends at the symbol `lure_end`. For a rival, that is 0.
    """
    for word in range(len(message)):
        work.messages[0, word], work.messages[1, word] = message[word], message[word] ^ work.event[word]
    for row in range(2):
        encode(encoder, work.messages[row], work.codewords[row])
    shift, packed_bits = work.codewords[1], encoder.packed_bits
    first, last = encoder.symbols, 0
    for word in range(len(shift)):
        shift[word] = subtract_symbols(shift[word], work.codewords[0, word], packed_bits)
        if shift[word]:
            first = min(first, (64 * word + lowest_bit(shift[word])) // packed_bits)
            last = (64 * word + highest_bit(shift[word])) // packed_bits
    end = lure_end if lure_end else min(last + 1 + after, encoder.symbols)
    changed = min(first, end - 1)
    first = max(changed - before, 0)
    size = min(end - first, WIDEST)
    for index in range(size):
        work.stretch[index] = read_symbol(sent, first + index, packed_bits)
        work.shift[index] = read_symbol(shift, first + index, packed_bits)
    return Window(first, size, changed - first, 2 if packed_bits == 1 else 4)
