"""Cutting primers off reads, and turning reads that came from the other strand."""

import re
from dataclasses import dataclass

import numpy as np

from gpuseq.errors import InputError
from gpuseq.io.sequences import UNKNOWN, parse_symbols
from gpuseq.support.arrays import Array
from gpuseq.support.jit import kernel

LONGEST_PRIMER = 200
MOST_WRONG = 0.25  # edits for each letter of a primer that still counts as found
LEAD = 40  # letters of adapter that may come before a primer
WORD = 6  # letters in the words by which two reads are compared
_COMPLEMENT = np.array([3, 2, 1, 0, UNKNOWN], np.uint8)


def reverse_complement(read: Array) -> Array:
    return _COMPLEMENT[read[::-1]]


@dataclass(frozen=True)
class Primers:
    front: Array
    back: Array

    @classmethod
    def parse(cls, text: str) -> "Primers":
        """`FRONT,BACK`; either may be empty."""
        parts = re.split(r"\s*,\s*", text.strip())
        if len(parts) != 2 or not any(parts) or max(map(len, parts)) > LONGEST_PRIMER:
            raise InputError(f"primers {text!r} must be FRONT,BACK, each of at most {LONGEST_PRIMER} letters")
        return cls(*(parse_symbols(part, "dna", "primers") for part in parts))

    def cut(self, read: Array) -> tuple[Array, int]:
        """What lies between the primers, and how well they matched. An end without its primer is left as it is.

        The back primer may be given as it stands in the strand, or as it is ordered: reverse-complemented.
        """
        front_score, start = _find(self.front, read)
        backwards = read[start:][::-1]
        back_score, end = max(_find(self.back[::-1], backwards), _find(_COMPLEMENT[self.back], backwards))
        return read[start : len(read) - end], front_score + back_score


def prepared(reads: list[Array], primers: Primers | None, orient: bool, guide: Array | None = None) -> list[Array]:
    """Reads without primers. With `orient`, all run as the primers say, or else as `guide` or the first read does."""
    done: list[Array] = []
    known = None if guide is None else _words(guide)
    for read in reads:
        ways = [read, reverse_complement(read)] if orient else [read]
        cuts = [primers.cut(way) if primers else (way, 0) for way in ways]
        if orient:
            words = [_words(cut) for cut, _ in cuts]
            shared = [0 if known is None else np.count_nonzero(known & own) for own in words]
            way = int((cuts[1][1], shared[1]) > (cuts[0][1], shared[0]))
            cuts = [cuts[way]]
            if guide is None and len(done) < 4:  # a few reads outvote a stray first one; many would fill the table
                known = words[way] if known is None else known | words[way]
        done.append(cuts[0][0])
    return done


def _words(read: Array) -> Array:
    seen = np.zeros(4**WORD, np.bool_)
    if len(read) >= WORD:
        seen[np.convolve(read & 3, 4 ** np.arange(WORD), "valid")] = True
    return seen


def _find(primer: Array, read: Array) -> tuple[int, int]:
    """A score (0 if it is not there) and the end of the primer's best match near the start of the read."""
    edits, end = _best_match(primer.copy(), read[: len(primer) + LEAD].copy(), np.empty(len(primer) + 1, np.int64))
    return (len(primer) - 2 * edits, end) if edits <= MOST_WRONG * len(primer) else (0, 0)


@kernel
def _best_match(primer: Array, text: Array, column: Array) -> tuple[int, int]:
    """Sellers' algorithm: the edit distance to a piece of the text that may start anywhere."""
    for row in range(len(column)):
        column[row] = row
    best, end = len(primer), 0
    for position in range(len(text)):
        diagonal = 0
        for row in range(1, len(column)):
            differs = primer[row - 1] != text[position] and primer[row - 1] != UNKNOWN
            diagonal, column[row] = column[row], min(diagonal + differs, column[row] + 1, column[row - 1] + 1)
        if column[-1] < best:
            best, end = column[-1], position + 1
    return best, end
