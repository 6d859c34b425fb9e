"""How far the reads of one strand make the same errors, as they do where synthesis erred or a motif is hard to read."""

import math
from collections.abc import Sequence
from typing import Any

from rapidfuzz.distance.Levenshtein import distance, editops

from gpuseq.support.arrays import Array

MOST_PAIRS = 4000


def shared_errors(strands: Array, clusters: Sequence[Sequence[Array]], letters: int) -> float:
    """Estimate `BurstChannel.shared` from pairs of reads (docs/method.md, "Bursts and coverage").

    Two reads are closer to each other than their distances from the strand add up to, by twice the errors that they
    have in common. Some of that is chance, which is measured by moving a read's errors to another strand.
    """
    triples = []
    for row, reads in list(zip(strands, clusters, strict=True))[:: len(strands) // MOST_PAIRS + 1]:
        strand = row.tobytes()
        pair = [_filled(bytes(list(read)), strand, letters) for read in reads[:2]]
        if len(pair) == 2 and all(4 * distance(strand, read) < len(strand) for read in pair):  # Neither is an outlier.
            triples.append((strand, *pair))
    common = by_chance = errors = 0.0
    for (strand, first, second), (other, foreign, _) in zip(triples[1:], triples, strict=False):
        common += _in_common(strand, first, second)
        by_chance += _in_common(strand, first, _with_errors_of(other, foreign, strand, letters))
        errors += distance(strand, first)
    if min(common, errors) <= by_chance:
        return 0.0
    # Both reads must follow the strand's events for an error to be common, hence the root.
    return round(math.sqrt(min((common - by_chance) / (errors - by_chance), 1)), 3)


def _filled(read: bytes, strand: bytes, letters: int) -> bytes:
    """Put the strand's own letter for each unknown one, which is no error even if every read has it."""
    filled = bytearray(read)
    for edit in editops(strand, read) if letters in read else ():
        if edit.tag == "replace" and read[edit.dest_pos] == letters:
            filled[edit.dest_pos] = strand[edit.src_pos]
    return bytes(filled)


def _in_common(strand: bytes, first: bytes, second: bytes) -> float:
    return (distance(strand, first) + distance(strand, second) - distance(first, second)) / 2


def _with_errors_of(other: bytes, read: bytes, strand: bytes, letters: int) -> bytes:
    """Return `strand`, with the errors that turned `other` into `read`."""
    changed = bytearray(strand)
    edits: list[Any] = editops(other, read).as_list()
    for kind, at, place in reversed(edits):
        if kind == "insert":
            changed.insert(at, read[place])
        elif kind == "delete":
            del changed[at]
        else:
            changed[at] = (changed[at] + read[place] - other[at]) % letters
    return bytes(changed)
