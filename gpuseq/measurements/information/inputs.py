"""The words that may have been sent, as a tree that the particle filter follows symbol by symbol.

A particle has a *state*, and makes a *choice* before each symbol. In a code over a register, the choice is the message
bits that enter there, if any. In a block code it is the symbol itself, and the state is a node of a book's prefix tree.
Uniform words are a register code in which each symbol is its own input.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from gpuseq.frames.bits import Word
from gpuseq.frames.packing import packed_bits_of, unpack
from gpuseq.model.code import BaseCode, Book
from gpuseq.model.layout import Frames
from gpuseq.model.sections import Section
from gpuseq.support.arrays import Array
from gpuseq.support.jit import inline
from gpuseq.support.simd import ones_in

INSIDE = -1  # This stands in place of a root at a symbol that starts no word of a book.


class Inputs(NamedTuple):
    choice_bits: Array
    """int64 [symbol]: log2 of the number of choices before it."""
    masks: Array
    """uint64 [symbol, 2]: the register's taps for its low and its high bit."""
    roots: Array
    """int64 [symbol]: the node at which a book's word starts here, or INSIDE. It is empty without books."""
    children: Array
    """int64 [node, symbol's value]"""
    shares: Array
    """float64 [node, symbol's value]: the share of the node's words that go on so, times the number of values."""
    bits: int
    """log2 of the number of words."""


def inputs_of(code: BaseCode, is_uniform: bool) -> Inputs:
    """Describe the codewords of a code that has a tree or books; or with `is_uniform`, all words of its length."""
    width = code.symbol_bits
    choice_bits, masks = np.zeros(code.symbols, np.int64), np.zeros((code.symbols, 2), np.uint64)
    if code.tree is None and not is_uniform:
        return Inputs(choice_bits + width, masks, *_prefix_trees(code.books or (), 2**width), code.message_bits)
    uncoded = Section(width, tuple(1 << 64 - width + bit for bit in range(width)), width)
    sections, sent = code.tree.sections if code.tree and not is_uniform else [uncoded] * code.symbols, 0
    for section in sections:
        choice_bits[sent] = section.inputs
        taps = np.array(section.masks, np.uint64).reshape(-1, width)
        masks[sent : sent + len(taps), :width] = taps
        sent += len(taps)
    return Inputs(choice_bits, masks, *_prefix_trees((), 2**width), int(choice_bits.sum()))


def _prefix_trees(books: tuple[Book, ...], letters: int) -> tuple[Array, Array, Array]:
    """Return the `roots`, `children` and `shares` of a row of books."""
    numbers = {book: number for number, book in enumerate(dict.fromkeys(books))}
    words_below = Counter(
        (number, word[:length]) for book, number in numbers.items() for word in book for length in range(len(word) + 1)
    )
    nodes = {prefix: node for node, prefix in enumerate(words_below)}
    children, shares = np.zeros((len(nodes), letters), np.int64), np.zeros((len(nodes), letters))
    for (number, prefix), node in nodes.items():
        if prefix:
            parent = number, prefix[:-1]
            children[nodes[parent], prefix[-1]] = node
            shares[nodes[parent], prefix[-1]] = letters * words_below[number, prefix] / words_below[parent]
    roots = [root for book in books for root in (nodes[numbers[book], ()], *[INSIDE] * (len(book[0]) - 1))]
    return np.array(roots, np.int64), children, shares


def sent_paths(code: BaseCode, inputs: Inputs, is_uniform: bool, frames: Frames) -> Array:
    """Return uint8 [frame, 2, symbol]: the choices that give each frame's sent word, and its offset."""
    sent, offset = (unpack(words, packed_bits_of(code), code.symbols) for words in (frames.sent, frames.offset))
    offset = offset * (not is_uniform)
    choices = (sent - offset) % 2**code.symbol_bits
    if code.tree is not None and not is_uniform:
        message, starts = unpack(frames.message, 1, inputs.bits), np.cumsum(inputs.choice_bits) - inputs.choice_bits
        choices[:] = 0
        for bit in range(inputs.choice_bits.max()):
            choices[:, inputs.choice_bits > bit] |= message[:, starts[inputs.choice_bits > bit] + bit] << bit
    return np.stack([choices, offset], axis=1).astype(np.uint8, order="C")


@inline
def branch(inputs: Inputs, sent: int, state: Word, choice: int) -> tuple[int, float, Word]:
    """Return the symbol that a choice gives, its probability times the number of choices, and the next state."""
    if len(inputs.roots) > 0:
        root = inputs.roots[sent]
        node = np.int64(state) if root == INSIDE else root
        return choice, inputs.shares[node, choice], Word(inputs.children[node, choice])
    bits = inputs.choice_bits[sent]
    register = state >> Word(bits) | Word(choice) << Word((64 - bits) & 63)  # Without inputs, the choice is 0.
    low, high = ones_in(register & inputs.masks[sent, 0]) & 1, ones_in(register & inputs.masks[sent, 1]) & 1
    return low + 2 * high, 1.0, register
