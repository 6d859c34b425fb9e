"""Pairs of channel paths that give the same trace: one from the sent stretch x, and one from its rival x'.

Drawing such a pair gives a trace that both codewords explain. A pair is drawn in proportion to the product of its edge
weights, which are tilted towards errors. Cell (i, j) of the lattice has used up i symbols of x and j of x', and row i
keeps only the cells within BAND of the diagonal. So that a pair counts once, deletions from x come before those from x'
wherever no output lies between them.

With `unknown`, x is drawn along with the pair. Two symbols of x that must give the same output are then tied to each
other. Such ties form no cycle, so the mean over all x is the same lattice with each tie at its mean weight.
"""

from typing import NamedTuple

from gpuseq.model.bursts import DELETION, INSERTION, MATCH, SUBSTITUTION
from gpuseq.sources.rare.workspace import BAND, KIND, POSITION, VALUE, Window, Workspace, add_error, uniform
from gpuseq.support.arrays import Array
from gpuseq.support.jit import helper, inline

SENT, RIVAL = range(2)
# A move has one bit for each path that passes a symbol on, and does not insert one.
SENT_PASSES, RIVAL_PASSES, BOTH_PASS = 1, 2, 3
DIAGONAL, LAST = BAND + 1, 2 * BAND + 1  # These are columns of the lattice. Those before 1 and after LAST stay 0.


class PairWeights(NamedTuple):
    edges: Array
    """float64 [head or rest, SENT or RIVAL, event]: the weight of the event, for one given output symbol."""
    head: int
    """The first set of edges holds for so many symbols of the window, and the second for the rest."""
    open: bool
    """The two paths need not end together."""


class _Moves(NamedTuple):
    """The weight of each way in which both paths give one output symbol, summed over that symbol's values."""

    alike: float
    unlike: float
    mean: float
    """In these three, both paths pass a symbol on. The two symbols are equal, unequal, or not yet drawn."""
    sent_passes: float
    rival_passes: float
    """In these two, one path passes a symbol on and the other inserts one."""
    loop: float
    """Both paths insert a symbol, which leaves them in the same cell."""


@inline
def _edges(pair_weights: PairWeights, i: int) -> tuple[Array, Array]:
    part = 0 if i < pair_weights.head else 1
    return pair_weights.edges[part, SENT], pair_weights.edges[part, RIVAL]


@inline
def _moves(sent: Array, rival: Array, letters: int) -> _Moves:
    others = letters - 1
    alike = sent[MATCH] * rival[MATCH] + others * sent[SUBSTITUTION] * rival[SUBSTITUTION]
    unlike = sent[MATCH] * rival[SUBSTITUTION] + sent[SUBSTITUTION] * (
        rival[MATCH] + (others - 1) * rival[SUBSTITUTION]
    )
    return _Moves(
        alike,
        unlike,
        (alike + others * unlike) / letters,
        (sent[MATCH] + others * sent[SUBSTITUTION]) * rival[INSERTION],
        (rival[MATCH] + others * rival[SUBSTITUTION]) * sent[INSERTION],
        letters * sent[INSERTION] * rival[INSERTION],
    )


@inline
def _rival_symbol(work: Workspace, window: Window, j: int) -> int:
    """Return symbol j of the rival; or −1 outside the window, which stands for any symbol."""
    return int((work.stretch[j] + work.shift[j]) & (window.letters - 1)) if 0 <= j < window.size else -1


@inline
def _passed(edges: Array, waiting: int, symbol: int, letters: int) -> float:
    """Return the weight of passing the symbol `waiting` on as `symbol`."""
    if waiting < 0:
        return float(edges[MATCH] + (letters - 1) * edges[SUBSTITUTION]) / letters
    return float(edges[MATCH if symbol == waiting else SUBSTITUTION])


@inline
def _both_pass(work: Workspace, window: Window, moves: _Moves, i: int, j: int, unknown: bool) -> float:
    """Return the weight of one output for which x passes its symbol i, and the rival its symbol j."""
    if unknown and i != j:
        return moves.mean
    other = _rival_symbol(work, window, j)
    return moves.mean if other < 0 else moves.alike if other == work.stretch[i] else moves.unlike


@inline
def _fill_ends(pair_weights: PairWeights, row: Array) -> None:
    """Fill the last row of the lattice. Unless the end is open, the rival must catch up with x by deletions."""
    weight = 1.0
    for column in range(LAST, 0, -1):
        row[column] = 1.0 if pair_weights.open else weight if column <= DIAGONAL else 0.0
        if column <= DIAGONAL:
            weight *= pair_weights.edges[1, RIVAL, DELETION]


@helper
def pair_sums(work: Workspace, window: Window, pair_weights: PairWeights, unknown: bool) -> float:
    """Return the total weight of all pairs of paths, by a backward pass over the lattice.

    It leaves the weight from each cell to the end in `work.lattices`: `free` where x may still have a deletion before
    the next output, and `bound` where it may not.
    """
    free, bound = work.lattices[0], work.lattices[1]
    _fill_ends(pair_weights, free[window.size])
    for i in range(window.size - 1, -1, -1):
        sent, rival = _edges(pair_weights, i)
        moves = _moves(sent, rival, window.letters)
        loops, sent_deletion = 1 / (1 - moves.loop), sent[DELETION]
        returning = (moves.rival_passes + rival[DELETION] * moves.loop) * loops
        carried = returning + rival[DELETION]
        here, below, held, sideways = free[i], free[i + 1], bound[i], 0.0
        for column in range(LAST, 0, -1):
            down = _both_pass(work, window, moves, i, i + column - DIAGONAL, unknown) * below[column]
            down += moves.sent_passes * below[column - 1]
            deleted = sent_deletion * below[column - 1]
            onward = down + sideways
            here[column] = cell = (onward + deleted) * loops
            held[column] = onward + moves.loop * cell
            # This is rival_passes · free + rival's deletion · bound, arranged so that the next cell waits less for it.
            sideways = carried * sideways + (carried * down + returning * deleted)
    return float(free[0, DIAGONAL])


