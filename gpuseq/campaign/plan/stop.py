"""When a point has enough frames."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gpuseq.campaign.results.pairs import paired
from gpuseq.campaign.results.rates import LEAST_EFFECTIVE, Sums, achievable_rate, rate_of
from gpuseq.errors import InputError, check_choice, check_range
from gpuseq.model import limits
from gpuseq.model.point import Point
from gpuseq.model.shard import Shard
from gpuseq.model.tally import Tally
from gpuseq.settings.declared import RATES
from gpuseq.support.arrays import Array
from gpuseq.theory.intervals import Z, effective_trials, interval

DEFAULT_ERRORS, DEFAULT_FRAMES = 100, 10**6
FIRST_LOOK = 64  # frames; later looks follow at 80, 96, 112, 128, 160 and so on


@dataclass(frozen=True)
class StopRule:
    """Whichever is met first. A point's counts do not depend on how its work was split.

    A point that just counts errors stops at the very frame that meets the rule. One with further sums (weights, soft
    output, a second decoder) is looked at only after fixed numbers of frames, four for each doubling.
    """

    max_frames: int | None = None
    max_errors: int | None = None
    precision: float | None = None
    stop_on: str = "fer"
    least_errors: int = 20
    """Before `precision` can be met."""

    def __post_init__(self) -> None:
        check_choice("stop_on", self.stop_on, RATES)
        if self.precision is not None and not 0 < self.precision < math.inf:
            raise InputError(f"precision is {self.precision:g}, but must be above 0, such as 0.1 for ±10%")

    def settled(self, noiseless: bool, clusters: int | None) -> "StopRule":
        """With the defaults: one pass over recorded `clusters`, and a frame budget wherever no error can occur."""
        for name in ("max_frames", "max_errors"):
            if getattr(self, name) is not None:
                check_range(name, getattr(self, name), 1, limits.FRAMES)
        if self.max_frames is not None:
            return self
        if clusters is not None:
            return replace(self, max_frames=clusters)
        if self.max_errors is None and self.precision is None:
            return replace(self, max_frames=DEFAULT_FRAMES, max_errors=DEFAULT_ERRORS)
        return replace(self, max_frames=DEFAULT_FRAMES) if noiseless else self

    def share(self, shard: Shard) -> "StopRule":
        """One shard's part of the budgets."""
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
        """Besides its budget."""
        return self.max_errors is not None or self.precision is not None

    def cuts(self, point: Point) -> bool:
        """Whether it can be met in the middle of a batch."""
        return self.has_goal and not point.has_sums

    def next_look(self, frames: int, point: Point) -> int:
        """The next number of frames at which a batch must end."""
        return min(_look_after(frames), self.budget) if self.has_goal and point.has_sums else self.budget

    def met_by(self, tally: Tally, point: Point) -> str | None:
        """The name of the part that is met."""
        if point.has_sums:
            looked_at = self.has_goal and tally.frames == _look_after(tally.frames - 1)
            met = [goal for goal, needed in self._shortfalls(tally, point).items() if needed <= 1] if looked_at else []
            return met[0] if met else "max_frames" if tally.frames >= self.budget else None
        sums = Sums.of(tally, self.stop_on, point.code.message_bits)
        if self.max_errors is not None and sums.wrong_frames >= self.max_errors:
            return "max_errors"
        frames, wrong, errors, squared = np.array(sums[:4], np.float64)[:, None]
        if self._first_precise(frames, wrong, errors, squared, sums.size) is not None:
            return "precision"
        return "max_frames" if tally.frames >= self.budget else None

    def cut(self, tally: Tally, point: Point, places: Array, records: Array) -> int | None:
        """How many frames of the next batch it takes to meet the rule by their errors, if they do.

        `records` are those of the batch's frames that are wrong or given up, and `places` says which these are.
        """
        if not self.cuts(point):
            return None
        sums = Sums.of(tally, self.stop_on, point.code.message_bits)
        left_out = records["gave_up"] * (self.stop_on == "ber_finished")
        wrong = (records["bit_errors"] > 0) & (left_out == 0)
        taken = places[wrong] + 1
        last = len(taken) if self.max_errors is None else self.max_errors - sums.wrong_frames - 1
        if self.precision is not None:
            errors = np.minimum(records["bit_errors"][wrong], sums.size).astype(np.float64)
            precise = self._first_precise(
                sums.frames + taken - np.cumsum(left_out)[wrong],
                sums.wrong_frames + 1 + np.arange(len(taken)),
                float(sums.errors) + np.cumsum(errors),
                float(sums.squared) + np.cumsum(errors * errors),
                sums.size,
            )
            last = last if precise is None else min(last, precise)
        return int(taken[last]) if last < len(taken) else None

    def expected_frames(self, tally: Tally, point: Point) -> int:
        """A guess at the frames that the point will have in the end, on the low side."""
        if point.has_sums:
            needed = min(self._shortfalls(tally, point).values(), default=math.inf)
            look = _look_after(int(tally.frames * min(max(needed, 1), 1e6))) if self.has_goal else self.budget
            return min(look, self.budget)
        sums, guesses = Sums.of(tally, self.stop_on, point.code.message_bits), [float(self.budget)]
        per_error = (tally.frames + 1) / (sums.wrong_frames + math.sqrt(sums.wrong_frames) + 1)
        if self.max_errors is not None:
            guesses.append(tally.frames + (self.max_errors - sums.wrong_frames) * per_error)
        if self.precision is not None:
            guess = tally.frames + (self.least_errors - sums.wrong_frames) * per_error
            if sums.wrong_frames >= self.least_errors:
                width = float(_normal_half_width(sums.frames, sums.errors, sums.squared, sums.size))
                guess = tally.frames * max(min(width / self.precision, 1e6) ** 2, 1.05)
            guesses.append(guess)
        return math.ceil(min(guesses))

    def _shortfalls(self, tally: Tally, point: Point) -> dict[str, float]:
        """For each goal of a point with further sums: about how many times its present frames that goal takes."""
        errors: float = Sums.of(tally, self.stop_on, point.code.message_bits).wrong_frames
        if point.versus:
            pair = paired(tally)
            errors, width = pair.only_first + pair.only_second + pair.both, pair.relative_half_width
            least = self.least_errors / max(errors, 0.5)
        else:
            rate = achievable_rate(point, tally) if point.soft else rate_of(point, tally, self.stop_on)
            width = ((rate.high or 0) - (rate.low or 0)) / 2 / rate.value if rate.value else 1e3 * bool(rate.high != 0)
            errors, least = (rate.effective_errors or 0) if point.rare else errors, 0.0
            if rate.unsure or not tally.frames:
                least = max(LEAST_EFFECTIVE / max(errors, 1), 1.01)
        goals = {
            "max_errors": self.max_errors and self.max_errors / max(errors, 0.5),
            "precision": self.precision and (width / self.precision) ** 2,
        }
        return {
            goal: max(needed, least * (point.rare or goal == "precision"))
            for goal, needed in goals.items()
            if needed is not None
        }

    def _first_precise(self, frames: Array, wrong: Array, errors: Array, squared: Array, size: int) -> int | None:
        if self.precision is None:
            return None
        # The normal interval is cheap, and narrower than the reported one, so it sifts out most candidates.
        enough = np.flatnonzero(wrong >= self.least_errors)
        near = enough[
            _normal_half_width(frames[enough], errors[enough], squared[enough], size) <= 1.01 * self.precision
        ]
        for first in range(0, len(near), 1024):
            some = near[first : first + 1024]
            low, high = interval(frames[some], errors[some], squared[some], size)
            met = some[(high - low) / 2 <= self.precision * errors[some] / (frames[some] * size)]
            if len(met):
                return int(met[0])
        return None


def _look_after(frames: int) -> int:
    """
    >>> [_look_after(frames) for frames in (0, 64, 79, 112, 128, 1000)]
    [64, 80, 80, 128, 160, 1024]
    """
    step = 2 ** max(frames.bit_length() - 3, 0)
    return max((frames // step + 1) * step, FIRST_LOOK)


def _normal_half_width(frames: Array | int, errors: Array | int, squared: Array | int, size: int) -> Array:
    rate = np.asarray(errors, np.float64) / np.asarray(frames, np.float64) / size
    return np.asarray(Z * np.sqrt((1 - rate) / (rate * effective_trials(frames, errors, squared, size))))
