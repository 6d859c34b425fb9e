"""Cutting primers off reads, and turning reads that came from the other strand.

Where both primers are found whole, a read is cut there. Otherwise each possible cut is weighed: by how well the letters
outside it match the primer's inner end, how usual that cut is in this file, and the length that it leaves.
So primers may be cut short or missing, and a strand that happens to end like its primer keeps its letters.
"""

import re
import statistics
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from rapidfuzz.distance import Levenshtein
from rapidfuzz.process import cdist

from gpuseq.errors import InputError
from gpuseq.files.letters import IUPAC, parse_symbols, reverse_complement, spell, turned_text
from gpuseq.lab.reads.trimming.flanks import BROKEN_BITS, EDIT_BITS, LEAD, PrimerEnd
from gpuseq.support.arrays import Array
from gpuseq.support.text import SPACING

LONGEST_PRIMER = 200
SHORTEST_SURE = 12  # A primer with this many letters is seldom matched by chance.
SHORTEST_EXACT = 6  # This many letters of a primer are taken for it, if every strand of a design has them.
LEAST_STRANDS = 8  # An end is taken for a primer only if this many strands share it.
MOST_WRONG = 0.25  # A primer counts as whole with up to this many edits for each letter.
SURE_BITS = 16.0  # A match with this much evidence shows which way a read runs.
ONE_STRAND = 0.3  # Two reads with up to this many edits for each letter are taken to be of one strand.
INDEL_RATE = 0.05  # This chance of an indel at each letter sets how far a read's length may be from the strand's.


class Primers(NamedTuple):
    """What stands before and after each strand, in IUPAC letters. One of the two may be empty."""

    front: str
    back: str
    """It may be given as its reverse complement, for that is how a back primer is ordered."""

    @classmethod
    def parse(cls, text: str) -> "Primers":
        """Parse `FRONT,BACK`."""
        parts = [re.sub(f"[{SPACING}]|^5['′]-?|-?3['′]$", "", part.strip().upper()) for part in text.split(",")]
        if len(parts) != 2 or not any(parts) or max(map(len, parts)) > LONGEST_PRIMER:
            raise InputError(f"primers {text!r} must be FRONT,BACK, each of at most {LONGEST_PRIMER} letters")
        parse_symbols("".join(parts), "dna", "primers")
        return cls(*(part.replace("U", "T") for part in parts))

    @property
    def backs_inwards(self) -> list[str]:
        """Return both forms of the back primer, each from a read's last letter inwards."""
        return [self.back[::-1], turned_text(self.back)[::-1]]

    def off_strands(self, strands: Sequence[Array]) -> list[Array]:
        """Cut the primers off error-free strands, at each end where all have the primer or the same part of it."""
        texts = [spell(strand, "dna") for strand in strands]
        starts, ends = _exact_ends([self.front], texts), _exact_ends(self.backs_inwards, [text[::-1] for text in texts])
        return [strand[start : len(strand) - end] for strand, start, end in zip(strands, starts, ends, strict=True)]


def primers_for(text: str | None, alphabet: str, orient: bool) -> Primers | None:
    """Check the options --primers and --orient, and return the primers."""
    if (text or orient) and alphabet != "dna":
        raise InputError("--primers and --orient are for DNA, but these strands are bits (see --alphabet)")
    return Primers.parse(text) if text else None


def shared_ends(strands: Sequence[Array]) -> Primers | None:
    """Return the ends that all strands of a design have, if they are long enough to be primers."""
    texts = list({spell(strand, "dna") for strand in strands})
    shared = (np.stack(list(strands)) == strands[0]).all(axis=0)
    front, back = texts[0][: shared.argmin()], texts[0][len(shared) - shared[::-1].argmin() :]
    front, back = (end if SHORTEST_SURE <= len(end) <= LONGEST_PRIMER else "" for end in (front, back))
    return Primers(front, back) if len(texts) >= LEAST_STRANDS and (front or back) else None


def _exact_ends(primers: Sequence[str], strands: Sequence[str]) -> list[int]:
    for primer in primers:
        places = [f"[{IUPAC[code]}]" for code in primer]
        whole = [f".{{0,{LEAD}}}?" + "".join(places)] if len(primer) >= SHORTEST_EXACT else []
        inner = ["".join(places[skipped:]) for skipped in range(max(len(primer) - SHORTEST_EXACT, 0) + 1)]
        for pattern in map(re.compile, whole + inner):
            if all(map(pattern.match, strands)):
                return [found.end() for found in map(pattern.match, strands) if found]
    return [0] * len(strands)


class _Cut(NamedTuple):
    read: Array
    evidence: float
    """Bits by which the ends are likelier as primers than as random letters."""


