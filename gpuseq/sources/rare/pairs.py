"""Pairs of channel paths, one from the sent stretch x and one from its rival x', that give the same trace.

A pair is drawn with a probability in proportion to the product of its edge weights. Those are not the channel's, but a
`Leaning`. Cell (i, j) of the lattice has used up i symbols of x and j of x'; row i keeps the cells within BAND of the
diagonal. So that a pair counts once, deletions from x come before those from x' wherever no output parts them.

With `unknown`, x is drawn along with the pair. Two symbols of x that must give the same output are then tied to each
other. Such ties form no cycle, so the mean over all x is the same lattice with each tie at its mean weight.
"""

from typing import NamedTuple

from gpuseq.model.bursts import DELETION, INSERTION, MATCH, SUBSTITUTION
from gpuseq.sources.rare.work import BAND, KIND, POSITION, VALUE, Window, Work, add_error, uniform
from gpuseq.support.arrays import Array
from gpuseq.support.jit import helper, inline

OWN, RIVAL = range(2)
DIAGONAL, LAST = BAND + 1, 2 * BAND + 1  # columns; those before 1 and after LAST stay 0


class Leaning(NamedTuple):
    edges: Array
    """float64 [head or rest, OWN or RIVAL, event]: each for one given symbol that comes out."""
    head: int
    """The symbols of the window for which the first set of edges holds."""
    open: bool
    """The two paths need not end together."""


class _Moves(NamedTuple):
    """The weights of one output, summed over its values."""

    alike: float
    unlike: float
    mean: float
    """Both paths pass a symbol: equal ones, unequal ones, or either."""
    own_passes: float
    rival_passes: float
    """The other path inserts."""
    loop: float
    """Both insert."""


@inline
def _edges(leaning: Leaning, i: int) -> tuple[Array, Array]:
    part = 0 if i < leaning.head else 1
    return leaning.edges[part, OWN], leaning.edges[part, RIVAL]


@inline
def _moves(own: Array, rival: Array, letters: int) -> _Moves:
    others = letters - 1
    alike = own[MATCH] * rival[MATCH] + others * own[SUBSTITUTION] * rival[SUBSTITUTION]
    unlike = own[MATCH] * rival[SUBSTITUTION] + own[SUBSTITUTION] * (rival[MATCH] + (others - 1) * rival[SUBSTITUTION])
    return _Moves(
        alike,
        unlike,
        (alike + others * unlike) / letters,
        (own[MATCH] + others * own[SUBSTITUTION]) * rival[INSERTION],
        (rival[MATCH] + others * rival[SUBSTITUTION]) * own[INSERTION],
        letters * own[INSERTION] * rival[INSERTION],
    )


@inline
def _rival_symbol(work: Work, window: Window, j: int) -> int:
    """-1 outside the window, where it stands for any symbol."""
    return int((work.stretch[j] + work.shift[j]) & (window.letters - 1)) if 0 <= j < window.size else -1


@inline
def _passed(edges: Array, waiting: int, symbol: int, letters: int) -> float:
    """The weight of passing `waiting` on as `symbol`."""
    if waiting < 0:
        return float(edges[MATCH] + (letters - 1) * edges[SUBSTITUTION]) / letters
    return float(edges[MATCH if symbol == waiting else SUBSTITUTION])


@inline
def _both_pass(work: Work, window: Window, moves: _Moves, i: int, j: int, unknown: bool) -> float:
    if unknown and i != j:
        return moves.mean
    other = _rival_symbol(work, window, j)
    return moves.mean if other < 0 else moves.alike if other == work.stretch[i] else moves.unlike


@inline
def _fill_ends(leaning: Leaning, row: Array) -> None:
    """The weights of the last row's cells. Unless the end is open, x' must catch up, by deletions."""
    weight = 1.0
    for column in range(LAST, 0, -1):
        row[column] = 1.0 if leaning.open else weight if column <= DIAGONAL else 0.0
        if column <= DIAGONAL:
            weight *= leaning.edges[1, RIVAL, DELETION]


@helper
def pair_sums(work: Work, window: Window, leaning: Leaning, unknown: bool) -> float:
    """The weight of all pairs of paths. Leaves the weights from each cell to the end: `free` where x may still have
    a deletion before the next output, and `bound` where it may not."""
    free, bound = work.lattices[0], work.lattices[1]
    _fill_ends(leaning, free[window.size])
    for i in range(window.size - 1, -1, -1):
        own, rival = _edges(leaning, i)
        moves = _moves(own, rival, window.letters)
        loops, own_deletion = 1 / (1 - moves.loop), own[DELETION]
        returning = (moves.rival_passes + rival[DELETION] * moves.loop) * loops
        carried = returning + rival[DELETION]
        here, below, held, sideways = free[i], free[i + 1], bound[i], 0.0
        for column in range(LAST, 0, -1):
            down = _both_pass(work, window, moves, i, i + column - DIAGONAL, unknown) * below[column]
            down += moves.own_passes * below[column - 1]
            deleted = own_deletion * below[column - 1]
            onward = down + sideways
            here[column] = cell = (onward + deleted) * loops
            held[column] = onward + moves.loop * cell
            # rival_passes · free + rival's deletion · bound, so arranged that the next cell waits for two operations
            sideways = carried * sideways + (carried * down + returning * deleted)
    return float(free[0, DIAGONAL])


