"""Drawing a batch on the CPU, with Philox across vector lanes and the channel by whole words.

The frames are those of codewords.py and channel.py, which draw one frame at a time.
"""

from typing import NamedTuple

import numpy as np

from gpuseq.frames.bits import ALL, LETTERS, ONE, ZERO, Word, add_symbols, low_bits, subtract_symbols
from gpuseq.frames.channel import event_of
from gpuseq.frames.philox import FIRST_TRACE_STREAM, KEY_STEPS, MESSAGE_STREAM, MULTIPLIERS, OFFSET_STREAM, ROUNDS
from gpuseq.frames.word_encoder import WordEncoder, encode_words
from gpuseq.model.bursts import DELETION, INSERTION, MATCH, SUBSTITUTION
from gpuseq.model.layout import ABSENT, FIXED_OFFSET, RANDOM_OFFSET, RECORDED, Draws, Frames, Noise
from gpuseq.support.arrays import Array
from gpuseq.support.jit import helper, inline, kernel
from gpuseq.support.simd import Pointer, bits_at, filled, load, moved, pointer, store

LANES = 8  # A vector has this many lanes of 64 bits.
GROUP = 64  # This many frames are drawn together, so that their words stay in the nearest cache.
HALF = 2**32 - 1
# The workspace has six rows, with a value for each frame of the group that is still being drawn: its number, its two
# random words, its place in the group, the symbols that it has used up, and the length of its trace so far.
NUMBER, FIRST, SECOND, MEMBER, USED, LENGTH = range(0, 6 * GROUP, GROUP)
WORKSPACE = LENGTH + GROUP


class Sizes(NamedTuple):
    message_bits: int
    symbols: int
    packed_bits: int


@helper
def _random_pairs(key: Word, stream: int, index: int, work: Pointer, count: int) -> None:
    """Do as philox.random_pair for `count` frame numbers. Each lane holds 32 bits, with room for their product."""
    for at in range(0, count, LANES):
        numbers = load(work, NUMBER + at, LANES)
        c0, c1, c2, c3 = filled(numbers, index), filled(numbers, stream), numbers, numbers >> 32
        k0, k1 = np.int64(key), np.int64(key >> 32)
        for _ in range(ROUNDS):
            first, second = (c0 & HALF) * MULTIPLIERS[0], (c2 & HALF) * MULTIPLIERS[1]
            c0, c1, c2, c3 = ((second >> 32) & HALF) ^ c1 ^ k0, second, ((first >> 32) & HALF) ^ c3 ^ k1, first
            k0, k1 = k0 + KEY_STEPS[0], k1 + KEY_STEPS[1]
        store(work, FIRST + at, (c0 & HALF) | (c1 << 32))
        store(work, SECOND + at, (c2 & HALF) | (c3 << 32))


@helper
def _draw_bits(key: Word, stream: int, bits: int, mask: Word, work: Pointer, strings: Array) -> None:
    """Do as codewords.draw_bits for each of a group's strings."""
    count, words = strings.shape
    for word in range(words):
        if word % 2 == 0 and 64 * word < bits:
            _random_pairs(key, stream, word >> 1, work, count)
        drawn, column = moved(work, SECOND if word % 2 else FIRST), moved(pointer(strings), word)
        kept = mask & low_bits(bits - 64 * word)
        for member in range(count):
            column[member * words] = Word(drawn[member]) & kept


def draw_frames(draws: Draws, encoder: WordEncoder, sizes: Sizes, frames: Frames) -> None:
    """Fill a batch's messages, offsets and sent words. Recorded strands decide the offsets."""
    _draw_frames(draws, encoder, sizes, frames, np.zeros(WORKSPACE, np.int64))


@kernel
def _draw_frames(draws: Draws, encoder: WordEncoder, sizes: Sizes, frames: Frames, workspace: Array) -> None:
    work, words, packed_bits = pointer(workspace), frames.sent.shape[1], sizes.packed_bits
    offset_bits = sizes.symbols * packed_bits if draws.offset == RANDOM_OFFSET else 0
    for first in range(0, len(frames.message), GROUP):
        end = min(first + GROUP, len(frames.message))
        for slot in range(first, end):
            work[NUMBER + slot - first] = draws.first_frame + slot * draws.frame_step
        _draw_bits(draws.key, MESSAGE_STREAM, sizes.message_bits, ALL, work, frames.message[first:end])
        if draws.offset != RECORDED and draws.offset != FIXED_OFFSET:
            mask = ALL if packed_bits == 1 else LETTERS
            _draw_bits(draws.key, OFFSET_STREAM, offset_bits, mask, work, frames.offset[first:end])
        encoded = frames.offset if draws.offset == RECORDED else frames.sent
        for slot in range(first, end):
            encode_words(encoder, pointer(frames.message[slot]), pointer(encoded[slot]), words)
        offset, sent = pointer(frames.offset[first]), pointer(frames.sent[first])
        if draws.offset == RECORDED:
            for word in range((end - first) * words):
                offset[word] = subtract_symbols(sent[word], offset[word], packed_bits)
        else:
            for word in range((end - first) * words):
                sent[word] = add_symbols(sent[word], offset[word], packed_bits)


