"""Telling fragments from reads with deletions, by their lengths alone.

A few odd reads are part of any channel, and stay. Only where a file has so many that they would distort a result are
they set aside, so the results of a trimmed file never depend on this module.
"""

import statistics
from collections import Counter
from collections.abc import Sequence

import numpy as np

SURE_LETTERS = 10  # The channel's own errors hardly ever take this many letters off a read's ends, or add them.
FRAGMENT_SHARE = 0.03  # Fragments are set aside by their length once they make up this share of the reads.


def shortest_whole(lengths: Sequence[int], length: int) -> int:
    """Return the length below which a read is a fragment, or 0 if a sample's `lengths` show next to no fragments.

    Fragments are all short, so the longer half of the reads tells how far the channel alone spreads the lengths.
    """
    usual, upper = np.quantile([size for size in lengths if abs(size - length) <= length // 4] or 0, [0.5, 0.84])
    limit = int(usual - SURE_LETTERS / 2 - 4 * (upper - usual))
    # Synthesis deletes letters in bursts, so only reads that are shorter still show that a file has fragments.
    sure = sum(0 < size < limit - SURE_LETTERS for size in lengths)
    return limit if sure >= max(FRAGMENT_SHARE * len(lengths), 3) else 0


def has_other_lengths(lengths: Sequence[int]) -> bool:
    """Say whether a sample has shorter strands too. Those make a peak, whereas fragments have lengths of all kinds."""
    usual = statistics.median_high(lengths)
    short = Counter(size for size in lengths if size < 0.9 * usual)
    peak = max((sum(short[size + step] for step in range(-3, 4)) for size in short), default=0)
    return peak >= max(short.total() / 4, len(lengths) / 100)


def ends_too_soon(lengths: Sequence[int], length: int) -> bool:
    """Say whether a sample's reads all stop short of their strands' end, as too few cycles of sequencing leave them.

    Deletions that shorten reads as much would also spread their lengths widely.
    """
    lower, usual, upper = np.quantile(lengths if len(lengths) >= 20 else length, [0.25, 0.5, 0.75])
    return bool(length - usual >= SURE_LETTERS / 2 and upper - lower <= (length - usual) ** 0.5 / 3)
