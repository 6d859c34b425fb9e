"""The three error rates, as sums over frames."""

from typing import NamedTuple

from gpuseq.model.point import Point
from gpuseq.model.tally import Tally
from gpuseq.theory.intervals import interval


class Sums(NamedTuple):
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

    def with_interval(self) -> tuple[float, float, float] | tuple[None, None, None]:
        """The rate, and the ends of its 95% interval."""
        if not self.frames:
            return None, None, None
        low, high = interval(self.frames, self.errors, self.squared, self.size)
        return self.errors / (self.frames * self.size), float(low), float(high)


class Rate(NamedTuple):
    """An estimate with its 95% interval. All are None where no frame counts."""

    value: float | None
    low: float | None
    high: float | None


def rate_of(point: Point, tally: Tally, rate: str) -> Rate:
    return Rate(*Sums.of(tally, rate, point.code.message_bits).with_interval())
