"""When a point has enough frames."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from gpuseq.errors import InputError, check_choice, check_range
from gpuseq.model import limits
from gpuseq.model.measurement import RATES
from gpuseq.model.point import Point
from gpuseq.model.shard import Shard

if TYPE_CHECKING:
    from gpuseq.model.tally import FailedFrames, Tally

DEFAULT_ERRORS, DEFAULT_FRAMES = 100, 10**6


@dataclass(frozen=True)
class StopRule:
    """A budget of frames, and up to two goals: a number of errors, and a precision. The first to be met ends a point.

    The point's measurement says how far a tally is from the goals. The counts never depend on how the work was split.
    """

    max_frames: int | None = None
    max_errors: int | None = None
    precision: float | None = None
    stop_on: str = "fer"
    least_errors: int = 20
    """The errors that a point must have before it can meet `precision`."""

    def __post_init__(self) -> None:
        check_choice("stop_on", self.stop_on, RATES)
        if self.precision is not None and not 0 < self.precision < math.inf:
            raise InputError(f"precision is {self.precision:g}, but must be above 0, such as 0.1 for ±10%")

    def settled(self, noiseless: bool, clusters: int | None) -> StopRule:
        """Fill in the defaults: at most one pass over recorded `clusters`, and a frame budget if no error can occur."""
        for name in ("max_frames", "max_errors"):
            if getattr(self, name) is not None:
                check_range(name, getattr(self, name), 1, limits.FRAMES)
        if clusters is not None:
            return replace(self, max_frames=min(self.max_frames or clusters, clusters))
        if self.max_frames is not None:
            return self
        if self.max_errors is None and self.precision is None:
            return replace(self, max_frames=DEFAULT_FRAMES, max_errors=DEFAULT_ERRORS)
        return replace(self, max_frames=DEFAULT_FRAMES) if noiseless else self

    def share(self, shard: Shard) -> StopRule:
        """Return one shard's part of the budget and the goals."""
        # The relative error of the joined shards is that of one shard over the square root of their number.
        return StopRule(
            max_frames=self.max_frames and shard.share(self.max_frames),
            max_errors=self.max_errors and -(-self.max_errors // shard.count),
            precision=self.precision and self.precision * math.sqrt(shard.count),
            stop_on=self.stop_on,
            least_errors=-(-self.least_errors // shard.count),
        )

    @property
    def budget(self) -> int:
        return limits.FRAMES if self.max_frames is None else self.max_frames

    @property
    def has_goal(self) -> bool:
        """Whether anything but the budget can end a point."""
        return self.max_errors is not None or self.precision is not None

    def met_by(self, tally: Tally, point: Point) -> str | None:
        """Return the name of the goal that the tally meets, or "max_frames" if it has used up the budget."""
        goal = point.measurement.goal_met(point, tally, self) if self.has_goal else None
        return goal or ("max_frames" if tally.frames >= self.budget else None)

    def next_checkpoint(self, frames: int, point: Point) -> int:
        """Return the next number of frames at which a batch must end."""
        checkpoint = point.measurement.next_checkpoint(point, self, frames) if self.has_goal else math.inf
        return int(min(checkpoint, self.budget))

    def can_end_inside_a_batch(self, point: Point) -> bool:
        return self.has_goal and point.measurement.ends_inside_a_batch

    def frames_to_goal(self, tally: Tally, point: Point, failed: FailedFrames) -> int | None:
        """Return how many frames of the next batch meet a goal, if one is met inside it."""
        return point.measurement.frames_to_goal(point, tally, self, failed) if self.has_goal else None

    def expected_frames(self, tally: Tally, point: Point) -> int:
        """Guess, on the low side, how many frames the point will have in the end."""
        guess = point.measurement.expected_frames(point, tally, self) if self.has_goal else math.inf
        return math.ceil(min(guess, self.budget))

    def shortfalls(self, errors: float, relative_half_width: float, least: float = 0.0) -> dict[str, float]:
        """For each goal, say how many times the frames so far it takes, given their errors and their precision.

        `least` is the factor that the precision needs in any case, for its interval to be trusted.
        """
        factors = {}
        if self.max_errors is not None:
            factors["max_errors"] = self.max_errors / max(errors, 0.5)
        if self.precision is not None:
            factors["precision"] = max((relative_half_width / self.precision) ** 2, least)
        return factors
