"""Where Fano's search may leap over a clean stretch, and what it gains there (docs/method.md, "Leaps").

A block *matches* if every trace repeats, at its present drift, the bits that the hint sends in that block. The tables
hold for all bits, so they depend on the point alone. The CPU's and the GPU's kernels share them.
"""

from typing import NamedTuple

import numpy as np

from gpuseq.frames import tables
from gpuseq.model.layout import FANO_BIAS, FIRST_SYMBOL, INPUTS, WIDTH
from gpuseq.model.point import Point
from gpuseq.support.arrays import Array
from gpuseq.support.exact import IMPOSSIBLE, UNIT

WIDEST_BLOCK = 4
EXCESS_BITS = 2  # Each of a block's 16 values has this many bits of `excess`, so that one 32-bit word holds them all.
PADDING = 32  # The tables go on for this many depths past the last, so that a vector may be loaded at any depth.
SHORTEST_LEAP = 6  # Fewer blocks than this are quicker to walk.
MOST_ERRORS = 0.05  # With more errors than this in an average block of a trace, clean stretches are too short to pay.
MOST_CELLS = 2**22  # A larger tail table gets no leaps, whose tables would be twice its size.


class LeapTables(NamedTuple):
    reach: Array
    """int32 [tail column, depth]: for how many blocks from here a matching block is sure to be the best successor,
    and not to lower the metric."""
    gains: Array
    """int32 [tail column, depth]: the least that a matching block adds for one trace, with its tails but no bias."""
    excess: Array
    """int32 [depth]: what a matching block adds beyond that, in EXCESS_BITS bits for each value of the block."""
    starts: Array
    """int32 [depth]: the block's first symbol."""
    blocks_before: Array
    """int32 [symbol]: how many blocks end before this symbol."""
    has_excess: int
    """Whether `excess` is anywhere other than 0. At low p, all matching blocks of one width have the same metric."""


def worth_leaping(point: Point) -> bool:
    """Say whether the point's channel leaves clean stretches so long that leaps save time."""
    channel, code = point.nominal, point.tree
    return (channel.p_ins + channel.p_del + channel.p_sub) * code.symbols / len(code.sections) <= MOST_ERRORS


def no_leaps() -> LeapTables:
    """Return empty tables, which tell a kernel never to leap."""
    plane, row = np.zeros((0, 0), np.int32), np.zeros(0, np.int32)
    return LeapTables(plane, plane, row, row, row, 0)


def leap_tables(point: Point, metrics: Array, tails: Array) -> LeapTables:
    """Build the tables from the branch metrics and tails. They are empty if the point allows no leap worth making."""
    code, (max_del, max_ins) = point.tree, point.drift_changes
    sections = tables.section_table(point)[0]
    one_input = sections[:, INPUTS].max() == 1 and (sections[:-1, FANO_BIAS] == UNIT).all()
    if not one_input or code.widths[-1] > WIDEST_BLOCK or tails.size > MOST_CELLS:
        return no_leaps()
    blocks, first_rows = sections[:-1], tables.first_rows(code, max_ins)
    # The bits of each block that the other input changes. A terminating block has no other input.
    flipped = (tables.section_table(point)[1][:-1] >> np.uint64(63)).astype(np.int64) @ (1 << np.arange(WIDEST_BLOCK))
    flipped = np.where(blocks[:, INPUTS] == 1, flipped, -1)
    least, excess = np.zeros(len(blocks), np.int32), np.zeros(len(blocks), np.uint32)
    margins = np.zeros((len(blocks), metrics.shape[1]), np.int32)
    for width, flips in set(zip(blocks[:, WIDTH].tolist(), flipped.tolist(), strict=True)):
        rows = metrics[first_rows[width] :][: 2 ** (2 * width + max_ins)].reshape(2**max_ins, 2**width, 2**width, -1)
        alike = (blocks[:, WIDTH] == width) & (flipped == flips)
        least[alike], excess[alike], margins[alike] = _matching_block(rows, flips, max_del)

    before, after = tails[:-1], tails[1:]
    gains = least[:, None] + after - before
    sure = (before != IMPOSSIBLE) & (after != IMPOSSIBLE) & (gains >= -(-UNIT // point.traces))
    padded = np.pad(after, ((0, 0), (max_del, max_ins)), constant_values=IMPOSSIBLE)
    for change in range(metrics.shape[1]):
        sure &= padded[:, change : change + after.shape[1]] - after < margins[:, change, None]
    depths = np.arange(len(blocks), dtype=np.int32)[:, None]
    reach = np.minimum.accumulate(np.where(sure, np.int32(len(blocks)), depths)[::-1])[::-1] - depths
    if np.median(reach[:, tails.shape[1] // 2]) < min(SHORTEST_LEAP, len(blocks) // 4 + 1):
        return no_leaps()
    reach, gains = (np.ascontiguousarray(np.pad(table.T, ((0, 0), (0, PADDING)))) for table in (reach, gains))
    return LeapTables(
        reach,
        gains,
        np.pad(excess.view(np.int32), (0, PADDING)),
        np.pad(sections[:, FIRST_SYMBOL], (0, PADDING), "edge"),
        np.searchsorted(sections[1:, FIRST_SYMBOL], np.arange(code.symbols + 1), "right").astype(np.int32),
        int(excess.any()),
    )


def _matching_block(rows: Array, flips: int, max_del: int) -> tuple[int, int, Array]:
    """Return a matching block's least metric, its packed excess, and its margin over a rival at each drift change.

    `rows` are the branch metrics [bits after the block, received bits, sent bits, drift change]. Margins are per trace:
    if the matching term is the best of each trace, their sum is the best successor. A tie counts as no margin.
    """
    values = np.arange(rows.shape[1])
    same_input = rows[:, values, values]
    matching = same_input[0, :, max_del]
    rivals = same_input.copy()
    rivals[:, :, max_del] = IMPOSSIBLE
    if flips >= 0:
        rivals = np.maximum(rivals, rows[:, values, values ^ flips])
    excess = (matching - matching.min()).astype(np.int64)
    if excess.max() >= 2**EXCESS_BITS:
        return IMPOSSIBLE, 0, np.zeros(rows.shape[3], np.int32)
    return matching.min(), (excess << EXCESS_BITS * values).sum(), (matching[:, None] - rivals).min(axis=(0, 1))
