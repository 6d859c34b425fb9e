"""Two decoders on the same frames. The tally is the first decoder's, with the second's counts as named counters."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

from gpuseq.measurements.decoding import DecodingErrors
from gpuseq.measurements.errors import ErrorCount
from gpuseq.model.part import Json
from gpuseq.model.plugin import Plugin
from gpuseq.model.point import Point
from gpuseq.model.stop import StopRule
from gpuseq.model.tally import Batch, Tally
from gpuseq.theory.intervals import TAIL, Z

# These name the counters of the frames that only one decoder lost, and of those that both lost.
DIFFERS, BOTH_LOST = "differs", "both_lost"


class Pair(NamedTuple):
    """The numbers of frames that only the first decoder lost, only the second, and both."""

    only_first: int
    only_second: int
    both: int

    @property
    def ratio(self) -> float | None:
        """The first decoder's frame error rate over the second's."""
        second = self.only_second + self.both
        return (self.only_first + self.both) / second if second else None

    @property
    def interval(self) -> tuple[float, float | None]:
        """The ratio's 95% interval, by Bonett and Price (2006), with their continuity correction.

        None stands for no upper limit.

        >>> [round(end, 2) for end in Pair(only_first=1, only_second=7, both=1).interval]
        [0.04, 1.13]
        """
        first, second, either = self.only_first + self.both, self.only_second + self.both, sum(self)
        if not first or not second:  # One decoder lost no frame, and then the limit has a closed form.
            limit = TAIL ** (1 / either) / (1 - TAIL ** (1 / either)) if either else 0.0
            return (0.0, 1 / limit) if second else (limit, None)
        together = math.sqrt((self.only_first + self.only_second + 2) / ((first + 1) * (second + 1)))
        apart = sum(math.sqrt((1 - (lost + 1) / (either + 2)) / (lost + 1)) for lost in (first, second))
        (low, high), (other_low, other_high) = (_wilson(lost, either, Z * together / apart) for lost in (first, second))
        return low / other_high, high / other_low

    @property
    def relative_half_width(self) -> float:
        low, high = self.interval
        return (high - low) / 2 / self.ratio if self.ratio and high else 1e3

    @property
    def p_value(self) -> float:
        """McNemar's exact test: if both rates are equal, a frame that only one loses is either's with chance 1/2.

        >>> round(Pair(only_first=1, only_second=7, both=1).p_value, 4)
        0.0703
        """
        from scipy.stats import binomtest

        differing = self.only_first + self.only_second
        return float(binomtest(self.only_first, differing).pvalue) if differing else 1.0


def paired(tally: Tally) -> Pair:
    both = int(tally.value(BOTH_LOST))
    only_first = tally.frame_errors - both
    return Pair(only_first, int(tally.value(DIFFERS)) - only_first, both)


def _wilson(count: int, trials: int, z: float) -> tuple[float, float]:
    """Return Wilson's interval of a share, with a continuity correction, that reaches z standard errors."""
    from scipy.stats import binomtest

    low, high = binomtest(count, trials).proportion_ci(math.erf(z / math.sqrt(2)), "wilsoncc")
    return float(low), float(high)


@dataclass(frozen=True, kw_only=True)
class PairedErrors(DecodingErrors):
    subject = "a comparison"

    second: Point
    """The point of the second decoder. It has the same noise key as the first."""

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> None:
        """Return None: a comparison is made from two complete points, when a grid is expanded."""

    @classmethod
    def from_stored(cls, stored: Json, read_point: Callable[[Json], Point]) -> Self | None:
        return cls(ml_bound="ml_bound" in stored, second=read_point(stored["versus"])) if "versus" in stored else None

    @property
    def stored(self) -> Json:
        # Both sides come from one curve, so the first has the second's keys of what is measured.
        return self.second.measurement.stored | {"versus": self.second.stored}

    @property
    def identity(self) -> Json:
        return {"versus": self.second.id}

    @property
    def campaign_keys(self) -> Json:
        return self.second.measurement.campaign_keys

    @property
    def plugins(self) -> list[Plugin]:
        return self.second.plugins

    def with_plugins(self, load: Callable[[Plugin], Plugin]) -> Self:
        return replace(self, second=self.second.with_plugins(load))

    def sides(self, point: Point) -> list[Point]:
        first = replace(point, measurement=ErrorCount(ml_bound=self.ml_bound))
        return [first, replace(self.second, code=point.code, source=point.source)]

    def combined(self, batches: list[Batch]) -> Batch:
        first, second = (batch.records for batch in batches)
        first_lost, second_lost = first["bit_errors"] > 0, second["bit_errors"] > 0
        values = {
            DIFFERS: first_lost != second_lost,
            BOTH_LOST: first_lost & second_lost,
            "second_gave_up": second["gave_up"] > 0,
            "second_bit_errors": second["bit_errors"],
            "second_steps": second["steps"],
        }
        return Batch(first, values, sum(batch.seconds for batch in batches), worth_replay=values[DIFFERS])

    def result_fields(self, point: Point, tally: Tally, stop_on: str) -> Json:
        return super().result_fields(point, tally, stop_on) | {"versus": self.second.id}

    def shortfalls(self, point: Point, tally: Tally, rule: StopRule) -> dict[str, float]:
        counts = paired(tally)
        return rule.shortfalls(sum(counts), counts.relative_half_width, rule.least_errors / max(sum(counts), 0.5))
