"""What all measurements of a decoder's errors share: error rates, give-ups, effort and the ML bound."""

import math
from dataclasses import dataclass
from typing import ClassVar

from gpuseq.errors import InputError
from gpuseq.measurements import symbol_errors
from gpuseq.measurements.rates import error_rate
from gpuseq.model import limits
from gpuseq.model.layout import Frames
from gpuseq.model.measurement import RATES, Measurement, Rate
from gpuseq.model.part import Json
from gpuseq.model.point import Point
from gpuseq.model.tally import STEP_EDGES, Tally, Values
from gpuseq.support.arrays import Array
from gpuseq.theory.pareto import pareto_slope
from gpuseq.theory.sizes import trellis_nodes

MOST_TRELLIS_TRACES = 8  # The paper's ratio ν is given up to so many traces, which is the most that fano takes.


@dataclass(frozen=True, kw_only=True)
class DecodingErrors(Measurement):
    name = "errors"
    subject = "errors"
    other_fields: ClassVar[tuple[str, ...]] = (
        "undetected", "pareto_slope", "pareto_slope_low", "pareto_slope_high", "ser", "ser_low", "ser_high",
    )  # fmt: skip

    ml_bound: bool = False

    @property
    def stored(self) -> Json:
        return {"ml_bound": True} if self.ml_bound else {}

    @property
    def campaign_keys(self) -> Json:
        return {"ml_bound": True} if self.ml_bound else {}

    def check(self, point: Point) -> None:
        if not point.decoder.decides:
            raise InputError(f"{point.decoder.name} finds no message, so it is no decoder: use `gpuseq limit`")
        if self.ml_bound and not point.source.is_memoryless:
            raise InputError("--ml-bound needs the channel's own law, so it is for the channel of --p alone")
        if self.ml_bound and point.code.tree is None:
            raise InputError(f"--ml-bound needs a code with a tree, and code {point.code.name!r} has none")

    def values(self, point: Point, frames: Frames, stop: Array) -> Values:
        return symbol_errors.values(point, frames)

    def rates(self, point: Point, tally: Tally) -> dict[str, Rate]:
        """Return the error rates. A wrong bit lies in a wrong frame, so no interval reaches above that of `fer`."""
        most = error_rate(point, tally, "fer").high or 1
        rates = {name: error_rate(point, tally, name).within(high=most) for name in RATES}
        return rates | {"ser": symbol_errors.rate(point, tally, rates["ber"])}

    def result_fields(self, point: Point, tally: Tally, stop_on: str) -> Json:
        fields = super().result_fields(point, tally, stop_on)
        if point.code.outer_code is not None:  # a frame that fails the outer check counts as given up
            fields["undetected"] = tally.finished_frame_errors
        if self.ml_bound:
            fields |= {
                "ml_errors": tally.ml_errors,
                "ml_bound": tally.ml_errors / tally.frames if tally.frames else None,
            }
        return fields | (self.frame_fields(point, tally) if tally.frames else {})

    def frame_fields(self, point: Point, tally: Tally) -> Json:
        """Return the share of give-ups and the effort, for a tally that has frames."""
        frames, fields = tally.frames, {"gave_up_share": tally.gave_up / tally.frames}
        if not point.decoder.counts_steps and not tally.steps:
            return fields
        spread = frames * tally.steps_squared - tally.steps**2
        if (max_steps := point.decoder.setting("max_steps")) and (
            slope := pareto_slope(tally.histogram, STEP_EDGES, max_steps)
        ):
            fields |= dict(zip(("pareto_slope", "pareto_slope_low", "pareto_slope_high"), slope, strict=True))
        return fields | {
            "steps": tally.steps / frames,
            "steps_se": math.sqrt(spread / (frames - 1)) / frames if frames > 1 else None,
            "nu": _effort_ratio(point, tally),
        }


def _effort_ratio(point: Point, tally: Tally) -> float | None:
    """Return ν, the nodes of the trellis over the mean steps; None where the paper's trellis does not apply."""
    if point.code.tree is None or point.traces > MOST_TRELLIS_TRACES or not tally.steps:
        return None
    changes = point.decoder.drift_changes or (limits.DEFAULT_DRIFT_CHANGE,) * 2
    return trellis_nodes(point.tree, point.traces, *changes) * tally.frames / tally.steps
