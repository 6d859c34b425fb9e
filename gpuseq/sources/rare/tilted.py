"""Frames with more errors than the channel makes, and their importance weights (docs/limits.md, "Low bounds").

Each frame comes from one component of a fixed mixture, and weighs its probability under the channel over that under
the whole mixture. A component is a Markov chain of calm and stormy symbols, which all traces share. Calm symbols pass
through the true channel, and stormy ones through a noisier one.
"""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from gpuseq.frames import cpu, tables
from gpuseq.frames.bits import Word, clear, merge_word, read_symbol
from gpuseq.frames.packing import packed_bits_of
from gpuseq.model.channel import Channel
from gpuseq.model.decoder import RunKernel
from gpuseq.model.layout import Draws, Frames
from gpuseq.model.point import Point
from gpuseq.model.tally import Values
from gpuseq.sources.rare.constants import FRAME_WEIGHT, IS_PLAIN, TRUE_SHARE
from gpuseq.sources.rare.workspace import DRAWN, FRAME, KEY, uniform, uniform_below
from gpuseq.support.arrays import Array
from gpuseq.support.jit import inline, kernel

INSERTED, DELETED, REPLACED, PASSED = range(4)
STEADY_SHARE = 0.5  # So many frames are stormy throughout, and the rest, but for the plain ones, have short storms.
MOST_DEVIATIONS = 9  # The steady components lie 1, 2, 3 and up to so many standard deviations from the channel.
# Each kind of storm has a mean length, a chance of an error at each symbol, and some mean numbers in a frame. Short
# storms make all traces err at one place, and long ones overwhelm an inner code.
STORMS = (2.5, 0.35, (0.5, 1, 2, 4, 8, 16)), (12, 0.2, (0.5, 1, 2, 4))
HUGE = 1e150  # Likelihood ratios stop at this, so that no product of two overflows.
Chances = tuple[float, ...]
"""The chances of INSERTED, DELETED, REPLACED and PASSED while a symbol waits."""


class Mixture(NamedTuple):
    """Each array has a row for each component. The first is the channel itself."""

    shares: Array
    first: Array
    after_calm: Array
    after_storm: Array
    """These three are the chances that a symbol is stormy: the first one, one after a calm one, and any other."""
    chances: Array
    """float64 [component, event], in a storm."""
    ratios: Array
    """The same over the channel's chances."""


class Sizes(NamedTuple):
    symbols: int
    letters: int
    packed_bits: int


class Scratch(NamedTuple):
    rng_state: Array
    calm: Array
    stormy: Array
    """These two have each component's likelihood ratio so far, by the state of its chain at the next symbol."""
    ratios: Array
    """Each component's likelihood ratio of the present symbol's events, if that symbol is stormy."""


class TiltedBatch:
    """A drawn batch, for a measurement that decodes nothing."""

    def __init__(self, point: Point, numbers: range, frames: Frames) -> None:
        sizes = Sizes(point.code.symbols, 2**point.code.symbol_bits, packed_bits_of(point.code))
        mixture = mixture_for(point.nominal, sizes.letters, sizes.symbols, point.traces)
        self._weights, self._components = np.empty(len(numbers)), np.empty(len(numbers), np.int64)
        cpu.draw_codewords(point, numbers, frames)
        scratch = Scratch(np.empty(3, np.uint64), *np.empty((3, len(mixture.shares))))
        _draw_traces(tables.draws(point, numbers), mixture, sizes, frames, scratch, self._components, self._weights)

    def decode(self, run: RunKernel) -> None:
        pass

    def weights(self) -> Values:
        return {FRAME_WEIGHT: self._weights, IS_PLAIN: self._components == 0}


@lru_cache(maxsize=64)
def mixture_for(channel: Channel, letters: int, symbols: int, traces: int) -> Mixture:
    true = _tilted(channel, letters, 0, 0)
    steady = [(1.0, 1.0, 1.0, chances) for chances in dict.fromkeys(_steady(channel, letters, symbols * traces))]
    storms = []
    for length, errors, counts in STORMS:
        exponent = _exponent_for(errors, lambda s: 1 - _tilted(channel, letters, s, s)[PASSED])
        for start in dict.fromkeys(min(count / symbols, 0.5) for count in counts):
            stormy = start / (start + 1 / length)
            storms.append((stormy, start, 1 - 1 / length, _tilted(channel, letters, exponent, exponent)))
    shares = [TRUE_SHARE, *[STEADY_SHARE / len(steady)] * len(steady)]
    shares += [(1 - TRUE_SHARE - STEADY_SHARE) / len(storms)] * len(storms)
    first, after_calm, after_storm, chances = map(np.array, zip((0.0, 0.0, 0.0, true), *steady, *storms, strict=True))
    ratios = np.divide(chances, true, out=np.zeros_like(chances), where=np.array(true) > 0)
    return Mixture(np.array(shares), first, after_calm, after_storm, chances, ratios)


