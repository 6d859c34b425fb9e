"""Finding the DNA reads of one strand where they are too noisy to share long words.

At 26% errors, two reads of a strand still share a few short words, at about the same position. An index counts those,
and only the reads that share most are compared by edit distance. Words grow with the number of reads, so that a search
takes about the same time in any index. They are then shared less often, and a larger pool must be less noisy.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from rapidfuzz.distance import Levenshtein
from rapidfuzz.process import cdist, cpdist

from gpuseq.lab.reads.grouping.resemblance import turned
from gpuseq.support.arrays import Array
from gpuseq.support.jit import inline, kernel
from gpuseq.support.notes import Progress

ZONES = 16  # A read is cut into this many zones. A word is looked up in its own, and in the nearer one beside it.
SHORTEST_WORD, LONGEST_WORD = 6, 10
READS_FOR_A_WORD = 16  # Words are so long that the index has at most this many reads for each possible word.
CANDIDATES = 128  # In each direction, a query is compared with this many reads that share most words with it.
LEAST_SHARED = 2  # A read that shares fewer words with the query is not compared with it.
COMMON_WORD = 4096  # A word that more reads have is taken for part of a primer.
LENGTH_DISCOUNT = 0.35  # This many edits are forgiven for each letter by which two reads differ in length.
DEVIATIONS = 4.5  # Reads of one strand are at least this many standard deviations nearer than unrelated reads.
LEAST_LIMIT, MOST_LIMIT = 0.1, 0.42  # That limit is kept within these numbers of edits for each letter.
SAMPLE_PAIRS = 1000
HELPERS = 3  # The neighbours of this many reads that are nearest to a group's first read join the group too.


class WordIndex:
    """Finds the strings that share most words of `word` letters with a query.

    With several `zones`, a word must also stand at about the same place. Words of over `common` strings are ignored.
    """

    def __init__(self, strings: Sequence[bytes], word: int, zones: int, common: int) -> None:
        self.free = np.ones(len(strings), np.bool_)
        """Only these strings are found."""
        symbols, ends = np.frombuffer(b"".join(strings), np.uint8), np.cumsum(list(map(len, strings)))
        starts, owners = np.zeros(4**word * zones + 1, np.int64), np.empty(len(symbols), np.int32)
        _fill_index(symbols, ends, word, zones, starts, owners)
        self._found = np.empty(len(strings), np.int64)
        self._tables = word, zones, common, starts, owners, self.free, np.zeros(len(strings), np.int32), self._found

    def best(self, query: bytes, most: int) -> list[tuple[int, int]]:
        """Return the number of shared words and the place of each of the `most` best strings, in no order."""
        found = self._found[: _rank_reads(np.frombuffer(query, np.uint8), *self._tables)]
        best = np.partition(found, -most)[-most:] if len(found) > most else found
        return [divmod(entry, 2**32) for entry in best.tolist()]


class ReadIndex:
    """Finds the reads that resemble a read or a strand, in either direction. A read can be taken once."""

    def __init__(self, reads: Sequence[bytes]) -> None:
        self.reads, self._lengths = reads, np.array(list(map(len, reads)))
        word = min(max(math.ceil(math.log(len(reads) / READS_FOR_A_WORD, 4)), SHORTEST_WORD), LONGEST_WORD)
        self._words = WordIndex(reads, word, ZONES, COMMON_WORD)
        left, right = np.random.default_rng(0).integers(len(reads), size=(2, SAMPLE_PAIRS))
        edits = cpdist([reads[at] for at in left], [reads[at] for at in right], scorer=Levenshtein.distance)
        # The upper half of the distances is free of the pairs that happen to be of one strand.
        usual, upper = np.quantile(_distance(edits, self._lengths[left], self._lengths[right]), [0.5, 0.84])
        self._limit = float(np.clip(usual - DEVIATIONS * (upper - usual), LEAST_LIMIT, MOST_LIMIT))
        """Unrelated reads hardly ever come nearer than this. Unknown primers lower it."""

    def neighbours(self, query: bytes) -> list[tuple[int, bool]]:
        """Return the free reads that resemble `query`, the nearest first, and whether each runs against it."""
        found: list[tuple[float, int, bool]] = []
        for against, way in ((False, query), (True, turned(query))):
            if sharing := self._words.best(way, CANDIDATES):
                places = np.array([place for _, place in sharing])
                edits = cdist([way], [self.reads[place] for place in places.tolist()], scorer=Levenshtein.distance)[0]
                distances = _distance(edits, len(way), self._lengths[places])
                near = distances <= self._limit
                found += zip(distances[near].tolist(), places[near].tolist(), itertools.repeat(against))
        return [(place, against) for _, place, against in sorted(found)]

    def take(self, query: bytes) -> dict[int, bool]:
        """Take the free reads that resemble `query`, and return them as `neighbours` does."""
        taken = dict(self.neighbours(query))
        self._words.free[list(taken)] = False
        return taken

    def groups(self, progress: Progress) -> tuple[Array, Array]:
        """Take all free reads in groups. Return each read's first, or else −1, and whether it runs against that one.

        A group reaches only two steps from its first read, so a chance resemblance cannot chain strands together.
        """
        firsts, flips = np.full(len(self.reads), -1), np.zeros(len(self.reads), np.uint8)
        for first in np.flatnonzero(self._words.free).tolist():
            if self._words.free[first]:
                progress("clustering noisy reads", first, len(self.reads))
                self._words.free[first] = False
                group = self.take(self.reads[first])
                for helper, against in list(group.items())[:HELPERS]:
                    group |= self.take(turned(self.reads[helper]) if against else self.reads[helper])
                firsts[[first, *group]], flips[list(group)] = first, list(group.values())
        return firsts, flips


def _distance(edits: Array, one: Array | int, other: Array) -> Array:
    """Return the edits for each letter between reads of these lengths, less a part of their difference in length."""
    return np.asarray((edits - LENGTH_DISCOUNT * np.abs(one - other)) / np.maximum((one + other) / 2, 1))


@inline
def _roll(value: int, known: int, symbol: int, word: int) -> tuple[int, int]:
    """Return the latest word after one more letter, and how many letters in a row are known."""
    return ((value << 2) | (symbol & 3)) & ((1 << 2 * word) - 1), known + 1 if symbol < 4 else 0


@kernel
def _fill_index(symbols: Array, ends: Array, word: int, zones: int, starts: Array, owners: Array) -> None:
    """Sort by counting, so that the reads with a word in a zone are owners[starts[key] : starts[key + 1]]."""
    for filling in range(2):
        for read in range(len(ends)):
            first, value, known = ends[read - 1] if read else 0, 0, 0
            for position in range(first, ends[read]):
                value, known = _roll(value, known, symbols[position], word)
                if known >= word:
                    key = value * zones + (position - first) * zones // (ends[read] - first)
                    starts[key] += -1 if filling else 1
                    if filling:
                        owners[starts[key]] = read
        for key in range(1, 0 if filling else len(starts)):
            starts[key] += starts[key - 1]


@kernel
def _rank_reads(
    query: Array, word: int, zones: int, common: int, starts: Array, owners: Array, free: Array, shared: Array,
    found: Array,
) -> int:  # fmt: skip
    """Write to `found` the free reads that share several words with the query, and return their number.

    Each entry is the number of words times 2^32, plus the read's place. `shared` is all zeros before and after.
    """
    touched = value = known = 0
    span = min(zones, 2)  # A word is looked up in this many zones.
    for position in range(len(query)):
        value, known = _roll(value, known, query[position], word)
        key = value * zones + min(max((2 * position * zones // len(query) - 1) // 2, 0), zones - span)
        # A word that very many reads have is part of a primer, and tells nothing.
        if known >= word and starts[key + span] - starts[key] <= common:
            for entry in range(starts[key], starts[key + span]):
                read = owners[entry]
                if free[read]:
                    if shared[read] == 0:
                        found[touched], touched = read, touched + 1
                    shared[read] += 1
    count = 0
    for entry in range(touched):
        read = found[entry]
        if shared[read] >= LEAST_SHARED:
            found[count], count = (np.int64(shared[read]) << 32) + read, count + 1
        shared[read] = 0
    return count
