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
    triples = [
        (strand.tobytes(), *(_filled(bytes(list(read)), strand.tobytes(), letters) for read in reads[:2]))
        for strand, reads in list(zip(strands, clusters, strict=True))[:: len(strands) // MOST_PAIRS + 1]
        if len(reads) > 1
    ]
    triples = [
        triple for triple in triples if all(4 * distance(triple[0], read) < len(triple[0]) for read in triple[1:])
    ]  # no strays
    common = by_chance = errors = 0.0
    for (strand, first, second), (other, foreign, _) in zip(triples[1:], triples, strict=False):
        common += _in_common(strand, first, second)
        by_chance += _in_common(strand, first, _with_errors_of(other, foreign, strand, letters))
        errors += distance(strand, first)
    # Both reads must follow the strand's events for an error to be common, hence the root.
    return (
        round(math.sqrt(min((common - by_chance) / (errors - by_chance), 1)), 3)
        if min(common, errors) > by_chance
        else 0.0
    )


def _filled(read: bytes, strand: bytes, letters: int) -> bytes:
    """Put the strand's own letter for each unknown one, which is no error even if every read has it."""
    filled = bytearray(read)
    edits: list[Any] = editops(strand, read).as_list() if letters in read else []
    for kind, at, place in edits:
        if kind == "replace" and read[place] == letters:
            filled[place] = strand[at]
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
