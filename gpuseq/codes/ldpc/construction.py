"""Progressive edge growth (Hu, Eleftheriou and Arnold). It decides what `ldpc:N,K` means, so it must not change."""

import hashlib
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpuseq.codes.ldpc.degrees import USUAL_DEGREE, Degrees, symbol_degrees
from gpuseq.codes.ldpc.matrix import CheckMatrix
from gpuseq.errors import InputError, check_range
from gpuseq.model import limits
from gpuseq.support.arrays import Array
from gpuseq.support.jit import inline, kernel

PIECE = 64  # One call of the kernel joins this many symbols to their checks, since Ctrl-C cannot interrupt it.
FARTHEST = 4  # A check this many steps away closes no cycle of under 10 edges, so farther ones are no better.


class _Graph(NamedTuple):
    checks_of_symbols: Array
    symbols_of_checks: Array
    check_weights: Array
    distances: Array
    queue: Array


@lru_cache(maxsize=16)
def grown_matrix(symbols: int, checks: int, field_size: int, seed: int, shares: Degrees | None = None) -> CheckMatrix:
    """Give each symbol three checks, or as many as `shares` say, with random factors.

    The rows' weights differ by at most about one.
    """
    degrees = np.array(symbol_degrees(shares, symbols) if shares else [min(USUAL_DEGREE, checks)] * symbols)
    most, even_weight = int(degrees.max()), -(-int(degrees.sum()) // checks)
    if most > checks:
        raise InputError(f"no symbol can have {most} checks, for this code has only {checks}")
    check_range("the number of the matrix's entries", int(degrees.sum()), 1, limits.LDPC_EDGES)
    noise = hashlib.shake_256(f"ldpc {symbols} {checks} {field_size} {seed}".encode()).digest(8 * symbols * most)
    choices, factors = np.frombuffer(noise, "<u4").astype(np.int64).reshape(2, symbols, most)
    # A symbol with nearly all checks must still find room in each of them.
    room = symbols if shares and checks <= 2 * most else even_weight * (2 if shares else 1) + most
    joined, members = np.full((symbols, most), -1), np.empty((checks, room), np.int64)
    graph = _Graph(joined, members, *np.zeros((3, checks), np.int64))
    for first in range(0, symbols, PIECE):
        _grow(first, degrees, even_weight, choices, graph)
    # The symbols were grown in the order of their degrees. Mixing them keeps a burst from meeting only weak ones.
    places = np.argsort(choices[:, 0], kind="stable") if shares else np.arange(symbols)
    rows: list[list[tuple[int, int]]] = [[] for _ in range(checks)]
    for (place, edge), check in np.ndenumerate(joined[places]):
        if check >= 0:
            rows[check].append((place, 1 + int(factors[places[place], edge]) % (field_size - 1)))
    return CheckMatrix(field_size, symbols, tuple(map(tuple, rows)))


@inline
def _measure_distances(symbol: int, graph: _Graph) -> None:
    """Count the steps, each through one other symbol, from the checks that `symbol` has so far to every check."""
    joined, members, weights = graph.checks_of_symbols, graph.symbols_of_checks, graph.check_weights
    distances, queue = graph.distances, graph.queue
    for check in range(len(distances)):
        distances[check] = FARTHEST
    done = found = 0
    for check in joined[symbol]:
        if check >= 0:
            distances[check], queue[found], found = 0, check, found + 1
    while done < found < len(distances) and distances[queue[done]] + 1 < FARTHEST:
        near, done = queue[done], done + 1
        for member in range(weights[near]):
            for check in joined[members[near, member]]:
                if check >= 0 and distances[check] == FARTHEST:
                    distances[check], queue[found], found = distances[near] + 1, check, found + 1


@inline
def _merit(distance: int, weight: int, room: int, even_weight: int) -> int:
    """Rank a check for the next edge: not yet joined, not yet fuller than its share, far away, and then light."""
    if distance == 0 or weight == room:
        return -1
    return ((weight < even_weight + 1) * (FARTHEST + 1) + distance) * room - weight


@kernel
def _grow(first: int, degrees: Array, even_weight: int, choices: Array, graph: _Graph) -> None:
    """Join the next symbols to their checks. Each edge goes to one of the checks with the most merit, at random."""
    joined, members, weights, distances, queue = graph
    room = members.shape[1]
    for symbol in range(first, min(first + PIECE, len(joined))):
        for edge in range(degrees[symbol]):
            _measure_distances(symbol, graph)
            best = tied = 0
            for check in range(len(weights)):
                merit = _merit(distances[check], weights[check], room, even_weight)
                if merit > best:
                    best, tied = merit, 0
                if merit == best:
                    queue[tied], tied = check, tied + 1
            check = queue[choices[symbol, edge] % tied]
            joined[symbol, edge], members[check, weights[check]] = check, symbol
            weights[check] += 1
