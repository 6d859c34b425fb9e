"""What a good random code can do on a channel: its information rate, and a finite-length bound (docs/limits.md)."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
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

# The named counters. With several traces, the first two come from the ordinary particle filter, and the next two from
# the conditional one. The last counts the frames that have those, since a stored tally may lack them.
DENSITY, BOUND = "information_density", "dependence_testing_term"
CONDITIONAL_DENSITY, CONDITIONAL_BOUND = "conditional/density", "conditional/term"
CONDITIONAL_FRAMES = "conditional/frames"
FEWEST_PARTICLES, MOST_DOUBLINGS = 128, 4  # The default is from 128 to 2,048 particles.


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
    """The inputs that the particle filter follows at a time. It may be None until `settled` gives it its default."""

    def settled(self, point: Point) -> Self:
        """Choose the particles. The filter needs more of them, the more ways there are to align the traces.

        The rule is fitted so that the two filters' rates differ by about 0.005 bits a symbol or less. Past eight
        traces, further ones settle as much as they add.
        """
        traces = min(point.coverage.mean if point.coverage else point.traces, point.traces, 8)
        indels = max(traces - 1, 0) * (point.nominal.p_ins + point.nominal.p_del)
        return replace(self, particles=self.particles or FEWEST_PARTICLES << min(int(2 * indels), MOST_DOUBLINGS))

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

        densities = np.zeros((len(frames.lengths), 2))
        for slots, sized, clusters in clusters_by_size(point, frames):
            densities[slots] = densities_of(sized, self.particles, clusters, stop)
        surplus = np.clip(densities - point.code.message_bits + 1, 0, 400)
        terms = np.array([exp2(-bits) for bits in surplus.ravel().tolist()]).reshape(surplus.shape)
        conditional = {
            CONDITIONAL_DENSITY: densities[:, 1],
            CONDITIONAL_BOUND: terms[:, 1],
            CONDITIONAL_FRAMES: np.ones(len(terms)),
        }
        return {DENSITY: densities[:, 0], BOUND: terms[:, 0]} | (conditional if point.traces > 1 else {})

    def rates(self, point: Point, tally: Tally) -> dict[str, Rate]:
        """Give the ordinary filter's estimates, which err to the hopeful side, in intervals that span both filters'."""
        rates = self._rates_of_filter(point, tally, tally.frames, DENSITY, BOUND)
        frames = int(tally.value(CONDITIONAL_FRAMES))
        for name, other in self._rates_of_filter(point, tally, frames, CONDITIONAL_DENSITY, CONDITIONAL_BOUND).items():
            ends = [end for rate in (rates[name], other) for end in (rate.low, rate.high) if end is not None]
            rates[name] = rates[name]._replace(low=min(ends), high=max(ends))
        return rates

    def _rates_of_filter(self, point: Point, tally: Tally, frames: int, density: str, term: str) -> dict[str, Rate]:
        """Work out the estimates from one filter's counters. The intervals cover the sampling error alone."""
        if not frames:
            return {}
        total, squared, _ = tally.moments(density)
        ends = total / frames, *mean_interval(frames, total, squared)
        value, low, high = (min(max(bits / point.code.symbols, 0), point.code.symbol_bits) for bits in ends)
        rates = {"information": Rate(value, low, high)}
        if self.has_bound(point):
            total, squared, _ = tally.moments(term)
            low, high = gamma_interval(total, max(squared - total**2 / frames, 0), 1)  # a term is at most 1
            # Until the terms add up to one whole, the frames that decide their mean have not been drawn.
            is_known, high = total >= 1, min(high / frames, 1)
            rates["fer_bound"] = (
                Rate(total / frames, low / frames, high) if is_known else Rate(None, 0.0, high, unsure=True)
            )
        return rates

    def result_fields(self, point: Point, tally: Tally, stop_on: str) -> Json:
        """Name the inputs for what they are. Of the point's code, only the sizes matter to them."""
        unused = dict.fromkeys(["frame_errors", "bit_errors", "gave_up", "blocks", "puncture", "closing", "code_hash"])
        inputs = {"code": "uniform", "merge": 1, "particles": self.particles}
        return super().result_fields(point, tally, stop_on) | unused | inputs

    def shortfalls(self, point: Point, tally: Tally, rule: StopRule) -> dict[str, float]:
        """Judge the bound if there is one, and else the information rate. The bound's terms count as errors.

        Only the sampling error is judged, for more frames do not bring the two filters closer.
        """
        rates = self._rates_of_filter(point, tally, tally.frames, DENSITY, BOUND)
        watched = rates.get("fer_bound") or rates.get("information")
        return rule.shortfalls(tally.value(BOUND), watched.relative_half_width if watched else math.inf)


@dataclass(frozen=True)
class FullRateBound(ChannelInformation):
    """The same, for a user who asks for the bound of a code without redundancy."""

    name = "full_rate_bound"

    def has_bound(self, point: Point) -> bool:
        return True
