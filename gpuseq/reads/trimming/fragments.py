"""Telling fragments from reads with deletions, and overhangs from insertions.

A few odd reads are part of any channel, and stay. Only where a file has so many that they would distort a result are
they set aside, so the results of a trimmed file never depend on this module.
"""

import statistics
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import edlib
import numpy as np

from gpuseq.errors import InputError
from gpuseq.reads.counts import ReadCounts
from gpuseq.support.arrays import Array
from gpuseq.support.notes import tell_once

SURE_LETTERS = 10  # missing or added at a read's ends, which the channel's own errors hardly ever explain
LEAST_LETTERS = 2  # that count likewise, once a file is known to have such reads
FRAGMENT_SHARE = 0.03  # of the reads, from which on fragments are set aside by their length
DISTORTION = 0.05  # of all other edits, from which on the letters at the ends matter to an estimate
MOST_EDITS = 0.3  # for each letter of a read that is still of its center
LEAST_SAMPLE, SAMPLE_READS = 20, 4000


def shortest_whole(lengths: Sequence[int], length: int) -> int:
    """Return the length below which a read is a fragment, or 0 if a sample's `lengths` show next to no fragments.

    Fragments are all short, so the longer half of the reads tells how far the channel alone spreads the lengths.
    """
    near = [size for size in lengths if abs(size - length) <= length // 4]
    if not near:
        return 0
    usual, upper = np.quantile(near, [0.5, 0.84])
    limit = int(usual - SURE_LETTERS / 2 - 4 * (upper - usual))
    # Synthesis deletes letters in bursts, so only reads that are shorter still show that a file has fragments.
    sure = sum(0 < size < limit - SURE_LETTERS for size in lengths)
    return limit if sure >= max(FRAGMENT_SHARE * len(lengths), 3) else 0


def has_other_lengths(lengths: Sequence[int]) -> bool:
    """Say whether a sample has shorter strands too. Those make a peak, whereas fragments have lengths of all kinds."""
    usual = statistics.median_high(lengths)
    return max(Counter(size for size in lengths if size < 0.9 * usual).values(), default=0) >= len(lengths) / 50


def ends_too_soon(lengths: Sequence[int], length: int) -> bool:
    """Say whether a sample's reads all stop short of their strands' end, as too few cycles of sequencing leave them.

    Deletions that shorten reads as much would also spread their lengths widely.
    """
    if len(lengths) < LEAST_SAMPLE:
        return False
    lower, usual, upper = np.quantile(lengths, [0.25, 0.5, 0.75])
    return bool(length - usual >= SURE_LETTERS / 2 and upper - lower <= (length - usual) ** 0.5 / 3)


class _Fit(NamedTuple):
    """How the shorter of a read and its center lies in the longer."""

    edits: int
    end_letters: int
    """The edits that are saved by leaving out the longer one's ends."""
    start: int
    end: int


def _fit(read: Array, center: Array) -> _Fit | None:
    """Align a read with its center, and return None if they do not resemble each other."""
    shorter, longer = sorted((read.tobytes(), center.tobytes()), key=len)
    unknown = int(np.count_nonzero(read > 3))
    inside = edlib.align(shorter, longer, "HW", "locations", k=int(MOST_EDITS * len(shorter)) + unknown)
    if not shorter or inside["editDistance"] < 0:
        return None
    saved = edlib.align(shorter, longer)["editDistance"] - inside["editDistance"]
    start, last = min(inside["locations"], key=lambda span: abs(span[1] + 1 - span[0] - len(shorter)))
    return _Fit(inside["editDistance"], min(saved, len(longer) - len(shorter)), start, last + 1)


def _indels_are_paired(sample: Sequence[tuple[Array, Array]]) -> bool:
    """Say whether reads that have insertions or deletions nevertheless all have their center's length."""
    differences = [len(read) - len(center) for read, center in sample if len(read) > len(center) - SURE_LETTERS]
    shifted = sum(
        len(read) == len(center)
        and np.count_nonzero(read != center)
        > SURE_LETTERS + edlib.align(read.tobytes(), center.tobytes())["editDistance"]
        for read, center in sample[:500]
    )
    return not any(differences) and bool(shifted >= 5)


def whole_reads(
    clusters: list[list[Array]], centers: Sequence[Array], counts: ReadCounts, file: str
) -> list[list[Array]]:
    """Set aside the reads that lack an end of their center, and cut off the letters by which others overhang it."""
    length = len(centers[0])
    pairs = [(read, center) for reads, center in zip(clusters, centers, strict=True) for read in reads]
    sample = pairs[:: len(pairs) // SAMPLE_READS + 1]
    fits = [(len(read) < length, fit) for read, center in sample if (fit := _fit(read, center))]
    edits = sum(fit.edits for _, fit in fits)

    if 2 * len(fits) > len(sample) and not counts.pairs_with_gap and _indels_are_paired(sample):
        tell_once(
            f"warning: {file}: every read has exactly its center's length, as a fixed number of cycles or a filter "
            "leaves them, so each insertion also counts as a deletion and the reverse"
        )

    def distorts(short: bool) -> bool:
        ends = [fit.end_letters for is_short, fit in fits if is_short == short]
        sure = sum(letters for letters in ends if letters >= SURE_LETTERS)
        return sure > DISTORTION * edits or 3 * sum(map(bool, ends)) > 2 * len(fits)

    # The shortest fragments have been set aside already, by their length.
    has_fragments = distorts(True) or counts.fragments > FRAGMENT_SHARE * len(pairs)
    has_overhangs = distorts(False)
    if not has_fragments and not has_overhangs:
        return clusters
    short_lengths = [len(read) for read, _ in sample if len(read) < length]
    if 3 * sum(is_short and fit.end_letters > 0 for is_short, fit in fits) > 2 * len(fits):
        raise InputError(
            f"{file}: most reads cover only part of their center, about {int(np.median(short_lengths))} of {length} "
            "letters, and what they lack would pass for deletions: give both mates of paired reads, give --primers "
            "if the centers have them, or cut the centers to the part that was read"
        )

    def whole(read: Array, center: Array) -> Array | None:
        if len(read) == length or not (has_fragments if len(read) < length else has_overhangs):
            return read
        fit = _fit(read, center)
        if len(read) < length and (fit.end_letters >= LEAST_LETTERS if fit else len(read) <= length - SURE_LETTERS):
            counts.fragments += 1
            return None
        if len(read) > length and fit and fit.end_letters:
            counts.adapters_cut += 1
            return read[fit.start : fit.end]
        return read

    return [
        [kept for read in reads if (kept := whole(read, center)) is not None]
        for reads, center in zip(clusters, centers, strict=True)
    ]


def with_true_gap(read: Array, center: Array) -> Array:
    """Resize the unknown letters between two mates to what they skip of their center.

    The gap was sized to give the read a strand's length, so each deletion in a mate would also count as an insertion.
    """
    unknown = np.flatnonzero(read > 3)
    runs = np.split(unknown, np.flatnonzero(np.diff(unknown) > 1) + 1)
    gap = max(runs, key=len)
    if not len(gap) or min(gap[0], len(read) - 1 - gap[-1]) < SURE_LETTERS:
        return read
    first, second = read[: gap[0]], read[gap[-1] + 1 :]

    def covered(mate: Array, strand: Array) -> int:
        ends = [last + 1 for _, last in edlib.align(mate.tobytes(), strand.tobytes(), "SHW")["locations"]]
        return int(min(ends, key=lambda end: abs(end - len(mate))))

    skipped = len(center) - covered(first, center) - covered(second[::-1], center[::-1])
    return np.concatenate([first, np.full(max(skipped, 0), read[gap[0]]), second])
