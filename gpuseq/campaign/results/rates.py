"""From a tally to its rates, each with a 95% interval."""

from typing import NamedTuple

from gpuseq.model.point import Point
from gpuseq.model.tally import INFORMATION_LOST, LARGEST, MOST_WEIGHT, SQUARED, Tally
from gpuseq.theory.intervals import gamma_interval, interval

WEIGHTED_PARTS = {
    "fer": ("wrong_frames", "lost_frames"),
    "ber": ("wrong_bits", "lost_bits"),
    "ber_finished": ("wrong_bits",),
}
# A weighted rate is unsure with fewer effective errors, or if a frame yet unseen could have a larger share of it.
LEAST_EFFECTIVE, MOST_SHARE = 100, 0.2
HEAVIER = 3  # an unseen frame may weigh so many times the heaviest one so far
FEW_ERRORS = 20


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
    effective_errors: float | None = None
    """Of weighted frames: as many equal errors would give the same precision."""
    largest_share: float | None = None
    """Of the sum, that one frame has."""
    unsure: bool = False
    """Too few frames carry the sum for the interval to be trusted."""


def rate_of(point: Point, tally: Tally, rate: str) -> Rate:
    if point.rare and tally.frames:
        return _weighted(tally, rate, point.code.message_bits)
    return Rate(*Sums.of(tally, rate, point.code.message_bits).with_interval())


def gave_up_share(point: Point, tally: Tally) -> float | None:
    return (
        min((tally.value("lost_frames") if point.rare else tally.gave_up) / tally.frames, 1) if tally.frames else None
    )


def _weighted(tally: Tally, rate: str, message_bits: int) -> Rate:
    """docs/rare.md, "Intervals". A frame adds to one part only, so their squares add too."""
    size, parts = 1 if rate == "fer" else message_bits, WEIGHTED_PARTS[rate]
    frames = tally.frames - (tally.value("lost_frames") if rate == "ber_finished" else 0)
    if frames <= 0:
        return Rate(None, None, None, 0.0, None, True)
    sums = [[tally.value(part + end) for end in ("", SQUARED, LARGEST)] for part in parts]
    total, squared, largest = sum(own[0] for own in sums), sum(own[1] for own in sums), max(own[2] for own in sums)
    if not squared:
        return Rate(0.0, 0.0, min(gamma_interval(0, 0, MOST_WEIGHT)[1] / frames, 1), 0.0, None, True)
    # A part that rests on few frames has probably not met its heaviest ones, so the high end allows for more.
    unseen = HEAVIER * max(most * max(FEW_ERRORS * square / own**2, 1) for own, square, most in sums if square)
    ends = gamma_interval(total, max(squared - total**2 / tally.frames, 0), unseen)
    effective = total**2 / squared
    unsure = effective < LEAST_EFFECTIVE or unseen > MOST_SHARE * total
    value, low, high = (min(own / (frames * size), 1) for own in (total, *ends))
    return Rate(value, low, high, effective, largest / total, unsure)


def achievable_rate(point: Point, tally: Tally) -> Rate:
    """In bits a channel symbol: the message bits less the information that the soft output loses, or 0."""
    if not point.soft or not tally.frames:
        return Rate(None, None, None)
    bits, symbols, frames = point.code.message_bits, point.code.symbols, tally.frames
    lost, squared, largest = (tally.value(INFORMATION_LOST + end) for end in ("", SQUARED, LARGEST))
    # Until a frame has lost much, allow for one that loses everything.
    unseen = largest if largest > 1 else bits
    least, most = gamma_interval(lost, max(squared - lost**2 / frames, 0) * frames / max(frames - 1, 1), unseen)
    value, low, high = (max(bits - own / frames, 0) / symbols for own in (lost, most, least if frames > 1 else 0))
    return Rate(value, low, high)
