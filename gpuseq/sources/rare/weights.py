"""The weights of a decoded frame's errors."""

from gpuseq.backends.common.bits import low_bits
from gpuseq.backends.common.types import BIT_ERRORS, GAVE_UP, KNOWN_BITS, Encoder, Frames
from gpuseq.model.tally import WEIGHTED
from gpuseq.sources.rare.events import event_chance, find_window, lure_chance, next_event, wrong_between
from gpuseq.sources.rare.halfway import halfway_gain
from gpuseq.sources.rare.proposal import LURE_SHARE, STORM_SHARE, Rivals, Storms
from gpuseq.sources.rare.storms import storm_ratio
from gpuseq.sources.rare.stretch import stretch_ratio
from gpuseq.sources.rare.work import Work, count_events
from gpuseq.support.arrays import Array
from gpuseq.support.jit import helper, inline
from gpuseq.theory.exact import exp2

WRONG_FRAMES, WRONG_BITS, LOST_FRAMES, LOST_BITS = range(len(WEIGHTED))
STORMY = -1  # in place of the first bit of what was planted


@inline
def is_taken(work: Work, rivals: Rivals, frames: Frames, slot: int, start: int, end: int, bits: int) -> bool:
    """Whether the decoder's errors are `work.event`: as one of its events, or after a give-up as its first errors."""
    gave_up = frames.records[slot, GAVE_UP]
    low, high = (0, end) if gave_up else (start - rivals.gap, end + rivals.gap)
    for word in range(len(work.event)):
        judged = low_bits(min(high + 1, bits) - 64 * word) & ~low_bits(low - 64 * word)
        if (frames.message[slot, word] ^ frames.decoded[slot, word] ^ work.event[word]) & judged:
            return False
    return bool(end < frames.outcomes[slot, KNOWN_BITS])


@helper
def _planted_ratio(work: Work, rivals: Rivals, encoder: Encoder, message: Array, sent: Array, limit: int) -> float:
    """The chance of the sent word and the channel's errors if `work.event` is planted, over their true chance."""
    (first, size), leanings = find_window(work, encoder, message, sent, limit), 0.0
    for kind in range(len(rivals.edges)):
        leanings += exp2(
            halfway_gain(work, sent, first, size, rivals.edges[kind], rivals.gains[kind], encoder.packed_bits)
        )
    return leanings / len(rivals.edges) * stretch_ratio(work, size, rivals.ties, 2 if encoder.packed_bits == 1 else 4)


@inline
def weigh_frame(
    work: Work,
    storms: Storms,
    rivals: Rivals,
    encoder: Encoder,
    frames: Frames,
    slot: int,
    planted: int,
    weights: Array,
) -> None:
    """Of a storm frame, or of one whose decoder took what was planted at the bit `planted`."""
    count_events(work)
    by_storm = STORM_SHARE * storm_ratio(work, storms, encoder.symbols)
    message, decoded, sent, bits = frames.message[slot], frames.decoded[slot], frames.sent[slot], encoder.message_bits
    known = int(frames.outcomes[slot, KNOWN_BITS])
    start, end, wrong = next_event(work, message, decoded, rivals.gap, 0, known)
    if frames.records[slot, GAVE_UP]:
        by_lure = 0.0
        for span in rivals.lures:
            end = min(start + span, bits) - 1
            if wrong and end < known:
                wrong_between(work, message, decoded, start, end)
                ratio = _planted_ratio(work, rivals, encoder, message, sent, rivals.ends[end])
                by_lure += LURE_SHARE * lure_chance(rivals, bits, start, end) * ratio
        weights[LOST_FRAMES] = 1 / (by_storm + by_lure)
        weights[LOST_BITS] = frames.records[slot, BIT_ERRORS] / (by_storm + by_lure)
        return
    earliest = start
    while wrong:
        if planted in (STORMY, start):
            by_rival = (1 - STORM_SHARE - LURE_SHARE) * event_chance(work, rivals, bits, start, end)
            by_rival *= _planted_ratio(work, rivals, encoder, message, sent, encoder.symbols)
            weights[WRONG_BITS] += wrong / (by_storm + by_rival)
            if start == earliest:  # a frame error is counted at its first event
                weights[WRONG_FRAMES] = 1 / (by_storm + by_rival)
        start, end, wrong = next_event(work, message, decoded, rivals.gap, end + 1, bits)
