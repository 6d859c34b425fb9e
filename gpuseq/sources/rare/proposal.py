"""The distributions that rare frames are drawn from, as tables. They follow from the code, channel and traces alone.

These constants decide the frames of stored points, so they must not change. All arithmetic here is exactly rounded,
so that every machine builds the same tables.
"""

import math
from decimal import Decimal, localcontext
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from gpuseq.backends import tables
from gpuseq.model.channel import SMALLEST_PROBABILITY, Channel
from gpuseq.model.code import ALPHABETS, Code
from gpuseq.model.point import RARE_ERRORS
from gpuseq.model.sections import state_bits
from gpuseq.support.arrays import Array

STORM_SHARE, LURE_SHARE = 0.15, 0.15  # of all frames; the others get a rival
LURES = (6, 24, 33, 45)  # symbols for which a lure follows the received ones
MARGIN = 8  # symbols on each side of those in which a rival differs
WIDEST = 256  # symbols of a rival's window
BAND = 6  # the largest shift between a stretch and its rival that is favoured
LAST_BITS = 24  # of a message, where events get extra draws: less of the code protects them
SPANS = ((0.25, 0.2), (0.8, 0.7), (0.9, 0.1))  # ratios of geometric laws of an event's span, and their shares
# The last column of these two says whether the rival may also make the kinds of error that the channel lacks.
# The powers to which a trace's draw raises the edge weights of the sent word's path, and of its rival's
LEANINGS = ((0.65, 0.45, False), (0.75, 0.5, False), (0.85, 0.65, False), (0.8, 0.55, True))
# For each trace, the power to which a stretch's draw raises the weights of its alignment with the rival
TIES = ((1.4, False), (0.75, False), (0.9, False), (1.2, True))
# Width in symbols, and Pi + Pd + Ps inside
STORMS = (
    (4, 0.25),
    (12, 0.15),
    (16, 0.25),
    (28, 0.16),
    (32, 0.1),
    (48, 0.15),
    (64, 0.11),
    (96, 0.07),
    (120, 0.09),
    (192, 0.05),
)
PLACES = 4  # of a storm, within its own width


class Storms(NamedTuple):
    """A row for each kind. The first is no storm at all, but the true channel."""

    survival: Array
    kinds: Array
    """As in `Noise`."""
    widths: Array
    strides: Array
    places: Array
    """int64: a storm ends at one of the first so many multiples of its stride."""
    single: Array
    """bool: it strikes one trace, not all."""
    gains: Array
    """float64 [kind, event]: log2 of how much likelier it makes a match, substitution, insertion and deletion."""


class Rivals(NamedTuple):
    spans: Array
    """float64 [span]: the chance of an event of at most so many bits."""
    gap: int
    """So many right bits in a row part two events."""
    lures: Array
    """int64: the spans of lures, in bits."""
    ends: Array
    """int64 [bit]: the symbols that are sent up to the end of its section."""
    late_share: float
    """Of the events that are drawn among the LAST_BITS."""
    ties: Array
    """float64 [kind, 2]: the weights of a gap and of a mismatch in an alignment of a stretch with its rival."""
    edges: Array
    """float64 [leaning, sent or rival, event]: the channel's edge weights, raised to the leaning's powers."""
    gains: Array
    """float64 [leaning, event]: log2 of the sent word's edge over the true one."""


def _power(base: float, exponent: float) -> float:
    with localcontext(prec=30):
        return float(Decimal(base) ** Decimal(exponent)) if base else 0.0


def _gains(changed: list[float], true: list[float]) -> list[float]:
    """An event that cannot happen is never drawn, so its gain does not matter."""
    with localcontext(prec=30):
        pairs = zip(changed, true, strict=True)
        return [float(Decimal(new / old).ln() / Decimal(2).ln()) if old else 0.0 for new, old in pairs]


def _edges(channel: Channel, letters: int) -> list[float]:
    """Each for one given symbol that comes out, in the order MATCH, SUBSTITUTION, INSERTION, DELETION."""
    passed = channel.p_pass
    return [
        passed * (1 - channel.p_sub),
        passed * channel.p_sub / (letters - 1),
        channel.p_ins / letters,
        channel.p_del,
    ]


