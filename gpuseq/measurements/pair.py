"""Two decoders on the same frames. The tally is the first decoder's, with the second's counts as named counters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from gpuseq.measurements.decoding import DecodingErrors
from gpuseq.measurements.errors import ErrorCount
from gpuseq.measurements.paired_counts import BOTH_LOST, DIFFERS, paired
from gpuseq.model.part import Json
from gpuseq.model.plugin import Plugin
from gpuseq.model.point import Point
from gpuseq.model.stop import StopRule
from gpuseq.model.tally import Batch, Tally


@dataclass(frozen=True, kw_only=True)
class PairedErrors(DecodingErrors):
    subject = "a comparison"

    second: Point
    """The point of the second decoder. It has the same noise key as the first."""

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> None:
        """Return None: a comparison is made from two finished points, by `campaign.plan.jobs`."""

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
