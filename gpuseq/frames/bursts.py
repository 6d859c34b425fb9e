"""The burst channel: a Markov chain of events, drawn one by one."""

import numpy as np

from gpuseq.frames.bits import Word, clear, merge_word, read_symbol
from gpuseq.frames.philox import FIRST_TRACE_STREAM, STRAND_STREAM, random_pair
from gpuseq.model.bursts import DELETION, INSERTION, MATCH, START, SUBSTITUTION
from gpuseq.model.layout import ABSENT, BurstNoise, Draws, Frames
from gpuseq.support.jit import shared

EVENT_BITS = 40  # This many bits of a random word choose the event, and the rest choose its symbol.
SYMBOL_BITS = 64 - EVENT_BITS
RUN_WORDS = 32  # A strand has this many random words for the insertions before each symbol.
END = START + 1  # This row of the thresholds is for what follows the last symbol.


@shared
def draw_trace(draws: Draws, noise: BurstNoise, frames: Frames, slot: int, index: int, trace: int) -> None:
    """Draw one trace of a frame, unless it is marked as ABSENT."""
    if frames.lengths[slot, trace] == ABSENT:
        return
    frame, symbols, packed_bits = draws.first_frame + index * draws.frame_step, noise.symbols, noise.packed_bits
    letters, room = 2 if packed_bits == 1 else 4, 64 * (frames.traces.shape[2] - 1) // packed_bits
    clear(frames.traces[slot, trace])
    used = length = event = inserted = 0
    last, follows = START, False
    while True:
        word, coin = random_pair(draws.key, frame, FIRST_TRACE_STREAM + trace, event)
        event += 1
        # A run of errors is the strand's own, or the read's, as a whole.
        if last in (START, MATCH):
            follows = bool(np.int64(coin >> 11) < noise.shared)
        if follows:  # All reads of the strand get the same word here.
            word = random_pair(draws.key, frame, STRAND_STREAM, used * RUN_WORDS + inserted)[0]
        choice, value = int(np.int64(word >> SYMBOL_BITS)), int(np.int64(word & Word(2**SYMBOL_BITS - 1)))
        row = noise.chain[END if used == symbols and last != INSERTION else last]
        last = (choice >= row[0]) + (choice >= row[1]) + (choice >= row[2])
        inserted = inserted + 1 if last == INSERTION else 0
        follows &= inserted < RUN_WORDS
        if last == INSERTION:
            symbol = value % letters
        elif used == symbols:
            break
        else:
            change = 1 + value % (letters - 1) if last == SUBSTITUTION else 0
            symbol = (read_symbol(frames.sent[slot], used, packed_bits) + change) % letters
            used += 1
        if last != DELETION and length < room:
            merge_word(frames.traces[slot, trace], length * packed_bits, Word(symbol))
        length += last != DELETION
    frames.lengths[slot, trace] = length
