"""The channel, drawn from error to error: one pair of random words gives a run of clean symbols and what ends it."""

import numpy as np

from gpuseq.frames.bits import Word, clear, low_bits, merge_word, read_symbol, read_word
from gpuseq.frames.philox import FIRST_TRACE_STREAM, random_pair
from gpuseq.model.bursts import DELETION, INSERTION, MATCH, SUBSTITUTION
from gpuseq.model.layout import ABSENT, Draws, Frames, Noise
from gpuseq.support.arrays import Array
from gpuseq.support.jit import shared

RUN_BITS = 9
# A run this long ends without an error. The channel has no memory, so the next run simply continues it.
LONGEST_RUN = 2**RUN_BITS - 1


@shared
def draw_event(noise: Noise, key: Word, frame: int, trace: int, index: int) -> tuple[int, int, int]:
    """Draw a run of clean symbols, the kind of error after it, and the symbol that it inserts or the amount it adds."""
    first, second = random_pair(key, frame, FIRST_TRACE_STREAM + trace, index)
    return event_of(noise, first, second)


@shared
def event_of(noise: Noise, first: Word, second: Word) -> tuple[int, int, int]:
    """Turn two random words into what `draw_event` returns."""
    run = 0
    for bit in range(RUN_BITS - 1, -1, -1):
        run += (first < noise.survival[Word(run + (1 << bit))]) << bit
    choice = second >> 1
    rank = 0
    for threshold in range(4):
        rank += choice >= noise.kinds[threshold]
    inserted = int(np.int64(second & Word(1 if noise.packed_bits == 1 else 3)))
    kind = INSERTION + rank if rank < 2 else SUBSTITUTION  # Rank 0 inserts, 1 deletes, and 2 to 4 add 1 to 3.
    return run, MATCH if run == LONGEST_RUN else kind, inserted if rank == 0 else rank - 1


@shared
def copy_symbols(sent: Array, used: int, run: int, received: Array, length: int, packed_bits: int) -> None:
    """Append `run` symbols from sent[used] on to a trace of `length` symbols, as far as they fit."""
    count = min(run * packed_bits, 64 * (len(received) - 1) - length * packed_bits)
    for done in range(0, count, 64):
        word = read_word(sent, used * packed_bits + done) & low_bits(count - done)
        merge_word(received, length * packed_bits + done, word)


@shared
def apply_event(
    noise: Noise, event: tuple[int, int, int], sent: Array, used: int, received: Array, length: int
) -> tuple[int, int]:
    """Apply an event of `draw_event`. Return how many symbols are then used up, and the trace's length so far."""
    (run, kind, value), packed_bits = event, noise.packed_bits
    run = min(run, noise.symbols - used)
    copy_symbols(sent, used, run, received, length, packed_bits)
    used, length = used + run, length + run
    if kind == MATCH or used == noise.symbols:
        return used, length
    # Written without branches on the kind, which no processor can predict.
    symbol = (value + (kind == SUBSTITUTION) * read_symbol(sent, used, packed_bits)) & (1 if packed_bits == 1 else 3)
    if length * packed_bits < 64 * (len(received) - 1):
        merge_word(received, length * packed_bits, Word(symbol * (kind != DELETION)))
    return used + (kind != INSERTION), length + (kind != DELETION)


@shared
def transmit(noise: Noise, key: Word, frame: int, trace: int, sent: Array, received: Array) -> int:
    """Send a word through the channel, and return the length of its trace. `received` gets as much of it as fits."""
    clear(received)
    used = length = index = 0
    while used < noise.symbols:
        used, length = apply_event(noise, draw_event(noise, key, frame, trace, index), sent, used, received, length)
        index += 1
    return length


@shared
def draw_trace(draws: Draws, noise: Noise, frames: Frames, slot: int, index: int, trace: int) -> None:
    """Draw one trace of a frame, unless it is marked as ABSENT."""
    if frames.lengths[slot, trace] == ABSENT:
        return
    frame = draws.first_frame + index * draws.frame_step
    length = transmit(noise, draws.key, frame, trace, frames.sent[slot], frames.traces[slot, trace])
    frames.lengths[slot, trace] = min(length, 2**31 - 1)
