"""The channel, drawn from error to error: one pair of random words gives a run of clean symbols and what ends it."""

import numpy as np

from gpuseq.backends.common.bits import Word, clear, low_bits, merge_word, read_symbol, read_word
from gpuseq.backends.common.philox import FIRST_TRACE_STREAM, random_pair
from gpuseq.backends.common.types import Frames, Noise, Source
from gpuseq.support.arrays import Array
from gpuseq.support.jit import inline

RUN_BITS = 9
LONGEST_RUN = 2**RUN_BITS - 1  # a run this long ends without an error; the channel has no memory, so the next goes on
INSERTION, DELETION, SUBSTITUTION, NO_ERROR = range(4)


@inline
def draw_event(noise: Noise, key: Word, frame: int, trace: int, index: int) -> tuple[int, int, int]:
    """Clean symbols, the kind of error after them, and the symbol that it inserts or the amount that it adds."""
    first, second = random_pair(key, frame, FIRST_TRACE_STREAM + trace, index)
    run = 0
    for bit in range(RUN_BITS - 1, -1, -1):
        run += (first < noise.survival[Word(run + (1 << bit))]) << bit
    choice = second >> 1
    rank = 0
    for threshold in range(4):
        rank += choice >= noise.kinds[threshold]
    inserted = int(np.int64(second & Word(1 if noise.pitch == 1 else 3)))
    kind = NO_ERROR if run == LONGEST_RUN else min(rank, SUBSTITUTION)
    return run, kind, inserted if rank == INSERTION else rank - 1


@inline
def transmit(noise: Noise, key: Word, frame: int, trace: int, sent: Array, received: Array) -> int:
    """Returns the length of the trace; `received` gets as much of it as fits."""
    pitch = noise.pitch
    room = 64 * (len(received) - 1)
    clear(received)
    used = length = index = 0
    while used < noise.symbols:
        run, kind, value = draw_event(noise, key, frame, trace, index)
        index += 1
        run = min(run, noise.symbols - used)
        count = min(run * pitch, room - length * pitch)
        for done in range(0, count, 64):
            merge_word(received, length * pitch + done, read_word(sent, used * pitch + done) & low_bits(count - done))
        used += run
        length += run
        if kind == NO_ERROR or used == noise.symbols:
            continue
        # Written without branches on the kind, which no processor can predict.
        symbol = (value + (kind == SUBSTITUTION) * read_symbol(sent, used, pitch)) & (1 if pitch == 1 else 3)
        if length * pitch < room:
            merge_word(received, length * pitch, Word(symbol * (kind != DELETION)))
        length += kind != DELETION
        used += kind != INSERTION
    return length


@inline
def draw_trace(source: Source, noise: Noise, frames: Frames, slot: int, trace: int) -> None:
    frame = source.first_frame + slot * source.frame_step
    length = transmit(noise, source.key, frame, trace, frames.sent[slot], frames.traces[slot, trace])
    frames.lengths[slot, trace] = min(length, 2**31 - 1)
