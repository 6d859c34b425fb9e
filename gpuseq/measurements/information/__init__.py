"""What a good random code can do on a channel: its information rate, and a finite-length bound (docs/limits.md)."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from gpuseq.bands import BAND_FLOATS
from gpuseq.errors import InputError
from gpuseq.measurements.weighted import weighted_mean, weighted_shortfalls
from gpuseq.model.layout import Frames
from gpuseq.model.measurement import Measurement, Rate
from gpuseq.model.part import Json
from gpuseq.model.point import Point
from gpuseq.model.sections import trellis_state_bits
from gpuseq.model.stop import StopRule
from gpuseq.model.tally import Batch, Tally, Values
from gpuseq.sources.rare.constants import FRAME_WEIGHT, IS_PLAIN, TRUE_SHARE
from gpuseq.support.arrays import Array
from gpuseq.theory.intervals import gamma_interval, mean_interval

# The named counters. Where a filter is needed, the first two come from the ordinary one, and the next two from the
# conditional one. The last counts the frames that have those, since a stored tally may lack them.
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
    other_fields = ("particles", "dispersion", "fer_normal")
    is_uniform: ClassVar[bool] = True
    """Any word may be sent, and not only those of the point's code."""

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

    def payload_bits(self, point: Point) -> int:
        """Return the message bits of the codes that the bound is for."""
        return point.code.message_bits

    def check(self, point: Point) -> None:
        if point.decoder.decides:
            raise InputError(f"the channel's information is measured without a decoder: leave out {point.decoder.name}")
        if self.is_uniform and (point.offset != "random" or point.code.outer_code):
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
            densities[slots] = densities_of(sized, self.particles, self.is_uniform, clusters, stop)
        surplus = np.clip(densities - self.payload_bits(point) + 1, 0, 400)
        terms = np.array([exp2(-bits) for bits in surplus.ravel().tolist()]).reshape(surplus.shape)
        conditional = {
            CONDITIONAL_DENSITY: densities[:, 1],
            CONDITIONAL_BOUND: terms[:, 1],
            CONDITIONAL_FRAMES: np.ones(len(terms)),
        }
        is_exact = self.is_uniform and point.traces == 1
        return {DENSITY: densities[:, 0], BOUND: terms[:, 0]} | ({} if is_exact else conditional)

    def combined(self, batches: list[Batch]) -> Batch:
        """Under importance sampling, weigh the terms of the bound, and keep the densities of the plain frames alone."""
        values = batches[0].values
        if FRAME_WEIGHT not in values:
            return batches[0]
        factors = dict.fromkeys([BOUND, CONDITIONAL_BOUND], values[FRAME_WEIGHT])
        factors |= dict.fromkeys([DENSITY, CONDITIONAL_DENSITY], values[IS_PLAIN])
        weighed = {name: column * factors[name] if name in factors else column for name, column in values.items()}
        return batches[0]._replace(values=weighed)

    def rates(self, point: Point, tally: Tally) -> dict[str, Rate]:
        """Give the ordinary filter's estimates, which err to the hopeful side, in intervals that span both filters'."""
        rates = self._rates_of_filter(point, tally, tally.frames, DENSITY, BOUND)
        frames = int(tally.value(CONDITIONAL_FRAMES))
        for name, other in self._rates_of_filter(point, tally, frames, CONDITIONAL_DENSITY, CONDITIONAL_BOUND).items():
            ends = [end for rate in (rates[name], other) for end in (rate.low, rate.high) if end is not None]
            rates[name] = rates[name]._replace(low=min(ends), high=max(ends), cautious=other.value)
        return rates

    def _rates_of_filter(self, point: Point, tally: Tally, frames: int, density: str, term: str) -> dict[str, Rate]:
        """Work out the estimates from one filter's counters. The intervals cover the sampling error alone."""
        if not frames:
            return {}
        rates, (total, squared, _) = {}, tally.moments(density)
        if plain := _plain_frames(point, tally, frames):
            ends = total / plain, *mean_interval(plain, total, squared)
            value, low, high = (min(max(bits / point.code.symbols, 0), self.ceiling(point)) for bits in ends)
            rates["information"] = Rate(value, low, high)
        if self.has_bound(point) and point.source.is_weighted:
            rates["fer_bound"] = weighted_mean(tally, (term,), frames, 1, 1 / TRUE_SHARE)
        elif self.has_bound(point):
            total, squared, _ = tally.moments(term)
            low, high = gamma_interval(total, max(squared - total**2 / frames, 0), 1)  # a term is at most 1
            # Until the terms add up to one whole, the frames that decide their mean have not been drawn.
            ends = total / frames, low / frames, min(high / frames, 1)
            rates["fer_bound"] = Rate(*ends) if total >= 1 else Rate(None, 0.0, ends[2], unsure=True, rough=ends)
        return rates

    def ceiling(self, point: Point) -> float:
        return point.code.symbol_bits if self.is_uniform else super().ceiling(point)

    def result_fields(self, point: Point, tally: Tally, stop_on: str) -> Json:
        fields = super().result_fields(point, tally, stop_on) | self._normal_approximation(point, tally)
        fields |= dict.fromkeys(["frame_errors", "bit_errors", "gave_up"]) | {"particles": self.particles}
        if point.source.is_weighted and (bound := self.rates(point, tally).get("fer_bound")):
            fields |= {"effective_errors": bound.effective_errors, "largest_share": bound.largest_share}
        if self.is_uniform:  # Of the point's code, only the sizes matter.
            return (
                fields | dict.fromkeys(["blocks", "puncture", "closing", "code_hash"]) | {"code": "uniform", "merge": 1}
            )
        bits = self.payload_bits(point)
        per_symbol = bits / point.code.symbols
        return fields | {"bits": bits, "bits_per_symbol": per_symbol, "rate": per_symbol / point.code.symbol_bits}

    def _normal_approximation(self, point: Point, tally: Tally) -> Json:
        """Return the dispersion V, and Q((N·I − K + log2(N)/2) / √(N·V)), after Polyanskiy, Poor and Verdú."""
        if (frames := _plain_frames(point, tally, tally.frames)) < 2:
            return {}
        (total, squared, _), symbols = tally.moments(DENSITY), point.code.symbols
        variance = max(squared - total**2 / frames, 0) / (frames - 1)
        margin = total / frames - self.payload_bits(point) + math.log2(symbols) / 2
        normal = math.erfc(margin / math.sqrt(2 * variance)) / 2 if variance else float(margin < 0)
        return {"dispersion": variance / symbols, "fer_normal": normal if self.has_bound(point) else None}

    def shortfalls(self, point: Point, tally: Tally, rule: StopRule) -> dict[str, float]:
        """Judge the bound if there is one, and else the information rate. The bound's terms count as errors.

        Only the sampling error is judged, for more frames do not bring the two filters closer.
        """
        rates = self._rates_of_filter(point, tally, tally.frames, DENSITY, BOUND)
        if point.source.is_weighted:
            factors = weighted_shortfalls(rates.get("fer_bound", Rate()), rule)
            frames = int(tally.value(CONDITIONAL_FRAMES))
            other = self._rates_of_filter(point, tally, frames, CONDITIONAL_DENSITY, CONDITIONAL_BOUND).get("fer_bound")
            # While the conditional filter has no value, the high end is far off.
            return {goal: max(factor, 1.01 * bool(other and other.unsure)) for goal, factor in factors.items()}
        watched = rates.get("fer_bound") or rates.get("information")
        return rule.shortfalls(tally.value(BOUND), watched.relative_half_width if watched else math.inf)


