"""Assigning reads to the strands of a known design, in a time about linear in the reads and the strands."""

import math
from collections.abc import Sequence

import numpy as np
from rapidfuzz.distance import Levenshtein

from gpuseq.lab.libraries import library
from gpuseq.lab.reads.grouping.resemblance import turned
from gpuseq.lab.reads.grouping.short_words import WordIndex
from gpuseq.model.code import UNKNOWN
from gpuseq.support.arrays import Array

SHORTEST_WORD, LONGEST_WORD = 7, 13
COMMON_WORD = 64  # A word that more strands have is taken for part of a primer.
CANDIDATES = 4  # In each direction, a read is compared with this many strands that share most words with it.
MOST_EDITS = 0.3  # A read with more edits for each letter is not of the strand.
MOST_EDITS_WHERE_STRANDS_DIFFER = 0.36  # Unrelated reads have about 0.5 for each letter in which strands differ.


class Design:
    """Finds the strand that a read is of. Of strands that are equal, the first gets the reads."""

    def __init__(self, strands: Sequence[Array]) -> None:
        self._strands = [strand.tobytes() for strand in strands]
        self._places = {strand: place for place, strand in reversed(list(enumerate(self._strands)))}
        shortest = min(map(len, strands))
        table = np.stack([strand[:shortest] for strand in strands])
        # There are at least as many possible words as words in the design, so a read meets few strands by chance.
        word = min(max(math.ceil(math.log(table.size, 4)), SHORTEST_WORD), LONGEST_WORD)
        self._index = WordIndex(self._strands, word, 1, COMMON_WORD)
        differing = float((table != table[0]).any(axis=0).mean()) or 1.0
        self._most_edits = min(MOST_EDITS, MOST_EDITS_WHERE_STRANDS_DIFFER * differing)

    def nearest(self, read: bytes) -> tuple[int, bytes] | None:
        """Return the place of the read's strand and the read turned like it, or None if it resembles no strand."""
        ways = read, turned(read)
        for way in ways:
            if way in self._places:
                return self._places[way], way
        sharing = [(words, place, way) for way in ways for words, place in self._index.best(way, CANDIDATES)]
        most = max((words for words, _, _ in sharing), default=0)
        found = [(self._edits(way, place), place, way) for words, place, way in sharing if 2 * words >= most]
        edits, place, way = min(found, default=(math.inf, 0, read))
        letters, unknown = min(len(read), len(self._strands[place])), read.count(UNKNOWN)
        return (place, way) if edits <= self._most_edits * (letters - unknown) + unknown else None

    def _edits(self, read: bytes, place: int) -> int:
        """Count the edits, without the ends by which a fragment or a read with flanks differs from the strand."""
        strand = self._strands[place]
        if 16 * abs(len(read) - len(strand)) <= len(strand):
            return int(Levenshtein.distance(read, strand))
        return int(library("edlib").align(*sorted((read, strand), key=len), "HW")["editDistance"])
