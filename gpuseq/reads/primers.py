"""Cutting primers off reads, and turning reads that came from the other strand.

Where both primers are found whole, a read is cut there. Otherwise each possible cut is weighed: by how well the letters
outside it match the primer's inner end, how usual that cut is in this file, and the length that it leaves.
So primers may be cut short or missing, and a strand that happens to end like its primer keeps its letters.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gpuseq.errors import InputError
from gpuseq.files.letters import IUPAC, parse_symbols, reverse_complement
from gpuseq.support.arrays import Array
from gpuseq.support.jit import inline, kernel
from gpuseq.support.text import SPACING

LONGEST_PRIMER = 200
SHORTEST_SURE = 12  # letters of a primer that is seldom matched by chance
MOST_WRONG = 0.25  # edits for each letter of a primer that still counts as whole
LEAD = 40  # letters of adapter that may come before a primer
WORD = 6  # letters in the words by which two reads are compared
EDIT_BITS = 4.0  # what an edit costs a match; a letter that agrees earns up to 2
BROKEN_BITS = 8.0  # for a primer that lacks its outer part although the read goes on
SURE_BITS = 16.0  # of a match that shows which way a read runs
SAMPLE_READS = 4  # of each cluster, to learn where primers end
INDEL_RATE = 0.05  # for each letter; it sets how far a read's length may be from the strand's


class Cut(NamedTuple):
    read: Array
    evidence: float
    """Bits by which the ends are likelier as primers than as random letters."""


@dataclass(frozen=True)
class Primers:
    texts: tuple[str, str]
    front: Array
    """uint8, from the outer end inwards: for each place, a bit for each letter that it allows."""
    backs: tuple[Array, Array]
    """Likewise: as given, and reverse-complemented, for that is how a back primer is ordered."""
    usual: Array
    """float64 [end, letters]: log2 of how often an end loses so many letters."""
    length: int = 0
    """Of a strand without its primers."""

    @classmethod
    def parse(cls, text: str) -> "Primers":
        """Parse `FRONT,BACK`, of which either may be empty."""
        parts = [re.sub(f"[{SPACING}]|^5['′]-?|-?3['′]$", "", part.strip().upper()) for part in text.split(",")]
        if len(parts) != 2 or not any(parts) or max(map(len, parts)) > LONGEST_PRIMER:
            raise InputError(f"primers {text!r} must be FRONT,BACK, each of at most {LONGEST_PRIMER} letters")
        parse_symbols("".join(parts), "dna", "primers")

        def allowed(part: str, order: str) -> Array:
            return np.array([sum(1 << order.index(letter) for letter in IUPAC[code]) for code in part], np.uint8)

        backs = allowed(parts[1][::-1], "ACGT"), allowed(parts[1], "TGCA")
        usual = np.zeros((2, max(map(len, parts)) + LEAD + 1))
        return cls((parts[0].replace("U", "T"), parts[1].replace("U", "T")), allowed(parts[0], "ACGT"), backs, usual)

    def fitted(self, clusters: Sequence[Sequence[Array]], length: int) -> "Primers":
        """Learn the usual cuts for strands of `length` from a sample of clusters, by expectation maximisation."""
        fitted, matches = replace(self, length=length), []
        for reads in clusters:
            for read in reads[:SAMPLE_READS]:
                turn = fitted.lead_of_reverse(read) >= SURE_BITS
                share = 1 / len(reads[:SAMPLE_READS])
                matches.append((self._matches(reverse_complement(read) if turn else read), len(read), share))
        for _ in range(8):
            counts = np.zeros(self.usual.shape)
            for scores, size, share in matches:
                weights = fitted._joint(scores, size)
                joint = np.exp2(weights - weights.max())
                counts += share * np.array([joint.sum(axis=1), joint.sum(axis=0)]) / joint.sum()
            counts = np.maximum(counts - 1, 0) + 0.005  # what one cluster alone shows may be its strand's own letters
            fitted = replace(fitted, usual=np.log2(counts / counts.sum(axis=1, keepdims=True)))
        return fitted

    def lead_of_reverse(self, read: Array) -> float:
        """Return the bits by which the primers fit the reverse complement better than the read."""
        return self.cut(reverse_complement(read)).evidence - self.cut(read).evidence

    def cut(self, read: Array) -> Cut:
        """Return what lies between the primers."""
        if (clear := self.clear_cut(read)) and self._fits(clear):
            return clear
        scores = self._matches(read)
        start, end = divmod(int(self._joint(scores, len(read)).argmax()), scores.shape[1])
        return Cut(read[start : max(len(read) - end, 0)], scores[0, start] + scores[1, end])

    def cut_either_way(self, read: Array) -> Array:
        """Return what lies between the primers, turned as they say."""
        ways = read, reverse_complement(read)
        cuts = [clear for way in ways if (clear := self.clear_cut(way)) and self._fits(clear)]
        return max(cuts or map(self.cut, ways), key=lambda cut: cut.evidence).read

    def likeliest_ends(self, read: Array) -> tuple[float, int]:
        """Return the evidence for the primers' best matches and the letters between them, ignoring the length."""
        scores = self._matches(read)
        scores[:, 1:] -= BROKEN_BITS  # so that a weak match loses to none
        return float(scores.max(axis=1).sum()), len(read) - int(scores.argmax(axis=1).sum())

    def _fits(self, cut: Cut) -> bool:
        return bool(abs(len(cut.read) - self.length) <= 2 + 4 * (INDEL_RATE * self.length) ** 0.5)

    def clear_cut(self, read: Array) -> Cut | None:
        """Return the cut if both primers are found whole, and otherwise None."""
        start, front_edits = _whole(self.front, read)
        end, back_edits = min((_whole(back, read[start:][::-1]) for back in self.backs), key=lambda f: (f[1], -f[0]))
        found = [(len(self.front), front_edits), (len(self.backs[0]), back_edits)]
        if not all(size == 0 or (size >= SHORTEST_SURE and edits <= MOST_WRONG * size) for size, edits in found):
            return None
        return Cut(read[start : len(read) - end], sum(2 * size - (2 + EDIT_BITS) * edits for size, edits in found))

    def off_strands(self, strands: Sequence[Array]) -> list[Array]:
        """Cut the primers off error-free strands, at each end where all have the primer or the same part of it."""
        starts = _exact_ends([self.front], strands)
        ends = _exact_ends(self.backs, [strand[::-1] for strand in strands])
        return [strand[start : len(strand) - end] for strand, start, end in zip(strands, starts, ends, strict=True)]

    def _matches(self, read: Array) -> Array:
        """Return float64 [end, letters]: the evidence in bits that an end's primer stops after so many letters."""
        scores = np.full(self.usual.shape, -np.inf)
        scores[:, 0] = 0
        for end, primer, text in ((0, self.front, read), *((1, back, read[::-1]) for back in self.backs)):
            if len(primer):
                _match_scores(primer, text[: len(primer) + LEAD].copy(), np.empty(len(primer) + 1), scores[end])
        return scores

    def _joint(self, scores: Array, size: int) -> Array:
        """Return float64 [letters off the front, letters off the back]: log2 of the weight of each cut."""
        front, back = scores + self.usual
        misfit = size - self.length - np.add.outer(np.arange(len(front)), np.arange(len(back)))
        # Student's law, whose wide tails let a clear match win on a read of the wrong length.
        return np.asarray(front[:, None] + back - 4 * np.log2(1 + misfit**2 / (7 * (INDEL_RATE * self.length + 1))))


