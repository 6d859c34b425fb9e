"""The CPU's encoder, which builds a codeword one whole word at a time.

The code is linear, so a word of the codeword is the XOR of table entries, one for each *digit* of the message bits that
reach it. A convolutional code repeats itself, so most words share their tables, which then stay in the nearest cache.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpuseq.frames import tables
from gpuseq.frames.bits import ZERO
from gpuseq.model.code import Tree
from gpuseq.support.arrays import Array
from gpuseq.support.jit import inline
from gpuseq.support.simd import Pointer, bits_at, moved, pointer

DIGITS = 4  # A *group* has this many digits, which one load takes from the message.
WIDE_DIGIT, NARROW_DIGIT = 7, 4  # A digit has one of these numbers of bits.
MOST_WIDE_TABLES = 64  # A table of wide digits takes 4 kB. A code that needs more tables gets narrow digits.


class WordEncoder(NamedTuple):
    entries: Array
    """uint64 [table, digit, value]: what a digit adds to a word."""
    groups: Array
    """int64 [word, group, 2]: each group's first message bit, and where its table starts in `entries`."""
    digit_bits: int


ALL_ZERO = WordEncoder(np.zeros((1, DIGITS, 1), np.uint64), np.zeros((0, 1, 2), np.int64), 0)
"""Encodes every message as the all-zero codeword."""


@lru_cache(maxsize=64)
def word_encoder(code: Tree) -> WordEncoder:
    by_nibbles = tables.encoder(code)
    of_bits = by_nibbles.patterns[:, [1, 2, 4, 8]].reshape(-1, by_nibbles.patterns.shape[2])
    bits, places = np.nonzero(of_bits)
    words = by_nibbles.first_words[bits >> 2] + places
    first_bits = np.full(words.max(initial=0) + 1, code.message_bits - 1)
    np.minimum.at(first_bits, words, bits)
    for digit_bits in (WIDE_DIGIT, NARROW_DIGIT):
        group_bits = DIGITS * digit_bits
        group, place = np.divmod(bits - first_bits[words], group_bits)
        columns = np.zeros((len(first_bits), group.max(initial=0) + 1, group_bits), np.uint64)
        columns[words, group, place] = of_bits[bits, places]
        distinct, table = np.unique(columns.reshape(-1, group_bits), axis=0, return_inverse=True)
        if len(distinct) <= MOST_WIDE_TABLES:
            break
    entries = np.zeros((len(distinct), DIGITS, 1), np.uint64)
    for bit in range(digit_bits):
        entries = np.concatenate([entries, entries ^ distinct[:, bit::digit_bits, None]], axis=2)
    # A group past the end of the message has a table of zeros, so it may read any bits.
    starts = np.minimum(first_bits[:, None] + group_bits * np.arange(columns.shape[1]), code.message_bits - 1)
    groups = np.stack([starts, table.reshape(starts.shape) * entries[0].size], axis=-1)
    return WordEncoder(np.ascontiguousarray(entries), groups.astype(np.int64), digit_bits)


@inline
def _encode(encoder: WordEncoder, digit_bits: int, message: Pointer, codeword: Pointer) -> None:
    group, values = pointer(encoder.groups), 1 << digit_bits
    word, groups_left, total = 0, encoder.groups.shape[1], ZERO
    while word < len(encoder.groups):  # This is one flat loop, since most codes have one group for each word.
        bits, table = bits_at(message, group[0]), moved(pointer(encoder.entries), group[1])
        for digit in range(DIGITS):
            total ^= table[digit * values + (bits >> digit * digit_bits & values - 1)]
        group, groups_left = moved(group, 2), groups_left - 1
        if not groups_left:
            codeword[word] = total
            word, groups_left, total = word + 1, encoder.groups.shape[1], ZERO


@inline
def encode_words(encoder: WordEncoder, message: Pointer, codeword: Pointer, words: int) -> None:
    """Fill so many words with a message's codeword. Bits past the end of the message are ignored."""
    if encoder.digit_bits == WIDE_DIGIT:  # The usual case gets code of its own, with constant shifts.
        _encode(encoder, WIDE_DIGIT, message, codeword)
    else:
        _encode(encoder, NARROW_DIGIT, message, codeword)
    for word in range(len(encoder.groups), words):
        codeword[word] = ZERO
