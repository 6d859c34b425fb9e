"""Importance sampling of rare errors (docs/rare.md). A frame gets a planted rival codeword, a lure, or a storm.

A finished, wrong output consists of error events. Each could have come about under a storm, or with itself as the
planted rival, and is weighted by its true chance over the chances of both ways together (the balance heuristic of
Veach and Guibas). Likewise a give-up could have come about under a storm, or with the start of its last path as the
lure. Any other error in a frame with a rival or a lure does not count there.
"""

import numpy as np

from gpuseq.frames import tables
from gpuseq.frames.cpu import draw_codewords
from gpuseq.model.layout import BIT_ERRORS, GAVE_UP, Draws, Encoder, Frames
from gpuseq.model.point import Point
from gpuseq.model.source import Weigh
from gpuseq.model.tally import Values
from gpuseq.sources.rare import WEIGHTS, proposal
from gpuseq.sources.rare.events import draw_error_event, draw_lure, find_window
from gpuseq.sources.rare.planting import plant, send_stretch
from gpuseq.sources.rare.proposal import Plants, Storms
from gpuseq.sources.rare.storms import CALM, draw_storm, noise_of
from gpuseq.sources.rare.weights import STORMY, is_taken, weigh_frame
from gpuseq.sources.rare.work import DRAWN, FRAME, KEY, Work, apply_errors, uniform, work_for
from gpuseq.support.arrays import Array
from gpuseq.support.jit import inline, kernel


def draw(point: Point, numbers: range, frames: Frames) -> Weigh:
    """The lists of errors are not kept: the frames that need a weight are drawn again."""
    draw_codewords(point, numbers, frames)
    drawn, work = frames.sent.copy(), work_for(point)
    _run(point, numbers, frames, work, drawn, np.zeros((0, len(WEIGHTS))))

    def weigh(decoded: Frames) -> Values:
        weights = np.zeros((len(numbers), len(WEIGHTS)))
        _run(point, numbers, decoded, work, drawn, weights)
        return dict(zip(WEIGHTS, weights.T, strict=True))

    return weigh


def channel_errors(point: Point, frame: int) -> list[Array]:
    """For each trace of one frame, int32 [error, 3]: the position, the kind of event, and its value."""
    frames, work, numbers = tables.empty_frames(point, 1), work_for(point), range(frame, frame + 1)
    draw_codewords(point, numbers, frames)
    _run(point, numbers, frames, work, frames.sent.copy(), np.zeros((0, len(WEIGHTS))))
    return [errors[:count] for errors, count in zip(work.errors, work.counts, strict=True)]


def _run(point: Point, numbers: range, frames: Frames, work: Work, *arrays: Array) -> None:
    key = point.tree, point.nominal, point.traces
    mixture = proposal.storms(*key), proposal.plants(*key)
    _draw_or_weigh(tables.draws(point, numbers), tables.encoder(point.tree), *mixture, frames, work, *arrays)


@kernel
def _draw_or_weigh(
    draws: Draws,
    encoder: Encoder,
    storms: Storms,
    plants: Plants,
    frames: Frames,
    work: Work,
    drawn: Array,
    weights: Array,
) -> None:
    """Fill the frames; or if `weights` has rows, those. `drawn` are the sent words as they were before any planting."""
    weighing, bits, calm = len(weights) > 0, encoder.message_bits, noise_of(storms, CALM, encoder)
    for slot in range(len(drawn)):
        gave_up = frames.records[slot, GAVE_UP]
        if weighing and not frames.records[slot, BIT_ERRORS] and not gave_up:
            continue
        work.dice[KEY], work.dice[FRAME], work.dice[DRAWN] = draws.key, draws.first_frame + slot * draws.frame_step, 0
        for trace in range(len(work.counts)):
            work.counts[trace] = 0
        start, kind = STORMY, _draw_kind(work, plants)
        if kind == STORMY:
            draw_storm(work, storms, encoder)
        else:
            lure = plants.lures[kind, 0] > 0
            start, end = (
                draw_lure(work, plants.lures[kind], bits) if lure else draw_error_event(work, plants.events, kind, bits)
            )
            if weighing and not (lure == gave_up and is_taken(work, plants, frames, slot, start, end, bits)):
                continue
            window = find_window(work, encoder, frames.message[slot], drawn[slot], plants.ends[end] if lure else 0)
            plant(work, plants, kind, window, calm)
            send_stretch(work, window, encoder, frames, slot)
        if weighing:
            weigh_frame(work, storms, plants, encoder, frames, slot, start, weights[slot])
            continue
        for trace in range(len(work.counts)):
            frames.lengths[slot, trace] = apply_errors(work, calm, trace, frames.sent[slot], frames.traces[slot, trace])


@inline
def _draw_kind(work: Work, plants: Plants) -> int:
    """A row of `plants`, or STORMY."""
    chosen = uniform(work.dice)
    for kind in range(len(plants.shares)):
        chosen -= plants.shares[kind]
        if chosen < 0:
            return kind
    return STORMY
