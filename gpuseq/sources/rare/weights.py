"""The weights of a decoded frame's errors."""

from gpuseq.frames.bits import low_bits
from gpuseq.model.layout import BIT_ERRORS, GAVE_UP, KNOWN_BITS, Encoder, Frames
from gpuseq.sources.rare import WEIGHTS
from gpuseq.sources.rare.events import event_chance, find_window, lure_chance, next_event, wrong_between
from gpuseq.sources.rare.planting import planted_ratio
from gpuseq.sources.rare.proposal import Plants, Storms
from gpuseq.sources.rare.storms import storm_ratio
from gpuseq.sources.rare.work import Work, count_events
from gpuseq.support.arrays import Array
from gpuseq.support.jit import helper, inline

WRONG_FRAMES, WRONG_BITS, LOST_FRAMES, LOST_BITS = range(len(WEIGHTS))
STORMY = -1  # in place of the first bit of what was planted


@inline
def is_taken(work: Work, plants: Plants, frames: Frames, slot: int, start: int, end: int, bits: int) -> bool:
    """Whether the decoder's errors are `work.event`: as one of its events, or after a give-up as its first errors."""
    gave_up = frames.records[slot, GAVE_UP]
    low, high = (0, end) if gave_up else (start - plants.events.gap, end + plants.events.gap)
    for word in range(len(work.event)):
        judged = low_bits(min(high + 1, bits) - 64 * word) & ~low_bits(low - 64 * word)
        if (frames.message[slot, word] ^ frames.decoded[slot, word] ^ work.event[word]) & judged:
            return False
    return bool(end < frames.outcomes[slot, KNOWN_BITS])


@helper
def _by_rivals(work: Work, plants: Plants, encoder: Encoder, frames: Frames, slot: int, start: int, end: int) -> float:
    """The chance of the frame with `work.event` as its planted rival, over its true chance."""
    window, total = find_window(work, encoder, frames.message[slot], frames.sent[slot], 0), 0.0
    for kind in range(len(plants.shares)):
        if not plants.lures[kind, 0]:
            chance = plants.shares[kind] * event_chance(work, plants.events, kind, encoder.message_bits, start, end)
            total += chance * planted_ratio(work, plants, kind, window)
    return float(total)


@inline
def _by_lures(work: Work, plants: Plants, encoder: Encoder, frames: Frames, slot: int, start: int) -> float:
    """Likewise, with the decoder's errors from the bit `start` on as its lure."""
    message, bits, total = frames.message[slot], encoder.message_bits, 0.0
    for kind in range(len(plants.shares)):
        for span in range(plants.lures[kind, 0], plants.lures[kind, 1]):
            end = min(start + span, bits) - 1
            if end < frames.outcomes[slot, KNOWN_BITS]:
                wrong_between(work, message, frames.decoded[slot], start, end)
                window = find_window(work, encoder, message, frames.sent[slot], plants.ends[end])
                chance = plants.shares[kind] * lure_chance(plants.lures[kind], bits, start, end)
                total += chance * planted_ratio(work, plants, kind, window)
    return float(total)


@inline
def weigh_frame(
    work: Work,
    storms: Storms,
    plants: Plants,
    encoder: Encoder,
    frames: Frames,
    slot: int,
    planted: int,
    weights: Array,
) -> None:
    """Of a storm frame, or of one whose decoder took what was planted at the bit `planted`."""
    count_events(work)
    by_storm = plants.storm_share * storm_ratio(work, storms, encoder.symbols)
    message, decoded, bits = frames.message[slot], frames.decoded[slot], encoder.message_bits
    start, end, wrong = next_event(work, message, decoded, plants.events.gap, 0, int(frames.outcomes[slot, KNOWN_BITS]))
    if frames.records[slot, GAVE_UP]:
        ratio = by_storm + (_by_lures(work, plants, encoder, frames, slot, start) if wrong else 0.0)
        weights[LOST_FRAMES], weights[LOST_BITS] = 1 / ratio, frames.records[slot, BIT_ERRORS] / ratio
        return
    earliest = start
    while wrong:
        if planted in (STORMY, start):
            ratio = by_storm + _by_rivals(work, plants, encoder, frames, slot, start, end)
            weights[WRONG_BITS] += wrong / ratio
            if start == earliest:  # a frame error is counted at its first event
                weights[WRONG_FRAMES] = 1 / ratio
        start, end, wrong = next_event(work, message, decoded, plants.events.gap, end + 1, bits)
