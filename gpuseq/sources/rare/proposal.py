"""The proposal of `mixture` for one point, as tables. They follow from the code, the channel and the traces alone.

All arithmetic here is exactly rounded, so that every machine builds the same tables.
"""

import math
from decimal import Decimal, localcontext
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np

from gpuseq.frames import tables
from gpuseq.model.channel import SMALLEST_PROBABILITY, Channel
from gpuseq.model.code import ALPHABETS, Tree
from gpuseq.sources.rare import MOST_ERRORS
from gpuseq.sources.rare.event_laws import Events, bits_in, event_laws, power
from gpuseq.sources.rare.mixture import FITTED_STORMS, SINGLE_STORMS, STORMS, Kind, Level, Mixture, Power, Tilt
from gpuseq.support.arrays import Array

STRETCH, TRACES = range(2)  # what a set of edge weights is for: drawing the sent stretch, or the other traces
PLACES = 4  # at which a storm may start, within one width of it


class Storms(NamedTuple):
    """The tables of storm frames, with a row for each kind. The first kind is no storm, but the true channel."""

    shares: Array
    """Among all frames."""
    survival: Array
    kinds: Array
    """As in `Noise`."""
    widths: Array
    strides: Array
    places: Array
    """int64: a storm ends at one of the first so many multiples of its stride."""
    single: Array
    """bool: it strikes one trace, not all."""
    log_ratios: Array
    """float64 [kind, event]: log2 of how much likelier it makes a match, substitution, insertion and deletion."""


class PlantingLaws(NamedTuple):
    """The tables of rival and lure frames, with a row for each kind."""

    shares: Array
    lures: Array
    """int64 [kind, 2]: the range of a lure's span, in bits; 0 and 0 for a rival."""
    margins: Array
    """int64 [kind, 2]"""
    leads: Array
    """bool: one trace keeps the errors that were drawn along with the stretch."""
    others: Array
    """bool: the other traces are tilted towards the rival too."""
    edges: Array
    heads: Array
    open: Array
    """[kind, STRETCH or TRACES, ...]: as in `PairWeights`."""
    true: Array
    """float64 [event]: the channel's edges."""
    likelihood: Array
    """The channel's edges in the form of one kind's `edges`, for both paths."""
    events: Events
    ends: Array
    """int64 [bit]: the symbols that are sent up to the end of its section."""


def _log_ratios(changed: list[float], true: list[float]) -> list[float]:
    """Return log2 of each changed probability over the true one; 0 for an event that cannot happen."""
    with localcontext(prec=30):
        pairs = zip(changed, true, strict=True)
        return [float(Decimal(new / old).ln() / Decimal(2).ln()) if old else 0.0 for new, old in pairs]


def _edges(channel: Channel, letters: int) -> list[float]:
    """Return the probabilities of a match, substitution, insertion and deletion, each for one given output symbol."""
    passed = channel.p_pass
    return [
        passed * (1 - channel.p_sub),
        passed * channel.p_sub / (letters - 1),
        channel.p_ins / letters,
        channel.p_del,
    ]


def _harsher(channel: Channel, total: float) -> Channel:
    """Return a channel with this `total` of errors.

    The kinds of error share it by their square roots, which lifts a rare kind more than a common one.
    """
    true = list(vars(channel).values())
    roots = [math.sqrt(chance) for chance in true]
    return Channel(*(max(old, total * root / math.fsum(roots)) for old, root in zip(true, roots, strict=True)))


def _surprising(channel: Channel, letters: int, nats: float) -> Channel:
    """Return the harsher channel whose divergence from this one is about so many nats for each symbol."""
    true, counts = _edges(channel, letters), (1, letters - 1, letters, 1)
    total = math.fsum(vars(channel).values())
    while True:
        total = min(1.1 * total + 0.002, MOST_ERRORS)
        edges = _edges(harsher := _harsher(channel, total), letters)
        bits = math.fsum(map(math.prod, zip(edges, counts, _log_ratios(edges, true), strict=True)))
        if bits * 0.693 >= nats or total == MOST_ERRORS:
            return harsher


