"""How often each channel event can be expected in reads of known strands, over all their alignments."""

import math
from typing import NamedTuple

import numpy as np

from gpuseq.model.bursts import DELETION, INSERTION, MATCH, START, SUBSTITUTION, Bursts
from gpuseq.support.arrays import Array
from gpuseq.support.jit import inline, kernel

PIECE_SYMBOLS = 60_000
NEGLIGIBLE = 1e-6  # The events of a cell are not counted if alignments pass it with a smaller chance.
Chain = tuple[tuple[float, ...], ...]


class Pairs(NamedTuple):
    strands: Array
    """uint8 [strand, symbol]"""
    owners: Array
    """int64 [read]: its strand."""
    symbols: Array
    """uint8: all reads in a row."""
    starts: Array
    letters: int
    slack: int
    """Drifts considered beyond those from 0 to a read's final drift."""


def expected_counts(pairs: Pairs, stride: int, model: Bursts) -> Array:
    """Return the expected counts [last event, next event] in each `stride`th read, and a last row for how reads end."""
    length = pairs.strands.shape[1]
    width = int(np.abs(np.diff(pairs.starts) - length).max()) + 2 * pairs.slack + 3
    forward, backward = np.zeros((length + 1, width, START)), np.zeros((2, width, START))
    counts, reads = np.zeros((START + 2, START)), np.arange(0, len(pairs.owners), stride)
    for piece in np.array_split(reads, len(reads) * length // PIECE_SYMBOLS + 1):  # Short calls let Ctrl-C through.
        _expect(pairs, piece, model.chain, model.trailing, forward, backward, counts)
    return counts


@inline
def _emissions(pairs: Pairs, read: Array, position: int, symbol: int) -> tuple[float, float]:
    """Return the received letter's chance after a match, and after a substitution, over that of a random letter."""
    if position < 0 or position >= len(read):
        return 0.0, 0.0
    if read[position] >= pairs.letters:
        return 1.0, 1.0
    return (float(pairs.letters), 0.0) if read[position] == symbol else (0.0, pairs.letters / (pairs.letters - 1))


@inline
def _ending(chain: Chain, trailing: float, left: int) -> float:
    """Return the chance that exactly `left` letters are inserted after the strand's end."""
    more = chain[INSERTION][INSERTION]
    return 0.0 if left < 0 else 1 - trailing if left == 0 else float(trailing * (1 - more) * more ** (left - 1))


@inline
def _dot(left: tuple[float, ...], right: tuple[float, ...]) -> float:
    return (left[0] * right[0] + left[1] * right[1]) + (left[2] * right[2] + left[3] * right[3])


@inline
def _weights(cell: Array) -> tuple[float, ...]:
    return cell[0], cell[1], cell[2], cell[3]


@inline
def _next_weight(weights: tuple[float, ...], first: tuple[float, ...], chain: Chain, event: int) -> float:
    return _dot(weights, (first[event], chain[SUBSTITUTION][event], chain[INSERTION][event], chain[DELETION][event]))


@inline
def _forward(pairs: Pairs, strand: Array, read: Array, low: int, width: int, chain: Chain, cells: Array) -> float:
    """Fill the forward lattice cells[symbols sent, drift − low, last event], and return the log of its scales.

    In row 0, MATCH stands for START. A row's first and last cells are outside the band, and the first holds its scale.
    """
    cells[0, :width] = 0.0
    cells[0, -low, MATCH] = 1.0
    scales, scale = 0.0, 1.0
    for sent in range(len(strand)):
        here, ahead, first = cells[sent], cells[sent + 1], chain[MATCH] if sent else chain[START]
        inserted, total = 0.0, 1e-300
        for cell in range(1, width - 1):
            same, other = _emissions(pairs, read, sent + cell + low, strand[sent])
            before = _weights(here[cell])
            weights = scale * before[MATCH], scale * before[SUBSTITUTION], inserted, scale * before[DELETION]
            here[cell, MATCH], here[cell, SUBSTITUTION], here[cell, INSERTION], here[cell, DELETION] = weights
            inserted = _next_weight(weights, first, chain, INSERTION) if sent + cell + low < len(read) else 0.0
            ahead[cell, MATCH] = same * _next_weight(weights, first, chain, MATCH)
            ahead[cell, SUBSTITUTION] = other * _next_weight(weights, first, chain, SUBSTITUTION)
            ahead[cell - 1, DELETION] = _next_weight(weights, first, chain, DELETION)
            total += weights[0] + weights[1] + weights[2] + weights[3]
        ahead[width - 2, DELETION] = 0.0
        here[0, 0], scales, scale = scale, scales - math.log(scale), 1 / total
    cells[len(strand), 0, 0] = 1.0
    return scales


@kernel
def _expect(
    pairs: Pairs, reads: Array, chain: Chain, trailing: float, forward: Array, backward: Array, counts: Array
) -> None:
    """Add the reads' events to `counts` by the forward-backward algorithm. Outliers are left out."""
    length = pairs.strands.shape[1]
    for index in reads:
        strand, read = pairs.strands[pairs.owners[index]], pairs.symbols[pairs.starts[index] : pairs.starts[index + 1]]
        low, width = min(len(read) - length, 0) - pairs.slack - 1, abs(len(read) - length) + 2 * pairs.slack + 3
        scales = _forward(pairs, strand, read, low, width, chain, forward)
        backward[:, :width] = 0.0
        likelihood = trailed = 0.0
        for cell in range(1, width - 1):
            ending, last = _ending(chain, trailing, len(read) - length - cell - low), forward[length, cell]
            backward[length & 1, cell] = ending
            weight = ending * (last[MATCH] + last[SUBSTITUTION] + last[DELETION])
            likelihood, trailed = likelihood + weight, trailed + (weight if cell + low < len(read) - length else 0.0)
        if likelihood < 1e-250 or scales + math.log(likelihood) < 0:
            continue
        counts[START + 1, INSERTION] += trailed / likelihood
        counts[START + 1, MATCH] += 1 - trailed / likelihood
        for sent in range(length - 1, -1, -1):
            here, ahead, scale = backward[sent & 1], backward[~sent & 1], forward[sent + 1, 0, 0]
            first, inserted = MATCH if sent else START, 0.0
            for cell in range(width - 2, 0, -1):
                same, other = _emissions(pairs, read, sent + cell + low, strand[sent])
                after = (
                    scale * same * ahead[cell, MATCH],
                    scale * other * ahead[cell, SUBSTITUTION],
                    inserted if sent + cell + low < len(read) else 0.0,
                    scale * ahead[cell - 1, DELETION],
                )
                inserted = _dot(chain[INSERTION], after)
                here[cell, MATCH], here[cell, INSERTION] = _dot(chain[MATCH] if sent else chain[START], after), inserted
                here[cell, SUBSTITUTION] = _dot(chain[SUBSTITUTION], after)
                here[cell, DELETION] = _dot(chain[DELETION], after)
                if _dot(_weights(forward[sent, cell]), _weights(here[cell])) < NEGLIGIBLE * likelihood:
                    continue
                for last in range(START):
                    row, weight = first if last == MATCH else last, forward[sent, cell, last] / likelihood
                    for event in range(START):
                        counts[row, event] += weight * chain[row][event] * after[event]
