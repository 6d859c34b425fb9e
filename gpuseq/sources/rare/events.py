"""Error events: runs of message bits that start and end with a wrong bit, and hold no `gap` right bits in a row."""

import math

from gpuseq.backends.common.bits import ONE, clear, low_bits, merge_word, read_symbol, subtract_symbols
from gpuseq.backends.common.source import encode
from gpuseq.backends.common.types import Encoder
from gpuseq.backends.cpu.simd import highest_bit, lowest_bit
from gpuseq.sources.rare.proposal import LAST_BITS, MARGIN, WIDEST, Rivals
from gpuseq.sources.rare.work import Work, below, uniform
from gpuseq.support.arrays import Array
from gpuseq.support.jit import helper, inline


@helper
def draw_error_event(work: Work, rivals: Rivals, bits: int) -> tuple[int, int]:
    """Fill `work.event`. Returns its first and its last bit."""
    late = uniform(work.dice) < rivals.late_share
    start = bits - 1 - below(work.dice, min(bits, LAST_BITS) if late else bits)
    longest, span = min(bits - start, len(rivals.spans) - 1), 1
    chosen = uniform(work.dice) * rivals.spans[longest]
    while span < longest and chosen >= rivals.spans[span]:
        span += 1
    clear(work.event)
    end, zeros = start + span - 1, 0
    for bit in range(start, end + 1):
        zeros += 1
        if bit in (start, end) or zeros == rivals.gap or uniform(work.dice) < 0.5:
            merge_word(work.event, bit, ONE)
            zeros = 0
    return start, end


@helper
def event_chance(work: Work, rivals: Rivals, bits: int, start: int, end: int) -> float:
    """That `draw_error_event` gives `work.event`."""
    span, longest, late = end - start + 1, min(bits - start, len(rivals.spans) - 1), min(bits, LAST_BITS)
    if span > longest:
        return 0.0
    chance = (1 - rivals.late_share) / bits + (rivals.late_share / late if start >= bits - late else 0.0)
    chance *= (rivals.spans[span] - rivals.spans[span - 1]) / rivals.spans[longest]
    zeros = 0
    for bit in range(start + 1, end):
        chance *= 1.0 if zeros + 1 == rivals.gap else 0.5
        zeros = 0 if read_symbol(work.event, bit, 1) else zeros + 1
    return float(chance)


@helper
def next_event(work: Work, message: Array, decoded: Array, gap: int, bit: int, bits: int) -> tuple[int, int, int]:
    """Put the decoder's first event from `bit` on into `work.event`. Returns its ends, and how many bits err."""
    clear(work.event)
    start = end = wrong = 0
    while bit < bits and (wrong == 0 or bit - end <= gap):
        if read_symbol(message, bit, 1) != read_symbol(decoded, bit, 1):
            merge_word(work.event, bit, ONE)
            start, end, wrong = start if wrong else bit, bit, wrong + 1
        bit += 1
    return start, end, wrong


@helper
def draw_lure(work: Work, rivals: Rivals, bits: int) -> tuple[int, int]:
    """Fill `work.event` with the start of a wrong path, which need not come back. Returns its first and last bit."""
    start = below(work.dice, bits)
    end = min(start + rivals.lures[below(work.dice, len(rivals.lures))], bits) - 1
    clear(work.event)
    for bit in range(start, end + 1):
        if bit == start or uniform(work.dice) < 0.5:
            merge_word(work.event, bit, ONE)
    return start, end


@inline
def lure_chance(rivals: Rivals, bits: int, start: int, end: int) -> float:
    """That `draw_lure` picks one of its spans, and gives certain bits."""
    return math.ldexp(1 / (bits * len(rivals.lures)), start - end)


@helper
def wrong_between(work: Work, message: Array, decoded: Array, start: int, end: int) -> None:
    """Put the decoder's errors from bit `start` to bit `end` into `work.event`."""
    clear(work.event)
    for bit in range(start, end + 1):
        if read_symbol(message, bit, 1) != read_symbol(decoded, bit, 1):
            merge_word(work.event, bit, ONE)


@helper
def find_window(work: Work, encoder: Encoder, message: Array, sent: Array, limit: int) -> tuple[int, int]:
    """The symbols around those before `limit` that `work.event` changes: the first, and how many.

    Fills `stretch` and `shift`.
    """
    for word in range(len(message)):
        work.messages[0, word], work.messages[1, word] = message[word], message[word] ^ work.event[word]
    for row in range(2):
        encode(encoder, work.messages[row], work.codewords[row])
    shift, packed_bits = work.codewords[1], encoder.packed_bits
    first, last = encoder.symbols, 0
    for word in range(len(shift)):
        shift[word] = subtract_symbols(shift[word], work.codewords[0, word], packed_bits)
        shift[word] &= low_bits(limit * packed_bits - 64 * word)
        if shift[word]:
            first = min(first, (64 * word + lowest_bit(shift[word])) // packed_bits)
            last = (64 * word + highest_bit(shift[word])) // packed_bits
    first = max(min(first, last) - MARGIN, 0)
    size = min(min(last + 1 + MARGIN, encoder.symbols) - first, WIDEST)
    for index in range(size):
        work.stretch[index] = read_symbol(sent, first + index, packed_bits)
        work.shift[index] = read_symbol(shift, first + index, packed_bits)
    return first, size
