"""Drawing frames that are likely to fail, and weighing those that do (docs/rare.md, "Method").

The proposal is a mixture of three kinds of frame:

- a *rival* frame has a second codeword planted in it, which explains its traces about as well as the sent one;
- a *lure* frame has the start of a wrong path planted in it, which draws a search away until it gives up;
- a *storm* frame has a stretch with far more channel errors than usual.

A wrong output consists of error events. Each could have come about in a storm, or by being planted as the rival. Its
importance weight is its true probability over the sum of those two (the balance heuristic of Veach and Guibas). A give-
up is weighed in the same way, between storms and lures. In a rival or lure frame, only the planted failure counts.
"""

from typing import NamedTuple

import numpy as np

from gpuseq.frames import tables
from gpuseq.frames.bits import count_ones
from gpuseq.frames.cpu import draw_codewords
from gpuseq.model.layout import BIT_ERRORS, GAVE_UP, Draws, Encoder, Frames
from gpuseq.model.point import Point
from gpuseq.sources.rare import MOST_WEIGHT, WEIGHTS
from gpuseq.sources.rare.error_events import draw_error_event, draw_lure, event_chance, lure_chance
from gpuseq.sources.rare.mistakes import NO_BIT, list_doubts, mistake_of_planted
from gpuseq.sources.rare.mixture import mixture_for
from gpuseq.sources.rare.planting import odds_of_rival, plant, planted_ratio, send_stretch, window_of_kind
from gpuseq.sources.rare.proposal import PlantingLaws, Storms, planting_laws, storms
from gpuseq.sources.rare.storms import TRUE_CHANNEL, draw_storm, noise_of, storm_ratio
from gpuseq.sources.rare.weights import STORM_FRAME, followed_the_lure, weigh_frame
from gpuseq.sources.rare.workspace import (
    DRAWN,
    FRAME,
    KEY,
    Window,
    Workspace,
    apply_errors,
    count_errors_before,
    uniform,
    workspace_for,
)
from gpuseq.support.arrays import Array
from gpuseq.support.jit import inline, kernel

STAKES = np.dtype([(name, np.float64) for name in ("weight", "bits", "odds", "luck")])
"""What is known of a frame before it is decoded.

`weight` is at least the importance weight of a failure in it. `bits` is the number of a rival's wrong bits, or LURE or
STORM. `odds` is how much likelier a rival is than the sent word, and `luck` is a uniform random number.
"""
LURE, STORM = 0, -1


class Drawn:
    """A batch that the sampler has filled.

    The channel errors of a frame are not kept. Only the frames that fail need a weight, and they are drawn again.
    """

    def __init__(self, point: Point, numbers: range, frames: Frames) -> None:
        draw_codewords(point, numbers, frames)
        self._state = _proposal_for(point, numbers), frames, workspace_for(point), frames.sent.copy()
        self._has_llr = point.decoder.gives_llr and not point.decoder.plugins  # a plug-in may leave it out
        self.stakes = np.ones(len(numbers), STAKES)
        _draw_frames(*self._state, point.decoder.takes_the_likeliest(point), self.stakes)

    def weights(self) -> Array:
        """Return float64 [frame, WEIGHTS], once the frames are decoded and their errors are counted."""
        weights = np.zeros((len(self.stakes), len(WEIGHTS)))
        _weigh_frames(*self._state, self._has_llr, weights)
        return weights

    def channel_errors(self) -> list[Array]:
        """Return, for each trace of the last frame, int32 [error, 3]: the position, the kind of event, its value."""
        work = self._state[2]
        return [errors[:count] for errors, count in zip(work.errors, work.counts, strict=True)]


class Proposal(NamedTuple):
    """All that decides the frames of a batch."""

    draws: Draws
    encoder: Encoder
    storms: Storms
    laws: PlantingLaws


def _proposal_for(point: Point, numbers: range) -> Proposal:
    key = point.tree, point.nominal, point.traces
    mixture = mixture_for(point)
    laws = planting_laws(*key, mixture.kinds)
    return Proposal(tables.draws(point, numbers), tables.encoder(point.tree), storms(*key, mixture), laws)


