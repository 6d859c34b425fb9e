"""Splitting clusters that hold several strands, such as strands that overlap, or that differ only in an index.

Reads are of one strand if the channel that the file itself shows explains their differences. A read differs from its
strand by errors of its own, and by those of its molecule, which PCR copies share. A vote of a few reads removes the
first kind, so the more reads agree on a difference, the smaller a one shows another strand.
"""

import itertools
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from rapidfuzz.distance.Levenshtein import distance, editops
from rapidfuzz.process import cdist, cpdist

from gpuseq.lab.reads.grouping.resemblance import most_edits
from gpuseq.support.arrays import Array

VOTERS = 9
MOST_NOISE = 0.16  # If reads of a strand are further apart than this share of their letters, a vote shows too little.
SAMPLE_READS, SAMPLE_CLUSTERS = 200, 40
Edit = tuple[int, bool, bytes]
"""A position, whether the letter there is removed, and the letter that is put there, if any."""


class Noise(NamedTuple):
    """The mean numbers of edits that a file's channel makes."""

    read: float
    molecule: float

    def limit(self, reads: float) -> float:
        """Return the most edits by which a vote of so many reads can miss their strand. Two reads halve their own."""
        return most_edits(self.molecule + (1.2 * self.read + 0.5) * min(4 ** (1.5 - reads), 1))

    def explains(self, center: bytes, other: bytes, reads: float) -> bool:
        """Say whether the center of so many reads may be the strand `other`."""
        edits = edits_of(center, other)
        spread, substitutions = _spread(edits, len(center)), sum(removes and bool(put) for _, removes, put in edits)
        # A fragment or a burst of deletions is one error, and a poor read has far more substitutions than is usual.
        excused = max(abs(len(center) - len(other)) - 1, 0) + 0.7 * substitutions * spread * (reads < 1.5)
        return distance(center, other) - excused <= self.limit(reads)


def members_of(firsts: Array) -> list[list[int]]:
    """Return the places of each cluster's reads, given the place of the first read in each read's cluster."""
    order = np.argsort(firsts, kind="stable")
    starts, places = [*np.flatnonzero(np.diff(firsts[order], prepend=-1)).tolist(), len(order)], order.tolist()
    return [places[start:end] for start, end in itertools.pairwise(starts)]


def separate(reads: Sequence[bytes], firsts: Array, threads: int) -> None:
    """Split clusters by changing `firsts`. The reads of each cluster must run one way."""
    clusters = [members for members in members_of(firsts) if len(members) > 1]
    if not clusters or (noise := _noise(reads, clusters)).read > MOST_NOISE * sum(map(len, reads)) / len(reads):
        return
    # Most clusters are cleared at little cost. If the reads err independently, then each is nearer to the first read
    # than to another one by the same number of edits.
    to_first = cpdist(reads, [reads[first] for first in firsts.tolist()], scorer=distance, workers=threads)
    order, furthest = np.argsort(to_first, kind="stable"), np.zeros_like(firsts)
    furthest[firsts[order]] = order
    to_furthest = cpdist(reads, [reads[at] for at in furthest[firsts].tolist()], scorer=distance, workers=threads)
    leads, worst = (to_first.astype(int) - to_furthest).tolist(), to_first[furthest].tolist()
    most_range, most_apart = 2 * noise.limit(6) + noise.read // 3, noise.limit(1) + int(noise.read)
    for members in clusters:
        inner = sorted(leads[place] for place in members)[1:-1] or [0]  # The extremes are those two reads themselves.
        if inner[-1] - inner[0] > most_range or worst[members[0]] > most_apart:
            labels = _strands([reads[place] for place in members], noise)
            _, first_members, which = np.unique(labels, return_index=True, return_inverse=True)
            firsts[members] = np.array(members)[first_members][which]


