"""A systematic encoder for any parity-check matrix, by Gaussian elimination on the bits of its symbols.

Elimination runs from the last column to the first. So the message is the front of the codeword as far as the matrix
allows, and it fills whole symbols. Checks that depend on others drop out.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpuseq.codes.ldpc.matrix import CheckMatrix, products
from gpuseq.support.arrays import Array
from gpuseq.support.gf2 import NO_PIVOT, eliminate
from gpuseq.support.jit import kernel


class SystematicForm(NamedTuple):
    rows: Array
    """uint64 [parity bit, word]: each row marks a parity bit, and the free bits whose sum it is."""
    parity_places: Array
    free_places: Array


@lru_cache(maxsize=8)
def systematic_form(matrix: CheckMatrix) -> SystematicForm:
    bits, table = matrix.symbol_bits, np.array(products(matrix.field_size))
    entries = [(row, symbol, factor) for row, check in enumerate(matrix.checks) for symbol, factor in check]
    checks, symbols, factors = np.array(entries).T
    rows = np.zeros((len(matrix.checks) * bits, -(-matrix.symbols * bits // 64)), np.uint64)
    for bit_in in range(bits):
        for bit_out in range(bits):
            feeds = table[factors, 1 << bit_in] >> bit_out & 1 == 1
            places = symbols[feeds] * bits + bit_in
            cells = checks[feeds] * bits + bit_out, places >> 6
            np.bitwise_or.at(rows, cells, np.uint64(1) << (places & 63).astype(np.uint64))
    pivots = eliminate(rows, np.arange(matrix.symbols * bits)[::-1])
    used = pivots != NO_PIVOT
    return SystematicForm(rows[used], pivots[used], np.setdiff1d(np.arange(matrix.symbols * bits), pivots))


def encode(matrix: CheckMatrix, messages: Array) -> Array:
    form = systematic_form(matrix)
    words = np.zeros((len(messages), 64 * form.rows.shape[1]), np.uint8)
    words[:, form.free_places[: messages.shape[1]]] = messages
    sums = np.empty((len(messages), len(form.rows)), np.uint64)
    _masked_sums(form.rows, np.packbits(words, axis=1, bitorder="little").view(np.uint64), sums)
    words[:, form.parity_places] = np.bitwise_count(sums) & 1
    return words[:, : matrix.symbols * matrix.symbol_bits]


@kernel
def _masked_sums(rows: Array, words: Array, sums: Array) -> None:
    """Fold each frame's bits under each row into one word, which has their parity."""
    for frame in range(len(words)):
        for row in range(len(rows)):
            folded = np.uint64(0)
            for index in range(rows.shape[1]):
                folded ^= rows[row, index] & words[frame, index]
            sums[frame, row] = folded