def _steady(channel: Channel, letters: int, symbols: int) -> Iterator[Chances]:
    """Yield ever noisier channels. It is not known which kind of error matters most, so some favour either kind."""
    true = _tilted(channel, letters, 0, 0)

    def deviations(indels: float, substitutions: float, exponent: float) -> float:
        """Return √(2·D), where D is the divergence of a whole frame's errors from the channel's, in nats."""
        chances = _tilted(channel, letters, exponent * indels, exponent * substitutions)
        each = sum(own * math.log(own / usual) for own, usual in zip(chances, true, strict=True) if usual)
        return math.sqrt(max(2 * symbols * each / (1 - chances[INSERTED]), 0))

    has_both = channel.p_sub and channel.p_ins + channel.p_del
    for indels, substitutions in ((1, 1), (1, 0.6), (0.6, 1)) if has_both else ((1, 1),):
        for wanted in range(1, MOST_DEVIATIONS + 1):
            exponent = _exponent_for(wanted, partial(deviations, indels, substitutions))
            yield _tilted(channel, letters, exponent * indels, exponent * substitutions)


def _tilted(channel: Channel, letters: int, indels: float, substitutions: float) -> Chances:
    """Make each error likelier by 2^(exponent · the bits that it costs), as in Chernoff's bound.

    Each factor has four digits, so that no machine's last bit of a power changes the frames.
    """

    def factor(likelihood: float, exponent: float) -> float:
        return float(f"{likelihood**-exponent:.3e}") if likelihood else 0.0

    weights = (
        channel.p_ins * factor(channel.p_ins, indels),
        channel.p_del * factor(channel.p_del, indels),
        channel.p_pass * channel.p_sub * factor(channel.p_sub / (letters - 1), substitutions),
        channel.p_pass * (1 - channel.p_sub),
    )
    return tuple(weight / math.fsum(weights) for weight in weights)


def _exponent_for(wanted: float, rising: Callable[[float], float]) -> float:
    """Find by bisection the exponent from 0 to 1 at which a function reaches a value, or else the nearer end."""
    exponent = 0.0
    for step in (2.0**-halvings for halvings in range(1, 13)):
        exponent += step * (rising(exponent + step) < wanted)
    return exponent


@inline
def _chosen(chances: Array, drawn: float) -> int:
    index = 0
    while index + 1 < len(chances) and drawn >= chances[index]:
        drawn -= chances[index]
        index += 1
    return index


@inline
def _append(sizes: Sizes, frames: Frames, slot: int, trace: int, symbol: int) -> None:
    """Add a symbol to a trace. One that has no more room is cut short, but keeps its true length."""
    position = frames.lengths[slot, trace] * sizes.packed_bits
    if position < 64 * (frames.traces.shape[2] - 1):
        merge_word(frames.traces[slot, trace], position, Word(symbol))
    frames.lengths[slot, trace] += 1


@kernel
def _draw_traces(
    draws: Draws, mixture: Mixture, sizes: Sizes, frames: Frames, scratch: Scratch, components: Array, weights: Array
) -> None:
    """Draw each frame's traces, and follow all components' chains forward to get their likelihood ratios."""
    rng_state, calm, stormy, ratios = scratch
    for slot in range(len(weights)):
        rng_state[KEY], rng_state[FRAME], rng_state[DRAWN] = draws.key, draws.first_frame + slot * draws.frame_step, 0
        own = components[slot] = _chosen(mixture.shares, uniform(rng_state))
        storm_chance = mixture.first[own]
        for other in range(len(calm)):
            calm[other], stormy[other], ratios[other] = 1 - mixture.first[other], mixture.first[other], 1.0
        for trace in range(frames.lengths.shape[1]):
            clear(frames.traces[slot, trace])
            frames.lengths[slot, trace] = 0
        for sent in range(sizes.symbols):
            symbol = read_symbol(frames.sent[slot], sent, sizes.packed_bits)
            is_stormy = uniform(rng_state) < storm_chance
            storm_chance = mixture.after_storm[own] if is_stormy else mixture.after_calm[own]
            for trace in range(frames.lengths.shape[1]):
                event = INSERTED
                while event == INSERTED:
                    event = _chosen(mixture.chances[own * is_stormy], uniform(rng_state))
                    if event == INSERTED:
                        _append(sizes, frames, slot, trace, uniform_below(rng_state, sizes.letters))
                    elif event != DELETED:
                        added = 1 + uniform_below(rng_state, sizes.letters - 1) if event == REPLACED else 0
                        _append(sizes, frames, slot, trace, (symbol + added) % sizes.letters)
                    for other in range(len(calm)):
                        ratios[other] = min(ratios[other] * mixture.ratios[other, event], HUGE)
            for other in range(len(calm)):
                in_storm = min(stormy[other] * ratios[other], HUGE)
                stormy[other] = calm[other] * mixture.after_calm[other] + in_storm * mixture.after_storm[other]
                calm[other] *= 1 - mixture.after_calm[other]
                calm[other] += in_storm * (1 - mixture.after_storm[other])
                ratios[other] = 1.0
        total = 0.0
        for other in range(len(calm)):
            total += mixture.shares[other] * (calm[other] + stormy[other])
        weights[slot] = 1 / total