def _harsher(channel: Channel, total: float) -> Channel:
    """The kinds of error share the total by their square roots, which lifts a rare kind more than a common one."""
    true = list(vars(channel).values())
    roots = [math.sqrt(chance) for chance in true]
    return Channel(*(max(old, total * root / math.fsum(roots)) for old, root in zip(true, roots, strict=True)))


@lru_cache(maxsize=64)
def storms(code: Code, channel: Channel, traces: int) -> Storms:
    symbols, letters = code.symbols, len(ALPHABETS[code.alphabet])
    kinds = [(symbols, channel, False)]
    for single in (False, True)[:traces]:
        kinds += [(width, _harsher(channel, total), single) for width, total in STORMS]
    # Over the whole frame: a little more of everything, and a drift that reaches half of the window or all of it.
    total, window = math.fsum(vars(channel).values()), channel.drift_window(symbols, traces)
    kinds.append((symbols, _harsher(channel, min(total + math.sqrt(4 * total / symbols), RARE_ERRORS)), False))
    for name in ("p_ins", "p_del"):
        for drift in (window / 2, window) if getattr(channel, name) else ():
            raised = min(getattr(channel, name) + drift / symbols, RARE_ERRORS)
            kinds.append((symbols, Channel(**vars(channel) | {name: raised}), True))
    noises = [tables.noise(inside, code.alphabet, symbols) for _, inside, _ in kinds]
    widths = np.array([min(width, symbols) for width, _, _ in kinds])
    strides = np.where(widths == symbols, symbols, widths // PLACES)
    return Storms(
        np.stack([noise.survival for noise in noises]),
        np.stack([noise.kinds for noise in noises]),
        widths,
        strides,
        (symbols + widths - 1) // strides,
        np.array([single for _, _, single in kinds]),
        np.array([_gains(_edges(inside, letters), _edges(channel, letters)) for _, inside, _ in kinds]),
    )


@lru_cache(maxsize=64)
def rivals(code: Code, channel: Channel, traces: int) -> Rivals:
    letters, longest = len(ALPHABETS[code.alphabet]), min(code.message_bits, WIDEST // 2)
    chances = [math.fsum(share * (1 - r) * _power(r, span) for r, share in SPANS) for span in range(longest)]

    # A decoder that assumes another channel can prefer a rival that the true one rules out. So the rival's edges have
    # a floor: a tiny one, which keeps every trace possible, and in some draws a generous one.
    def floored(floor: float) -> Channel:
        return Channel(*(max(chance, floor) for chance in vars(channel).values()))

    tiny, generous = floored(SMALLEST_PROBABILITY), floored(min(max(vars(channel).values()), 0.05))

    def tie(own: Channel, power: float) -> tuple[float, float]:
        """How alike the traces of two words are (Bhattacharyya), for a shift and for a differing symbol."""
        match, substitution, insertion, deletion = _edges(own, letters)
        mismatch = 2 * math.sqrt(match * substitution) + (letters - 2) * substitution
        weights = math.sqrt(deletion) + math.sqrt(insertion), mismatch
        gap, mismatch = (max(_power(min(weight, 1), power), 1e-30) for weight in weights)
        return gap, mismatch

    true, widths = _edges(channel, letters), [len(section.masks) // code.symbol_bits for section in code.sections]
    edges = [
        [
            [_power(edge, a) for edge in true],
            [_power(edge, b) for edge in _edges(generous if lax else tiny, letters)],
        ]
        for a, b, lax in LEANINGS
    ]
    return Rivals(
        np.array(list(accumulate(chances, initial=0.0))),
        max(*state_bits(code.sections), 1),
        np.unique([max(round(symbols * code.message_bits / code.symbols), 1) for symbols in LURES]),
        np.repeat(np.cumsum(widths), [section.inputs for section in code.sections]),
        0.1 if code.blocks else 0.5,
        np.array([tie(generous if lax else tiny, power * traces) for power, lax in TIES]),
        np.array(edges),
        np.array([_gains(own, true) for own, _ in edges]),
    )
