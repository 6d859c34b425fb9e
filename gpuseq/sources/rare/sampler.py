"""Drawing frames that are likely to fail, and weighing those that do (docs/rare.md, "Method").

The proposal is a mixture, whose components are of three kinds:

- a planted *rival* is a second codeword, which explains the traces about as well as the sent one;
- a planted *wrong path* starts like a rival but need not return, and so draws a search away until it gives up;
- a *noisy segment* is a run of symbols with far more channel errors than usual.

A wrong output consists of error events. Each could have come about in a noisy segment, or by being planted as the
rival. Its importance weight is its true probability over the sum of those two (the balance heuristic of Veach and
Guibas). A give-up is weighed in the same way, with wrong paths in place of rivals. Where something was planted, only
the planted failure counts.
"""

from typing import NamedTuple

import numpy as np

from gpuseq.frames import tables
from gpuseq.frames.bits import count_ones
from gpuseq.frames.cpu import draw_codewords
from gpuseq.model.layout import BIT_ERRORS, GAVE_UP, Draws, Encoder, Frames
from gpuseq.model.point import Point
from gpuseq.sources.rare import planting, segments, weighing, workspace
from gpuseq.sources.rare.constants import MOST_WEIGHT, WEIGHTS
from gpuseq.sources.rare.error_events import draw_error_event, draw_wrong_path
from gpuseq.sources.rare.mixture import mixture_for
from gpuseq.sources.rare.planting import PlantingLaws, plants_wrong_path
from gpuseq.sources.rare.segments import TRUE_CHANNEL, Segments, noise_of
from gpuseq.sources.rare.weighing import NO_BIT, NOTHING_PLANTED
from gpuseq.sources.rare.workspace import Window, Workspace, uniform
from gpuseq.support.arrays import Array
from gpuseq.support.jit import inline, kernel

PREVIEW = np.dtype([("planted", np.int64), *((name, np.float64) for name in ("bound", "bits", "odds", "uniform"))])
"""What is known of a frame before it is decoded, which the roulette goes by.

`planted` is RIVAL, WRONG_PATH or NOTHING_PLANTED. No failure in the frame has an importance weight above `bound`.
A rival has so many wrong `bits`, and is `odds` times as likely as the sent word. `uniform` is a random number.
"""
RIVAL, WRONG_PATH = range(2)


class Drawn:
    """A batch that the sampler has filled.

    The channel errors of a frame are not kept. Only the frames that fail need a weight, and they are drawn again.
    """

    def __init__(self, point: Point, numbers: range, frames: Frames) -> None:
        draw_codewords(point, numbers, frames)
        mixture, setting = mixture_for(point), (point.tree, point.nominal, point.traces)
        noisy, laws = segments.segment_tables(*setting, mixture), planting.planting_laws(*setting, mixture.components)
        proposal = Proposal(tables.draws(point, numbers), tables.encoder(point.tree), noisy, laws)
        self._state = proposal, frames, workspace.workspace_for(point), frames.sent.copy()
        self._has_llr = point.decoder.gives_llr and not point.decoder.plugins  # A plug-in may leave it out.
        self.previews = np.zeros(len(numbers), PREVIEW)
        self.previews["odds"] = 1
        _draw_frames(*self._state, point.decoder.takes_the_likeliest(point), self.previews)

    def weights(self) -> Array:
        """Return float64 [frame, WEIGHTS], once the frames are decoded and their errors are counted."""
        weights = np.zeros((len(self.previews), len(WEIGHTS)))
        _weigh_frames(*self._state, self._has_llr, weights)
        return weights

    def channel_errors(self) -> list[Array]:
        """Return, for each trace of the last frame, int32 [error, 3]: the position, the kind of event, its value."""
        work = self._state[2]
        return [errors[:count] for errors, count in zip(work.errors, work.counts, strict=True)]


class Proposal(NamedTuple):
    """These tables are all that decides the frames of a batch."""

    draws: Draws
    encoder: Encoder
    segments: Segments
    laws: PlantingLaws


