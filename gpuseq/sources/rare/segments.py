"""Frames with a *noisy segment*: a run of symbols in which the channel errs far more often than it truly does.

Such frames cause give-ups, and the errors that no planted rival foresees. Each width and level of noise is a component
of the proposal. All arithmetic of the tables is exactly rounded, so that every machine builds the same ones.
"""

import math
from decimal import Decimal, localcontext
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpuseq.frames import tables
from gpuseq.model.channel import Channel
from gpuseq.model.code import ALPHABETS, Tree
from gpuseq.model.layout import Encoder, Noise
from gpuseq.sources.rare.constants import MOST_ERRORS
from gpuseq.sources.rare.mixture import Mixture, channel_edges
from gpuseq.sources.rare.workspace import NEXT_ERROR, Workspace, draw_errors, log_ratio_between, uniform, uniform_below
from gpuseq.support.arrays import Array
from gpuseq.support.exact import exp2
from gpuseq.support.jit import helper, inline

TRUE_CHANNEL = 0  # The first row of the tables is the true channel, which has no segment.
PLACES = 4  # A segment may start at so many places within one width of it.
# Each pair is the width of a segment in symbols, and Pi + Pd + Ps inside it. It covers all traces, or a single one.
IN_ALL_TRACES = (
    (4, 0.25), (12, 0.12), (16, 0.3), (24, 0.2), (32, 0.07), (32, 0.15), (48, 0.15), (64, 0.1), (96, 0.07),
    (128, 0.09), (192, 0.04),
)  # fmt: skip
IN_ONE_TRACE = ((8, 0.3), (32, 0.15), (96, 0.08))
# These segments are fitted to the point. For each width, they have these divergences from its channel, in nats.
DIVERGENCES = {24: (4, 8), 48: (4, 8, 14), 96: (4, 8, 14), 192: (4, 8, 14), 384: (6,)}
NATS_A_BIT = 0.693


class Segments(NamedTuple):
    """The tables of the components that have a noisy segment, with a row for each."""

    shares: Array
    """float64: the component's share of all frames."""
    survival: Array
    kinds: Array
    """These two describe the channel inside the segment, as in `Noise`."""
    widths: Array
    strides: Array
    places: Array
    """int64: a segment ends at one of the first so many multiples of its stride."""
    single: Array
    """bool: the segment covers one trace, and not all."""
    log_ratios: Array
    """float64 [component, event]: log2 of how much likelier it makes a match, substitution, insertion and deletion."""


def _log_ratios(changed: list[float], true: list[float]) -> list[float]:
    """Return log2 of each changed probability over the true one; 0 for an event that cannot happen."""
    with localcontext(prec=30):
        pairs = zip(changed, true, strict=True)
        return [float(Decimal(new / old).ln() / Decimal(2).ln()) if old else 0.0 for new, old in pairs]


def _harsher(channel: Channel, total: float) -> Channel:
    """Return a channel with this `total` of errors.

    The kinds of error share it by their square roots, which lifts a rare kind more than a common one.
    """
    true = list(vars(channel).values())
    roots = [math.sqrt(chance) for chance in true]
    return Channel(*(max(old, total * root / math.fsum(roots)) for old, root in zip(true, roots, strict=True)))


def _at_divergence(channel: Channel, letters: int, nats: float) -> Channel:
    """Return the harsher channel whose divergence from this one is about so many nats for each symbol."""
    true, counts = channel_edges(channel, letters), (1, letters - 1, letters, 1)
    total = math.fsum(vars(channel).values())
    while True:
        total = min(1.1 * total + 0.002, MOST_ERRORS)  # The levels that are tried lie about a tenth apart.
        edges = channel_edges(harsher := _harsher(channel, total), letters)
        bits = math.fsum(map(math.prod, zip(edges, counts, _log_ratios(edges, true), strict=True)))
        if bits * NATS_A_BIT >= nats or total == MOST_ERRORS:
            return harsher


