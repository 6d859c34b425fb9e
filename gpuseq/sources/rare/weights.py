"""The importance weights of a decoded frame's errors. docs/rare.md gives the formula.

A frame is drawn in one of three ways: with a *storm* of channel errors; with a planted *rival*, an error event that the
decoder may finish on; or with a planted *lure*, a wrong path on which it may give up. An error's weight is the frame's
true probability over the summed probability of all the ways to draw it, which is 1 / `ratio` below.
"""

from gpuseq.frames.bits import low_bits
from gpuseq.model.layout import BIT_ERRORS, GAVE_UP, KNOWN_BITS, Encoder, Frames
from gpuseq.sources.rare import WEIGHTS
from gpuseq.sources.rare.error_events import event_chance, find_window, lure_chance, next_event, wrong_between
from gpuseq.sources.rare.planting import planted_ratio
from gpuseq.sources.rare.proposal import PlantingLaws, Storms
from gpuseq.sources.rare.storms import storm_ratio
from gpuseq.sources.rare.workspace import Workspace, count_errors_before
from gpuseq.support.arrays import Array
from gpuseq.support.jit import helper, inline

# The columns of `weights`. A wrong frame was finished with errors, and a lost one was given up.
WRONG_FRAMES, WRONG_BITS, LOST_FRAMES, LOST_BITS = range(len(WEIGHTS))
STORM_FRAME = -1  # the value of `planted` for a frame in which nothing was planted


@inline
def decoder_took_it(
    work: Workspace, laws: PlantingLaws, frames: Frames, slot: int, start: int, end: int, bits: int
) -> bool:
    """Say whether the decoder made the planted error: as one of its error events, or as the start of a give-up."""
    gave_up = frames.records[slot, GAVE_UP]
    low, high = (0, end) if gave_up else (start - laws.events.gap, end + laws.events.gap)
    for word in range(len(work.event)):
        judged = low_bits(min(high + 1, bits) - 64 * word) & ~low_bits(low - 64 * word)
        if (frames.message[slot, word] ^ frames.decoded[slot, word] ^ work.event[word]) & judged:
            return False
    return bool(end < frames.outcomes[slot, KNOWN_BITS])


@helper
def _ratio_as_rival(
    work: Workspace, laws: PlantingLaws, encoder: Encoder, frames: Frames, slot: int, start: int, end: int
) -> float:
    """Return the probability of drawing this frame with `work.event` as its rival, over its true probability."""
    window, total = find_window(work, encoder, frames.message[slot], frames.sent[slot], 0), 0.0
    for kind in range(len(laws.shares)):
        if not laws.lures[kind, 0]:
            chance = laws.shares[kind] * event_chance(work, laws.events, kind, encoder.message_bits, start, end)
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
                window = find_window(work, encoder, message, frames.sent[slot], laws.ends[end])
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
    """Fill the `weights` of a storm frame, or of one whose decoder took what was planted at the bit `planted`."""
    count_errors_before(work)
    by_storm = laws.storm_share * storm_ratio(work, storms, encoder.symbols)
    message, decoded, bits = frames.message[slot], frames.decoded[slot], encoder.message_bits
    start, end, wrong = next_event(work, message, decoded, laws.events.gap, 0, int(frames.outcomes[slot, KNOWN_BITS]))
    if frames.records[slot, GAVE_UP]:
        ratio = by_storm + (_ratio_as_lure(work, laws, encoder, frames, slot, start) if wrong else 0.0)
        weights[LOST_FRAMES], weights[LOST_BITS] = 1 / ratio, frames.records[slot, BIT_ERRORS] / ratio
        return
    earliest = start
    while wrong:
        if planted in (STORM_FRAME, start):
            ratio = by_storm + _ratio_as_rival(work, laws, encoder, frames, slot, start, end)
            weights[WRONG_BITS] += wrong / ratio
            if start == earliest:  # a frame error is counted at its first event
                weights[WRONG_FRAMES] = 1 / ratio
        start, end, wrong = next_event(work, message, decoded, laws.events.gap, end + 1, bits)
