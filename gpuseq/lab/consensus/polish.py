"""Improving candidate strands edit by edit under the context model, and saying how sure the best one is."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from rapidfuzz.distance.Levenshtein import editops

from gpuseq.lab.context import lattice
from gpuseq.lab.context.lattice import IMPOSSIBLE, OUTLIER_BITS, Alignment, empty_lattices, read_rows
from gpuseq.lab.context.tables import ERRORS, EVENTS, FIRST_INSERTION, Model, empty_profile
from gpuseq.model.context import CLASSES
from gpuseq.support.arrays import Array

MOST_ROUNDS = 16
EDITS = 8  # This many of the best substitutions, insertions and deletions each become a candidate.
PAIRED_EDITS = 5  # This many of the best insertions are each tried together with as many deletions.
WORTH_TRYING_BITS = -12  # An edit that loses more bits than this does not become a candidate.
OTHER_LENGTH_BITS = -7  # One molecule in 2^7 is assumed to be a letter shorter than its strand, and one longer.
CLEAR_BITS = 7  # A sequence gets another length only if it wins by this many more bits.
MOST_PAIRS = 6  # The confidence allows for rivals with up to this many pairs of an insertion and a deletion.
# Reads that share errors tell less than they seem to, so their scores count for 1 − SHARED_DISCOUNT · shared.
SHARED_DISCOUNT = 0.6
# Copies are sorted into molecules with some mistakes. So a larger group counts for a little more, and all for less.
COPIES_ALIKE, COPIES_TEMPER = 0.65, 0.62
WORTH_EXACT_BITS = -16.0  # An edit that loses more bits is scored only roughly.
WORTH_EXACT_BITS_OF_COPIES = -6.0  # Few molecules rule out few edits, so that limit would take too long for them.
LEAST_DOUBT = 1e-6
SUBSTITUTED, INSERTED, DELETED = range(3)


class Polished(NamedTuple):
    strand: bytes
    confidence: float
    """The chance that the reads' molecule has exactly these letters."""
    doubts: Array
    """For each letter, the chance that it is wrong, or that one is missing before it."""
    is_supported: bool
    """Most reads are likelier as reads of this strand than as outliers."""


class Search:
    """The candidates for one cluster's strand, with their scores in bits.

    Identical reads may repeat one molecule's errors. With the correlation `shared`, k of them count for
    k / (1 + (k − 1) · shared). With `are_copies`, they are known to be copies of one molecule.
    """

    def __init__(self, model: Model, reads: Sequence[bytes], shared: float = 0.0, are_copies: bool = False) -> None:
        self._worth_exact = WORTH_EXACT_BITS_OF_COPIES if are_copies else WORTH_EXACT_BITS
        counts = Counter(reads)
        self._model, self._reads, self._copies = model, read_rows(list(counts)), np.array(list(counts.values()))
        self._weights = self._copies / (1 + (self._copies - 1) * (COPIES_ALIKE if are_copies else shared))
        self._rows = np.empty((2, self._reads.letters.shape[1] + 1, EVENTS, CLASSES), np.float32)
        self._aligned: tuple[bytes, Alignment] | None = None
        self.temper = COPIES_TEMPER if are_copies else 1 - SHARED_DISCOUNT * shared if len(counts) > 1 else 1.0
        self.scores: dict[bytes, float] = {}
        self.gains: dict[bytes, Array] = {}
        """For the candidates whose edits were tried: [position, error], what each adds to the score."""
        self.support: dict[bytes, float] = {}
        """For the candidates that were aligned: the share of the reads that are no outliers."""

    def _alignment(self, strand: bytes) -> Alignment:
        if self._aligned is None or self._aligned[0] != strand:
            sizes, letters = self._reads.sizes, np.frombuffer(bytearray(strand), np.uint8)
            lattices = empty_lattices(len(sizes), len(strand), int(np.abs(sizes - len(strand)).max()))
            room = lattices, np.empty(len(sizes)), empty_profile(len(strand) + 1), self._rows
            at = Alignment(self._model, self._reads, self._weights, letters, *room)
            self._aligned, self.scores[strand] = (strand, at), lattice.align(at)
            self.support[strand] = float(self._copies[at.bits > OUTLIER_BITS].sum() / self._copies.sum())
        return self._aligned[1]

    def add(self, strand: bytes, others: Sequence[bytes] = ()) -> None:
        """Score a strand, and others that are similar to it and no longer."""
        at = self._alignment(strand)
        if new := [other for other in others if other not in self.scores]:
            lattice.score_others(at, read_rows(new), gains := np.empty(len(new)))
            self.scores.update(zip(new, (self.scores[strand] + gains).tolist(), strict=True))

    def try_edits(self, strand: bytes) -> None:
        """Add the best edits of a strand, and the best pairs of them that keep its length."""
        gains = self.gains[strand] = np.empty((len(strand) + 1, ERRORS))
        lattice.score_edits(self._alignment(strand), np.empty(len(strand) + 2, np.uint8), self._worth_exact, gains)
        best: list[list[tuple[float, int, int]]] = [[], [], []]
        places = np.argsort(-gains, axis=None, kind="stable")[: 6 * EDITS]
        for place, gain in zip(places.tolist(), gains.flat[places].tolist(), strict=True):
            position, error = divmod(place, ERRORS)
            if gain > IMPOSSIBLE:
                kind = INSERTED if error >= FIRST_INSERTION else DELETED if error == strand[position] else SUBSTITUTED
                best[kind].append((gain, position, error))
        for gain, position, error in (edit for edits in best for edit in edits[:EDITS]):
            if gain > WORTH_TRYING_BITS and (edited := _edited(strand, position, error)):
                self.scores.setdefault(edited, self.scores[strand] + gain)
        pairs = [
            _edited(_edited(strand, *max(one[1:], other[1:])), *min(one[1:], other[1:]))
            for one in best[INSERTED][:PAIRED_EDITS]
            for other in best[DELETED][:PAIRED_EDITS]
            if one[0] + other[0] > WORTH_TRYING_BITS and one[1] != other[1]
        ]
        self.add(strand, pairs)

    def climb(self, prior: Callable[[bytes], float]) -> bytes:
        """Edit the best candidate until it stays the best, and return it. `prior` adds bits to a candidate's score."""
        for _ in range(MOST_ROUNDS):
            best = max(self.scores, key=lambda strand: self.scores[strand] + prior(strand))
            if best in self.gains:
                return best
            self.try_edits(best)
        return max(self.gains, key=lambda strand: self.scores[strand] + prior(strand))


