"""Cutting primers off reads, and turning reads that came from the other strand.

Where both primers are found whole, a read is cut there. Otherwise each possible cut is weighed: by how well the letters
outside it match the primer's inner end, how usual that cut is in this file, and the length that it leaves.
So primers may be cut short or missing, and a strand that happens to end like its primer keeps its letters.
A read is set aside if the file's error rate does not explain what would be cut off as its primers.
"""

import re
import statistics
from collections.abc import Iterable, Sequence
from typing import NamedTuple, cast

import numpy as np
from rapidfuzz.distance import Levenshtein, Postfix, Prefix
from rapidfuzz.process import cdist

from gpuseq.errors import InputError
from gpuseq.files.letters import IUPAC, parse_symbols, reverse_complement, spell, turned_text
from gpuseq.lab.reads.grouping.resemblance import most_edits
from gpuseq.lab.reads.trimming.flanks import BROKEN_BITS, EDIT_BITS, LEAD, LONGEST_FLANK, Layout, PrimerEnd
from gpuseq.support.arrays import Array
from gpuseq.support.text import SPACING

LONGEST_PRIMER = 200
SHORTEST_SURE = 12  # A primer with this many letters is seldom matched by chance.
SHORTEST_EXACT = 6  # This many letters of a primer are taken for it, if every strand of a design has them.
SHORTEST_UNIQUE = 16  # Even in a large design, no strand has a primer of this many letters by chance.
LEAST_STRANDS = 8  # An end is taken for a primer only if this many strands share it.
WHOLE_BITS = 0.5  # A primer counts as whole with this much evidence for each letter, which allows an edit in four.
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

    def off_strands(self, strands: Sequence[Array]) -> dict[int, Array]:
        """Cut the primers off the strands of a design, and return by their places those that are not of other primers.

        An end stays as it is unless some strands have its whole primer, or all have the same part of it.
        """
        texts = [spell(strand, "dna") for strand in strands]
        starts, ends = _exact_ends([self.front], texts), _exact_ends(self.backs_inwards, [text[::-1] for text in texts])
        return {at: strands[at][start : len(strands[at]) - ends[at]] for at, start in starts.items() if at in ends}


def primers_for(text: str | None, alphabet: str, orient: bool) -> Primers | None:
    """Check the options --primers and --orient, and return the primers."""
    if (text or orient) and alphabet != "dna":
        raise InputError("--primers and --orient are for DNA, but these strands are bits (see --alphabet)")
    return Primers.parse(text) if text else None


def shared_ends(strands: Sequence[Array]) -> Primers | None:
    """Return the ends that all strands of a design have, if they are long enough to be primers."""
    texts = list({spell(strand, "dna") for strand in strands})
    front = texts[0][: min(Prefix.similarity(texts[0], text) for text in texts)]
    back = texts[0][len(texts[0]) - min(Postfix.similarity(texts[0], text) for text in texts) :]
    front, back = (end if SHORTEST_SURE <= len(end) <= LONGEST_PRIMER else "" for end in (front, back))
    return Primers(front, back) if len(texts) >= LEAST_STRANDS and (front or back) else None


def _exact_ends(primers: Sequence[str], strands: Sequence[str]) -> dict[int, int]:
    for primer in primers:
        places = [f"[{IUPAC[code]}]" for code in primer]
        whole = [f".{{0,{LEAD}}}?" + "".join(places)] if len(primer) >= SHORTEST_EXACT else []
        inner = ["".join(places[skipped:]) for skipped in range(max(len(primer) - SHORTEST_EXACT, 0) + 1)]
        for pattern in whole + inner:
            ends = {at: found.end() for at, found in enumerate(map(re.compile(pattern).match, strands)) if found}
            if len(ends) == len(strands) or (ends and pattern in whole and len(primer) >= SHORTEST_UNIQUE):
                return ends
    return dict.fromkeys(range(len(strands)), 0)


