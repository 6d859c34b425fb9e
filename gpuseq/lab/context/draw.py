"""Simulating the context model: first a frame's molecule, with its errors of synthesis, and then the reads of that.

Where reads are PCR copies of a few molecules, each molecule is a part of the strand's random stream that they follow.
"""

from typing import NamedTuple

import numpy as np

from gpuseq.frames.bits import Word, clear, merge_word, read_symbol
from gpuseq.frames.packing import PACKED_BITS, clusters_in
from gpuseq.frames.philox import FIRST_TRACE_STREAM, STRAND_STREAM, random_pair
from gpuseq.lab.context.tables import ERRORS, FIRST_INSERTION, OUTSIDE, Model, find_keys, letter_at, odds_at, unpacked
from gpuseq.lab.reads.grouping.copies import one_of_each_molecule
from gpuseq.model.bursts import DELETION, INSERTION, MATCH, SUBSTITUTION
from gpuseq.model.context import CLASSES, MOLECULE_COUNTS, Context
from gpuseq.model.layout import ABSENT, Draws, Frames
from gpuseq.support.arrays import Array
from gpuseq.support.jit import helper, inline, kernel
from gpuseq.support.simd import Pointer, pointer, store, total

LETTER_BITS = PACKED_BITS["dna"]
LONGEST_RUN = 30  # A read has at most this many insertions before one letter.
LETTER_WORDS = LONGEST_RUN + 2  # Each letter has this many words of the strand's random stream, the last for synthesis.


class Law(NamedTuple):
    model: Model
    synthesis: Array
    shared: float
    molecules: Array
    """The share of each of `MOLECULE_COUNTS`. It is empty if reads are no copies."""


class Room(NamedTuple):
    molecule: Array
    """uint8 [letter]"""
    keys: Array
    """int32 [position, table]"""
    odds: Array
    """float32 [error]"""


def draw_traces(context: Context, draws: Draws, frames: Frames, symbols: int) -> None:
    """Fill a batch's traces from its sent words of so many letters."""
    law = Law(unpacked(context), np.array(context.synthesis), context.shared, np.array(context.molecules or (), float))
    longest = 2 * symbols + 1
    keys = np.empty((longest, context.tables), np.int32)
    room = Room(np.empty(longest, np.uint8), keys, np.empty(ERRORS, np.float32))
    step = 2**20 // (symbols * max(frames.lengths.shape[1], 1)) + 1  # Short calls let Ctrl-C through.
    for first in range(0, max(len(frames.lengths), 1), step):
        _draw(law, draws, frames.sent, frames.traces, frames.lengths, symbols, room, first, first + step)


def drop_copies(frames: Frames) -> None:
    """Keep one trace for each group of near copies, and mark the others as absent."""
    for slot, reads in enumerate(clusters_in(frames, LETTER_BITS)):
        kept = one_of_each_molecule([read.tobytes() for read in reads])
        for array in (frames.traces, frames.lengths):
            array[slot, : len(kept)] = array[slot, kept]
        frames.lengths[slot, len(kept) :] = ABSENT


@inline
def uniform(word: Word) -> float:
    return float(np.int64(word >> Word(11)) * 2.0**-53)


@inline
def index_at(weights: Pointer, count: int, place: float) -> int:
    """Lay the weights end to end, and return the one that covers `place`; or `count` if it lies past them all."""
    for index in range(count):
        place -= weights[index]
        if place < 0:
            return index
    return count


@inline
def _draw_molecule(law: Law, key: Word, frame: int, sent: Array, symbols: int, room: Room) -> int:
    """Fill the molecule and its keys, and return its length."""
    length = 0
    for position in range(symbols):
        word, other = random_pair(key, frame, STRAND_STREAM, (position + 1) * LETTER_WORDS - 1)
        event = SUBSTITUTION + index_at(pointer(law.synthesis), 3, uniform(word))
        if event == INSERTION:
            room.molecule[length], length = int(4 * uniform(other)), length + 1
        if event != DELETION:
            change = 1 + int(3 * uniform(other)) if event == SUBSTITUTION else 0
            room.molecule[length], length = (read_symbol(sent, position, LETTER_BITS) + change) % 4, length + 1
    for position in range(length + 1):
        find_keys(pointer(room.molecule), length, position, law.model.tables, pointer(room.keys[position]))
    return length


@helper
def _draw_read(law: Law, key: Word, frame: int, stream: int, length: int, room: Room, trace: Array) -> int:
    """Fill a packed trace as far as it has room, and return its whole length."""
    word, choice = random_pair(key, frame, stream, 0)
    start = 0  # The events of the read's molecule start at this word of the strand's stream.
    if len(law.molecules):  # The second halves of a molecule's first two words are free to choose the count and class.
        place = uniform(random_pair(key, frame, STRAND_STREAM, 0)[1])
        count = MOLECULE_COUNTS[index_at(pointer(law.molecules), len(MOLECULE_COUNTS) - 1, place)]
        start = int(count * uniform(choice)) * len(room.molecule) * LETTER_WORDS
        word = random_pair(key, frame, STRAND_STREAM, start + 1)[1]
    own = min(index_at(pointer(law.model.shares), CLASSES, uniform(word)), CLASSES - 1)
    position = size = inserted = events = 0
    last, follows = MATCH, False
    while position <= length:
        events += 1
        word, coin = random_pair(key, frame, stream, events)
        if last == MATCH:  # A run of errors is shared with the cluster as a whole, or not at all.
            follows = uniform(coin) < law.shared
        if follows:
            word = random_pair(key, frame, STRAND_STREAM, start + position * LETTER_WORDS + inserted)[0]
        odds = odds_at(law.model, pointer(room.keys[position]), own, last)
        store(pointer(room.odds), 0, odds)
        error = index_at(pointer(room.odds), ERRORS, uniform(word) * (1 + np.float64(total(odds))))
        letter = letter_at(pointer(room.molecule), length, position)
        if FIRST_INSERTION <= error < ERRORS and inserted < LONGEST_RUN:
            last, letter, inserted = INSERTION, error - FIRST_INSERTION, inserted + 1
        else:
            last = DELETION if letter in (error, OUTSIDE) else SUBSTITUTION if error < FIRST_INSERTION else MATCH
            letter, position, inserted = error if last == SUBSTITUTION else letter, position + 1, 0
        if last != DELETION and size < 64 * (len(trace) - 1) // LETTER_BITS:
            merge_word(trace, size * LETTER_BITS, Word(letter))
        size += last != DELETION
    return size


@kernel
def _draw(
    law: Law, draws: Draws, sent: Array, traces: Array, lengths: Array, symbols: int, room: Room, first: int, stop: int
) -> None:
    for slot in range(first, min(stop, len(lengths))):
        frame = draws.first_frame + slot * draws.frame_step
        length = _draw_molecule(law, draws.key, frame, sent[slot], symbols, room)
        for index in range(lengths.shape[1]):
            if lengths[slot, index] != ABSENT:
                trace, stream = traces[slot, index], FIRST_TRACE_STREAM + index
                clear(trace)
                lengths[slot, index] = _draw_read(law, draws.key, frame, stream, length, room, trace)