def prepared(reads: list[Array], primers: Primers | None, orient: bool, guide: Array | None = None) -> list[Array]:
    """Cut the primers off reads. With `orient`, turn them as the primers say, or as `guide` or the cluster runs."""
    if not orient:
        return [primers.cut(read).read for read in reads] if primers else reads
    cut = primers.cut if primers else lambda read: Cut(read, 0)
    ways = [(cut(read), cut(reverse_complement(read))) for read in reads]
    leads = [backward.evidence - forward.evidence for forward, backward in ways]
    done = list(reads)
    known = None if guide is None else _words(guide)
    # The reads whose primers show their way go first, so that the others can follow them.
    for rank, index in enumerate(sorted(range(len(reads)), key=lambda index: abs(leads[index]) < SURE_BITS)):
        words = [_words(way.read) for way in ways[index]]
        shared = [0 if known is None else np.count_nonzero(known & seen) for seen in words]
        way = int(leads[index] > 0 if abs(leads[index]) >= SURE_BITS else (shared[1], leads[index]) > (shared[0], 0))
        if guide is None and rank < 4:  # a few reads outvote a stray first one; many would fill the table
            known = words[way] if known is None else known | words[way]
        done[index] = ways[index][way].read
    return done


def _words(read: Array) -> Array:
    seen = np.zeros(4**WORD, np.bool_)
    if len(read) >= WORD:
        seen[np.convolve(read & 3, 4 ** np.arange(WORD), "valid")] = True
    return seen


def _exact_ends(primers: Sequence[Array], strands: Sequence[Array]) -> list[int]:
    for primer in primers:
        if len(primer) >= WORD and not any(edits for _, edits in (_whole(primer, strand) for strand in strands)):
            return [_whole(primer, strand)[0] for strand in strands]
        for size in range(min(len(primer), *map(len, strands)), min(WORD, len(primer) or WORD) - 1, -1):
            if all(np.all(primer[-size:] >> strand[:size] & 1) for strand in strands):
                return [size] * len(strands)
    return [0] * len(strands)


def _whole(primer: Array, read: Array) -> tuple[int, int]:
    """Return the end of the whole primer's best match near the start of the read, and its edits."""
    return _best_match(primer, read[: len(primer) + LEAD].copy(), np.empty(len(primer) + 1, np.int64))


@inline
def _allows(letters: int, letter: int) -> bool:
    """Say whether a place of a primer allows a letter. An unknown letter of a read agrees only with N."""
    return letters == 15 or bool(letters >> letter & 1)


@kernel
def _best_match(primer: Array, text: Array, column: Array) -> tuple[int, int]:
    """Return the end and the edits of the primer's best match anywhere in the text, by Sellers' algorithm."""
    for row in range(len(column)):
        column[row] = row
    best, end = len(primer), 0
    for position in range(len(text)):
        diagonal = 0
        for row in range(1, len(column)):
            differs = not _allows(primer[row - 1], text[position])
            diagonal, column[row] = column[row], min(diagonal + differs, column[row] + 1, column[row - 1] + 1)
        if column[-1] < best:
            best, end = column[-1], position + 1
    return end, best


@kernel
def _match_scores(primer: Array, text: Array, column: Array, scores: Array) -> None:
    """Raise scores[n] to the score of a local alignment (Smith and Waterman) that ends the primer at text[n]."""
    column[:] = 0.0
    for position in range(len(text)):
        diagonal = 0.0
        for row in range(1, len(column)):
            letters = primer[row - 1]
            choices = (letters & 1) + (letters >> 1 & 1) + (letters >> 2 & 1) + (letters >> 3)
            gain = 1.9 - np.log2(choices) if _allows(letters, text[position]) else -EDIT_BITS
            best = max(diagonal + gain, column[row] - EDIT_BITS, column[row - 1] - EDIT_BITS, -BROKEN_BITS)
            diagonal, column[row] = column[row], best
        scores[position + 1] = max(scores[position + 1], column[-1])
