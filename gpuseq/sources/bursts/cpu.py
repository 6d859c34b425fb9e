"""Drawing the traces of a burst channel: a Markov chain of events, one by one."""

from functools import lru_cache

import numpy as np

from gpuseq.frames.bits import Word, clear, merge_word, read_symbol
from gpuseq.frames.philox import FIRST_TRACE_STREAM, STRAND_STREAM, random_pair
from gpuseq.model.bursts import DELETION, INSERTION, MATCH, START, SUBSTITUTION, Bursts
from gpuseq.model.layout import ABSENT, Draws, Frames
from gpuseq.support.arrays import Array
from gpuseq.support.jit import kernel

EVENT_BITS = 40  # of a random word choose the event, and the rest its symbol
SYMBOL_BITS = 64 - EVENT_BITS
RUN_WORDS = 32  # random words that a strand has for the insertions before each symbol
END = START + 1  # the row of thresholds for what follows the last symbol


@lru_cache(maxsize=64)
def thresholds(bursts: Bursts) -> Array:
    """Return int64 [last event, next event]: 2^EVENT_BITS times the chance of that event or a lower one."""
    chain = np.cumsum([*bursts.chain, (1 - bursts.trailing, 0, bursts.trailing, 0)], axis=1)
    return np.asarray(chain / chain[:, -1:] * 2**EVENT_BITS).astype(np.int64)


@kernel
def draw_traces(draws: Draws, chain: Array, shared: float, symbols: int, packed_bits: int, frames: Frames) -> None:
    letters, room = 2 if packed_bits == 1 else 4, 64 * (frames.traces.shape[2] - 1) // packed_bits
    for slot in range(len(frames.sent)):
        frame = draws.first_frame + slot * draws.frame_step
        for trace in range(frames.lengths.shape[1]):
            if frames.lengths[slot, trace] == ABSENT:
                continue
            clear(frames.traces[slot, trace])
            used = length = index = inserted = 0
            last, follows = START, False
            while True:
                word, coin = random_pair(draws.key, frame, FIRST_TRACE_STREAM + trace, index)
                index += 1
                # A run of errors is the strand's own, or the read's, as a whole.
                if last in (START, MATCH):
                    follows = bool(np.int64(coin >> 11) * 2.0**-53 < shared)
                if follows:  # all reads of the strand get the same word here
                    word = random_pair(draws.key, frame, STRAND_STREAM, used * RUN_WORDS + inserted)[0]
                choice, value = int(np.int64(word >> SYMBOL_BITS)), int(np.int64(word & Word(2**SYMBOL_BITS - 1)))
                row = chain[END if used == symbols and last != INSERTION else last]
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