@kernel
def _draw_frames(
    proposal: Proposal, frames: Frames, work: Workspace, unplanted: Array, with_odds: bool, previews: Array
) -> None:
    """Fill the traces and the previews, and change the sent words and offsets where something is planted."""
    laws, encoder = proposal.laws, proposal.encoder
    true_noise = noise_of(proposal.segments, TRUE_CHANNEL, encoder)
    for slot in range(len(unplanted)):
        component, start, end = _begin_frame(proposal, work, slot)
        window = _draw_channel_errors(proposal, frames, work, slot, unplanted[slot], component, end)
        preview = previews[slot]
        for trace in range(len(work.counts)):
            received = frames.traces[slot, trace]
            frames.lengths[slot, trace] = workspace.apply_errors(work, true_noise, trace, frames.sent[slot], received)
        # A weight is 1 over a sum of ratios, so the ratio of the frame's own component alone gives a bound.
        if component == NOTHING_PLANTED:
            workspace.count_errors_before(work)
            preview.planted, ratio = NOTHING_PLANTED, segments.segment_ratio(work, proposal.segments, encoder.symbols)
        else:
            ratio = planting.component_ratio(work, laws, component, window, start, end)
            preview.planted = WRONG_PATH if plants_wrong_path(laws, component) else RIVAL
        if preview.planted == RIVAL:
            for word in work.planted:
                preview.bits += count_ones(word)
            if with_odds:
                preview.odds = planting.odds_of_rival(work, laws, encoder, frames.message[slot], frames.sent[slot])
        preview.bound, preview.uniform = 1 / max(ratio, 1 / MOST_WEIGHT), uniform(work.rng_state)


@kernel
def _weigh_frames(
    proposal: Proposal, frames: Frames, work: Workspace, unplanted: Array, has_llr: bool, weights: Array
) -> None:
    """Fill the `weights` of the frames that failed, unless the failure differs from the one that was planted."""
    laws = proposal.laws
    for slot in range(len(unplanted)):
        gave_up = frames.records[slot, GAVE_UP]
        if not frames.records[slot, BIT_ERRORS] and not gave_up:
            continue
        component, start, end = _begin_frame(proposal, work, slot)
        if component != NOTHING_PLANTED and plants_wrong_path(laws, component) != gave_up:
            continue
        weighing.fill_log_odds(work, frames, slot, has_llr)
        if component != NOTHING_PLANTED and gave_up:
            start = start if weighing.followed_wrong_path(work, frames, slot, end) else NO_BIT
        elif component != NOTHING_PLANTED:
            start = weighing.error_run_of_planted(work, laws.events.gap, start, end)
        if start != NO_BIT:
            _draw_channel_errors(proposal, frames, work, slot, unplanted[slot], component, end)
            weighing.weigh_frame(work, proposal.segments, laws, proposal.encoder, frames, slot, start, weights[slot])


@inline
def _begin_frame(proposal: Proposal, work: Workspace, slot: int) -> tuple[int, int, int]:
    """Draw a frame's component and the wrong bits that it plants. Return it, and the first and last of those bits."""
    draws, laws, bits = proposal.draws, proposal.laws, proposal.encoder.message_bits
    work.rng_state[workspace.KEY], work.rng_state[workspace.DRAWN] = draws.key, 0
    work.rng_state[workspace.FRAME] = draws.first_frame + slot * draws.frame_step
    work.counts[:] = 0
    component = _draw_component(work, laws)
    if component == NOTHING_PLANTED:
        return component, NOTHING_PLANTED, NOTHING_PLANTED
    if plants_wrong_path(laws, component):
        start, end = draw_wrong_path(work, laws.path_spans[component], bits)
    else:
        start, end = draw_error_event(work, laws.events, component, bits)
    for word in range(len(work.event)):
        work.planted[word] = work.event[word]
    return component, start, end


@inline
def _draw_channel_errors(
    proposal: Proposal, frames: Frames, work: Workspace, slot: int, unplanted: Array, component: int, end: int
) -> Window:
    """Fill the lists of errors for a frame of this component. `unplanted` is its sent word as it was first drawn."""
    laws, encoder = proposal.laws, proposal.encoder
    if component == NOTHING_PLANTED:
        segments.draw_noisy_segment(work, proposal.segments, encoder)
        return Window(0, 0, 0, 0)
    window = planting.window_of(work, laws, component, encoder, frames.message[slot], unplanted, end)
    planting.plant(work, laws, component, window, noise_of(proposal.segments, TRUE_CHANNEL, encoder))
    planting.send_stretch(work, window, encoder, frames, slot)
    return window


@inline
def _draw_component(work: Workspace, laws: PlantingLaws) -> int:
    """Draw the frame's component: a row of `laws`, or NOTHING_PLANTED."""
    chosen = uniform(work.rng_state)
    for component in range(len(laws.shares)):
        chosen -= laws.shares[component]
        if chosen < 0:
            return component
    return NOTHING_PLANTED
