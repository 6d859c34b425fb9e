"""Fitting the ends of reads to their centers, so that what is missing or added there does not pass for channel errors.

A few odd reads are part of any channel, and stay. Only where a file has so many that they would distort a result are
its reads changed, so the results of a trimmed file never depend on this module.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from rapidfuzz.distance import Levenshtein

from gpuseq.errors import InputError
from gpuseq.lab.libraries import library
from gpuseq.lab.reads.counts import ReadCounts
from gpuseq.lab.reads.trimming.fragments import FRAGMENT_SHARE, SURE_LETTERS
from gpuseq.model.code import UNKNOWN
from gpuseq.support.arrays import Array

DISTORTION = 0.05  # Long missing or added ends distort an estimate once they make up this share of all other edits.
SMALL_DISTORTION = 0.25  # Short ends do so once they make up this share of the other insertions, or deletions.
MOST_EDITS = 0.3  # A read with more edits for each letter is not of its center.
SAMPLE_READS = 4000
ANCHOR = 8  # A read's end is measured from the nearest place where it agrees with its center in this many letters.
Clusters = list[list[Array]]


class _Fit(NamedTuple):
    """How the shorter of a read and its center lies in the longer."""

    edits: int
    end_letters: int
    """The edits that are saved by leaving out the longer one's ends."""
    stretch: slice


def _fit(read: Array, center: Array) -> _Fit | None:
    """Align a read with its center, and return None if they do not resemble each other."""
    shorter, longer = sorted((read.tobytes(), center.tobytes()), key=len)
    unknown = int(np.count_nonzero(read > 3))
    inside = library("edlib").align(shorter, longer, "HW", "locations", k=int(MOST_EDITS * len(shorter)) + unknown)
    if not shorter or inside["editDistance"] < 0:
        return None
    saved = library("edlib").align(shorter, longer)["editDistance"] - inside["editDistance"]
    start, last = min(inside["locations"], key=lambda span: abs(span[1] + 1 - span[0] - len(shorter)))
    return _Fit(inside["editDistance"], min(saved, len(longer) - len(shorter)), slice(start, last + 1))


def whole_reads(clusters: Clusters, centers: Sequence[Array], counts: ReadCounts, file: str) -> Clusters:
    """Set aside the reads that lack a long end of their center, fill short ones, and cut off what overhangs."""
    length, sample = len(centers[0]), _sample(clusters, centers)
    fits = [(len(read) < length, fit) for read, center in sample if (fit := _fit(read, center))]
    if 3 * sum(is_short and fit.end_letters >= SURE_LETTERS for is_short, fit in fits) > 2 * len(fits):
        usual = int(np.median([len(read) for read, _ in sample if len(read) < length]))
        raise InputError(
            f"{file}: most reads cover only part of their center, about {usual} of {length} letters, and what they "
            "lack would pass for deletions: give both mates of paired reads, give --primers if the centers have them, "
            "or cut the centers to the part that was read"
        )

    def distorts(short: bool) -> bool:
        ends = [fit.end_letters for is_short, fit in fits if is_short == short and fit.end_letters >= SURE_LETTERS]
        return sum(ends) > DISTORTION * sum(fit.edits for _, fit in fits)

    # The shortest fragments have been set aside already, by their length.
    has_fragments = distorts(True) or counts.fragments > FRAGMENT_SHARE * sum(map(len, clusters))
    has_overhangs = distorts(False)

    def whole(read: Array, center: Array) -> Array | None:
        if len(read) == length or not (has_fragments if len(read) < length else has_overhangs):
            return read
        fit = _fit(read, center)
        if len(read) <= length - SURE_LETTERS and (fit is None or fit.end_letters >= SURE_LETTERS):
            counts.fragments += 1
            return None
        if len(read) > length and fit and fit.end_letters:
            counts.adapters_cut += 1
            return read[fit.stretch]
        return read

    return _with_even_ends(each_read(whole, clusters, centers), centers, counts, has_fragments)


def each_read(change: Callable[[Array, Array], Array | None], clusters: Clusters, centers: Iterable[Array]) -> Clusters:
    """Change each read by comparing it with its center. A read that becomes None is left out."""
    changed = ((change(read, center) for read in reads) for reads, center in zip(clusters, centers, strict=True))
    return [[read for read in reads if read is not None] for reads in changed]


