"""What a good random code can do on a channel: its information rate, and a finite-length bound (docs/limits.md)."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from gpuseq.bands import BAND_FLOATS
from gpuseq.errors import InputError
from gpuseq.model.layout import Frames
from gpuseq.model.measurement import Measurement, Rate
from gpuseq.model.part import Json
from gpuseq.model.point import Point
from gpuseq.model.stop import StopRule
from gpuseq.model.tally import Tally, Values
from gpuseq.support.arrays import Array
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
    other_fields = ("particles",)

    particles: int
    """The inputs that the particle filter follows at a time."""

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Self | None:
        return cls(settings["particles"]) if settings["measure"] == cls.name else None

    @classmethod
    def from_stored(cls, stored: Json, read_point: Callable[[Json], Point]) -> Self | None:
        return cls(int(stored["decoder"]["particles"])) if cls.name in stored else None

    @property
    def stored(self) -> Json:
        return {self.name: True}

    @property
    def stored_with_decoder(self) -> Json:
        return {"particles": self.particles}

    @property
    def campaign_keys(self) -> Json:
        return super().campaign_keys | {"particles": self.particles}

    def frame_memory(self, point: Point) -> int:
        return self.particles * (2 * 4 * BAND_FLOATS * point.traces + 48)

    def has_bound(self, point: Point) -> bool:
        """A code without redundancy stands for a length alone, as when `limit` is given no `--bits`."""
        return point.code.rate < 1

    def check(self, point: Point) -> None:
        if point.decoder.decides:
            raise InputError(f"the channel's information is measured without a decoder: leave out {point.decoder.name}")
        if point.offset != "random" or point.code.outer_code:
            raise InputError("the channel's information is that of uniform inputs: leave out --offset and --outer")
        if cause := point.source.why_law_differs(point):
            raise InputError(f"the channel's information needs the channel's own law, but {cause}")

    def values(self, point: Point, frames: Frames, stop: Array) -> Values:
        """Return each frame's density, and its term 2^−max(density − K + 1, 0) of the bound. No trace gives no bit."""
        from gpuseq.measurements.information.density import densities_of
        from gpuseq.sources.coverage import clusters_by_size
        from gpuseq.support.exact import exp2

        densities = np.zeros(len(frames.lengths))
        for slots, sized, clusters in clusters_by_size(point, frames):
            densities[slots] = densities_of(sized, self.particles, clusters, stop)
        surplus = np.clip(densities - point.code.message_bits + 1, 0, 400)
        return {DENSITY: densities, BOUND: np.array([exp2(-bits) for bits in surplus.tolist()])}

    def rates(self, point: Point, tally: Tally) -> dict[str, Rate]:
        frames, code = tally.frames, point.code
        if not frames:
            return {}
        total, squared, _ = tally.moments(DENSITY)
        ends = total / frames, *mean_interval(frames, total, squared)
        value, low, high = (min(max(bits / code.symbols, 0), code.symbol_bits) for bits in ends)
        rates = {"information": Rate(value, low, high)}
        if self.has_bound(point):
            total, squared, _ = tally.moments(BOUND)
            low, high = gamma_interval(total, max(squared - total**2 / frames, 0), 1)  # a term is at most 1
            # Until the terms add up to one whole, the frames that decide their mean have not been drawn.
            is_known, high = total >= 1, min(high / frames, 1)
            rates["fer_bound"] = (
                Rate(total / frames, low / frames, high) if is_known else Rate(None, 0.0, high, unsure=True)
            )
        return rates

    def result_fields(self, point: Point, tally: Tally, stop_on: str) -> Json:
        no_errors = dict.fromkeys(["frame_errors", "bit_errors", "gave_up"])
        return super().result_fields(point, tally, stop_on) | no_errors | {"particles": self.particles}

    def shortfalls(self, point: Point, tally: Tally, rule: StopRule) -> dict[str, float]:
        """Judge the bound if there is one, and else the information rate. The bound's terms count as errors."""
        rates = self.rates(point, tally)
        watched = rates.get("fer_bound") or rates.get("information")
        return rule.shortfalls(tally.value(BOUND), watched.relative_half_width if watched else math.inf)


@dataclass(frozen=True)
class FullRateBound(ChannelInformation):
    """The same, for a user who asks for the bound of a code without redundancy."""

    name = "full_rate_bound"

    def has_bound(self, point: Point) -> bool:
        return True
