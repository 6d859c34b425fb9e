"""The lattice of Bahl and Jelinek: the probability that the channel turns one string into another.

F(i, j) = insert·F(i, j−1) + delete·F(i−1, j) + (match or mismatch)·F(i−1, j−1); no insertion follows the last symbol.
"""

import math

from gpuseq.frames.bits import read_symbol
from gpuseq.model.code import UNKNOWN
from gpuseq.model.layout import Lattice
from gpuseq.support.arrays import Array
from gpuseq.support.exact import IMPOSSIBLE, TINY, log2, metric_of, times
from gpuseq.support.jit import shared

LONGEST_WINDOW = 32  # `branch_row` needs this many cells of scratch.
# No possible branch weighs less, so its product with the smallest cell of BCJR is still a normal float32.
SMALLEST_WEIGHT = 2.0**-46


@shared
def branch_row(
    lattice: Lattice, width: int, max_del: int, row: int, cells: Array, metrics: Array, weights: Array
) -> None:
    """Fill one row of the branch table, for the block `row mod 2^width` and the received bits `row div 2^width`.

    Entry k is for the drift change k − max_del: 2^n·F(width, n) in `weights`, and its logarithm in `metrics`.
    """
    longest = width + len(metrics) - 1 - max_del
    for j in range(longest + 1):
        cells[j] = 1.0 if j == 0 else 0.0
    for i in range(width):
        for j in range(1, longest + 1):
            cells[j] += times(lattice.insert, cells[j - 1])
        for j in range(longest, 0, -1):
            differs = ((row >> i) ^ (row >> (width + j - 1))) & 1
            passed = times(lattice.mismatch if differs else lattice.match, cells[j - 1])
            cells[j] = times(lattice.delete, cells[j]) + passed
        cells[0] = times(lattice.delete, cells[0])
    for change in range(len(metrics)):
        received = width + change - max_del
        weight = cells[received] if received >= 0 else 0.0
        metrics[change] = metric_of(weight)
        weights[change] = 0.0 if metrics[change] == IMPOSSIBLE else max(weight, SMALLEST_WEIGHT)


@shared
def log_likelihood(
    lattice: Lattice, sent: Array, symbols: int, trace: Array, length: int, packed_bits: int, cells: Array
) -> float:
    """Return log2 of q^length · P(trace | sent), or −inf, over the drifts that fit `cells`, with 0 in the middle."""
    window = len(cells) // 2
    if abs(length - symbols) > window:
        return -math.inf
    for cell in range(len(cells)):
        cells[cell] = 1.0 if cell == window else 0.0
    exponent = 0
    scale = 1.0
    for i in range(symbols):
        symbol = read_symbol(sent, i, packed_bits)
        waiting = largest = 0.0
        for cell in range(len(cells)):
            j = i + cell - window
            waiting = times(scale, cells[cell]) + times(lattice.insert, waiting) if 0 <= j <= length else 0.0
            if waiting < TINY:  # As a branch, this keeps the comparison out of the chain from one cell to the next.
                waiting = cells[cell] = 0.0
                continue
            if cell > 0:
                cells[cell - 1] += times(lattice.delete, waiting)
            received = read_symbol(trace, j, packed_bits) if 0 <= j < length else symbol
            passed = lattice.match if received == symbol else lattice.mismatch
            if received == UNKNOWN:  # It may be any of the four letters.
                passed = (lattice.match + times(3.0, lattice.mismatch)) / 4
            cells[cell] = times(passed, waiting) if j < length else 0.0
            largest = max(largest, waiting)
        scale = 1.0  # The cells are rescaled by powers of two, which round nothing.
        if largest > 2.0**32:
            scale = 2.0**-32
            exponent += 32
        elif largest < 2.0**-32:
            scale = 2.0**64
            exponent -= 64
    last = times(scale, cells[length - symbols + window])
    return log2(last) + exponent if last >= TINY else -math.inf