@lru_cache(maxsize=64)
def storms(code: Tree, channel: Channel, traces: int, mixture: Mixture) -> Storms:
    symbols, letters = code.symbols, len(ALPHABETS[code.alphabet])
    kinds = [(symbols, channel, False)]
    for single, shapes in ((False, STORMS), (True, SINGLE_STORMS))[:traces]:
        kinds += [(width, _harsher(channel, total), single) for width, total in shapes]
    for width, surprise in FITTED_STORMS:
        kinds.append((width, _surprising(channel, letters, surprise / (min(width, symbols) * traces)), False))
    # Over the whole frame: a little more of everything, and a drift that reaches half of the window or all of it.
    total, window = math.fsum(vars(channel).values()), channel.drift_window(symbols, traces)
    kinds.append((symbols, _harsher(channel, min(total + math.sqrt(4 * total / symbols), MOST_ERRORS)), False))
    for name in ("p_ins", "p_del"):
        for drift in (window / 2, window) if getattr(channel, name) else ():
            raised = min(getattr(channel, name) + drift / symbols, MOST_ERRORS)
            kinds.append((symbols, Channel(**vars(channel) | {name: raised}), True))
    noises = [tables.noise(inside, code.alphabet, symbols) for _, inside, _ in kinds]
    widths = np.array([min(width, symbols) for width, _, _ in kinds])
    strides = np.where(widths == symbols, symbols, widths // PLACES)
    each = (mixture.storm_share - mixture.true_share) / (len(kinds) - 1)
    return Storms(
        np.array([mixture.true_share] + [each] * (len(kinds) - 1)),
        np.stack([noise.survival for noise in noises]),
        np.stack([noise.kinds for noise in noises]),
        widths,
        strides,
        (symbols + widths - 1) // strides,
        np.array([single for _, _, single in kinds]),
        np.array([_log_ratios(_edges(inside, letters), _edges(channel, letters)) for _, inside, _ in kinds]),
    )


def _tilted(channel: Channel, letters: int, level: Level, traces: int, floor: float) -> list[float]:
    """Return edge weights, as `_edges` does, whose errors weigh `level` together.

    The kinds of error share that by a power of their probabilities, as in Chernoff's exponential tilting. No
    probability is taken below `floor`.
    """
    true, counts = math.fsum(vars(channel).values()), (letters - 1, letters, 1)
    total = power(true, level.power * traces) if isinstance(level, Power) else level
    total = min(max(total, SMALLEST_PROBABILITY**2), MOST_ERRORS)
    with localcontext(prec=30):
        exponent = min(float(Decimal(total).ln() / Decimal(true).ln()), 1)
    chances = channel.p_sub, channel.p_ins, channel.p_del
    errors = [power(max(chance, floor) / count, exponent) for chance, count in zip(chances, counts, strict=True)]
    scale = total / math.fsum(error * count for error, count in zip(errors, counts, strict=True))
    return [1 - total, *(scale * error for error in errors)]


@lru_cache(maxsize=64)
def planting_laws(code: Tree, channel: Channel, traces: int, kinds: tuple[Kind, ...]) -> PlantingLaws:
    letters = len(ALPHABETS[code.alphabet])
    tilted = cache(partial(_tilted, channel, letters))

    def edges(tilt: Tilt, stands_for: int) -> list[list[list[float]]]:
        """Return the weights [head or rest, path, event]. A tiny floor makes sure that some pair of paths exists."""
        floor = max(vars(channel).values()) if tilt.any_error else SMALLEST_PROBABILITY
        anything = [1 / letters, 1 / letters, 0.0, 0.0]
        return [
            [tilted(sent, stands_for, 0.0), anything if rival is None else tilted(rival, stands_for, floor)]
            for sent, rival in ((tilt.sent, tilt.rival), (tilt.sent_later, tilt.rival_later))
        ]

    def lure_spans(kind: Kind) -> tuple[int, int]:
        if not kind.lure:
            return 0, 0
        least, most = (bits_in(code, symbols) for symbols in kind.lure)
        return least, max(most, least + 1)

    tilts = [(kind, kind.stretch, kind.others or kind.stretch) for kind in kinds]
    widths = [len(section.masks) // code.symbol_bits for section in code.sections]
    return PlantingLaws(
        shares=np.array([kind.share for kind in kinds]),
        lures=np.array([lure_spans(kind) for kind in kinds]),
        margins=np.array([kind.margins for kind in kinds]),
        leads=np.array([kind.leads for kind in kinds]),
        others=np.array([kind.others is not None for kind in kinds]),
        edges=np.array([[edges(one, 1 if kind.leads else traces), edges(rest, 1)] for kind, one, rest in tilts]),
        heads=np.array([[tilt.head for tilt in both] for _, *both in tilts]),
        open=np.array([[bool(kind.lure) or tilt.rival_later is None for tilt in both] for kind, *both in tilts]),
        true=np.array(_edges(channel, letters)),
        likelihood=np.array([[_edges(channel, letters)] * 2] * 2),
        events=event_laws(code, channel, traces, [kind.root for kind in kinds]),
        ends=np.repeat(np.cumsum(widths), [section.inputs for section in code.sections]),
    )