@inline
def _overwrite(words: Pointer, position: int, value: Word) -> None:
    """Put a value in place of the bits from `position` to the end of their word."""
    shift = position & 63
    words[position >> 6] = (words[position >> 6] & ((ONE << shift) - ONE)) | (value << shift)


@inline
def _copy_run(sent: Pointer, source: int, received: Pointer, target: int, bits: int) -> None:
    """Copy at least so many bits, and up to LANES + 1 words more. A run of a binary channel takes one round."""
    index, shift = source >> 6, source & 63
    _overwrite(received, target, (sent[index] >> shift) | ((sent[index + 1] << 1) << (63 - shift)))
    source += 64 - (target & 63)
    index, shift, done = source >> 6, source & 63, 0
    while True:
        low, high = load(sent, index + done, LANES), load(sent, index + done + 1, LANES)
        store(received, (target >> 6) + 1 + done, (low >> shift) | ((high << 1) << (63 - shift)))
        done += LANES
        if 64 * done >= bits:
            return


@inline
def _apply_events(noise: Noise, work: Pointer, count: int, sent: Array, received: Array, lengths: Array) -> int:
    """Do as channel.apply_event for each unfinished trace, and list those that are still unfinished at the front.

    Nothing here branches on an event, which no processor can predict. Whatever is written past a trace's end is
    overwritten by its next event, or left behind when the trace is copied out.
    """
    packed_bits, unfinished = noise.packed_bits, 0
    room, largest_symbol = 64 * (received.shape[1] - LANES - 2), 1 if packed_bits == 1 else 3
    for at in range(count):  # A loop of its own lets the searches of the survival table overlap.
        run, kind, value = event_of(noise, Word(work[FIRST + at]), Word(work[SECOND + at]))
        work[FIRST + at], work[SECOND + at] = run, kind | value << 8
    for at in range(count):
        member, used, length = work[MEMBER + at], work[USED + at], work[LENGTH + at]
        run, kind, value = min(work[FIRST + at], noise.symbols - used), work[SECOND + at] & 255, work[SECOND + at] >> 8
        source, target = pointer(sent[member]), pointer(received[member])
        start, end = min(length * packed_bits, room), min((length + run) * packed_bits, room)
        _copy_run(source, used * packed_bits, target, start, end - start)
        used, length = used + run, length + run
        symbol = value + (kind == SUBSTITUTION) * bits_at(source, used * packed_bits)
        _overwrite(target, end, Word(symbol & largest_symbol))
        is_error = (kind != MATCH) & (used < noise.symbols)
        used, length = used + (is_error & (kind != INSERTION)), length + (is_error & (kind != DELETION))
        lengths[member] = min(length, 2**31 - 1)
        work[NUMBER + unfinished], work[MEMBER + unfinished] = work[NUMBER + at], member
        work[USED + unfinished], work[LENGTH + unfinished] = used, length
        unfinished += used < noise.symbols
    return unfinished


def draw_traces(draws: Draws, noise: Noise, frames: Frames) -> None:
    """Fill a batch's traces and their lengths, except for those that are marked as ABSENT."""
    members = min(GROUP, len(frames.sent))
    # Copies of a group's strings, with room for `_copy_run` to read and write past their ends
    sent = np.zeros((members, frames.sent.shape[1] + LANES + 2), np.uint64)
    received = np.zeros((members, frames.traces.shape[2] + LANES + 1), np.uint64)
    _draw_traces(draws, noise, frames, np.zeros(WORKSPACE, np.int64), sent, received)


@kernel
def _draw_traces(draws: Draws, noise: Noise, frames: Frames, workspace: Array, sent: Array, received: Array) -> None:
    work, words = pointer(workspace), frames.traces.shape[2]
    for first in range(0, len(frames.sent), GROUP):
        members = min(GROUP, len(frames.sent) - first)
        for member in range(members):
            source, target = pointer(frames.sent[first + member]), pointer(sent[member])
            for word in range(frames.sent.shape[1]):
                target[word] = source[word]
        for trace in range(frames.lengths.shape[1]):
            lengths, count, index = frames.lengths[first:, trace], 0, 0
            for member in range(members):
                work[NUMBER + count] = draws.first_frame + (first + member) * draws.frame_step
                work[MEMBER + count], work[USED + count], work[LENGTH + count] = member, 0, 0
                count += lengths[member] != ABSENT
            while count:
                _random_pairs(draws.key, FIRST_TRACE_STREAM + trace, index, work, count)
                count, index = _apply_events(noise, work, count, sent, received, lengths), index + 1
            for member in range(members):
                if lengths[member] != ABSENT:
                    bits = min(lengths[member] * noise.packed_bits, 64 * (words - 1))
                    source, target = pointer(received[member]), pointer(frames.traces[first + member, trace])
                    _overwrite(source, bits, ZERO)
                    for word in range(words):
                        target[word] = source[word] & (ALL if word <= bits >> 6 else ZERO)
