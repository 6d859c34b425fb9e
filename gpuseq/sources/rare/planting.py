"""Planting a rival or a wrong path: the sent stretch and its channel errors are drawn so that a decoder may take it.

The *stretch* is the part of the sent word in and around the symbols that the planted bits change. Any stretch can be
sent, since the offset is random. The tables are exactly rounded, so that every machine builds the same ones.
"""

import math
from decimal import Decimal, localcontext
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np

from gpuseq.frames.bits import Word, low_bits, merge_word, subtract_symbols
from gpuseq.model.channel import SMALLEST_PROBABILITY, Channel
from gpuseq.model.code import ALPHABETS, Tree
from gpuseq.model.layout import Encoder, Frames, Noise
from gpuseq.sources.rare.constants import MOST_ERRORS
from gpuseq.sources.rare.error_events import Events, bits_in, event_chance, event_laws, find_window, wrong_path_chance
from gpuseq.sources.rare.mixture import Component, Level, Power, Tilt, channel_edges, power
from gpuseq.sources.rare.path_pairs import PairWeights, draw_pair, pair_sums, pairs_through
from gpuseq.sources.rare.workspace import Window, Workspace, draw_errors, uniform_below
from gpuseq.support.arrays import Array
from gpuseq.support.exact import TINY, exp2, log2
from gpuseq.support.jit import helper, inline

STRETCH, TRACES = range(2)  # A set of edge weights serves to draw the sent stretch, or to draw the other traces.
ODDS_MARGIN = 36  # A rival's alignment may differ from the sent word's within so many symbols on each side of it.


class PlantingLaws(NamedTuple):
    """The tables of the components that plant something, with a row for each. `Component` explains their fields."""

    shares: Array
    path_spans: Array
    """int64 [component, 2]: the range of a wrong path's span, in bits. It is 0 and 0 for a rival."""
    margins: Array
    joint: Array
    tilts_others: Array
    edges: Array
    heads: Array
    open: Array
    """These three are the fields of `PairWeights`, indexed by the component and by STRETCH or TRACES."""
    true: Array
    """float64 [event]: the edges of the true channel."""
    likelihood: Array
    """The true channel's edges again, for both paths, in the shape of `PairWeights.edges`."""
    events: Events
    ends: Array
    """int64 [bit]: the number of symbols that are sent up to the end of the bit's section."""