@lru_cache(maxsize=64)
def segment_tables(code: Tree, channel: Channel, traces: int, mixture: Mixture) -> Segments:
    """List each component as its width, its channel and whether it covers a single trace, and build the tables."""
    symbols, letters = code.symbols, len(ALPHABETS[code.alphabet])
    components, true_edges = [(symbols, channel, False)], channel_edges(channel, letters)
    for single, shapes in ((False, IN_ALL_TRACES), (True, IN_ONE_TRACE))[:traces]:
        components += [(width, _harsher(channel, total), single) for width, total in shapes]
    for width, divergences in DIVERGENCES.items():
        covered = min(width, symbols) * traces
        components += [(width, _at_divergence(channel, letters, nats / covered), False) for nats in divergences]
    # The last components cover the whole frame. One has two standard deviations more errors of every kind, and the
    # others drive the drift of one trace to half of the window, or to its edge.
    total, window = math.fsum(vars(channel).values()), channel.drift_window(symbols, traces)
    components.append((symbols, _harsher(channel, min(total + math.sqrt(4 * total / symbols), MOST_ERRORS)), False))
    for name in ("p_ins", "p_del"):
        for drift in (window / 2, window) if getattr(channel, name) else ():
            raised = min(getattr(channel, name) + drift / symbols, MOST_ERRORS)
            components.append((symbols, Channel(**vars(channel) | {name: raised}), True))
    noises = [tables.noise(inside, code.alphabet, symbols) for _, inside, _ in components]
    widths = np.array([min(width, symbols) for width, _, _ in components])
    strides = np.where(widths == symbols, symbols, widths // PLACES)
    unplanted_share = 1 - math.fsum(planted.share for planted in mixture.components)
    each = (unplanted_share - mixture.true_share) / (len(components) - 1)
    return Segments(
        np.array([mixture.true_share] + [each] * (len(components) - 1)),
        np.stack([noise.survival for noise in noises]),
        np.stack([noise.kinds for noise in noises]),
        widths,
        strides,
        (symbols + widths - 1) // strides,
        np.array([single for _, _, single in components]),
        np.array([_log_ratios(channel_edges(inside, letters), true_edges) for _, inside, _ in components]),
    )


@inline
def noise_of(segments: Segments, component: int, encoder: Encoder) -> Noise:
    """Return the channel inside the segment of this component."""
    return Noise(segments.survival[component], segments.kinds[component], encoder.symbols, encoder.packed_bits)


@inline
def _extent(segments: Segments, component: int, place: int, symbols: int) -> tuple[int, int]:
    """Return the symbols that a segment covers. It may stick out of the frame, so that all are covered as often."""
    end = (place + 1) * segments.strides[component]
    return max(end - segments.widths[component], 0), min(end, symbols)


@helper
def draw_noisy_segment(work: Workspace, segments: Segments, encoder: Encoder) -> None:
    """Draw a component and then the frame's channel errors. The segment's place and its trace are uniform."""
    chosen, component = uniform(work.rng_state) * segments.shares.sum(), 0
    while component < len(segments.shares) - 1 and chosen >= segments.shares[component]:
        chosen, component = chosen - segments.shares[component], component + 1
    true_noise = noise_of(segments, TRUE_CHANNEL, encoder)
    place = uniform_below(work.rng_state, segments.places[component])
    first, last = _extent(segments, component, place, encoder.symbols)
    noisy_trace = uniform_below(work.rng_state, len(work.counts))
    for trace in range(len(work.counts)):
        is_spared = segments.single[component] and trace != noisy_trace
        inside = noise_of(segments, TRUE_CHANNEL if is_spared else component, encoder)
        index = draw_errors(work, true_noise, trace, 0, 0, first)
        index = draw_errors(work, inside, trace, index, first, last)
        draw_errors(work, true_noise, trace, index, last, encoder.symbols)


@helper
def segment_ratio(work: Workspace, segments: Segments, symbols: int) -> float:
    """Return the probability of drawing these channel errors by any of the segments, over their true probability."""
    total, traces = 0.0, len(work.counts)
    for component in range(len(segments.widths)):
        rows = range(traces) if segments.single[component] else range(traces, traces + 1)
        of_component, width, stride = 0.0, segments.widths[component], segments.strides[component]
        for row in rows:
            place = 0
            while place < segments.places[component]:
                first, last = _extent(segments, component, place, symbols)
                clean_ahead = work.before[row, first, NEXT_ERROR] - last if last - first == width else 0
                alike = 1 + max(clean_ahead, 0) // stride  # Whole segments without an error have the same ratio.
                of_component += alike * exp2(log_ratio_between(work, row, first, last, segments.log_ratios[component]))
                place += alike
        total += segments.shares[component] * of_component / (segments.places[component] * len(rows))
    return total
