"""Grouping reads by their letters, in a time about linear in their number.

Each read gets a sketch: its words of k letters are hashed into BINS bins, and each bin keeps its least hash. Reads with
the same value in a bin probably share a word. Sorting a bin puts them side by side, and neighbours that are close in
edit distance join one cluster. A word and its reverse complement have one hash, and a last bit tells them apart.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from rapidfuzz.distance import Levenshtein
from rapidfuzz.process import cpdist

from gpuseq.io.resemblance import turned
from gpuseq.support.arrays import Array
from gpuseq.support.jit import inline, kernel
from gpuseq.support.notes import Progress, no_progress

BINS = 64
EMPTY = 2**32 - 1
# Each pass has a hash of its own, words that are so many bits shorter, and at most so many reads of each cluster.
PASSES = (0, 2**62), (0, 3), (2, 2), (4, 1)
CHUNK = 2**15  # reads that are sketched or compared at once
# Two reads are of one strand if they are nearer than this share of the distance between unrelated ones. Unknown
# primers lower that distance, so it is measured, but kept within these bounds.
NEARNESS, UNRELATED = 0.56, {"dna": (0.34, 0.56), "bits": (0.28, 0.33)}


class Group(NamedTuple):
    members: list[int]
    """Places of reads, in rising order."""
    reversed: list[bool]
    """For each, whether it runs against the first."""


def group_reads(reads: Sequence[bytes], alphabet: str, threads: int, progress: Progress = no_progress) -> list[Group]:
    """In the order of their first reads. A read is one symbol a byte. The same reads always give the same groups."""
    if not reads:
        return []
    rng, symbol_bits = np.random.default_rng(0), 1 + (alphabet == "dna")
    parents, flips = np.arange(len(reads)), np.zeros(len(reads), np.uint8)
    most_distance = NEARNESS * _unrelated_distance(reads, alphabet, rng)
    # So many bits that a word seldom turns up twice by chance
    word_bits = max(math.ceil(math.log2(1 + sum(map(len, reads)))) + 1, 20)
    for number, (shorter, most_reads) in enumerate(PASSES):
        chosen = _some_of_each(parents, most_reads, rng)
        sketches, word = np.full((BINS, len(chosen)), EMPTY, np.uint32), -(-(word_bits - shorter) // symbol_bits)
        for first in range(0, len(chosen), CHUNK):
            some = [reads[index] for index in chosen[first : first + CHUNK].tolist()]
            symbols, ends = np.frombuffer(b"".join(some), np.uint8), np.cumsum(list(map(len, some)))
            _sketch(symbols, ends, word, symbol_bits, number, sketches, first)
        for index, values in enumerate(sketches):
            progress("clustering", number * BINS + index, len(PASSES) * BINS)
            left, right, against = _neighbours(values, chosen, parents)
            for first in range(0, len(left), CHUNK):
                pairs = left[first : first + CHUNK], right[first : first + CHUNK], against[first : first + CHUNK]
                near = _distances(reads, *pairs, most_distance, threads) <= most_distance
                _join(parents, flips, *(own[near] for own in pairs))
    order = np.argsort(parents, kind="stable")
    starts = [*np.flatnonzero(np.diff(parents[order], prepend=-1)).tolist(), len(order)]
    members, reversed = order.tolist(), flips[order].astype(bool).tolist()
    return [Group(members[start:end], reversed[start:end]) for start, end in zip(starts, starts[1:], strict=False)]


def _unrelated_distance(reads: Sequence[bytes], alphabet: str, rng: np.random.Generator) -> float:
    left, right = rng.integers(len(reads), size=(2, 500))
    ways = [_distances(reads, left, right, np.full(500, way), 1.0, 1) for way in range(1 + (alphabet == "dna"))]
    return float(np.clip(np.quantile(np.min(ways, axis=0), 0.7), *UNRELATED[alphabet]))


def _distances(reads: Sequence[bytes], left: Array, right: Array, against: Array, most: float, threads: int) -> Array:
    """Edits for each letter of the longer read; 1 where it is above `most`."""
    others = [turned(reads[index]) if way else reads[index] for index, way in zip(right.tolist(), against, strict=True)]
    ones, workers = [reads[index] for index in left.tolist()], threads if len(left) > 2000 else 1
    return np.asarray(cpdist(ones, others, scorer=Levenshtein.normalized_distance, score_cutoff=most, workers=workers))


def _some_of_each(parents: Array, most: int, rng: np.random.Generator) -> Array:
    """Up to `most` reads of each cluster, in random order."""
    order = np.lexsort((rng.random(len(parents)), parents))
    ranks = np.arange(len(order)) - np.searchsorted(parents[order], parents[order])
    return rng.permutation(order[ranks < most])


def _neighbours(values: Array, chosen: Array, parents: Array) -> tuple[Array, Array, Array]:
    """Pairs of reads in different clusters with one value, and whether they run against each other."""
    places = np.flatnonzero(values != EMPTY).astype(np.uint64)
    keys = np.sort((values[places] >> 1).astype(np.uint64) << np.uint64(32) | places)
    alike = np.flatnonzero(keys[1:] >> np.uint64(32) == keys[:-1] >> np.uint64(32))
    left, right = (keys[alike + step].astype(np.uint32) for step in (0, 1))
    apart = parents[chosen[left]] != parents[chosen[right]]
    left, right = left[apart], right[apart]
    return chosen[left], chosen[right], ((values[left] ^ values[right]) & 1).astype(np.uint8)


@inline
def _mixed(value: np.uint64) -> np.uint64:
    """The last steps of SplitMix64."""
    value = (value ^ (value >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return value ^ (value >> np.uint64(31))


@kernel
def _sketch(symbols: Array, ends: Array, word: int, bits: int, salt: int, sketches: Array, first: int) -> None:
    """Fill sketches[bin, first + read] for the reads that end at `ends`."""
    least = np.empty(BINS, np.uint32)
    for read in range(len(ends)):
        least[:] = EMPTY
        forward = backward = known = 0
        for position in range(ends[read - 1] if read else 0, ends[read]):
            symbol = np.int64(symbols[position])
            known = known + 1 if symbol < 4 else 0
            forward = ((forward << bits) | (symbol & 3)) & ((1 << (bits * word)) - 1)
            backward = (backward >> 2) | ((~symbol & 3) << (2 * word - 2)) if bits == 2 else forward
            if known >= word:
                hashed = _mixed(np.uint64(min(forward, backward) + ((salt + 1) << 56)))
                slot, value = hashed % np.uint64(BINS), np.int64(hashed >> np.uint64(33)) * 2 + (backward < forward)
                least[slot] = min(least[slot], value)
        for index in range(BINS):
            sketches[index, first + read] = least[index]


@inline
def _root(parents: Array, flips: Array, read: int) -> tuple[int, int]:
    """The first read of its cluster, and whether it runs against that one."""
    flip = 0
    while parents[read] != read:
        parent = parents[read]
        flips[read] ^= flips[parent]
        parents[read] = parents[parent]
        flip ^= flips[read]
        read = parents[read]
    return read, flip


@kernel
def _join(parents: Array, flips: Array, left: Array, right: Array, against: Array) -> None:
    """Union and find. Afterwards each read's parent is the first read of its cluster."""
    for pair in range(len(left)):
        (one, one_flip), (other, other_flip) = _root(parents, flips, left[pair]), _root(parents, flips, right[pair])
        if one != other:
            parents[max(one, other)], flips[max(one, other)] = min(one, other), one_flip ^ other_flip ^ against[pair]
    for read in range(len(parents)):
        flips[read] ^= flips[parents[read]]
        parents[read] = parents[parents[read]]
