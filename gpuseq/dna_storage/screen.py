"""Which strands can be synthesised well: those without long runs of one letter, and with a moderate GC content."""

import hashlib
import itertools
from dataclasses import dataclass

import numpy as np

from gpuseq.errors import InputError
from gpuseq.support.arrays import Array

SAMPLE_STRANDS = 2**14


@dataclass(frozen=True)
class Screen:
    max_run: int
    gc: tuple[float, float]
    front: str = ""
    back: str = ""
    """The primers."""

    def __post_init__(self) -> None:
        if self.max_run < 1:
            raise InputError(f"max_run is {self.max_run}, but must be at least 1")
        if not 0 <= self.gc[0] <= self.gc[1] <= 1:
            raise InputError("gc must be a lower and an upper share from 0 to 1, such as 0.4,0.6 or 40%,60%")

    @property
    def primers_run(self) -> int:
        """The longest run in the primers, which no choice of strands can shorten."""
        return max((len(list(run)) for _, run in itertools.groupby(f"{self.front} {self.back}")), default=0)

    def passes(self, codewords: Array) -> Array:
        """For each row. The GC content holds with and without the primers, and no run grows too long by them."""
        front, back = (
            np.tile(np.array(["ACGT".find(letter) for letter in own], np.int8), (len(codewords), 1))
            for own in (self.front[-self.max_run :], self.back[: self.max_run])
        )
        letters = np.hstack([front, codewords.view(np.int8), back])
        repeats = np.cumsum(np.diff(letters, prepend=np.int8(-2)) == 0, axis=1, dtype=np.int16)
        good = (repeats[:, self.max_run :] - repeats[:, : -self.max_run] < self.max_run).all(axis=1)
        strong, primers = np.count_nonzero((codewords == 1) | (codewords == 2), axis=1), self.front + self.back
        for share in (
            strong / codewords.shape[1],
            (strong + sum(map(primers.count, "GCS"))) / (codewords.shape[1] + len(primers)),
        ):
            good &= (self.gc[0] <= share) & (share <= self.gc[1])
        return np.asarray(good)

    def share(self, length: int) -> float:
        """Of random strands, that pass. The sample is the same on every machine."""
        stream = hashlib.shake_128(b"gpuseq screen").digest(SAMPLE_STRANDS * length)
        return float(self.passes(np.frombuffer(stream, np.uint8).reshape(-1, length) & 3).mean())
