"""The importance weights of a decoded frame's errors. docs/rare.md gives the formula.

An error's weight is the frame's true probability over the summed probability of all the ways to draw it: with a noisy
segment, or with that error planted. Each `ratio` below is such a sum over the true probability.

Errors are weighed run by run. An *error run* is a stretch of wrong or doubtful message bits that has no `gap` other
bits in a row. If the decoder picks a whole word, the run is the error event of one rival. BCJR decides each bit apart,
so between two words that nearly tie it may take some bits of each. Its run is therefore explained by every rival that
it came near to taking: each set of all bits whose log odds of being wrong reach some level.
"""

from gpuseq.frames.bits import ONE, clear, low_bits, merge_word, read_symbol
from gpuseq.model.layout import BIT_ERRORS, GAVE_UP, KNOWN_BITS, Encoder, Frames
from gpuseq.sources.rare.constants import WEIGHTS
from gpuseq.sources.rare.error_events import list_wrong_bits
from gpuseq.sources.rare.planting import PlantingLaws, component_ratio, plants_wrong_path, window_of
from gpuseq.sources.rare.segments import Segments, segment_ratio
from gpuseq.sources.rare.workspace import Workspace, count_errors_before
from gpuseq.support.arrays import Array
from gpuseq.support.jit import helper, inline

# These are the columns of `weights`. A wrong frame was finished with errors, and a lost one was given up.
WRONG_FRAMES, WRONG_BITS, LOST_FRAMES, LOST_BITS = range(len(WEIGHTS))
# The log odds of a bit are log2 of the odds that the decoder gives its wrong value. A bit is doubtful from DOUBTFUL up,
# and a decoder without soft output has ±CERTAIN. Bits whose log odds lie closer than LEVELS_APART are never separated.
CERTAIN, DOUBTFUL, LEVELS_APART = 1000.0, -3.0, 0.05
NO_BIT = -1
NOTHING_PLANTED = -2  # This stands for the component, and for the planted bits, of a frame that has a noisy segment.


@helper
def fill_log_odds(work: Workspace, frames: Frames, slot: int, has_llr: bool) -> None:
    """Fill `work.log_odds` for a decoded frame."""
    for bit in range(len(work.log_odds)):
        sent = read_symbol(frames.message[slot], bit, 1)
        log_odds = frames.llr[slot, bit] * (1.0 if sent else -1.0) if has_llr else -CERTAIN
        if sent != read_symbol(frames.decoded[slot], bit, 1):
            log_odds = max(log_odds, 0.0) if has_llr else CERTAIN
        work.log_odds[bit] = log_odds if bit < frames.outcomes[slot, KNOWN_BITS] else -CERTAIN


@helper
def next_error_run(work: Workspace, gap: int, bit: int) -> tuple[int, int]:
    """Return the first and the last bit of the first error run from `bit` on; NO_BIT if there is none."""
    start = end = NO_BIT
    while bit < len(work.log_odds) and (start == NO_BIT or bit - end <= gap):
        if work.log_odds[bit] >= DOUBTFUL:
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
    """Put into `work.event` the bits of an error run whose log odds reach those of `bit`, and return their ends.

    It returns NO_BIT unless they are an error event that stands apart from the bits below, and `bit` is the first of
    its level. So each rival is found at just one bit.
    """
    level, first, last = work.log_odds[bit], NO_BIT, NO_BIT
    clear(work.event)
    for other in range(start, end + 1):
        log_odds = work.log_odds[other]
        if level < DOUBTFUL or level - LEVELS_APART < log_odds < level or (log_odds == level and other < bit):
            return NO_BIT, NO_BIT
        if log_odds >= level:
            if first != NO_BIT and other - last > gap:
                return NO_BIT, NO_BIT
            merge_word(work.event, other, ONE)
            first, last = other if first == NO_BIT else first, other
    return first, last