def _sample(clusters: Clusters, centers: Sequence[Array]) -> list[tuple[Array, Array]]:
    pairs = [(read, center) for reads, center in zip(clusters, centers, strict=True) for read in reads]
    return pairs[:: len(pairs) // SAMPLE_READS + 1]


def _with_even_ends(clusters: Clusters, centers: Sequence[Array], counts: ReadCounts, fills: bool) -> Clusters:
    """Cut off a few letters before or after the center, and put unknown ones where a few are missing.

    Either is done only if far more insertions, or deletions, lie at the reads' ends than the rest of the reads explain.
    """
    at_ends, inside, uneven = np.zeros(2), np.zeros(2), np.zeros(2)  # Each counts insertions and deletions.
    for read, center in _sample(clusters, centers):
        ends = _surplus_at_ends(read.tobytes(), center.tobytes())
        letters = np.array([sum(end for end in ends if end > 0), -sum(end for end in ends if end < 0)])
        kinds = [edit.tag for edit in Levenshtein.editops(center.tobytes(), read.tobytes())]
        at_ends, uneven = at_ends + letters, uneven + (letters > 0)
        inside += np.maximum([kinds.count("insert"), kinds.count("delete")] - letters, 0)
    by_chance = 2 * ANCHOR / len(centers[0])
    cuts, lacks = (at_ends > (SMALL_DISTORTION + by_chance) * inside) & (uneven >= SURE_LETTERS)
    if not (fills := fills or lacks) and not cuts:
        return clusters

    def evened(read: Array, center: Array) -> Array:
        ends = _surplus_at_ends(letters := read.tobytes(), center.tobytes())
        front, back = (end if (cuts if end > 0 else fills) else 0 for end in ends)
        counts.adapters_cut += max(front, back) > 0
        counts.ends_filled += min(front, back) < 0
        kept, unknown = letters[max(front, 0) : len(letters) - max(back, 0)], bytes([UNKNOWN])
        return np.frombuffer(unknown * -front + kept + unknown * -back, np.uint8) if front or back else read

    return each_read(evened, clusters, centers)


def _surplus_at_ends(read: bytes, center: bytes) -> tuple[int, int]:
    """Return the letters by which a read overhangs its center at the front and at the back, or lacks, if negative."""
    if read[:ANCHOR] == center[:ANCHOR] and read[-ANCHOR:] == center[-ANCHOR:]:
        return 0, 0
    anchors = [block for block in Levenshtein.editops(read, center).as_matching_blocks() if block.size >= ANCHOR]
    if not anchors:
        return 0, 0

    def surplus(end: bytes, end_of_center: bytes) -> int:
        """Compare two ends, both from the outside inwards. The surplus must be at the very end in a best alignment."""
        more, edits = len(end) - len(end_of_center), Levenshtein.distance(end, end_of_center)
        longer, shorter = (end, end_of_center) if more > 0 else (end_of_center, end)
        # An indel near the end makes the surplus differ from the difference in length.
        for letters in range(abs(more) + 1 if more and more > -SURE_LETTERS else 0, 0, -1):
            if letters + Levenshtein.distance(longer[letters:], shorter) == edits:
                return letters if more > 0 else -letters
        return 0

    # The anchors themselves are included, for a letter that is added to a run could stand anywhere in that run.
    first, last = anchors[0], anchors[-1]
    front = surplus(read[: first.a + ANCHOR], center[: first.b + ANCHOR])
    return front, surplus(read[last.a + last.size - ANCHOR :][::-1], center[last.b + last.size - ANCHOR :][::-1])


def with_true_gap(read: Array, center: Array) -> Array:
    """Resize the unknown letters between two mates to what they skip of their center.

    The gap was sized to give the read a strand's length, so each deletion in a mate would also count as an insertion.
    """
    unknown = np.flatnonzero(read > 3)
    gap = max(np.split(unknown, np.flatnonzero(np.diff(unknown) > 1) + 1), key=len)
    if not len(gap) or min(gap[0], len(read) - 1 - gap[-1]) < SURE_LETTERS:
        return read
    first, second = read[: gap[0]], read[gap[-1] + 1 :]

    def covered(mate: Array, strand: Array) -> int:
        ends = [last + 1 for _, last in library("edlib").align(mate.tobytes(), strand.tobytes(), "SHW")["locations"]]
        return int(min(ends, key=lambda end: abs(end - len(mate))))

    skipped = len(center) - covered(first, center) - covered(second[::-1], center[::-1])
    return np.concatenate([first, np.full(max(skipped, 0), read[gap[0]]), second])
