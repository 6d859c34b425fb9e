"""The tables from which the error event of a planted rival is drawn: where it starts, its span and its pattern."""

import math
from collections.abc import Sequence
from decimal import Decimal, localcontext
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from gpuseq.frames import tables
from gpuseq.model.channel import Channel
from gpuseq.model.code import ALPHABETS, Tree
from gpuseq.model.sections import state_bits
from gpuseq.sources.rare.workspace import WIDEST
from gpuseq.support.arrays import Array

LAST_BITS = 24  # events start more often in so many last bits of the message, which the code protects less
SHORT = 12  # bits; events of at most this span are also drawn by their Hamming distance
RESYNC = 9  # symbols in which a wrong path that has the right state again may still have the wrong drift


class Events(NamedTuple):
    gap: int
    """The number of right bits in a row that separates two error events."""
    late_share: float
    """The share of events that are made to start among the LAST_BITS."""
    spans: Array
    """float64 [kind, span]: running sums of the weights of the spans. The bits inside are then uniform."""
    short_share: float
    """The share of events whose pattern is drawn from `short`, and not by its span."""
    short: Array
    """float64: running sums of the weights of the patterns 1, 3, 5 and so on, the first bit lowest."""


def power(base: float, exponent: float) -> float:
    """Raise to a power with the same result on every machine, which `**` does not promise."""
    with localcontext(prec=30):
        return float(Decimal(base) ** Decimal(exponent)) if base else 0.0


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
    spans = [_running_sums(_powers(power(ratio, root), min(code.message_bits, WIDEST // 2))) for root in roots]
    substituted = channel.p_sub / math.fsum(vars(channel).values())
    short = _short_weights(code, power(2 * math.sqrt(channel.p_sub), 0.75 * traces), gap) if substituted else [1.0]
    return Events(gap, 0.1 if code.blocks else 0.5, np.array(spans), 0.6 * substituted, _running_sums(short))


def _powers(base: float, count: int) -> list[float]:
    return list(accumulate([base] * (count - 1), float.__mul__, initial=1.0))


def _running_sums(weights: Sequence[float]) -> Array:
    return np.array(list(accumulate(weights, initial=0.0)))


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
        binary = encoder.packed_bits == 1  # a letter is a hexadecimal digit
        distances.append([word.bit_count() if binary else len(f"{word:x}".replace("0", "")) for word in words])
    least = min(map(min, distances))
    weights = _powers(min(tilt, 1.0), max(map(max, distances)) - least + 1)
    return [
        0.0
        if "0" * gap in f"{2 * index + 1:b}"
        else max(math.fsum(weights[distance - least] for distance in at_each_start), 1e-9)
        for index, at_each_start in enumerate(zip(*distances, strict=True))
    ]