@helper
def error_run_of_planted(work: Workspace, gap: int, first: int, last: int) -> int:
    """Return the first bit of the error run that the planted rival explains, or NO_BIT. `work.event` gets the rival."""
    least = first  # This becomes the planted bit that the decoder came least near to getting wrong.
    for bit in range(first, last + 1):
        if read_symbol(work.planted, bit, 1) and work.log_odds[bit] < work.log_odds[least]:
            least = bit
    if work.log_odds[least] < DOUBTFUL:
        return NO_BIT
    start, end = next_error_run(work, gap, 0)
    while end < least:
        start, end = next_error_run(work, gap, end + 1)
    if rival_at_level_of(work, gap, start, end, least)[0] == NO_BIT:
        return NO_BIT
    for word in range(len(work.event)):
        if work.event[word] != work.planted[word]:
            return NO_BIT
    return start


@inline
def followed_wrong_path(work: Workspace, frames: Frames, slot: int, end: int) -> bool:
    """Say whether the errors of a search that gave up start with the planted wrong path, whose last bit is `end`."""
    for word in range(len(work.planted)):
        differences = frames.message[slot, word] ^ frames.decoded[slot, word] ^ work.planted[word]
        if differences & low_bits(end + 1 - 64 * word):
            return False
    return bool(end < frames.outcomes[slot, KNOWN_BITS])


@helper
def _ratio_as_rival(
    work: Workspace, laws: PlantingLaws, encoder: Encoder, frames: Frames, slot: int, start: int, end: int
) -> float:
    """Return the probability of drawing this frame with `work.event` as its rival, over its true probability."""
    total = 0.0
    for component in range(len(laws.shares)):
        if not plants_wrong_path(laws, component):
            window = window_of(work, laws, component, encoder, frames.message[slot], frames.sent[slot], end)
            total += component_ratio(work, laws, component, window, start, end)
    return float(total)


@inline
def _ratio_as_wrong_path(
    work: Workspace, laws: PlantingLaws, encoder: Encoder, frames: Frames, slot: int, start: int
) -> float:
    """Return the same ratio for a wrong path that consists of the decoder's errors from the bit `start` on."""
    message, bits, total = frames.message[slot], encoder.message_bits, 0.0
    for component in range(len(laws.shares)):
        for span in range(laws.path_spans[component, 0], laws.path_spans[component, 1]):
            end = min(start + span, bits) - 1
            if end < frames.outcomes[slot, KNOWN_BITS]:
                list_wrong_bits(work, message, frames.decoded[slot], start, end)
                window = window_of(work, laws, component, encoder, message, frames.sent[slot], end)
                total += component_ratio(work, laws, component, window, start, end)
    return float(total)


@inline
def weigh_frame(
    work: Workspace,
    segments: Segments,
    laws: PlantingLaws,
    encoder: Encoder,
    frames: Frames,
    slot: int,
    planted: int,
    weights: Array,
) -> None:
    """Fill the `weights` of the error run that starts at the bit `planted`; of all runs if NOTHING_PLANTED."""
    count_errors_before(work)
    by_segments, gap = segment_ratio(work, segments, encoder.symbols), laws.events.gap
    start, end = next_error_run(work, gap, 0)
    if frames.records[slot, GAVE_UP]:
        ratio = by_segments
        if start != NO_BIT:
            ratio += _ratio_as_wrong_path(work, laws, encoder, frames, slot, start)
        weights[LOST_FRAMES], weights[LOST_BITS] = 1 / ratio, frames.records[slot, BIT_ERRORS] / ratio
        return
    is_first = True  # A frame error is counted at its first error run that has a wrong bit.
    while start != NO_BIT:
        wrong = wrong_bits(frames, slot, start, end)
        if wrong and planted in (NOTHING_PLANTED, start):
            ratio = by_segments
            for bit in range(start, end + 1):
                first, last = rival_at_level_of(work, gap, start, end, bit)
                ratio += _ratio_as_rival(work, laws, encoder, frames, slot, first, last) if first != NO_BIT else 0.0
            weights[WRONG_BITS] += wrong / ratio
            weights[WRONG_FRAMES] += is_first / ratio
        is_first = is_first and not wrong
        start, end = next_error_run(work, gap, end + 1)
