"""Which strands can be synthesised well: those with short runs, a moderate GC content and no unwanted motif."""

import hashlib
import itertools
import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from gpuseq.errors import InputError
from gpuseq.files.letters import IUPAC, turned_text
from gpuseq.support.arrays import Array

SAMPLE_STRANDS = 2**14


def parse_motifs(given: str | Iterable[str]) -> tuple[str, ...]:
    """Return the motifs of `--avoid` together with their reverse complements. A ^ that marks a cut is ignored.

    >>> parse_motifs("G^AATTC, ggtctc")
    ('GAATTC', 'GAGACC', 'GGTCTC')
    """
    motifs = set()
    for word in re.findall(r"[^,;\s]+", given if isinstance(given, str) else ",".join(given)):
        motif = word.upper().replace("^", "").replace("U", "T")
        if not motif or not set(motif) <= set(IUPAC):
            raise InputError(f"avoid: {word!r} is no motif: give its letters or IUPAC codes, such as GAATTC for EcoRI")
        motifs |= {motif, turned_text(motif)}
    return tuple(sorted(motifs))


def _letter_sets(text: str) -> Array:
    """Return, for each IUPAC code, a bit for each letter that it may stand for."""
    return np.array([sum(1 << "ACGT".index(letter) for letter in IUPAC[code]) for code in text], np.uint8)


def _contains(rows: Array, motif: str) -> Array:
    """Say for each row of letter sets whether the motif may stand anywhere in it."""
    places = max(rows.shape[1] - len(motif) + 1, 0)
    matches = np.ones((len(rows), places), np.bool_)
    for shift, allowed in enumerate(_letter_sets(motif)):
        matches &= rows[:, shift : shift + places] & allowed != 0
    return np.asarray(matches.any(axis=1))


@dataclass(frozen=True)
class Screen:
    max_run: int
    gc: tuple[float, float]
    front: str = ""
    back: str = ""
    """The primers."""
    avoid: tuple[str, ...] = ()
    """Motifs that no strand may hold, not even where it meets a primer."""

    def __post_init__(self) -> None:
        if self.max_run < 1:
            raise InputError(f"max_run is {self.max_run}, but must be at least 1")
        if not 0 <= self.gc[0] <= self.gc[1] <= 1:
            raise InputError("gc must be a lower and an upper share from 0 to 1, such as 0.4,0.6 or 40%,60%")

    @property
    def primers_run(self) -> int:
        """Return the longest run in the primers, which no choice of strands can shorten."""
        return max((len(list(run)) for _, run in itertools.groupby(f"{self.front} {self.back}")), default=0)

    @property
    def motifs_in_primers(self) -> list[str]:
        """Return the unwanted motifs that lie wholly in a primer, which no choice of strands can remove."""
        primers = [_letter_sets(primer)[None] for primer in (self.front, self.back)]
        return [motif for motif in self.avoid if any(_contains(primer, motif)[0] for primer in primers)]

    def passes(self, codewords: Array) -> Array:
        """Say whether each row passes. The GC content must hold with and without the primers."""
        front, back = (
            np.tile(np.array(["ACGT".find(letter) for letter in primer], np.int8), (len(codewords), 1))
            for primer in (self.front[-self.max_run :], self.back[: self.max_run])
        )
        letters = np.hstack([front, codewords.view(np.int8), back])
        repeats = np.cumsum(np.diff(letters, prepend=np.int8(-2)) == 0, axis=1, dtype=np.int16)
        good = (repeats[:, self.max_run :] - repeats[:, : -self.max_run] < self.max_run).all(axis=1)
        gc_letters, primers = np.count_nonzero((codewords == 1) | (codewords == 2), axis=1), self.front + self.back
        for share in (
            gc_letters / codewords.shape[1],
            (gc_letters + sum(map(primers.count, "GCS"))) / (codewords.shape[1] + len(primers)),
        ):
            good &= (self.gc[0] <= share) & (share <= self.gc[1])
        for motif in self.avoid:
            reach = len(motif) - 1  # A motif that touches the strand can cover this many letters of a primer.
            before, after = (
                np.tile(_letter_sets(part), (len(codewords), 1))
                for part in (self.front[max(len(self.front) - reach, 0) :], self.back[:reach])
            )
            good &= ~_contains(np.hstack([before, np.uint8(1) << codewords, after]), motif)
        return np.asarray(good)

    def share(self, length: int) -> float:
        """Return the share of random strands that pass. The sample is the same on every machine."""
        stream = hashlib.shake_128(b"gpuseq screen").digest(SAMPLE_STRANDS * length)
        return float(self.passes(np.frombuffer(stream, np.uint8).reshape(-1, length) & 3).mean())
