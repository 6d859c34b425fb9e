"""The importance weights of a decoded frame's errors. docs/rare.md gives the formula.

A frame is drawn in one of three ways: with a *storm* of channel errors; with a planted *rival*, an error event that the
decoder may finish on; or with a planted *lure*, a wrong path on which it may give up. An error's weight is the frame's
true probability over the summed probability of all the ways to draw it, which is 1 / `ratio` below.
"""

from gpuseq.frames.bits import low_bits
from gpuseq.model.layout import BIT_ERRORS, GAVE_UP, KNOWN_BITS, Encoder, Frames
from gpuseq.sources.rare import WEIGHTS
from gpuseq.sources.rare.error_events import event_chance, lure_chance, wrong_between
from gpuseq.sources.rare.mistakes import NO_BIT, next_mistake, rival_at_level_of, wrong_bits
from gpuseq.sources.rare.planting import planted_ratio, window_of_kind
from gpuseq.sources.rare.proposal import PlantingLaws, Storms
from gpuseq.sources.rare.storms import storm_ratio
from gpuseq.sources.rare.workspace import Workspace, count_errors_before
from gpuseq.support.arrays import Array
from gpuseq.support.jit import helper, inline

# The columns of `weights`. A wrong frame was finished with errors, and a lost one was given up.
WRONG_FRAMES, WRONG_BITS, LOST_FRAMES, LOST_BITS = range(len(WEIGHTS))
STORM_FRAME = -2  # the value of `planted` for a frame in which nothing was planted


@inline
def followed_the_lure(work: Workspace, frames: Frames, slot: int, end: int) -> bool:
    """Say whether the errors of a search that gave up start with the planted lure, whose last bit is `end`."""
    for word in range(len(work.planted)):
        if (frames.message[slot, word] ^ frames.decoded[slot, word] ^ work.planted[word]) & low_bits(
            end + 1 - 64 * word
        ):
            return False
    return bool(end < frames.outcomes[slot, KNOWN_BITS])


@helper
def _ratio_as_rival(
    work: Workspace, laws: PlantingLaws, encoder: Encoder, frames: Frames, slot: int, start: int, end: int
) -> float:
    """Return the probability of drawing this frame with `work.event` as its rival, over its true probability."""
    total = 0.0
    for kind in range(len(laws.shares)):
        if not laws.lures[kind, 0]:
            chance = laws.shares[kind] * event_chance(work, laws.events, kind, encoder.message_bits, start, end)
            window = window_of_kind(work, laws, kind, encoder, frames.message[slot], frames.sent[slot], end)
            total += chance * planted_ratio(work, laws, kind, window)
    return float(total)


@inline
def _ratio_as_lure(
    work: Workspace, laws: PlantingLaws, encoder: Encoder, frames: Frames, slot: int, start: int
) -> float:
    """Return the same ratio for a lure that consists of the decoder's errors from the bit `start` on."""
    message, bits, total = frames.message[slot], encoder.message_bits, 0.0
    for kind in range(len(laws.shares)):
        for span in range(laws.lures[kind, 0], laws.lures[kind, 1]):
            end = min(start + span, bits) - 1
            if end < frames.outcomes[slot, KNOWN_BITS]:
                wrong_between(work, message, frames.decoded[slot], start, end)
                window = window_of_kind(work, laws, kind, encoder, message, frames.sent[slot], end)
                chance = laws.shares[kind] * lure_chance(laws.lures[kind], bits, start, end)
                total += chance * planted_ratio(work, laws, kind, window)
    return float(total)


@inline
def weigh_frame(
    work: Workspace,
    storms: Storms,
    laws: PlantingLaws,
    encoder: Encoder,
    frames: Frames,
    slot: int,
    planted: int,
    weights: Array,
) -> None:
    """Fill the `weights` of a storm frame, or of the mistake that starts at the bit `planted`, which was planted."""
    count_errors_before(work)
    by_storm, gap = storm_ratio(work, storms, encoder.symbols), laws.events.gap
    start, end = next_mistake(work, gap, 0)
    if frames.records[slot, GAVE_UP]:
        ratio = by_storm + (_ratio_as_lure(work, laws, encoder, frames, slot, start) if start != NO_BIT else 0.0)
        weights[LOST_FRAMES], weights[LOST_BITS] = 1 / ratio, frames.records[slot, BIT_ERRORS] / ratio
        return
    is_first = True  # a frame error is counted at its first mistake that has a wrong bit
    while start != NO_BIT:
        wrong = wrong_bits(frames, slot, start, end)
        if wrong and planted in (STORM_FRAME, start):
            ratio = by_storm
            for bit in range(start, end + 1):
                first, last = rival_at_level_of(work, gap, start, end, bit)
                ratio += _ratio_as_rival(work, laws, encoder, frames, slot, first, last) if first != NO_BIT else 0.0
            weights[WRONG_BITS] += wrong / ratio
            weights[WRONG_FRAMES] += is_first / ratio
        is_first = is_first and not wrong
        start, end = next_mistake(work, gap, end + 1)
