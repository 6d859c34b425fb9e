"""Grouping reads by their letters, in a time about linear in their number.

Each read gets a sketch: its words of k letters are hashed into BINS bins, and each bin keeps its least hash. Reads with
the same value in a bin probably share a word. Sorting a bin puts them side by side, and neighbours that are close in
edit distance join one cluster. A word and its reverse complement have one hash, and a last bit tells them apart.

Different strands may be much alike, such as shifted copies of each other. So only pairs that are about as near as reads
of one strand usually are can join two clusters. Pairs that are further apart just attach single reads, at the end.

Where the reads of a strand are too far apart for all that, the words of `short_words` take over.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from rapidfuzz.distance.Levenshtein import normalized_distance as edit_share
from rapidfuzz.process import cpdist

from gpuseq.lab.reads.grouping.near_strands import members_of, separate
from gpuseq.lab.reads.grouping.resemblance import turned
from gpuseq.lab.reads.grouping.short_words import ReadIndex
from gpuseq.support.arrays import Array
from gpuseq.support.jit import inline, kernel
from gpuseq.support.machine import usable_cores
from gpuseq.support.notes import Progress

BINS = 64
EMPTY = 2**32 - 1
MIXER = 0x2545F4914F6CDD1D  # A word is hashed by two products with this odd number, whose high bits mix all of it.
# Each pass has a hash of its own, and at most so many reads of each cluster. Its words have so many bits more than it
# takes to number those reads' letters: chance meetings, which cost the time, are then as rare for any number of reads.
PASSES = (2**62, 5), (3, 5), (2, 4), (1, 3)
CHUNK = 2**15  # This many reads are sketched or compared at once.
SAMPLE = 1000
NOISE_PROBES, PROBED_READS = 64, 2**17  # The neighbours of 64 reads, among the first 2^17, show how noisy reads are.
MISSED_SHARE = 0.1  # Short words are used if this share of the pairs of one strand is too far apart for long ones.
# Two reads may be of one strand if they are nearer than this share of the distance between unrelated ones. Unknown
# primers lower that distance, so it is measured, but kept within these bounds.
NEARNESS, UNRELATED = 0.56, {"dna": (0.34, 0.56), "bits": (0.28, 0.33)}


def similar_reads(
    reads: Sequence[bytes], alphabet: str, threads: int | None, progress: Progress, cores: Sequence[bytes] | None = None
) -> Iterator[list[bytes]]:
    """Yield the clusters in the order of their first reads, each turned to run as most of its reads do.

    Strands that may be much alike need `cores`: the reads without the ends that all of them share. Those are grouped,
    and the clusters are then split into their strands.
    """
    if not reads:
        return
    firsts, flips = _linked(cores or reads, alphabet, threads := threads or usable_cores(), progress)
    oriented = [turned(read) if flip else read for read, flip in zip(reads, flips.tolist(), strict=True)]
    if cores:
        separate(oriented, firsts, threads)
    for members in members_of(firsts):
        turns = 2 * sum(oriented[place] is not reads[place] for place in members) > len(members)
        yield [turned(oriented[place]) if turns else oriented[place] for place in members]


def _linked(reads: Sequence[bytes], alphabet: str, threads: int, progress: Progress) -> tuple[Array, Array]:
    """Return for each read the first read of its cluster, and whether it runs against that one."""
    rng, symbol_bits = np.random.default_rng(0), 1 + (alphabet == "dna")
    parents, flips = np.arange(len(reads)), np.zeros(len(reads), np.uint8)
    far, mean_length = NEARNESS * _unrelated_distance(reads, alphabet, rng), sum(map(len, reads)) / len(reads)
    near, sizes, loose = 0.0, np.ones(len(reads), np.int64), []
    for number, (most_reads, spare_bits) in enumerate(PASSES):
        chosen = _sample_of_each(parents, most_reads, rng)
        word = round(max(math.log2(1 + len(chosen) * mean_length) + spare_bits, 20) / symbol_bits)
        sketches = _sketches(reads, chosen, word, symbol_bits, number)
        near = near or _near_distance(reads, (_neighbours(row, chosen, parents) for row in sketches), far)
        if number == 0 and near == far and alphabet == "dna" and (short_words := _index_if_noisy(reads, far)):
            return short_words.groups(progress)
        for index, values in enumerate(sketches):
            progress("clustering", number * BINS + index, len(PASSES) * BINS)
            pairs = _neighbours(values, chosen, parents)
            distances = _distances(reads, pairs, far, threads)
            _join(parents, flips, sizes, pairs[distances <= near], len(reads))
            between = (near < distances) & (distances <= far)
            loose.append((pairs[between], distances[between]))
    pairs, distances = map(np.concatenate, zip(*loose, strict=True))
    _join(parents, flips, sizes, pairs[np.argsort(distances, kind="stable")], 1)
    return parents, flips


def _index_if_noisy(reads: Sequence[bytes], far: float) -> ReadIndex | None:
    """Return an index of the reads' short words, or None if a sample shows that this would find no more."""
    index = ReadIndex(reads[:PROBED_READS])
    probes = range(0, len(index.reads), len(index.reads) // NOISE_PROBES + 1)
    pairs = [(probe, *found) for probe in probes for found in index.neighbours(reads[probe]) if found[0] != probe]
    if 4 * len(pairs) < len(probes) or np.mean(_distances(reads, np.array(pairs), far, 1) > far) < MISSED_SHARE:
        return None
    return index if len(reads) <= PROBED_READS else ReadIndex(reads)


def _sketches(reads: Sequence[bytes], chosen: Array, word: int, symbol_bits: int, salt: int) -> Array:
    """Return the sketches of the chosen reads, as uint32 [bin, chosen read]."""
    sketches = np.full((BINS, len(chosen)), EMPTY, np.uint32)
    for first in range(0, len(chosen), CHUNK):
        batch = [reads[index] for index in chosen[first : first + CHUNK].tolist()]
        symbols, ends = np.frombuffer(b"".join(batch), np.uint8), np.cumsum(list(map(len, batch)))
        _sketch(symbols, ends, word, symbol_bits, salt, sketches, first)
    return sketches


def _unrelated_distance(reads: Sequence[bytes], alphabet: str, rng: np.random.Generator) -> float:
    random_pairs = rng.integers(len(reads), size=(SAMPLE, 2))
    ways = [np.column_stack([random_pairs, np.full(SAMPLE, way)]) for way in range(1 + (alphabet == "dna"))]
    nearer = np.min([_distances(reads, pairs, 1.0, 1) for pairs in ways], axis=0)
    return float(np.clip(np.quantile(nearer, 0.7), *UNRELATED[alphabet]))


def _near_distance(reads: Sequence[bytes], candidates: Iterator[Array], far: float) -> float:
    """Return a distance a little above the usual one between reads of a strand, even if most pairs are of two."""
    found: list[float] = []
    while len(found) < SAMPLE and (pairs := next(candidates, None)) is not None:
        found += [distance for distance in _distances(reads, pairs[:SAMPLE], far, 1).tolist() if distance <= far]
    usual = float(min(np.median(found or far), 3 * np.quantile(found or far, 0.1) + 0.02))
    return min(1.5 * usual + 0.03 + min(usual, 0.03), far)  # The last term allows for faulty molecules among copies.


def _distances(reads: Sequence[bytes], pairs: Array, most: float, threads: int) -> Array:
    """Return each pair's edits for each letter of its longer read, or 1 where that is above `most`."""
    distances = np.empty(len(pairs))
    for first in range(0, len(pairs), CHUNK):
        left, right, against = pairs[first : first + CHUNK].T.tolist()
        others = [turned(reads[index]) if way else reads[index] for index, way in zip(right, against, strict=True)]
        ones, workers = [reads[index] for index in left], threads if len(left) > 2000 else 1
        distances[first : first + CHUNK] = cpdist(ones, others, scorer=edit_share, score_cutoff=most, workers=workers)
    return distances


def _sample_of_each(parents: Array, most: int, rng: np.random.Generator) -> Array:
    """Choose up to `most` reads of each cluster, in random order."""
    order = np.lexsort((rng.random(len(parents)), parents))
    ranks = np.arange(len(order)) - np.searchsorted(parents[order], parents[order])
    return rng.permutation(order[ranks < most])


def _neighbours(values: Array, chosen: Array, parents: Array) -> Array:
    """Return rows of two reads of different clusters that share a value, and whether they run against each other."""
    places = np.flatnonzero(values != EMPTY).astype(np.uint64)
    keys = np.sort((values[places] >> 1).astype(np.uint64) << np.uint64(32) | places)
    alike = np.flatnonzero(keys[1:] >> np.uint64(32) == keys[:-1] >> np.uint64(32))
    left, right = (keys[alike + step].astype(np.uint32) for step in (0, 1))
    apart = parents[chosen[left]] != parents[chosen[right]]
    left, right = left[apart], right[apart]
    return np.column_stack([chosen[left], chosen[right], (values[left] ^ values[right]) & 1])


@kernel
def _sketch(symbols: Array, ends: Array, word: int, bits: int, salt: int, sketches: Array, first: int) -> None:
    """Lower sketches[bin, first + read] for the reads that end at `ends`."""
    for read in range(len(ends)):
        forward = backward = known = 0
        for position in range(ends[read - 1] if read else 0, ends[read]):
            symbol = 7 & symbols[position]
            known = known + 1 if symbol < 4 else 0
            forward = ((forward << bits) | (symbol & 3)) & ((1 << (bits * word)) - 1)
            backward = (backward >> 2) | ((~symbol & 3) << (2 * word - 2)) if bits == 2 else forward
            if known >= word:
                hashed = (min(forward, backward) + ((salt + 1) << 56)) * MIXER
                hashed = (hashed ^ hashed >> 29) * MIXER
                slot, value = (hashed >> 26) % BINS, (hashed >> 32 & EMPTY - 1) + (backward < forward)
                sketches[slot, first + read] = min(sketches[slot, first + read], value)


@inline
def _root(parents: Array, flips: Array, read: int) -> tuple[int, int]:
    """Return the first read of a read's cluster, and whether the read runs against that one."""
    flip = 0
    while parents[read] != read:
        parent = parents[read]
        flips[read] ^= flips[parent]
        parents[read] = parents[parent]
        flip ^= flips[read]
        read = parents[read]
    return read, flip


@kernel
def _join(parents: Array, flips: Array, sizes: Array, pairs: Array, most: int) -> None:
    """Join the clusters of each pair, unless both have more than `most` reads. Then point each read to its root."""
    for pair in range(len(pairs)):
        one, one_flip = _root(parents, flips, pairs[pair, 0])
        other, other_flip = _root(parents, flips, pairs[pair, 1])
        if one != other and min(sizes[one], sizes[other]) <= most:
            root, child = min(one, other), max(one, other)
            parents[child], flips[child] = root, one_flip ^ other_flip ^ pairs[pair, 2]
            sizes[root] += sizes[child]
    for read in range(len(parents) if len(pairs) else 0):
        flips[read] ^= flips[parents[read]]
        parents[read] = parents[parents[read]]