class PrimerCutter:
    """Cuts the primers off the reads of one file.

    Args:
        primers: Those of the strands.
        sample: Some reads of the file, with one strand each. They show where the primers usually end.
        length: The letters of a strand between its primers. If it is None, the sample shows it.
    """

    def __init__(self, primers: Primers, sample: Sequence[Array], length: int | None) -> None:
        self._front, self._backs = PrimerEnd(primers.front), [PrimerEnd(back) for back in primers.backs_inwards]
        self._usual = np.zeros((2, max(map(len, primers)) + LEAD + 1))
        """float64 [end, letters]: log2 of how often an end loses so many letters."""
        both_ways = [(read, reverse_complement(read)) for read in sample]
        self._length = length or self._usual_length(both_ways)
        cuts = [[self._clear_cut(way) or self._likeliest_cut(way) for way in ways] for ways in both_ways]
        leads = np.array([backward.evidence - forward.evidence for forward, backward in cuts])
        # A mere hint turns a read only in a file that does have reads of both ways.
        self._lead_to_turn = 0 if leads.max() >= SURE_BITS or np.mean(leads > BROKEN_BITS) > 0.2 else SURE_BITS
        self.shows_way = bool(leads.max() >= SURE_BITS and np.mean(np.abs(leads) < SURE_BITS) <= 0.01)
        """Whether reads run both ways, and nearly every one is sure to be turned right."""
        turns = (leads > self._lead_to_turn).tolist()
        self._learn_usual_cuts(
            [ways[turn] for ways, turn in zip(both_ways, turns, strict=True)],
            [ways[turn].read.tobytes() for ways, turn in zip(cuts, turns, strict=True)],
        )

    def cut(self, read: Array) -> Array:
        """Return what lies between the primers, turned as they say."""
        ways = read, reverse_complement(read)
        forward, backward = map(self._clear_cut, ways)
        if only := (forward or backward) if forward is None or backward is None else None:
            return only.read
        forward, backward = forward or self._likeliest_cut(ways[0]), backward or self._likeliest_cut(ways[1])
        return backward.read if backward.evidence - forward.evidence > self._lead_to_turn else forward.read

    def _learn_usual_cuts(self, reads: list[Array], strands: list[bytes]) -> None:
        """Fit `_usual` by expectation maximisation. All reads of one strand together count once."""
        shares = 1 / (cdist(strands, strands, scorer=Levenshtein.normalized_distance) <= ONE_STRAND).sum(axis=1)
        logs = (self._log_weights(self._matches(read), len(read)) for read in reads)
        likelihoods = np.array([np.exp2(log - log.max()) for log in logs])
        chances = np.ones(self._usual.shape)
        for _ in range(8):
            front, back = chances[0] * (likelihoods @ chances[1]), chances[1] * (chances[0] @ likelihoods)
            counts = shares / front.sum(axis=1) @ np.array([front, back])
            counts = np.maximum(counts - 1, 0) + 0.005  # What one strand alone shows may be its own letters.
            chances = counts / counts.sum(axis=1, keepdims=True)
        self._usual = np.log2(chances)

    def _usual_length(self, both_ways: list[tuple[Array, Array]]) -> int:
        """Return the usual length between whole primers, or if few are whole, between their best matches."""
        whole = [len(cut.read) for ways in both_ways for way in ways if (cut := self._between_whole_primers(way))]
        if 4 * len(whole) > len(both_ways):
            return statistics.median_low(whole)

        def evidence_and_length(read: Array) -> tuple[float, int]:
            scores = self._matches(read)
            scores[:, 1:] -= BROKEN_BITS  # A weak match must lose to no match.
            return float(scores.max(axis=1).sum()), max(len(read) - int(scores.argmax(axis=1).sum()), 0)

        return statistics.median_low(max(map(evidence_and_length, ways))[1] for ways in both_ways)

    def _between_whole_primers(self, read: Array) -> _Cut | None:
        """Return the cut if both primers are found whole, and otherwise None."""

        def is_sure(primer: PrimerEnd, edits: int) -> bool:
            return primer.size == 0 or (primer.size >= SHORTEST_SURE and edits <= MOST_WRONG * primer.size)

        start, front_edits = self._front.whole_match(read)
        if not is_sure(self._front, front_edits):
            return None
        matches = (back.whole_match(read[start:][::-1]) for back in self._backs)
        end, back_edits = min(matches, key=lambda match: (match[1], -match[0]))
        bits = 2 * (self._front.size + self._backs[0].size) - EDIT_BITS * (front_edits + back_edits)
        return _Cut(read[start : len(read) - end], bits) if is_sure(self._backs[0], back_edits) else None

    def _clear_cut(self, read: Array) -> _Cut | None:
        """Return the cut if both primers are found whole, with about a strand's length between them."""
        cut = self._between_whole_primers(read)
        return cut if cut and abs(len(cut.read) - self._length) <= 2 + 4 * (INDEL_RATE * self._length) ** 0.5 else None

    def _likeliest_cut(self, read: Array) -> _Cut:
        scores = self._matches(read)
        start, end = divmod(int(self._log_weights(scores + self._usual, len(read)).argmax()), scores.shape[1])
        return _Cut(read[start : max(len(read) - end, 0)], scores[0, start] + scores[1, end])

    def _matches(self, read: Array) -> Array:
        """Return float64 [end, letters]: the evidence in bits that an end's primer stops after so many letters."""
        scores = np.full(self._usual.shape, -np.inf)
        scores[:, 0] = 0
        self._front.raise_evidence(read, scores[0])
        for back in self._backs:
            back.raise_evidence(read[::-1], scores[1])
        return scores

    def _log_weights(self, scores: Array, size: int) -> Array:
        """Return float64 [letters off the front, letters off the back]: log2 of the weight of each cut."""
        cuts = np.arange(scores.shape[1])
        misfits = size - self._length - np.arange(2 * len(cuts))
        # Student's law, whose wide tails let a clear match win on a read of the wrong length.
        costs = 4 * np.log2(1 + misfits**2 / (7 * (INDEL_RATE * self._length + 1)))
        return np.asarray(scores[0][:, None] + scores[1] - costs[cuts[:, None] + cuts])
