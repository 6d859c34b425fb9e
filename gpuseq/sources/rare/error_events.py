"""The wrong message bits of a rival or of a wrong path: drawing them, and the probability of drawing given ones.

An error event is a run of message bits that starts and ends with a wrong bit, and has no `gap` right bits in a row.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpuseq.frames import tables
from gpuseq.frames.bits import ONE, Word, clear, merge_word, read_symbol, read_word, subtract_symbols
from gpuseq.frames.codewords import encode
from gpuseq.model.channel import Channel
from gpuseq.model.code import ALPHABETS, Tree
from gpuseq.model.layout import Encoder
from gpuseq.model.sections import state_bits
from gpuseq.sources.rare.mixture import power
from gpuseq.sources.rare.workspace import WIDEST, Window, Workspace, uniform, uniform_below
from gpuseq.support.arrays import Array
from gpuseq.support.jit import helper, inline
from gpuseq.support.simd import highest_bit, lowest_bit

LAST_BITS = 24  # Events start more often in so many last bits of the message, which the code protects less.
SHORT = 12  # Events that span at most so many bits are also drawn by their Hamming distance.
RESYNC = 9  # A wrong path that has the right state again may still have the wrong drift for so many symbols.


class Events(NamedTuple):
    gap: int
    """The number of right bits in a row that separates two error events."""
    late_share: float
    """The share of events that are made to start among the LAST_BITS."""
    spans: Array
    """float64 [component, span]: running sums of the weights of the spans. The bits inside are then uniform."""
    short_share: float
    """The share of events whose pattern is drawn from `short`, and not by its span."""
    short: Array
    """float64: running sums of the weights of the patterns 1, 3, 5 and so on, the first bit lowest."""


def bits_in(code: Tree, symbols: int) -> int:
    """Return the message bits that so many symbols carry, and at least one."""
    return max(round(symbols * code.message_bits / code.symbols), 1)


def event_laws(code: Tree, channel: Channel, traces: int, roots: Sequence[float]) -> Events:
    """Build the tables for a point, with one law of the span for each of the `roots`.

    One more bit of span doubles the number of events, but makes it harder for the sent stretch to resemble its rival by
    chance. The two effects give the ratio of a geometric law, which is then raised to the root. A smaller root gives
    longer events.
    """
    gap = max(state_bits(code.sections)) + bits_in(code, RESYNC)
    ratio = min(2 * power(len(ALPHABETS[code.alphabet]), -code.symbols / code.message_bits), 0.8)
    spans = [np.cumsum([0.0, *_powers(power(ratio, root), min(code.message_bits, WIDEST // 2))]) for root in roots]
    # The more of the channel's errors are substitutions, the more events are drawn by their Hamming distance. Its
    # weight is the Bhattacharyya parameter of the substitutions, softened by a power below 1.
    substituted = channel.p_sub / math.fsum(vars(channel).values())
    short = _short_weights(code, power(2 * math.sqrt(channel.p_sub), 0.75 * traces), gap) if substituted else [1.0]
    late_share = 0.1 if code.blocks else 0.5
    return Events(gap, late_share, np.array(spans), 0.6 * substituted, np.cumsum([0.0, *short]))


def _powers(base: float, count: int) -> Array:
    return np.cumprod([1.0] + [base] * (count - 1))


def _short_weights(code: Tree, tilt: float, gap: int) -> list[float]:
    """Weigh each short pattern of wrong bits by the Hamming distance between the two codewords.

    Substitutions favour the rivals that differ in few symbols, so each further symbol multiplies the weight by `tilt`.
    The distance varies along a punctured code, so it is taken at a few neighbouring bits in the middle of the frame.
    """
    span, encoder = min(SHORT, code.message_bits), tables.encoder(code)
    last = (code.message_bits - span + 1) // 2
    first, distances = max(last - 5, 0), []
    for start in range(first, last + 1):
        rows = [
            int.from_bytes(encoder.patterns[bit // 4, 1 << bit % 4].astype("<u8").tobytes(), "little")
            << 64 * int(encoder.first_words[bit // 4] - encoder.first_words[first // 4])
            for bit in range(start, start + span)
        ]
        words = rows[:1]
        for row in rows[1:]:
            words += [word ^ row for word in words]
        binary = encoder.packed_bits == 1  # Otherwise each letter is packed as one hexadecimal digit.
        distances.append([word.bit_count() if binary else len(f"{word:x}".replace("0", "")) for word in words])
    least = min(map(min, distances))
    weights = _powers(min(tilt, 1.0), max(map(max, distances)) - least + 1)
    return [
        0.0
        if "0" * gap in f"{2 * index + 1:b}"
        else max(math.fsum(weights[distance - least] for distance in at_each_start), 1e-9)
        for index, at_each_start in enumerate(zip(*distances, strict=True))
    ]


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
def draw_error_event(work: Workspace, events: Events, component: int, bits: int) -> tuple[int, int]:
    """Draw the wrong bits of a rival into `work.event`, and return the first and the last of them."""
    late = uniform(work.rng_state) < events.late_share
    start = bits - 1 - uniform_below(work.rng_state, min(bits, LAST_BITS) if late else bits)
    spans, patterns = _fitting(events, bits - start)
    clear(work.event)
    if uniform(work.rng_state) < events.short_share:
        pattern = Word(2 * _pick(work, events.short, patterns) + 1)
        merge_word(work.event, start, pattern)
        return start, start + highest_bit(pattern)
    end, zeros = start + _pick(work, events.spans[component], spans), 0
    for bit in range(start, end + 1):
        zeros += 1
        if bit in (start, end) or zeros == events.gap or uniform(work.rng_state) < 0.5:
            merge_word(work.event, bit, ONE)
            zeros = 0
    return start, end


@helper
def event_chance(work: Workspace, events: Events, component: int, bits: int, start: int, end: int) -> float:
    """Return the probability that `draw_error_event` draws `work.event`."""
    spans, patterns = _fitting(events, bits - start)
    chance, zeros = (1 - events.short_share) * _chance(events.spans[component], spans, end - start), 0
    for bit in range(start + 1, end):
        chance *= 1.0 if zeros + 1 == events.gap else 0.5
        zeros = 0 if read_symbol(work.event, bit, 1) else zeros + 1
    if end - start < SHORT:
        pattern = int(np.int64(read_word(work.event, start) >> ONE))
        chance += events.short_share * _chance(events.short, patterns, pattern)
    late = min(bits, LAST_BITS)
    return chance * ((1 - events.late_share) / bits + (events.late_share / late if start >= bits - late else 0.0))


@helper
def draw_wrong_path(work: Workspace, spans: Array, bits: int) -> tuple[int, int]:
    """Draw the start of a wrong path into `work.event`, and return its first and last bit. It need not end."""
    start = uniform_below(work.rng_state, bits)
    end = min(start + spans[0] + uniform_below(work.rng_state, spans[1] - spans[0]), bits) - 1
    clear(work.event)
    for bit in range(start, end + 1):
        if bit == start or uniform(work.rng_state) < 0.5:
            merge_word(work.event, bit, ONE)
    return start, end


@inline
def wrong_path_chance(spans: Array, bits: int, start: int, end: int) -> float:
    """Return the probability that `draw_wrong_path` picks one given span, and one given pattern of bits in it."""
    return math.ldexp(1 / (bits * (spans[1] - spans[0])), start - end)


@helper
def list_wrong_bits(work: Workspace, message: Array, decoded: Array, start: int, end: int) -> None:
    """Put the decoder's errors from bit `start` to bit `end` into `work.event`."""
    clear(work.event)
    for bit in range(start, end + 1):
        if read_symbol(message, bit, 1) != read_symbol(decoded, bit, 1):
            merge_word(work.event, bit, ONE)


@helper
def find_window(
    work: Workspace, encoder: Encoder, message: Array, sent: Array, before: int, after: int, path_end: int
) -> Window:
    """Find the window of symbols around those that `work.event` changes, and fill `work.stretch` and `work.shift`.

    It has so many symbols `before` and `after` them, unless `path_end` is above 0. That is where a wrong path ends.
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
    end = path_end if path_end else min(last + 1 + after, encoder.symbols)
    changed = min(first, end - 1)
    first = max(changed - before, 0)
    size = min(end - first, WIDEST)
    for index in range(size):
        work.stretch[index] = read_symbol(sent, first + index, packed_bits)
        work.shift[index] = read_symbol(shift, first + index, packed_bits)
    return Window(first, size, changed - first, 2 if packed_bits == 1 else 4)