class _Cut(NamedTuple):
    read: Array
    evidence: float
    """Bits by which the ends are likelier as primers than as random letters."""
    ends: Array | None = None
    """float64 [2, end]: the bits of each end, and its edits. It is None if both primers were found whole."""


class PrimerCutter:
    """Cuts the primers off the reads of one file.

    Args:
        primers: Those of the strands.
        sample: Some reads of the file, with one strand each. They show where the primers usually end.
        length: The usual letters of a strand between its primers. If it is 0, the sample shows it.
        may_be_trimmed: Keep a read that lacks its primers, unless it is too long for a strand.
    """

    def __init__(self, primers: Primers, sample: Sequence[Array], length: int, may_be_trimmed: bool) -> None:
        self._may_be_trimmed, self._sure_bits = may_be_trimmed, np.minimum(SURE_BITS, [1.5 * len(p) for p in primers])
        self._front, self._backs = PrimerEnd(primers.front), [PrimerEnd(back) for back in primers.backs_inwards]
        self._layout, self._reach = Layout(*primers), max(map(len, primers)) + LEAD + 1
        sizes = (min(len(primer), LONGEST_FLANK) for primer in primers)
        self._whole_bits = [np.inf if 0 < size < SHORTEST_SURE else WHOLE_BITS * size for size in sizes]
        self._usual = np.zeros((2, self._reach))
        """float64 [end, letters]: log2 of how often an end loses so many letters."""
        both_ways = [(read, reverse_complement(read)) for read in sample]
        self._length = length or statistics.median_low(max(map(self._best_matches, ways))[1] for ways in both_ways)
        self._slack = 2 + 4 * (INDEL_RATE * self._length) ** 0.5
        cuts = [[self._clear_cut(way) or self._likeliest_cut(way) for way in ways] for ways in both_ways]
        leads = np.array([backward.evidence - forward.evidence for forward, backward in cuts])
        # A mere hint turns a read only in a file that does have reads of both ways.
        self._lead_to_turn = 0 if leads.max() >= SURE_BITS or np.mean(leads > BROKEN_BITS) > 0.2 else SURE_BITS
        self.shows_way = bool(leads.max() >= SURE_BITS and np.mean(np.abs(leads) < SURE_BITS) <= 0.01)
        """Whether reads run both ways, and nearly every one is sure to be turned right."""
        turns = (leads > self._lead_to_turn).tolist()
        reads = [ways[turn] for ways, turn in zip(both_ways, turns, strict=True)]
        strands = [ways[turn].read.tobytes() for ways, turn in zip(cuts, turns, strict=True)]
        matches = [self._matches(read) for read in reads]
        self._learn_usual_cuts(matches, list(map(len, reads)), strands)
        # The primers that can be recognised show the error rate.
        ends = np.array([self._ends(scores, scores.argmax(axis=1)) for scores in matches])
        is_found = (ends[:, 0] >= BROKEN_BITS) & (ends[:, 0].sum(axis=1, keepdims=True) >= SURE_BITS)
        means = (ends[:, 1] * is_found).sum(axis=0) / np.maximum(is_found.sum(axis=0), 1)
        self._most_edits = [most_edits(mean + 0.5) for mean in (*means, means.sum())]

    def cut(self, read: Array) -> Array | None:
        """Return what lies between the primers, turned as they say, or None if the read does not have them."""
        ways = read, reverse_complement(read)
        forward, backward = map(self._clear_cut, ways)
        if (forward is None) == (backward is None):
            forward, backward = forward or self._likeliest_cut(ways[0]), backward or self._likeliest_cut(ways[1])
        turns = forward is None or (backward is not None and backward.evidence - forward.evidence > self._lead_to_turn)
        strand, _, ends = cast(_Cut, backward if turns else forward)
        if ends is None:
            return strand
        found, surplus = ends[0] >= self._sure_bits, len(strand) - self._length
        has_primers = ends[0].sum() >= self._sure_bits.max()
        fits = surplus <= self._slack and (self._may_be_trimmed or (has_primers and -surplus <= self._slack))
        is_explained = np.less_equal([*ends[1], ends[1].sum()], self._most_edits).all()
        return strand if is_explained and (fits or found.all()) else None

    def _learn_usual_cuts(self, matches: list[Array], sizes: list[int], strands: list[bytes]) -> None:
        """Fit `_usual` by expectation maximisation. All reads of one strand together count once."""
        shares = 1 / (cdist(strands, strands, scorer=Levenshtein.normalized_distance) <= ONE_STRAND).sum(axis=1)
        logs = map(self._log_weights, matches, sizes)
        likelihoods = np.array([np.exp2(log - log.max()) for log in logs])
        chances = np.ones(self._usual.shape)
        for _ in range(8):
            front, back = chances[0] * (likelihoods @ chances[1]), chances[1] * (chances[0] @ likelihoods)
            counts = shares / front.sum(axis=1) @ np.array([front, back])
            counts = np.maximum(counts - 1, 0) + 0.005  # What one strand alone shows may be its own letters.
            chances = counts / counts.sum(axis=1, keepdims=True)
        self._usual = np.log2(chances)

    def _best_matches(self, read: Array) -> tuple[float, int]:
        """Return the evidence of the primers' best matches, and the letters between them."""
        scores = self._matches(read)
        scores[:, 1:] -= BROKEN_BITS  # A weak match must lose to no match.
        return float(scores.max(axis=1).sum()), max(len(read) - int(scores.argmax(axis=1).sum()), 0)

    def _clear_cut(self, read: Array) -> _Cut | None:
        """Return the cut if both primers are found whole, with about a strand's length between them."""
        starts, ends = self._layout.evidence(read)
        start = int(starts[: self._reach].argmax())
        end = len(read) - int(ends[start:][::-1][: self._reach].argmax())
        is_whole = starts[start] >= self._whole_bits[0] and ends[end] >= self._whole_bits[1]
        is_clear = is_whole and abs(end - start - self._length) <= self._slack
        return _Cut(read[start:end], starts[start] + ends[end]) if is_clear else None

    def _likeliest_cut(self, read: Array) -> _Cut:
        scores = self._matches(read)
        start, end = divmod(int(self._log_weights(scores + self._usual, len(read)).argmax()), scores.shape[1])
        ends = self._ends(scores, (start, end))
        return _Cut(read[start : max(len(read) - end, 0)], ends[0].sum(), ends)

    def _ends(self, scores: Array, letters: Iterable[int]) -> Array:
        """Return the evidence for cutting so many letters off each end, and the edits that this takes."""
        cuts = zip(scores, letters, (self._front, self._backs[0]), strict=True)
        bits, perfect = np.array([(own[cut], end.letter_bits * min(cut, end.size)) for own, cut, end in cuts]).T
        return np.array([bits, (perfect - bits) / EDIT_BITS])

    def _matches(self, read: Array) -> Array:
        """Return float64 [end, letters]: the evidence in bits that an end's primer stops after so many letters."""
        scores = np.full(self._usual.shape, -np.inf)
        scores[:, 0] = 0
        self._front.raise_evidence(read, scores[0])
        for back in self._backs:
            back.raise_evidence(read[::-1], scores[1])
        scores[1, 1:] -= 1  # With two forms to choose from, chance matches twice as often.
        return scores

    def _log_weights(self, scores: Array, size: int) -> Array:
        """Return float64 [letters off the front, letters off the back]: log2 of the weight of each cut."""
        cuts = np.arange(scores.shape[1])
        misfits = size - self._length - np.arange(2 * len(cuts))
        # Student's law, whose wide tails let a clear match win on a read of the wrong length.
        costs = 4 * np.log2(1 + misfits**2 / (7 * (INDEL_RATE * self._length + 1)))
        return np.asarray(scores[0][:, None] + scores[1] - costs[cuts[:, None] + cuts])
