"""Beliefs about words that are made of several symbols. A word's first symbol is in the lowest bits of its value.

Beliefs are float32 [frame, symbol or word, value]. `sizes` and `word_sizes` have the bits of each symbol and word.
"""

import numpy as np

from gpuseq.decoders.bcjr.symbols.trellis import LEAST_POSTERIOR, LEAST_PRIOR
from gpuseq.support.arrays import Array
from gpuseq.support.jit import inline, kernel


def word_priors(priors: Array, sizes: Array, word_sizes: Array) -> Array:
    """Return the product of the priors of each word's symbols."""
    if len(sizes) == len(word_sizes):
        return priors
    words = np.zeros((len(priors), len(word_sizes), 1 << word_sizes.max()))
    _multiply_priors(priors, sizes, _first_symbols(sizes, word_sizes), word_sizes, words)
    return np.asarray(words / words.max(axis=2, keepdims=True), np.float32)


def symbol_posteriors(words: Array, priors: Array, sizes: Array, word_sizes: Array) -> Array:
    """Return each symbol's extrinsic posteriors, from those of its word and the priors of the word's other symbols."""
    if len(sizes) == len(word_sizes):
        return words
    sums = np.zeros(priors.shape)
    _sum_over_words(words, priors, sizes, _first_symbols(sizes, word_sizes), word_sizes, sums)
    return np.asarray(np.maximum(sums / sums.sum(axis=2, keepdims=True), LEAST_POSTERIOR), np.float32)


def _first_symbols(sizes: Array, word_sizes: Array) -> Array:
    """Return the number of each word's first symbol, and last the number of all symbols."""
    return np.append(0, 1 + np.searchsorted(np.cumsum(sizes), np.cumsum(word_sizes)))


@inline
def _prior_of(priors: Array, sizes: Array, first: int, end: int, left_out: int, value: int) -> float:
    """Multiply the priors that the symbols from `first` to `end` have in a word of this value."""
    weight = 1.0
    for symbol in range(first, end):
        if symbol != left_out:
            weight *= float(max(priors[symbol, value & ((1 << sizes[symbol]) - 1)], LEAST_PRIOR))
        value >>= sizes[symbol]
    return weight


@kernel
def _multiply_priors(priors: Array, sizes: Array, firsts: Array, word_sizes: Array, words: Array) -> None:
    for frame in range(len(priors)):
        for word, size in enumerate(word_sizes):
            for value in range(1 << size):
                words[frame, word, value] = _prior_of(priors[frame], sizes, firsts[word], firsts[word + 1], -1, value)


@kernel
def _sum_over_words(words: Array, priors: Array, sizes: Array, firsts: Array, word_sizes: Array, sums: Array) -> None:
    for frame in range(len(priors)):
        for word, size in enumerate(word_sizes):
            first, end, shift = firsts[word], firsts[word + 1], 0
            for symbol in range(first, end):
                for value in range(1 << size):
                    weight = words[frame, word, value] * _prior_of(priors[frame], sizes, first, end, symbol, value)
                    sums[frame, symbol, value >> shift & ((1 << sizes[symbol]) - 1)] += weight
                shift += sizes[symbol]
