"""Drawing the sent stretch x so that its rival x + d is nearly a shifted copy of it.

x gets a probability in proportion to B(x), the sum over all alignments of x with x + d, in which a match weighs 1.
The mean of B over all x is the same lattice with each pair off the diagonal at its mean weight, since the pairs of an
alignment form no cycle.
"""

from gpuseq.sources.rare.proposal import BAND
from gpuseq.sources.rare.work import Work, below, uniform
from gpuseq.support.arrays import Array
from gpuseq.support.jit import helper, inline


@inline
def _pair(work: Work, i: int, j: int, mismatch: float, letters: int, mean: bool) -> float:
    if mean and i != j:
        return (1 + (letters - 1) * mismatch) / letters
    return 1.0 if work.stretch[i] == (work.stretch[j] + work.shift[j]) & (letters - 1) else mismatch


@helper
def alignments(work: Work, size: int, tie: Array, letters: int, mean: bool) -> float:
    """B(x), or its mean. Leaves in cell (i, j) of the first lattice the sum over the ways from there to the end."""
    cells, gap, mismatch = work.lattices[0], tie[0], tie[1]
    for i in range(size, -1, -1):
        low, high = max(i - BAND, 0), min(i + BAND, size)
        cells[i, high + 1] = 0.0
        if low:
            cells[i, low - 1] = 0.0
        cell = 0.0
        for j in range(high, low - 1, -1):
            down = gap * cells[i + 1, j] if i < size else 1.0 if j == size else 0.0
            if i < size and j < size:
                down += _pair(work, i, j, mismatch, letters, mean) * cells[i + 1, j + 1]
            cells[i, j] = cell = gap * cell + down
    return float(cells[0, 0])


@helper
def draw_stretch(work: Work, size: int, tie: Array, letters: int) -> None:
    """Draw an alignment, and tie the later symbol of each of its pairs to the earlier. The others stay uniform."""
    alignments(work, size, tie, letters, True)
    cells, gap, mismatch = work.lattices[0], tie[0], tie[1]
    i = j = 0
    while i < size and j < size:
        paired = _pair(work, i, j, mismatch, letters, True) * cells[i + 1, j + 1]
        left, right = gap * cells[i + 1, j], gap * cells[i, j + 1]
        chosen = uniform(work.dice) * (paired + left + right)
        if chosen >= paired:
            i, j = (i + 1, j) if chosen < paired + left else (i, j + 1)
            continue
        if i != j:
            differs = uniform(work.dice) * (1 + (letters - 1) * mismatch) >= 1
            change = work.shift[j] + (1 + below(work.dice, letters - 1) if differs else 0)
            if i > j:
                work.stretch[i] = (work.stretch[j] + change) & (letters - 1)
            else:
                work.stretch[j] = (work.stretch[i] - change) & (letters - 1)
        i, j = i + 1, j + 1


@helper
def stretch_ratio(work: Work, size: int, ties: Array, letters: int) -> float:
    """The chance of the stretch under all kinds of tie together, over its uniform chance."""
    total = 0.0
    for kind in range(len(ties)):
        mean = alignments(work, size, ties[kind], letters, True)
        total += alignments(work, size, ties[kind], letters, False) / mean
    return total / len(ties)