def _tilted(channel: Channel, letters: int, level: Level, traces: int, floor: float) -> list[float]:
    """Return edge weights, as `channel_edges` does, whose errors weigh `level` together.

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
def planting_laws(code: Tree, channel: Channel, traces: int, components: tuple[Component, ...]) -> PlantingLaws:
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

    def path_span(component: Component) -> tuple[int, int]:
        if not component.wrong_path:
            return 0, 0
        least, most = (bits_in(code, symbols) for symbols in component.wrong_path)
        return least, max(most, least + 1)

    tilts = [(own, own.stretch, own.others or own.stretch) for own in components]
    widths = [len(section.masks) // code.symbol_bits for section in code.sections]
    return PlantingLaws(
        shares=np.array([component.share for component in components]),
        path_spans=np.array([path_span(component) for component in components]),
        margins=np.array([component.margins for component in components]),
        joint=np.array([component.joint for component in components]),
        tilts_others=np.array([component.others is not None for component in components]),
        edges=np.array([[edges(one, 1 if own.joint else traces), edges(rest, 1)] for own, one, rest in tilts]),
        heads=np.array([[tilt.head for tilt in both] for _, *both in tilts]),
        open=np.array([[bool(own.wrong_path) or tilt.rival_later is None for tilt in both] for own, *both in tilts]),
        true=np.array(channel_edges(channel, letters)),
        likelihood=np.array([[channel_edges(channel, letters)] * 2] * 2),
        events=event_laws(code, channel, traces, [component.root for component in components]),
        ends=np.repeat(np.cumsum(widths), [section.inputs for section in code.sections]),
    )


@inline
def plants_wrong_path(laws: PlantingLaws, component: int) -> bool:
    return bool(laws.path_spans[component, 0] > 0)


@inline
def _pair_weights(laws: PlantingLaws, component: int, role: int, window: Window) -> PairWeights:
    """Look up the edge weights of a component, for the STRETCH or for the other TRACES."""
    head = window.margin + laws.heads[component, role]
    return PairWeights(laws.edges[component, role], head, laws.open[component, role])


@inline
def window_of(
    work: Workspace, laws: PlantingLaws, component: int, encoder: Encoder, message: Array, sent: Array, end: int
) -> Window:
    """Find the window around `work.event`, whose last bit is `end`, with the margins of a component."""
    path_end = laws.ends[end] if plants_wrong_path(laws, component) else 0
    return find_window(work, encoder, message, sent, laws.margins[component, 0], laws.margins[component, 1], path_end)


@inline
def _weight_of_others(work: Workspace, laws: PlantingLaws, component: int, window: Window) -> float:
    """Return the total weight of the pairs of paths for a trace that is drawn after the stretch.

    It is 0 if such traces go through the true channel. They do so too where the weight underflows.
    """
    if not laws.tilts_others[component]:
        return 0.0
    total = pair_sums(work, window, _pair_weights(laws, component, TRACES, window), False)
    return total if total > TINY else 0.0


@helper
def plant(work: Workspace, laws: PlantingLaws, component: int, window: Window, true_noise: Noise) -> None:
    """Draw the sent symbols of the window into `work.stretch`, and each trace's channel errors into `work.errors`.

    The stretch is drawn jointly with the errors of one trace, which is chosen at random. Outside the window, all traces
    go through the true channel.
    """
    traces, last = len(work.counts), window.first + window.size
    joint_trace, pair_weights = uniform_below(work.rng_state, traces), _pair_weights(laws, component, STRETCH, window)
    index = draw_errors(work, true_noise, joint_trace, 0, 0, window.first)
    pair_sums(work, window, pair_weights, True)
    draw_pair(work, window, pair_weights, True, joint_trace)
    if laws.joint[component]:
        draw_errors(work, true_noise, joint_trace, index, last, true_noise.symbols)
    else:
        work.counts[joint_trace], joint_trace = 0, -1
    pair_weights = _pair_weights(laws, component, TRACES, window)
    others_are_tilted = _weight_of_others(work, laws, component, window) > 0
    for trace in range(traces):
        if trace != joint_trace and others_are_tilted:
            index = draw_errors(work, true_noise, trace, 0, 0, window.first)
            draw_pair(work, window, pair_weights, False, trace)
            draw_errors(work, true_noise, trace, index, last, true_noise.symbols)
        elif trace != joint_trace:
            draw_errors(work, true_noise, trace, 0, 0, true_noise.symbols)


@helper
def _planted_ratio(work: Workspace, laws: PlantingLaws, component: int, window: Window) -> float:
    """Return the probability that `plant` draws the stretch and the errors in `work`, over their true probability."""
    traces, pair_weights, log_ratios = len(work.counts), _pair_weights(laws, component, TRACES, window), work.log_ratios
    of_all_pairs, log_ratio = _weight_of_others(work, laws, component, window), 0.0
    for trace in range(traces):
        ratio = pairs_through(work, window, pair_weights, laws.true, trace) / of_all_pairs if of_all_pairs else 1.0
        log_ratios[trace] = log2(max(ratio, TINY))
        log_ratio += log_ratios[trace]
    pair_weights = _pair_weights(laws, component, STRETCH, window)
    mean, total = max(pair_sums(work, window, pair_weights, True), TINY), 0.0
    if not laws.joint[component]:
        return exp2(log_ratio + log2(max(pair_sums(work, window, pair_weights, False) / mean, TINY)))
    for joint_trace in range(traces):
        through = pairs_through(work, window, pair_weights, laws.true, joint_trace)
        total += exp2(log_ratio - log_ratios[joint_trace] + log2(max(through / mean, TINY)))
    return total / traces


@inline
def component_ratio(work: Workspace, laws: PlantingLaws, component: int, window: Window, start: int, end: int) -> float:
    """Return the probability that a component draws this frame and `work.event`, over the frame's true probability."""
    if plants_wrong_path(laws, component):
        chance = wrong_path_chance(laws.path_spans[component], len(laws.ends), start, end)
    else:
        chance = event_chance(work, laws.events, component, len(laws.ends), start, end)
    return float(laws.shares[component] * chance * _planted_ratio(work, laws, component, window))


@inline
def send_stretch(work: Workspace, window: Window, encoder: Encoder, frames: Frames, slot: int) -> None:
    """Put `work.stretch` into the sent word, and change the offset so that the codeword stays the same."""
    packed_bits, sent = encoder.packed_bits, frames.sent[slot]
    for index in range(window.size):
        position = (window.first + index) * packed_bits
        sent[position >> 6] &= ~(low_bits(packed_bits) << (position & 63))
        merge_word(sent, position, Word(work.stretch[index]))
    for word in range(len(sent)):
        frames.offset[slot, word] = subtract_symbols(sent[word], work.codewords[0, word], packed_bits)


@helper
def odds_of_rival(work: Workspace, laws: PlantingLaws, encoder: Encoder, message: Array, sent: Array) -> float:
    """Return how many times likelier the traces are under the rival of `work.event` than under the sent word."""
    window = find_window(work, encoder, message, sent, ODDS_MARGIN, ODDS_MARGIN, 0)
    pair_weights, log_odds = PairWeights(laws.likelihood, 0, False), 0.0
    for sign in (1, -1):  # The second pass has no shift, so it gives the likelihood of the sent word.
        for trace in range(len(work.counts)):
            log_odds += sign * log2(max(pairs_through(work, window, pair_weights, laws.true, trace), TINY))
        for index in range(window.size):
            work.shift[index] = 0
    return exp2(min(log_odds, 64.0))