@kernel
def _draw_frames(
    proposal: Proposal, frames: Frames, work: Workspace, unplanted: Array, with_odds: bool, stakes: Array
) -> None:
    """Fill the traces and the stakes, and change the sent words and offsets where something is planted."""
    laws, encoder = proposal.laws, proposal.encoder
    true_noise = noise_of(proposal.storms, TRUE_CHANNEL, encoder)
    for slot in range(len(unplanted)):
        kind, start, end = _begin_frame(proposal, work, slot)
        window, stake = _draw_channel_errors(proposal, frames, work, slot, unplanted[slot], kind, end), stakes[slot]
        for trace in range(len(work.counts)):
            received = frames.traces[slot, trace]
            frames.lengths[slot, trace] = apply_errors(work, true_noise, trace, frames.sent[slot], received)
        # A weight is 1 over a sum of ratios, so the ratio of the frame's own kind alone gives a bound.
        if kind == STORM_FRAME:
            count_errors_before(work)
            ratio, stake.bits = storm_ratio(work, proposal.storms, encoder.symbols), STORM
        elif _is_lure(laws, kind):
            chance = laws.shares[kind] * lure_chance(laws.lures[kind], encoder.message_bits, start, end)
            ratio, stake.bits = chance * planted_ratio(work, laws, kind, window), LURE
        else:
            chance = laws.shares[kind] * event_chance(work, laws.events, kind, encoder.message_bits, start, end)
            ratio, stake.bits = chance * planted_ratio(work, laws, kind, window), 0
            for word in work.planted:
                stake.bits += count_ones(word)
            if with_odds:
                stake.odds = odds_of_rival(work, laws, encoder, frames.message[slot], frames.sent[slot])
        stake.weight, stake.luck = 1 / max(ratio, 1 / MOST_WEIGHT), uniform(work.rng_state)


@kernel
def _weigh_frames(
    proposal: Proposal, frames: Frames, work: Workspace, unplanted: Array, has_llr: bool, weights: Array
) -> None:
    """Fill the `weights` of the frames that failed, unless the failure is another than the one that was planted."""
    laws = proposal.laws
    for slot in range(len(unplanted)):
        gave_up = frames.records[slot, GAVE_UP]
        if not frames.records[slot, BIT_ERRORS] and not gave_up:
            continue
        kind, start, end = _begin_frame(proposal, work, slot)
        if kind != STORM_FRAME and _is_lure(laws, kind) != gave_up:
            continue
        list_doubts(work, frames, slot, has_llr)
        if kind != STORM_FRAME and gave_up:
            start = start if followed_the_lure(work, frames, slot, end) else NO_BIT
        elif kind != STORM_FRAME:
            start = mistake_of_planted(work, laws.events.gap, start, end)  # which leaves the rival in `work.event`
        if start != NO_BIT:
            _draw_channel_errors(proposal, frames, work, slot, unplanted[slot], kind, end)
            weigh_frame(work, proposal.storms, laws, proposal.encoder, frames, slot, start, weights[slot])


@inline
def _is_lure(laws: PlantingLaws, kind: int) -> bool:
    """Tell a kind of lure from a kind of rival, whose row of `lures` starts with zero."""
    return bool(laws.lures[kind, 0] > 0)


@inline
def _begin_frame(proposal: Proposal, work: Workspace, slot: int) -> tuple[int, int, int]:
    """Draw a frame's kind, and the wrong bits of its rival or lure. Return the kind, and the first and last of them."""
    draws, laws, bits = proposal.draws, proposal.laws, proposal.encoder.message_bits
    work.rng_state[KEY], work.rng_state[DRAWN] = draws.key, 0
    work.rng_state[FRAME] = draws.first_frame + slot * draws.frame_step
    for trace in range(len(work.counts)):
        work.counts[trace] = 0
    kind = _draw_kind(work, laws)
    if kind == STORM_FRAME:
        return kind, STORM_FRAME, STORM_FRAME  # nothing is planted, so there are no bits to name
    is_lure = _is_lure(laws, kind)
    start, end = draw_lure(work, laws.lures[kind], bits) if is_lure else draw_error_event(work, laws.events, kind, bits)
    for word in range(len(work.event)):
        work.planted[word] = work.event[word]
    return kind, start, end


@inline
def _draw_channel_errors(
    proposal: Proposal, frames: Frames, work: Workspace, slot: int, unplanted: Array, kind: int, end: int
) -> Window:
    """Fill the lists of errors for a frame of this kind. `unplanted` is its sent word as it was first drawn."""
    laws, encoder = proposal.laws, proposal.encoder
    if kind == STORM_FRAME:
        draw_storm(work, proposal.storms, encoder)
        return Window(0, 0, 0, 0)
    window = window_of_kind(work, laws, kind, encoder, frames.message[slot], unplanted, end)
    plant(work, laws, kind, window, noise_of(proposal.storms, TRUE_CHANNEL, encoder))
    send_stretch(work, window, encoder, frames, slot)
    return window


@inline
def _draw_kind(work: Workspace, laws: PlantingLaws) -> int:
    """Draw the kind of the frame: a row of `laws`, or STORM_FRAME."""
    chosen = uniform(work.rng_state)
    for kind in range(len(laws.shares)):
        chosen -= laws.shares[kind]
        if chosen < 0:
            return kind
    return STORM_FRAME
