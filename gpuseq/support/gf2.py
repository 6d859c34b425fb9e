"""Gauss-Jordan elimination over GF(2), on rows of packed bits."""

import numpy as np

from gpuseq.support.arrays import Array
from gpuseq.support.jit import kernel

NO_PIVOT = -1


def eliminate(rows: Array, columns: Array) -> Array:
    """Clear each of `columns` in turn from all rows but one, in place, and return each row's column or NO_PIVOT.

    `rows` is uint64 [row, word], and column c is bit c % 64 of word c // 64. A column's pivot is the first row that has
    it and is no pivot yet. Stored codes depend on that rule.

    >>> rows = np.array([[0b011], [0b110], [0b101]], np.uint64)
    >>> eliminate(rows, np.arange(3)).tolist(), rows.ravel().tolist()
    ([0, 1, -1], [5, 6, 0])
    """
    pivots = np.full(len(rows), NO_PIVOT)
    for first in range(0, len(columns), 64):  # The work is done in pieces, so that Ctrl-C is heard.
        _eliminate(rows.view(np.int64), columns[first : first + 64].copy(), pivots)
    return pivots


@kernel
def _eliminate(rows: Array, columns: Array, pivots: Array) -> None:
    for column in columns:
        word, shift, pivot = column >> 6, column & 63, 0
        while pivot < len(rows) and (pivots[pivot] != NO_PIVOT or not rows[pivot, word] >> shift & 1):
            pivot += 1
        if pivot == len(rows):
            continue
        pivots[pivot], first, end = column, 0, rows.shape[1]
        # The columns that are done are zero in the pivot's row, so the words of zeros at its ends are skipped.
        while not rows[pivot, first]:
            first += 1
        while not rows[pivot, end - 1]:
            end -= 1
        source = rows[pivot, first:end]
        for row in range(len(rows)):
            if row != pivot and rows[row, word] >> shift & 1:
                target = rows[row, first:end]
                for index in range(len(target)):
                    target[index] ^= source[index]
