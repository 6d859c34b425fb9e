"""The outer code of pool format 2: a random linear fountain over GF(2), whose decoder survives wrong packets.

A block is K payloads. A packet's number decides a random row of K bits, and its payload is the XOR of the payloads that
the row selects. Set each packet's row and payload side by side. Right packets then span only K dimensions, so spare
ones give linear dependencies among them. A wrong packet adds a dimension of its own, and is in no dependency. That
finds nearly as many wrong packets as a payload has bits (Metzner and Kapturowski, IEEE Trans. Inf. Theory 36, 1990).
"""

from collections.abc import Sequence

import numpy as np

from gpuseq.support.arrays import Array
from gpuseq.support.gf2 import NO_PIVOT, eliminate
from gpuseq.support.jit import kernel

MOST_SYMBOLS = 4096  # A block has at most this many payloads, since the time to solve it grows with their cube.
RANK_MARGIN = 8  # K + m random rows lack full rank with a chance below 2^−m.
SPARE_ROWS = 32  # The solver takes this many rows beyond those that can be of use in theory.
BATCH = 4096  # This many packets are made at once.


def rows_of(numbers: Sequence[int], symbols: int) -> Array:
    """Return each packet's row as bytes [packet, byte], the first symbol in the highest bit. The rule must not change.

    The row of packet n is the outputs 64·n + 1, 64·n + 2, ... of SplitMix64 from the seed 0, each in big-endian order.
    """
    outputs = np.arange(1, -(-symbols // 64) + 1, dtype=np.uint64)
    words = (np.array(numbers, np.uint64)[:, None] * np.uint64(64) + outputs) * np.uint64(0x9E3779B97F4A7C15)
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    rows = (words ^ (words >> np.uint64(31))).astype(">u8").view(np.uint8)
    return np.asarray(rows & _packed(np.ones((1, symbols), np.uint8)))


def payloads(block: Array, numbers: Sequence[int]) -> list[int]:
    """Return the payloads of the packets with these numbers, from the block's bits [symbol, bit]."""
    symbols, bits = block.shape
    source = np.pad(_packed(block).view(np.uint64), ((0, -symbols % 8), (0, 0)))
    # The method of the four Russians: all 256 sums of each eight payloads are made beforehand.
    sums = np.zeros((len(source) // 8, 256, source.shape[1]), np.uint64)
    for bit in range(8):
        sums[:, 1 << bit : 2 << bit] = sums[:, : 1 << bit] ^ source[7 - bit :: 8, None]
    made = np.zeros((len(numbers), source.shape[1]), np.uint64)
    for first in range(0, len(numbers), BATCH):
        _add_selected(rows_of(numbers[first : first + BATCH], symbols), sums, made[first : first + BATCH])
    return [int.from_bytes(payload.tobytes()) >> (-bits % 64) for payload in made]


def have_full_rank(numbers: Sequence[int], symbols: int) -> bool:
    """Say whether the packets with these numbers determine a block."""
    return len(_pivots(rows_of(numbers, symbols), symbols)) == symbols


def block_of(packets: Sequence[tuple[int, int]], bits: int, symbols: int) -> Array | None:
    """Solve for a block's bits [symbol, bit], or return None if the packets do not determine it.

    `packets` are numbers and payloads, the surest first. With too many wrong ones, the result is wrong.
    """
    numbers, values = zip(*packets[: symbols + bits + SPARE_ROWS], strict=True)
    size = 8 * -(-bits // 64)
    given = np.frombuffer(b"".join((value << (-bits % 64)).to_bytes(size) for value in values), np.uint8)
    system = np.hstack([rows_of(numbers, symbols), given.reshape(-1, size)])
    solved = system.copy()
    if len(_pivots(solved, symbols)) < symbols:
        return None
    if solved[symbols:].any():  # The spare packets contradict the others.
        solved = system[np.argsort(~_in_a_dependency(system), kind="stable")]
        _pivots(solved, symbols)
    return np.unpackbits(solved[:symbols, -size:], axis=1, count=bits)


def _in_a_dependency(system: Array) -> Array:
    """Say for each row whether it is the XOR of some other rows."""
    columns = _packed(np.unpackbits(system, axis=1).T)
    pivots = _pivots(columns, len(system))
    dependent = np.ones(len(system), np.bool_)
    dependent[pivots] = False
    dependent[pivots] = (columns[: len(pivots)] & _packed(dependent[None])).any(axis=1)
    return dependent


def _packed(bits: Array) -> Array:
    """Pack rows of bits into bytes, and fill each up to whole 64-bit words."""
    packed = np.packbits(bits, axis=1)
    return np.ascontiguousarray(np.pad(packed, ((0, 0), (0, -packed.shape[1] % 8))))


def _pivots(matrix: Array, columns: int) -> Array:
    """Bring the first columns of a packed matrix to reduced row echelon form, in place. Return the pivot columns."""
    # In a row, the first column is the highest bit of a byte; in a word, it is the lowest.
    found = eliminate(matrix.view("<u8"), np.arange(columns) ^ 7)
    pivots = np.where(found == NO_PIVOT, columns, found ^ 7)
    matrix[:] = matrix[np.argsort(pivots, kind="stable")]
    return np.sort(pivots[pivots < columns])


@kernel
def _add_selected(rows: Array, sums: Array, made: Array) -> None:
    for group in range(len(sums)):
        for packet in range(len(rows)):
            selected = rows[packet, group]
            for word in range(made.shape[1]):
                made[packet, word] ^= sums[group, selected, word]
