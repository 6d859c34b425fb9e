"""Drawing a trace that lies between the sent stretch x and its rival x'.

A path from x and a path from x' that give the same output are drawn together, with a probability in proportion to
their edge weights raised to a power, one for each path. Cell (i, j) of the lattice has used up i symbols of x and j
of x'. So that a pair of paths counts once, deletions from x come before those from x' wherever no output parts them.
"""

import numpy as np

from gpuseq.backends.common.bits import ONE, read_symbol
from gpuseq.model.bursts import DELETION, INSERTION, MATCH, SUBSTITUTION
from gpuseq.sources.rare.work import Work, add_error, apply_errors, gain_between, uniform
from gpuseq.support.arrays import Array
from gpuseq.support.jit import helper, inline
from gpuseq.theory.exact import TINY, log2

OWN, RIVAL = range(2)


@inline
def _edge(edges: Array, passes: int, waiting: int, symbol: int) -> float:
    """Of putting out `symbol`, by passing the waiting one or by an insertion."""
    return float(edges[(MATCH if symbol == waiting else SUBSTITUTION) if passes else INSERTION])


@inline
def _rival(work: Work, j: int, letters: int) -> int:
    return int((work.stretch[j] + work.shift[j]) & (letters - 1))


@helper
def pair_sums(work: Work, size: int, edges: Array, letters: int) -> float:
    """The weight of all pairs of paths. Leaves the weights from each cell to the end: `free` where x may still have
    a deletion before the next output, and `bound` where it may not."""
    free, bound, own, rival = work.lattices[0], work.lattices[1], edges[OWN], edges[RIVAL]
    others = letters - 1
    loop = letters * own[INSERTION] * rival[INSERTION]  # an insertion in both, which stays in the cell
    own_passes = (own[MATCH] + others * own[SUBSTITUTION]) * rival[INSERTION]
    rival_passes = (rival[MATCH] + others * rival[SUBSTITUTION]) * own[INSERTION]
    alike = own[MATCH] * rival[MATCH] + others * own[SUBSTITUTION] * rival[SUBSTITUTION]
    unlike = own[MATCH] * rival[SUBSTITUTION] + own[SUBSTITUTION] * (rival[MATCH] + (others - 1) * rival[SUBSTITUTION])
    loops, own_deletion, rival_deletion = 1 / (1 - loop), own[DELETION], rival[DELETION]
    returning = (rival_passes + rival_deletion * loop) * loops
    carried = returning + rival_deletion
    free[size, size] = bound[size, size] = 1.0
    for j in range(size - 1, -1, -1):
        free[size, j] = bound[size, j] = rival_deletion * bound[size, j + 1]
    for i in range(size - 1, -1, -1):
        free[i, size], bound[i, size] = own_deletion * free[i + 1, size], 0.0
        sideways, waiting, here, below, held = (
            rival_passes * free[i, size],
            work.stretch[i],
            free[i],
            free[i + 1],
            bound[i],
        )
        for j in range(size - 1, -1, -1):
            column = np.uint64(j)  # unsigned, so that numba adds no test for a negative index
            same = waiting == (work.stretch[column] + work.shift[column]) & others
            down = (alike if same else unlike) * below[column + ONE] + own_passes * below[column]
            deleted = own_deletion * below[column]
            onward = down + sideways
            here[column] = (onward + deleted) * loops
            held[column] = onward + loop * here[column]
            # rival_passes · free + rival_deletion · bound, so arranged that the next cell waits for two operations only
            sideways = carried * sideways + (carried * down + returning * deleted)
    return float(free[0, 0])


@helper
def draw_halfway(work: Work, trace: int, first: int, size: int, edges: Array, letters: int) -> None:
    """After `pair_sums`: draw a pair of paths, and list the errors of the one from x."""
    free, bound, own, rival = work.lattices[0], work.lattices[1], edges[OWN], edges[RIVAL]
    i = j = 0
    while i < size:
        chosen = uniform(work.dice) * free[i, j] - own[DELETION] * free[i + 1, j]
        if chosen < 0 or j == size:
            add_error(work, trace, first + i, DELETION, 0)
            i += 1
            continue
        while j < size - 1 and chosen < rival[DELETION] * bound[i, j + 1]:
            chosen, j = chosen / rival[DELETION], j + 1
        chosen -= rival[DELETION] * bound[i, j + 1]
        waiting, other = work.stretch[i], _rival(work, j, letters)
        step = 0  # its lowest bit: x passes a symbol; the next: x' does; above them, the output
        for option in range(4 * letters):
            weight = _edge(own, option & 1, waiting, option >> 2) * _edge(rival, option & 2, other, option >> 2)
            weight *= free[i + (option & 1), j + (option >> 1 & 1)]
            if weight > 0 and (chosen >= 0 or option == 0):
                step, chosen = option, chosen - weight
        if not step & 1:
            add_error(work, trace, first + i, INSERTION, step >> 2)
        elif step >> 2 != waiting:
            add_error(work, trace, first + i, SUBSTITUTION, ((step >> 2) - waiting) & (letters - 1))
        i, j = i + (step & 1), j + (step >> 1 & 1)


@inline
def _rival_paths(work: Work, size: int, length: int, edges: Array, packed_bits: int, letters: int) -> float:
    """The weight of all paths from x' to `work.output`."""
    row = work.row
    for used in range(length + 1):
        row[used] = 1.0 if used == 0 else 0.0
    for j in range(size):
        symbol, waiting = _rival(work, j, letters), row[0]
        row[0] = edges[DELETION] * waiting
        for used in range(1, length + 1):
            passed = waiting * _edge(edges, 1, symbol, read_symbol(work.output, used - 1, packed_bits))
            waiting = row[used] + edges[INSERTION] * waiting
            row[used] = passed + edges[DELETION] * waiting
    return float(row[length])


@helper
def halfway_gain(work: Work, sent: Array, first: int, size: int, edges: Array, gains: Array, packed_bits: int) -> float:
    """log2 of the chance of all traces' errors in the window under one leaning, over their true chance."""
    traces, letters = len(work.counts), 2 if packed_bits == 1 else 4
    gain = gain_between(work, traces, first, first + size, gains)
    gain -= traces * log2(max(pair_sums(work, size, edges, letters), TINY))
    for trace in range(traces):
        length = min(apply_errors(work, trace, sent, first, first + size, packed_bits, work.output), len(work.row) - 1)
        gain += log2(max(_rival_paths(work, size, length, edges[RIVAL], packed_bits, letters), TINY))
    return gain