def _noise(reads: Sequence[bytes], clusters: list[list[int]]) -> Noise:
    """Measure the channel in a way that clusters of several strands hardly change."""
    places = [(place, members) for members in clusters[:: len(clusters) // SAMPLE_READS + 1] for place in members]
    nearest = np.array([
        _distances(reads[place], [reads[other] for other in members if other != place]).min()
        for place, members in places[:: len(places) // SAMPLE_READS + 1]
    ])  # fmt: skip
    # Two reads that share scattered edits are copies of a faulty molecule, if many clusters have such reads.
    large, shared, resized = [members for members in clusters if len(members) > 3], [0.0] * 3, [False] * 3
    for members in large[:: len(large) // SAMPLE_CLUSTERS + 1]:
        center = voted(own := [reads[place] for place in members[:VOTERS]])
        pairs = itertools.combinations([set(edits_of(center, read)) for read in own], 2)
        common = max((one & other for one, other in pairs), key=len)
        shared.append(len(common) * _spread(common, len(center)) ** 2 if len(common) < 7 else 0)
        resized += [sum(len(put) - removes for _, removes, put in common) != 0] * (len(common) > 1)
    # Synthesis also deletes letters. Without that sign of it, most clusters must have such reads.
    molecule = 2 * np.mean(shared) if np.mean(resized) > 0.3 else np.median(shared)
    return Noise(float(np.minimum(nearest, 3 * np.quantile(nearest, 0.25) + 3).mean()), float(molecule))


def _strands(reads: list[bytes], noise: Noise) -> Array:
    """Return a number for the strand of each of a cluster's reads."""
    centers = [voted(reads[:VOTERS])]
    labels, edits = np.zeros(len(reads), np.int64), _distances(centers[0], reads)
    for _ in range(3):
        known, failures, untried = len(centers), 0, np.ones(len(reads), np.bool_)
        # The read that is explained worst proposes a strand: with the reads that share most of its edits, or alone.
        while failures < 2 + len(centers) and (edits * untried).max() > 1:
            seed = int((edits * untried).argmax())
            untried &= (to_seed := _distances(reads[seed], reads)) > 0
            common = np.where(np.arange(len(reads)) == seed, 0, edits + edits[seed] - to_seed) / 2
            helpers = np.flatnonzero(common >= max(0.75 * common.max(), 1.5))[: VOTERS - 2].tolist()
            old, voters = centers[labels[seed]], [reads[at] for at in (seed, *helpers)]
            for center in [voted([*voters, old])] * bool(helpers) + [reads[seed]]:
                gains = (edits - _distances(center, reads)).clip(0)
                if gains.any() and not noise.explains(center, old, gains.sum() / max(distance(center, old), 1)):
                    labels[gains > 0], edits = len(centers), edits - gains
                    centers.append(center)
                    break
            else:
                failures += 1
        if len(centers) == known:
            break
        # Each strand is voted on again. From the smallest on, those that another one explains are dropped.
        groups = sorted(members_of(labels), key=len)
        centers = [voted([reads[at] for at in group[:VOTERS]]) for group in groups]
        for group in groups[:-1]:
            center = centers.pop(0)
            if not noise.explains(center, centers[_distances(center, centers).argmin()], len(group)):
                centers.append(center)
        edits[:] = np.iinfo(np.int32).max
        for label, own in enumerate(_distances(center, reads) for center in centers):
            labels[own < edits], edits = label, np.minimum(own, edits)
    return labels


def voted(reads: list[bytes]) -> bytes:
    """Return the most typical of some reads, with the edits that most of them ask for."""
    base = reads[cdist(reads, reads, scorer=distance).sum(axis=1).argmin()]
    strand, votes = bytearray(base), Counter(edit for read in reads for edit in edits_of(base, read))
    winners = (edit for edit, count in votes.items() if 2 * count > len(reads))
    for at, replaces, letter in sorted(winners, key=lambda edit: edit[:2])[::-1]:
        strand[at : at + replaces] = letter
    return bytes(strand)


def edits_of(base: bytes, read: bytes) -> dict[Edit, None]:
    """Return the edits that turn `base` into a read, as an ordered set."""
    edits: list[Any] = editops(base, read).as_list()
    return dict.fromkeys((at, tag != "insert", read[to : to + (tag != "delete")]) for tag, at, to in edits)


def _spread(edits: Collection[Edit], length: int) -> float:
    """Return twice the share of a strand that some edits span, and at most 1. An index spans little of it."""
    return min(2 * (max(edits)[0] - min(edits)[0]) / length, 1) if edits and length else 0


def _distances(one: bytes, others: Sequence[bytes]) -> Array:
    return np.asarray(cdist([one], others, scorer=distance, dtype=np.int32)[0])