@inline
def _tie(work: Workspace, window: Window, moves: _Moves, i: int, j: int) -> None:
    """Draw the later of the two symbols of x, given the earlier."""
    change, mask = work.shift[j], window.letters - 1
    beyond = uniform(work.rng_state) * moves.mean * window.letters - moves.alike
    if beyond >= 0 and moves.unlike > 0:
        change += 1 + min(int(beyond / moves.unlike), mask - 1)
    if i > j:
        work.stretch[i] = (work.stretch[j] + change) & mask
    else:
        work.stretch[j] = (work.stretch[i] - change) & mask


@inline
def _draw_output(
    work: Workspace, window: Window, pair_weights: PairWeights, i: int, j: int, passes: int, share: float
) -> int:
    """Draw the symbol that both paths put out in the move `passes`. `share` is uniform from 0 to 1."""
    (sent, rival), other, total = _edges(pair_weights, i), _rival_symbol(work, window, j), 0.0
    for symbol in range(window.letters):
        weight = _passed(sent, work.stretch[i], symbol, window.letters) if passes & SENT_PASSES else 1.0
        total += weight * (_passed(rival, other, symbol, window.letters) if passes & RIVAL_PASSES else 1.0)
        work.row[symbol] = total
    symbol = 0
    while work.row[symbol] <= share * total and work.row[symbol] < total:
        symbol += 1
    return symbol


@helper
def draw_pair(work: Workspace, window: Window, pair_weights: PairWeights, unknown: bool, trace: int) -> None:
    """Draw a pair of paths from the lattice that `pair_sums` left, and add the errors of x's to the list of `trace`."""
    free, bound = work.lattices[0], work.lattices[1]
    i, column = 0, DIAGONAL
    while i < window.size:
        sent, rival = _edges(pair_weights, i)
        moves = _moves(sent, rival, window.letters)
        chosen = uniform(work.rng_state) * free[i, column] - sent[DELETION] * free[i + 1, column - 1]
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
            moves.sent_passes * free[i + 1, column - 1],
            moves.rival_passes * free[i, column + 1],
            _both_pass(work, window, moves, i, j, unknown) * free[i + 1, column],
        )
        passes, share = BOTH_PASS, 0.0
        for option in range(4):  # If rounding leaves something over, the last possible option takes it.
            if weights[option] > 0 and chosen >= 0:
                passes, share, chosen = option, chosen / weights[option], chosen - weights[option]
        if unknown and passes == BOTH_PASS and i != j and j < window.size:
            _tie(work, window, moves, i, j)
        symbol = _draw_output(work, window, pair_weights, i, j, passes, share)
        if not passes & SENT_PASSES:
            add_error(work, trace, window.first + i, INSERTION, symbol)
        elif symbol != work.stretch[i]:
            add_error(work, trace, window.first + i, SUBSTITUTION, (symbol - work.stretch[i]) & (window.letters - 1))
        i, column = i + (passes & SENT_PASSES), column + (passes >> RIVAL) - (passes & SENT_PASSES)


@inline
def _follow_output(
    work: Workspace, window: Window, rival: Array, i: int, symbol: int, passes: int, gain: float
) -> None:
    """Move the rival's paths in `work.row` on by one output, which x `passes` on (1) or inserts (0)."""
    row, waiting, passed = work.row, 0.0, 0.0
    for column in range(1, LAST + 1):
        waiting = row[column] + rival[DELETION] * waiting
        row[column - passes] = gain * (passed + rival[INSERTION] * waiting)
        passed = waiting * _passed(rival, _rival_symbol(work, window, i + column - DIAGONAL), symbol, window.letters)
    if passes:
        row[LAST] = gain * passed


@helper
def pairs_through(work: Workspace, window: Window, pair_weights: PairWeights, true: Array, trace: int) -> float:
    """Return the weight of the pairs in which x takes the path of `trace`, over that path's `true` probability."""
    row, errors, index = work.row, work.errors[trace], 0
    for column in range(LAST + 2):
        row[column] = 1.0 if column == DIAGONAL else 0.0
    while index < work.counts[trace] and errors[index, POSITION] < window.first:
        index += 1
    i = 0
    while i < window.size:
        sent, rival = _edges(pair_weights, i)
        kind, value = MATCH, 0
        if index < work.counts[trace] and errors[index, POSITION] == window.first + i:
            kind, value, index = errors[index, KIND], errors[index, VALUE], index + 1
        gain, passes = sent[kind] / true[kind], int(kind != INSERTION)
        if kind == DELETION:
            for column in range(1, LAST + 1):
                row[column] = gain * row[column + 1]
        else:
            _follow_output(
                work, window, rival, i, (value + passes * work.stretch[i]) & (window.letters - 1), passes, gain
            )
        i += passes
    ends, total = work.lattices[0, window.size], 0.0
    _fill_ends(pair_weights, ends)
    for column in range(1, LAST + 1):
        total += row[column] * ends[column]
    return float(total)