def _plain_frames(point: Point, tally: Tally, frames: int) -> int:
    """Return how many of a filter's frames follow the channel's own law, and so count for the information."""
    return int(tally.value(IS_PLAIN)) if point.source.is_weighted else frames


@dataclass(frozen=True)
class FullRateBound(ChannelInformation):
    """The same, for a user who asks for the bound of a code without redundancy."""

    name = "full_rate_bound"

    def has_bound(self, point: Point) -> bool:
        return True


@dataclass(frozen=True)
class CodeInformation(ChannelInformation):
    """The same over the words of an inner code. The bound is then that of a good outer code."""

    name = "code_information"
    is_uniform = False

    payload: int | None = None
    """The message bits of the outer code, if a bound is wanted."""

    def settled(self, point: Point) -> Self:
        """Choose the particles. They must cover the encoder's states too, and even one trace needs them."""
        if self.particles:
            return self
        state_bits = max(trellis_state_bits(point.code.tree.sections)) if point.code.tree else 0
        for_states = FEWEST_PARTICLES << min(max(state_bits - 2, 1), MOST_DOUBLINGS)
        return replace(self, particles=max(super().settled(point).particles, for_states))

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Self | None:
        return cls(settings["particles"], settings["payload"]) if settings["measure"] == cls.name else None

    @classmethod
    def from_stored(cls, stored: Json, read_point: Callable[[Json], Point]) -> Self | None:
        return cls(int(stored["decoder"]["particles"]), stored.get("payload")) if cls.name in stored else None

    @property
    def stored(self) -> Json:
        return super().stored | ({"payload": self.payload} if self.payload else {})

    @property
    def campaign_keys(self) -> Json:
        return super().campaign_keys | ({"payload": self.payload} if self.payload else {})

    def has_bound(self, point: Point) -> bool:
        return self.payload is not None

    def payload_bits(self, point: Point) -> int:
        return self.payload or point.code.message_bits

    def check(self, point: Point) -> None:
        super().check(point)
        code = point.code
        if code.outer_code:
            raise InputError("the bound over an inner code stands for any outer code: leave out --outer")
        if code.tree is None and code.books is None:
            raise InputError(f"the information over a code needs its tree or its books, and {code.name!r} has neither")
        if (bits := self.payload) is not None and not 1 <= bits <= code.message_bits:
            raise InputError(
                f"the payload has {bits} bits, but code {code.name} takes from 1 to {code.message_bits} at this size: "
                "change --bits, --blocks or --length"
            )
