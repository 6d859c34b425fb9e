"""Importance sampling of rare errors (docs/rare.md). A frame gets a planted rival codeword, a lure, or a storm.

A finished, wrong output consists of error events. Each could have come about under a storm, or with itself as the
planted rival, and is weighted by its true chance over the chances of both ways together (the balance heuristic of
Veach and Guibas). Likewise a give-up could have come about under a storm, or with the start of its last path as the
lure. Any other error in a frame with a rival or a lure does not count there.
"""

import numpy as np

from gpuseq.backends import tables
from gpuseq.backends.common.bits import Word, low_bits, merge_word, subtract_symbols
from gpuseq.backends.common.types import BIT_ERRORS, GAVE_UP, Draws, Encoder, Frames
from gpuseq.backends.cpu.frames import draw_codewords
from gpuseq.model.point import Point
from gpuseq.model.tally import WEIGHTED
from gpuseq.sources.base import Recorded, Values, Weigh
from gpuseq.sources.rare import proposal
from gpuseq.sources.rare.events import draw_error_event, draw_lure, find_window
from gpuseq.sources.rare.halfway import draw_halfway, pair_sums
from gpuseq.sources.rare.proposal import LURE_SHARE, STORM_SHARE, Rivals, Storms
from gpuseq.sources.rare.storms import CALM, draw_storm, noise_of
from gpuseq.sources.rare.stretch import draw_stretch
from gpuseq.sources.rare.weights import STORMY, is_taken, weigh_frame
from gpuseq.sources.rare.work import (
    DRAWN,
    FRAME,
    KEY,
    Work,
    apply_errors,
    below,
    draw_errors,
    uniform,
    work_for,
)
from gpuseq.support.arrays import Array
from gpuseq.support.jit import inline, kernel


def draw(point: Point, numbers: range, frames: Frames, recorded: Recorded | None) -> Weigh:
    """The lists of errors are not kept: the few frames that need a weight are drawn again."""
    draw_codewords(point, numbers, frames)
    drawn, work = frames.sent.copy(), work_for(point)
    _run(point, numbers, frames, work, drawn, np.zeros((0, len(WEIGHTED))))

    def weigh(decoded: Frames) -> Values:
        weights = np.zeros((len(numbers), len(WEIGHTED)))
        _run(point, numbers, decoded, work, drawn, weights)
        return dict(zip(WEIGHTED, weights.T, strict=True))

    return weigh


def channel_errors(point: Point, frame: int) -> list[Array]:
    """For each trace of one frame, int32 [error, 3]: the position, the kind of event, and its value."""
    frames, work, numbers = tables.empty_frames(point, 1), work_for(point), range(frame, frame + 1)
    draw_codewords(point, numbers, frames)
    _run(point, numbers, frames, work, frames.sent.copy(), np.zeros((0, len(WEIGHTED))))
    return [errors[:count] for errors, count in zip(work.errors, work.counts, strict=True)]


def _run(point: Point, numbers: range, frames: Frames, work: Work, *arrays: Array) -> None:
    key = point.code, point.nominal, point.traces
    mixture = proposal.storms(*key), proposal.rivals(*key)
    _draw_or_weigh(tables.draws(point, numbers), tables.encoder(point.code), *mixture, frames, work, *arrays)


@kernel
def _draw_or_weigh(
    draws: Draws,
    encoder: Encoder,
    storms: Storms,
    rivals: Rivals,
    frames: Frames,
    work: Work,
    drawn: Array,
    weights: Array,
) -> None:
    """Fill the frames; or if `weights` has rows, those. `drawn` are the sent words as they were before any planting."""
    weighing, bits = len(weights) > 0, encoder.message_bits
    for slot in range(len(drawn)):
        gave_up = frames.records[slot, GAVE_UP]
        if weighing and not frames.records[slot, BIT_ERRORS] and not gave_up:
            continue
        work.dice[KEY], work.dice[FRAME], work.dice[DRAWN] = draws.key, draws.first_frame + slot * draws.frame_step, 0
        for trace in range(len(work.counts)):
            work.counts[trace] = 0
        start, way = STORMY, uniform(work.dice)
        if way < STORM_SHARE:
            draw_storm(work, storms, encoder)
        else:
            lure = way < STORM_SHARE + LURE_SHARE
            start, end = draw_lure(work, rivals, bits) if lure else draw_error_event(work, rivals, bits)
            if weighing and not (lure == gave_up and is_taken(work, rivals, frames, slot, start, end, bits)):
                continue
            limit = rivals.ends[end] if lure else encoder.symbols
            _plant(work, storms, rivals, encoder, frames, slot, drawn[slot], limit)
        if weighing:
            weigh_frame(work, storms, rivals, encoder, frames, slot, start, weights[slot])
            continue
        sent, symbols, packed_bits = frames.sent[slot], encoder.symbols, encoder.packed_bits
        for trace in range(len(work.counts)):
            length = apply_errors(work, trace, sent, 0, symbols, packed_bits, frames.traces[slot, trace])
            frames.lengths[slot, trace] = length


@inline
def _plant(
    work: Work, storms: Storms, rivals: Rivals, encoder: Encoder, frames: Frames, slot: int, drawn: Array, limit: int
) -> None:
    """Change the sent word, by way of the offset, to suit the rival of `work.event`; and fill the lists of errors."""
    packed_bits, sent = encoder.packed_bits, frames.sent[slot]
    letters = 2 if packed_bits == 1 else 4
    first, size = find_window(work, encoder, frames.message[slot], drawn, limit)
    draw_stretch(work, size, rivals.ties[below(work.dice, len(rivals.ties))], letters)
    for index in range(size):
        position = (first + index) * packed_bits
        sent[position >> 6] &= ~(low_bits(packed_bits) << (position & 63))
        merge_word(sent, position, Word(work.stretch[index]))
    for word in range(len(sent)):
        frames.offset[slot, word] = subtract_symbols(sent[word], work.codewords[0, word], packed_bits)

    edges, calm = rivals.edges[below(work.dice, len(rivals.edges))], noise_of(storms, CALM, encoder)
    pair_sums(work, size, edges, letters)
    for trace in range(len(work.counts)):
        index = draw_errors(work, calm, trace, 0, 0, first)
        draw_halfway(work, trace, first, size, edges, letters)
        draw_errors(work, calm, trace, index, first + size, encoder.symbols)