def _edited(strand: bytes, position: int, error: int) -> bytes:
    if error >= FIRST_INSERTION:
        return strand[:position] + bytes([error - FIRST_INSERTION]) + strand[position:]
    return strand[:position] + (b"" if error == strand[position] else bytes([error])) + strand[position + 1 :]


def polish(search: Search, length: int | None, bonus: Mapping[bytes, float]) -> Polished:
    """Return the likeliest strand. It has `length` letters, if that is given, unless the reads clearly deny it.

    `bonus` multiplies the odds of some strands.
    """

    def prior(strand: bytes, bits: float = OTHER_LENGTH_BITS) -> float:
        return math.log2(bonus.get(strand, 1)) if length in (None, len(strand)) else bits

    best = search.climb(lambda strand: prior(strand, OTHER_LENGTH_BITS - CLEAR_BITS))
    if length not in (None, len(best)):  # The best strand of the right length may not have been found yet.
        search.climb(lambda strand: prior(strand, IMPOSSIBLE))
        best = search.climb(lambda strand: prior(strand, OTHER_LENGTH_BITS - CLEAR_BITS))
    bits = np.array([score + prior(strand) for strand, score in search.scores.items()])
    chances = np.exp2(search.temper * (bits - bits.max()))
    listed = dict(zip(search.scores, (chances / chances.sum()).tolist(), strict=True))
    confidence, doubts = _against_all_edits(best, search.temper * search.gains[best], length == len(best))
    total = 1 + confidence * ((lead := bonus.get(best, 1) ** search.temper) - 1)
    confidence, doubts = confidence * lead / total, doubts / total
    support = search.support[best]
    trust = 1.0 if support > 0.5 else support**2  # Without a majority, the reads may be of several strands, or junk.
    doubts = 1 - trust * (1 - np.maximum(doubts, _listed_doubts(best, listed)))
    return Polished(best, trust * min(confidence, listed[best]), doubts.clip(LEAST_DOUBT, 1), support > 0.5)


def _listed_doubts(best: bytes, chances: dict[bytes, float]) -> Array:
    """Add up, for each letter of the best candidate, the chances of the others that differ from it there."""
    doubts = np.zeros(len(best))
    for strand, chance in chances.items():
        for position in {min(edit.src_pos, len(best) - 1) for edit in editops(best, strand)} if chance > 1e-4 else ():
            doubts[position] += chance
    return doubts


def _against_all_edits(strand: bytes, gains: Array, keeps_length: bool) -> tuple[float, Array]:
    """Return a strand's chance against all sets of edits, taken as independent, and the doubt about each letter.

    This counts the many poor rivals that no list can hold, as a cluster of one or two reads has them.
    """
    odds, places = np.exp2(np.minimum(gains, 30)), np.arange(len(strand))
    own = places, np.frombuffer(strand, np.uint8)
    indels = np.stack([odds[:-1, FIRST_INSERTION:].sum(axis=1), odds[own]])
    indels[0, -1] += odds[-1].sum()
    odds[own] = 0
    replaced = odds[:-1, :FIRST_INSERTION].sum(axis=1)
    if not keeps_length:
        every = replaced + indels.sum(axis=0)
        return math.exp(-np.log1p(every).sum()), every / (1 + every)
    sums, ending = [np.ones(2)], indels
    for _ in range(MOST_PAIRS):  # sums[k] adds up the odds of all sets of k insertions, and of k deletions.
        sums.append(ending.sum(axis=1))
        ending = indels * (ending.cumsum(axis=1) - ending)
    paired = np.prod(sums, axis=1)
    pairs = paired @ np.arange(MOST_PAIRS + 1) / paired.sum()  # The letters share this mean number of pairs.
    doubts = replaced / (1 + replaced) + pairs * (indels / sums[1][:, None]).sum(axis=0)
    return math.exp(-np.log1p(replaced).sum()) / float(paired.sum()), doubts
