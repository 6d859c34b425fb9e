"""A decoder's mistakes in one frame, and the rivals that account for each.

A *mistake* is a run of wrong or doubtful message bits that has no `gap` other bits in a row. If the decoder picks a
whole word, the mistake is itself the error event of one rival. BCJR decides each bit apart, so between two words that
nearly tie it may take some bits of each. The rivals that account for its mistake are therefore those that it came near
to taking: the sets of all bits above some level of doubt.
"""

from gpuseq.frames.bits import ONE, clear, merge_word, read_symbol
from gpuseq.model.layout import KNOWN_BITS, Frames
from gpuseq.sources.rare.workspace import Workspace
from gpuseq.support.jit import helper, inline

# These are log2 of the odds of the wrong value.
CERTAIN, DOUBTFUL = 1000.0, -3.0
LEVELS_APART = 0.05  # bits that are doubted more nearly alike than this belong to the same rivals
NO_BIT = -1


@helper
def list_doubts(work: Workspace, frames: Frames, slot: int, has_llr: bool) -> None:
    """Fill `work.doubts` for a decoded frame."""
    for bit in range(len(work.doubts)):
        sent = read_symbol(frames.message[slot], bit, 1)
        doubt = frames.llr[slot, bit] * (1.0 if sent else -1.0) if has_llr else -CERTAIN
        if sent != read_symbol(frames.decoded[slot], bit, 1):
            doubt = max(doubt, 0.0) if has_llr else CERTAIN
        work.doubts[bit] = doubt if bit < frames.outcomes[slot, KNOWN_BITS] else -CERTAIN


@helper
def next_mistake(work: Workspace, gap: int, bit: int) -> tuple[int, int]:
    """Return the first and the last bit of the first mistake from `bit` on; NO_BIT if there is none."""
    start = end = NO_BIT
    while bit < len(work.doubts) and (start == NO_BIT or bit - end <= gap):
        if work.doubts[bit] >= DOUBTFUL:
            start, end = bit if start == NO_BIT else start, bit
        bit += 1
    return start, end


@inline
def wrong_bits(frames: Frames, slot: int, start: int, end: int) -> int:
    count = 0
    for bit in range(start, end + 1):
        count += read_symbol(frames.message[slot], bit, 1) != read_symbol(frames.decoded[slot], bit, 1)
    return count


@helper
def rival_at_level_of(work: Workspace, gap: int, start: int, end: int, bit: int) -> tuple[int, int]:
    """Put into `work.event` the bits of a mistake that are doubted at least as much as `bit`, and return their ends.

    It returns NO_BIT unless they are an error event that stands apart from the bits below, and `bit` is the first of
    its level. So each rival is found at just one bit.
    """
    level, first, last = work.doubts[bit], NO_BIT, NO_BIT
    clear(work.event)
    for other in range(start, end + 1):
        doubt = work.doubts[other]
        if level < DOUBTFUL or level - LEVELS_APART < doubt < level or (doubt == level and other < bit):
            return NO_BIT, NO_BIT
        if doubt >= level:
            if first != NO_BIT and other - last > gap:
                return NO_BIT, NO_BIT
            merge_word(work.event, other, ONE)
            first, last = other if first == NO_BIT else first, other
    return first, last


@helper
def mistake_of_planted(work: Workspace, gap: int, first: int, last: int) -> int:
    """Return the first bit of the mistake that the planted rival accounts for, or NO_BIT."""
    least = first
    for bit in range(first, last + 1):
        if read_symbol(work.planted, bit, 1) and work.doubts[bit] < work.doubts[least]:
            least = bit
    if work.doubts[least] < DOUBTFUL:
        return NO_BIT
    start, end = next_mistake(work, gap, 0)
    while end < least:
        start, end = next_mistake(work, gap, end + 1)
    if rival_at_level_of(work, gap, start, end, least)[0] == NO_BIT:
        return NO_BIT
    for word in range(len(work.event)):
        if work.event[word] != work.planted[word]:
            return NO_BIT
    return start
