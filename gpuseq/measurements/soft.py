"""The rate that an outer code can reach on a decoder's soft output (docs/questions.md, "rate")."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from gpuseq.errors import InputError
from gpuseq.measurements.decoding import DecodingErrors
from gpuseq.measurements.rates import Sums
from gpuseq.model.layout import FINISHED, Frames
from gpuseq.model.measurement import Rate
from gpuseq.model.part import Json
from gpuseq.model.point import Point
from gpuseq.model.stop import StopRule
from gpuseq.model.tally import Tally, Values
from gpuseq.support.arrays import Array
from gpuseq.theory.intervals import gamma_interval

# Named counters. The first is the information, in bits, that the soft output loses as it stands. The others are the
# same with every log-likelihood ratio scaled by 2^(k/4), in units of SCALED_UNIT.
LOST, SCALED = "information_lost", "scaled/{}"
UNSCALED_FRAMES = "unscaled_frames"  # the frames of a stored tally that lack the latter
SCALE_STEPS = tuple(k for k in range(-24, 5) if k)
SCALED_UNIT = 2**-10


@dataclass(frozen=True, kw_only=True)
class SoftInformation(DecodingErrors):
    name = "soft"
    subject = "soft output"
    quantities: ClassVar[Mapping[str, str]] = {
        "air": "achievable rate, bits a symbol",
        "gmi": "achievable rate at the best scaling, bits a symbol",
    }
    needs_llr = True
    default_decoder = "bcjr"

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Self | None:
        return cls(ml_bound=settings["ml_bound"]) if settings["air"] or settings["measure"] == cls.name else None

    @classmethod
    def from_stored(cls, stored: Json, read_point: Callable[[Json], Point]) -> Self | None:
        return cls(ml_bound="ml_bound" in stored) if "soft" in stored else None

    @property
    def stored(self) -> Json:
        return super().stored | {"soft": True}

    @property
    def campaign_keys(self) -> Json:
        return super().campaign_keys | {"air": True}

    def check(self, point: Point) -> None:
        super().check(point)
        if point.code.outer_code is not None:
            raise InputError("an achievable rate is what any outer code can reach on the inner one: leave out --outer")
        if not point.decoder.gives_llr:
            raise InputError(
                f"an achievable rate needs soft output, as from bcjr or graph; decoder {point.decoder.name} has none"
            )

    def values(self, point: Point, frames: Frames, stop: Array) -> Values:
        """Return the information that each frame loses. One that is given up loses all its bits."""
        from gpuseq.measurements import soft_losses

        finished, bits = frames.outcomes[:, FINISHED] > 0, point.code.message_bits
        if point.decoder.takes_priors:
            lost, scaled = soft_losses.of_symbols(frames, np.array(point.decoder.symbol_sizes(point)), SCALE_STEPS)
        else:
            lost, scaled = soft_losses.of_bits(frames, finished, SCALE_STEPS)
        scaled = np.rint(np.where(finished[:, None], scaled, bits) / SCALED_UNIT)
        values = {SCALED.format(step): column for step, column in zip(SCALE_STEPS, scaled.T, strict=True)}
        return {**super().values(point, frames, stop), **values, LOST: np.where(finished, lost, bits)}

    def rates(self, point: Point, tally: Tally) -> dict[str, Rate]:
        air = _rate_left(point, tally.frames, *tally.moments(LOST))
        return super().rates(point, tally) | {"air": air, "gmi": _best_scaled(point, tally, air)}

    def shortfalls(self, point: Point, tally: Tally, rule: StopRule) -> dict[str, float]:
        """Judge the precision of `air`. Where that is 0 it says nothing, and `gmi` is judged in its place."""
        rate = _rate_left(point, tally.frames, *tally.moments(LOST))
        rate = rate if rate.value else _best_scaled(point, tally, rate)
        errors = Sums.of(tally, rule.stop_on, point.code.message_bits).wrong_frames
        return rule.shortfalls(errors, rate.relative_half_width, 0.0 if tally.frames else 100.0)


def _best_scaled(point: Point, tally: Tally, air: Rate) -> Rate:
    """Return the generalised mutual information: the largest rate over the scalings, of which `air` is one."""
    if not (frames := tally.frames - int(tally.value(UNSCALED_FRAMES))):
        return Rate()
    lost, squared, largest = min(tally.moments(SCALED.format(step)) for step in SCALE_STEPS)
    best = _rate_left(point, frames, lost * SCALED_UNIT, squared * SCALED_UNIT**2, largest * SCALED_UNIT)
    return best if (best.value or 0) > (air.value or 0) else air


def _rate_left(point: Point, frames: int, lost: float, squared: float, largest: float) -> Rate:
    """Return, in bits a channel symbol, the message bits less the information that the soft output loses; or 0."""
    if not frames:
        return Rate()
    bits, symbols = point.code.message_bits, point.code.symbols
    unseen = largest if largest > 1 else bits  # until a frame has lost much, allow for one that loses everything
    least, most = gamma_interval(lost, max(squared - lost**2 / frames, 0) * frames / max(frames - 1, 1), unseen)
    value, low, high = (max(bits - loss / frames, 0) / symbols for loss in (lost, most, least if frames > 1 else 0))
    return Rate(value, low, high)
