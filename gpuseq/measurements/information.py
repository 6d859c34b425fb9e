"""What a good random code can do on a channel: its information rate, and a finite-length bound (docs/limits.md)."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from gpuseq.errors import InputError
from gpuseq.model.layout import NO_SCORE, Frames
from gpuseq.model.measurement import Measurement, Rate
from gpuseq.model.part import Json
from gpuseq.model.point import Point
from gpuseq.model.stop import StopRule
from gpuseq.model.tally import Tally, Values
from gpuseq.theory.intervals import gamma_interval, mean_interval

DENSITY, BOUND = "information_density", "dependence_testing_term"  # named counters


@dataclass(frozen=True)
class ChannelInformation(Measurement):
    name = "information"
    subject = "the channel's information"
    quantities: ClassVar[Mapping[str, str]] = {
        "information": "information rate, bits a symbol",
        "fer_bound": "frame error rate that a random code reaches",
    }
    stands_in_for: ClassVar[Mapping[str, str]] = {"fer": "fer_bound", "air": "information", "gmi": "information"}
    default_decoder = "limit"

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Self | None:
        return cls() if settings["measure"] == cls.name else None

    @classmethod
    def from_stored(cls, stored: Json, read_point: Callable[[Json], Point]) -> Self | None:
        return cls() if "information" in stored else None

    @property
    def stored(self) -> Json:
        return {"information": True}

    def check(self, point: Point) -> None:
        if point.decoder.decides:
            raise InputError(f"the channel's information is measured without a decoder: leave out {point.decoder.name}")
        if point.offset != "random" or point.code.outer_code:
            raise InputError("the channel's information is that of uniform inputs: leave out --offset and --outer")
        if cause := point.source.why_law_differs(point):
            raise InputError(f"the channel's information needs the channel's own law, but {cause}")

    def values(self, point: Point, frames: Frames) -> Values:
        """Return each frame's density, and its term 2^−max(density − K + 1, 0) of the bound. No trace gives no bit."""
        from gpuseq.theory.exact import exp2

        densities = np.where(frames.scores[:, 0] == NO_SCORE, 0.0, frames.scores[:, 0])
        surplus = np.clip(densities - point.code.message_bits + 1, 0, 400)
        return {DENSITY: densities, BOUND: np.array([exp2(-bits) for bits in surplus.tolist()])}

    def rates(self, point: Point, tally: Tally) -> dict[str, Rate]:
        """Leave the bound out if the code has no redundancy, as when `limit` is given no `--bits`."""
        frames, code = tally.frames, point.code
        if not frames:
            return {}
        total, squared, _ = tally.moments(DENSITY)
        ends = total / frames, *mean_interval(frames, total, squared)
        value, low, high = (min(max(bits / code.symbols, 0), code.symbol_bits) for bits in ends)
        rates = {"information": Rate(value, low, high)}
        if code.rate < 1:
            total, squared, _ = tally.moments(BOUND)
            low, high = gamma_interval(total, max(squared - total**2 / frames, 0), 1)  # a term is at most 1
            rates["fer_bound"] = Rate(total / frames, low / frames, min(high / frames, 1))
        return rates

    def result_fields(self, point: Point, tally: Tally, stop_on: str) -> Json:
        return super().result_fields(point, tally, stop_on) | dict.fromkeys(["frame_errors", "bit_errors", "gave_up"])

    def shortfalls(self, point: Point, tally: Tally, rule: StopRule) -> dict[str, float]:
        """Judge the bound if there is one, and else the information rate. The bound's terms count as errors."""
        rates = self.rates(point, tally)
        watched = rates.get("fer_bound") or rates.get("information")
        return rule.shortfalls(tally.value(BOUND), watched.relative_half_width if watched else math.inf)
