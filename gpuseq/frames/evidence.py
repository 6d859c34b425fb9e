"""How much likelier a trace is under a given word than under a random one."""

import math
from functools import lru_cache

import numpy as np

from gpuseq.frames.cpu import log_likelihood
from gpuseq.frames.packing import PACKED_BITS, pack, words_for
from gpuseq.frames.tables import lattice
from gpuseq.model.channel import Channel
from gpuseq.model.layout import Lattice
from gpuseq.support.arrays import Array


def trace_evidence(channel: Channel, alphabet: str, word: Array, trace: Array) -> float:
    """Return log2 of P(trace | word) / P(trace | a uniform random word), or −inf if the channel cannot give the trace.

    >>> word = np.arange(8, dtype=np.uint8) % 4
    >>> [round(trace_evidence(Channel(), "dna", word, trace)) for trace in (word, np.full(8, 4, np.uint8))]
    [16, 0]
    """
    of_word = _likelihood(channel, lattice(channel, alphabet), PACKED_BITS[alphabet], word, trace)
    return of_word if of_word == -math.inf else of_word - _of_random_word(channel, len(word), len(trace))


@lru_cache(maxsize=4096)
def _of_random_word(channel: Channel, symbols: int, length: int) -> float:
    """Under a random word every symbol of a trace is uniform, so only the trace's length counts."""
    blind = Lattice(channel.p_ins, channel.p_del, channel.p_pass, channel.p_pass)
    return _likelihood(channel, blind, 1, np.zeros(symbols, np.uint8), np.zeros(length, np.uint8))


def _likelihood(channel: Channel, weights: Lattice, packed_bits: int, word: Array, trace: Array) -> float:
    sent, received = (pack(symbols, packed_bits, words_for(len(symbols) * packed_bits)) for symbols in (word, trace))
    cells = np.empty(2 * (channel.drift_window(len(word)) + abs(len(trace) - len(word))) + 1)
    return log_likelihood(weights, sent, len(word), received, len(trace), packed_bits, cells)
