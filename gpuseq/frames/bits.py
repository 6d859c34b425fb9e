"""Strings of bits in uint64 words, the first bit lowest. A string ends with one spare word, so reads may straddle."""

import numpy as np

from gpuseq.support.arrays import Array
from gpuseq.support.jit import shared

Word = np.uint64
ZERO, ONE, ALL = Word(0), Word(1), Word(2**64 - 1)
# A DNA letter takes four bits, so that sums have room to carry and 4 can mean "unknown". This masks the two in use.
LETTERS = Word(0x3333333333333333)


@shared
def low_bits(count: int) -> Word:
    """Return a word of `count` ones, for any count: none below 0, all above 64."""
    return ALL if count >= 64 else (ONE << max(count, 0)) - ONE


@shared
def read_word(words: Array, position: int) -> Word:
    """Return the 64 bits from `position` on."""
    index, shift = Word(position >> 6), position & 63
    return Word((words[index] >> shift) | ((words[index + ONE] << 1) << (63 - shift)))


@shared
def merge_word(words: Array, position: int, value: Word) -> None:
    """Set the ones of `value`, from `position` on."""
    index, shift = Word(position >> 6), position & 63
    words[index] |= value << shift
    words[index + ONE] |= (value >> 1) >> (63 - shift)


@shared
def clear(words: Array) -> None:
    for index in range(len(words)):
        words[index] = ZERO


@shared
def read_symbol(words: Array, index: int, packed_bits: int) -> int:
    """Read one symbol of a string in which each takes `packed_bits`: 1 or 4."""
    position = index * packed_bits
    return int(np.int64((words[Word(position >> 6)] >> (position & 63)) & low_bits(packed_bits)))


@shared
def add_symbols(left: Word, right: Word, packed_bits: int) -> Word:
    """Add two words symbol by symbol, modulo q."""
    return left ^ right if packed_bits == 1 else (left + right) & LETTERS


@shared
def subtract_symbols(left: Word, right: Word, packed_bits: int) -> Word:
    return left ^ right if packed_bits == 1 else ((left | ~LETTERS) - right) & LETTERS


@shared
def count_ones(word: Word) -> int:
    word -= (word >> 1) & Word(0x5555555555555555)
    word = (word & LETTERS) + ((word >> 2) & LETTERS)
    word = (word + (word >> 4)) & Word(0x0F0F0F0F0F0F0F0F)
    return int(np.int64((word * Word(0x0101010101010101)) >> 56))
