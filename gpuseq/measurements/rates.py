"""The error rates of unweighted frames, each with a 95% interval."""

from typing import NamedTuple

from gpuseq.model.measurement import Rate
from gpuseq.model.tally import Tally
from gpuseq.theory.intervals import interval


class Sums(NamedTuple):
    """The sums over frames that one of `fer`, `ber` and `ber_finished` is made of."""

    frames: int
    wrong_frames: int
    errors: int
    squared: int
    size: int
    """The most errors that one frame can have."""

    @classmethod
    def of(cls, tally: Tally, rate: str, message_bits: int) -> "Sums":
        if rate == "fer":
            return cls(tally.frames, tally.frame_errors, tally.frame_errors, tally.frame_errors, 1)
        if rate == "ber":
            return cls(tally.frames, tally.frame_errors, tally.bit_errors, tally.bit_errors_squared, message_bits)
        finished = tally.finished_frame_errors, tally.finished_bit_errors, tally.finished_bit_errors_squared
        return cls(tally.frames - tally.gave_up, *finished, message_bits)

    @property
    def rate(self) -> Rate:
        if not self.frames:
            return Rate()
        low, high = interval(self.frames, self.errors, self.squared, self.size)
        return Rate(self.errors / (self.frames * self.size), float(low), float(high))
