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
from gpuseq.frames.cpu import draw_codewords
from gpuseq.model.layout import BIT_ERRORS, GAVE_UP, Draws, Encoder, Frames
from gpuseq.model.point import Point
from gpuseq.model.source import Weigh
from gpuseq.model.tally import Values
from gpuseq.sources.rare import WEIGHTS
from gpuseq.sources.rare.error_events import draw_error_event, draw_lure, find_window
from gpuseq.sources.rare.planting import plant, send_stretch
from gpuseq.sources.rare.proposal import PlantingLaws, Storms, planting_laws, storms
from gpuseq.sources.rare.storms import TRUE_CHANNEL, draw_storm, noise_of
from gpuseq.sources.rare.weights import STORM_FRAME, decoder_took_it, weigh_frame
from gpuseq.sources.rare.workspace import DRAWN, FRAME, KEY, Workspace, apply_errors, uniform, workspace_for
from gpuseq.support.arrays import Array
from gpuseq.support.jit import inline, kernel


def draw(point: Point, numbers: range, frames: Frames) -> Weigh:
    """Fill a batch, and return the function that weighs it once it is decoded.

    The channel errors of a frame are not kept. Only the frames that fail need a weight, and they are drawn again.
    """
    draw_codewords(point, numbers, frames)
    proposal, work, unplanted = _proposal_for(point, numbers), workspace_for(point), frames.sent.copy()
    _draw_frames(proposal, frames, work, unplanted)

    def weigh(decoded: Frames) -> Values:
        weights = np.zeros((len(numbers), len(WEIGHTS)))
        _weigh_frames(proposal, decoded, work, unplanted, weights)
        return dict(zip(WEIGHTS, weights.T, strict=True))

    return weigh


def channel_errors(point: Point, frame: int) -> list[Array]:
    """Return, for each trace of one frame, int32 [error, 3]: the position, the kind of event, and its value."""
    frames, work, numbers = tables.empty_frames(point, 1), workspace_for(point), range(frame, frame + 1)
    draw_codewords(point, numbers, frames)
    _draw_frames(_proposal_for(point, numbers), frames, work, frames.sent.copy())
    return [errors[:count] for errors, count in zip(work.errors, work.counts, strict=True)]


class Proposal(NamedTuple):
    """All that decides the frames of a batch."""

    draws: Draws
    encoder: Encoder
    storms: Storms
    laws: PlantingLaws


def _proposal_for(point: Point, numbers: range) -> Proposal:
    key = point.tree, point.nominal, point.traces
    return Proposal(tables.draws(point, numbers), tables.encoder(point.tree), storms(*key), planting_laws(*key))


@kernel
def _draw_frames(proposal: Proposal, frames: Frames, work: Workspace, unplanted: Array) -> None:
    """Fill the traces, and change the sent words and offsets where something is planted."""
    true_noise = noise_of(proposal.storms, TRUE_CHANNEL, proposal.encoder)
    for slot in range(len(unplanted)):
        kind, _, end = _begin_frame(proposal, work, slot)
        _draw_channel_errors(proposal, frames, work, slot, unplanted[slot], kind, end)
        for trace in range(len(work.counts)):
            received = frames.traces[slot, trace]
            frames.lengths[slot, trace] = apply_errors(work, true_noise, trace, frames.sent[slot], received)


@kernel
def _weigh_frames(proposal: Proposal, frames: Frames, work: Workspace, unplanted: Array, weights: Array) -> None:
    """Fill the `weights` of the frames that failed, unless the failure is another than the one that was planted."""
    laws, encoder = proposal.laws, proposal.encoder
    for slot in range(len(unplanted)):
        gave_up = frames.records[slot, GAVE_UP]
        if not frames.records[slot, BIT_ERRORS] and not gave_up:
            continue
        kind, start, end = _begin_frame(proposal, work, slot)
        if kind != STORM_FRAME:
            is_lure = _is_lure(laws, kind)
            if is_lure != gave_up or not decoder_took_it(work, laws, frames, slot, start, end, encoder.message_bits):
                continue
        _draw_channel_errors(proposal, frames, work, slot, unplanted[slot], kind, end)
        weigh_frame(work, proposal.storms, laws, encoder, frames, slot, start, weights[slot])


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
    return kind, start, end


@inline
def _draw_channel_errors(
    proposal: Proposal, frames: Frames, work: Workspace, slot: int, unplanted: Array, kind: int, end: int
) -> None:
    """Fill the lists of errors for a frame of this kind. `unplanted` is its sent word as it was first drawn."""
    laws, encoder = proposal.laws, proposal.encoder
    if kind == STORM_FRAME:
        draw_storm(work, proposal.storms, encoder)
        return
    lure_end = laws.ends[end] if laws.lures[kind, 0] > 0 else 0
    window = find_window(work, encoder, frames.message[slot], unplanted, lure_end)
    plant(work, laws, kind, window, noise_of(proposal.storms, TRUE_CHANNEL, encoder))
    send_stretch(work, window, encoder, frames, slot)


@inline
def _draw_kind(work: Workspace, laws: PlantingLaws) -> int:
    """Draw the kind of the frame: a row of `laws`, or STORM_FRAME."""
    chosen = uniform(work.rng_state)
    for kind in range(len(laws.shares)):
        chosen -= laws.shares[kind]
        if chosen < 0:
            return kind
    return STORM_FRAME