@inline
def _tie(work: Work, window: Window, moves: _Moves, i: int, j: int) -> None:
    """Draw the later of the two symbols of x, given the earlier."""
    change, mask = work.shift[j], window.letters - 1
    beyond = uniform(work.dice) * moves.mean * window.letters - moves.alike
    if beyond >= 0 and moves.unlike > 0:
        change += 1 + min(int(beyond / moves.unlike), mask - 1)
    if i > j:
        work.stretch[i] = (work.stretch[j] + change) & mask
    else:
        work.stretch[j] = (work.stretch[i] - change) & mask


@inline
def _draw_output(work: Work, window: Window, leaning: Leaning, i: int, j: int, passes: int, share: float) -> int:
    """`passes` has a bit for each path that passes a symbol on. `share` is uniform from 0 to 1."""
    (own, rival), other, total = _edges(leaning, i), _rival_symbol(work, window, j), 0.0
    for symbol in range(window.letters):
        weight = _passed(own, work.stretch[i], symbol, window.letters) if passes & 1 << OWN else 1.0
        total += weight * (_passed(rival, other, symbol, window.letters) if passes & 1 << RIVAL else 1.0)
        work.row[symbol] = total
    symbol = 0
    while work.row[symbol] <= share * total and work.row[symbol] < total:
        symbol += 1
    return symbol


@helper
def draw_pair(work: Work, window: Window, leaning: Leaning, unknown: bool, trace: int) -> None:
    """After `pair_sums`: draw a pair of paths, and add the errors of the one from x to the list of `trace`."""
    free, bound = work.lattices[0], work.lattices[1]
    i, column = 0, DIAGONAL
    while i < window.size:
        own, rival = _edges(leaning, i)
        moves = _moves(own, rival, window.letters)
        chosen = uniform(work.dice) * free[i, column] - own[DELETION] * free[i + 1, column - 1]
        if chosen < 0:
            add_error(work, trace, window.first + i, DELETION, 0)
            i, column = i + 1, column - 1
            continue
        while chosen < rival[DELETION] * bound[i, column + 1]:
            chosen, column = chosen / rival[DELETION], column + 1
        chosen -= rival[DELETION] * bound[i, column + 1]
        j = i + column - DIAGONAL
        weights = (
            moves.loop * free[i, column],
            moves.own_passes * free[i + 1, column - 1],
            moves.rival_passes * free[i, column + 1],
            _both_pass(work, window, moves, i, j, unknown) * free[i + 1, column],
        )
        passes, share = 3, 0.0
        for option in range(4):  # if rounding leaves something over, the last possible option takes it
            if weights[option] > 0 and chosen >= 0:
                passes, share, chosen = option, chosen / weights[option], chosen - weights[option]
        if unknown and passes == 3 and i != j and j < window.size:
            _tie(work, window, moves, i, j)
        symbol = _draw_output(work, window, leaning, i, j, passes, share)
        if not passes & 1:
            add_error(work, trace, window.first + i, INSERTION, symbol)
        elif symbol != work.stretch[i]:
            add_error(work, trace, window.first + i, SUBSTITUTION, (symbol - work.stretch[i]) & (window.letters - 1))
        i, column = i + (passes & 1), column + (passes >> 1) - (passes & 1)


@inline
def _follow_output(work: Work, window: Window, rival: Array, i: int, symbol: int, passes: int, gain: float) -> None:
    """Move the rival's paths in `work.row` on by one output, which x `passes` on (1) or inserts (0)."""
    row, waiting, passed = work.row, 0.0, 0.0
    for column in range(1, LAST + 1):
        waiting = row[column] + rival[DELETION] * waiting
        row[column - passes] = gain * (passed + rival[INSERTION] * waiting)
        passed = waiting * _passed(rival, _rival_symbol(work, window, i + column - DIAGONAL), symbol, window.letters)
    if passes:
        row[LAST] = gain * passed


@helper
def pairs_through(work: Work, window: Window, leaning: Leaning, true: Array, trace: int) -> float:
    """The weight of the pairs whose path from x is that of `trace`, over the chance that the `true` edges give it."""
    row, errors, index = work.row, work.errors[trace], 0
    for column in range(LAST + 2):
        row[column] = 1.0 if column == DIAGONAL else 0.0
    while index < work.counts[trace] and errors[index, POSITION] < window.first:
        index += 1
    i = 0
    while i < window.size:
        own, rival = _edges(leaning, i)
        kind, value = MATCH, 0
        if index < work.counts[trace] and errors[index, POSITION] == window.first + i:
            kind, value, index = errors[index, KIND], errors[index, VALUE], index + 1
        gain, passes = own[kind] / true[kind], int(kind != INSERTION)
        if kind == DELETION:
            for column in range(1, LAST + 1):
                row[column] = gain * row[column + 1]
        else:
            _follow_output(
                work, window, rival, i, (value + passes * work.stretch[i]) & (window.letters - 1), passes, gain
            )
        i += passes
    ends, total = work.lattices[0, window.size], 0.0
    _fill_ends(leaning, ends)
    for column in range(1, LAST + 1):
        total += row[column] * ends[column]
    return float(total)
