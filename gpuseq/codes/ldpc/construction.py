"""Progressive edge growth (Hu, Eleftheriou and Arnold). It decides what `ldpc:N,K` means, so it must not change."""

import hashlib
from functools import lru_cache

import numpy as np

from gpuseq.codes.ldpc.matrix import CheckMatrix
from gpuseq.support.arrays import Array
from gpuseq.support.jit import inline, kernel

COLUMN_WEIGHT = 3
PIECE = 64  # symbols that are joined in one call of the kernel, which does not hear Ctrl-C
FARTHEST = 4  # checks that are so many steps away, and so close no cycle shorter than 10 edges, are all as good


@lru_cache(maxsize=16)
def grown_matrix(symbols: int, checks: int, field_size: int, seed: int) -> CheckMatrix:
    """Give each symbol three checks, with random factors. The rows' weights differ by at most about one."""
    weight = min(COLUMN_WEIGHT, checks)
    noise = hashlib.shake_256(f"ldpc {symbols} {checks} {field_size} {seed}".encode()).digest(8 * symbols * weight)
    choices, factors = np.frombuffer(noise, "<u4").astype(np.int64).reshape(2, symbols, weight)
    joined, room = np.full((symbols, weight), -1), -(-symbols * weight // checks) + weight
    members, scratch = np.empty((checks, room), np.int64), np.zeros((3, checks), np.int64)
    for first in range(0, symbols, PIECE):
        _grow(first, choices, joined, members, *scratch)
    rows: list[list[tuple[int, int]]] = [[] for _ in range(checks)]
    for (symbol, edge), check in np.ndenumerate(joined):
        rows[check].append((symbol, 1 + int(factors[symbol, edge]) % (field_size - 1)))
    return CheckMatrix(field_size, symbols, tuple(map(tuple, rows)))


@inline
def _measure_distances(
    symbol: int, joined: Array, members: Array, weights: Array, distances: Array, queue: Array
) -> None:
    """Count the steps, each through one other symbol, from the checks that `symbol` has so far to every check."""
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
def _grow(
    first: int, choices: Array, joined: Array, members: Array, weights: Array, distances: Array, queue: Array
) -> None:
    room = members.shape[1]
    for symbol in range(first, min(first + PIECE, len(joined))):
        for edge in range(joined.shape[1]):
            _measure_distances(symbol, joined, members, weights, distances, queue)
            best = tied = 0
            for check in range(len(weights)):
                merit = _merit(distances[check], weights[check], room, room - joined.shape[1])
                if merit > best:
                    best, tied = merit, 0
                if merit == best:
                    queue[tied], tied = check, tied + 1
            check = queue[choices[symbol, edge] % tied]
            joined[symbol, edge], members[check, weights[check]] = check, symbol
            weights[check] += 1
