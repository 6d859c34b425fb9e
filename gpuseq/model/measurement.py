"""What every kind of measurement offers."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

from gpuseq.model import limits
from gpuseq.model.part import Json, Part

if TYPE_CHECKING:
    from gpuseq.model.layout import Frames
    from gpuseq.model.point import Point
    from gpuseq.model.stop import StopRule
    from gpuseq.model.tally import Batch, FailedFrames, Tally, Values
    from gpuseq.support.arrays import Array

RATES = ("fer", "ber", "ber_finished")
FIRST_CHECKPOINT = 64  # Goals are first checked at so many frames, and then at 80, 96, 112, 128, 160 and so on.


class Rate(NamedTuple):
    """An estimate with its 95% interval. A number that the frames cannot support is None."""

    value: float | None = None
    low: float | None = None
    high: float | None = None
    effective_errors: float | None = None
    """For weighted frames: the number of equally weighted errors that would give the same precision."""
    largest_share: float | None = None
    """The share of the weighted sum that its heaviest frame has."""
    unsure: bool = False
    """Too few frames carry the sum to give a value, so only its bounds are known."""
    rough: tuple[float, float, float] | None = None
    """For an unsure rate: a value and its ends that tend to read low. They may steer a search, but are never shown."""
    cautious: float | None = None
    """A second value, where the method's own error is known to lie between the two. The interval spans both."""

    @property
    def guess(self) -> Rate:
        return Rate(*self.rough) if self.rough else self

    def within(self, low: float = 0.0, high: float = 1.0) -> Rate:
        """Narrow the interval to bounds that are known from elsewhere, but never so far that it loses the estimate."""
        if self.low is None or self.high is None:
            return self
        estimate = self.guess.value or 0.0
        high = min(self.high, max(high, estimate))
        return self._replace(low=max(self.low, min(low, high if self.unsure else estimate)), high=high)

    @property
    def relative_half_width(self) -> float:
        """Half of the interval over the estimate. For an estimate of 0, it is 0 if that is exact, and else huge."""
        return ((self.high or 0) - (self.low or 0)) / 2 / self.value if self.value else 1e3 * bool(self.high != 0)


class Measurement(Part, ABC):
    """What is counted of a point's frames, what follows from the counts, and when there are enough of them.

    By default a stop rule is checked only at fixed numbers of frames, four for each doubling. That keeps the counts
    independent of how the work was split into batches.
    """

    name: ClassVar[str]
    """As `--measure` takes it."""
    subject: ClassVar[str]
    """What it measures, for messages."""
    quantities: ClassVar[Mapping[str, str]] = {}
    """The estimates that it adds to the JSON fields, each with `_low` and `_high`, and their names on a plot's axis."""
    stands_in_for: ClassVar[Mapping[str, str]] = {}
    """For a plot of another quantity: the estimate of its own that is drawn there, such as a bound beside `fer`."""
    other_fields: ClassVar[tuple[str, ...]] = ()
    """Further JSON fields that `result_fields` gives."""
    default_decoder: ClassVar[str | None] = None
    needs_llr: ClassVar[bool] = False
    needs_only_records: ClassVar[bool] = False
    """It takes nothing from a frame but its record, so the frame need never leave the GPU."""
    ends_inside_a_batch: ClassVar[bool] = False
    """It can find the very frame that meets a goal, by `frames_to_goal`."""
    ml_bound: bool = False
    """It also counts the errors that a maximum-likelihood decoder would make."""

    @classmethod
    @abstractmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Self | None:
        """Build it from the settings at one place of a grid, if they ask for this kind."""

    @classmethod
    @abstractmethod
    def from_stored(cls, stored: Json, read_point: Callable[[Json], Point]) -> Self | None:
        """Rebuild it from a point's stored form, if the measurement is of this kind."""

    @property
    @abstractmethod
    def stored(self) -> Json:
        """Its keys in a point's stored form."""

    @property
    def stored_with_decoder(self) -> Json:
        """Those of its keys that the stored form has among the decoder's."""
        return {}

    @property
    def identity(self) -> Json:
        """What it adds to the point's id."""
        return self.stored

    @property
    def campaign_keys(self) -> Json:
        """The keys of a campaign file that give it."""
        return {"measure": self.name}

    def check(self, point: Point) -> None:
        """Raise InputError if the point's other parts do not go with this measurement."""

    def has_bound(self, point: Point) -> bool:
        """Say whether it gives `fer_bound` for this point."""
        return False

    def ceiling(self, point: Point) -> float:
        """Return the value that a rate in bits a symbol has on a channel without errors."""
        return point.code.message_bits / point.code.symbols

    def sides(self, point: Point) -> list[Point]:
        """Return the points that each decode this point's frames. Only a comparison has more than one."""
        return [point]

    def values(self, point: Point, frames: Frames, stop: Array) -> Values:
        """Return further numbers for each frame of a decoded batch. A tally keeps their sums as named counters."""
        return {}

    def frame_memory(self, point: Point) -> int:
        """Return the bytes that `values` takes for each frame in progress, where that can be much."""
        return 0

    def most_frames(self, point: Point) -> int:
        """Return how many frames' `values` may be held at once."""
        return limits.BATCH

    def combined(self, batches: list[Batch]) -> Batch:
        """Turn the batches of its `sides`, which have the weights of a source too, into the one that is tallied."""
        return batches[0]

    @abstractmethod
    def rates(self, point: Point, tally: Tally) -> dict[str, Rate]:
        """Return its estimates by the names of their JSON fields."""

    def result_fields(self, point: Point, tally: Tally, stop_on: str) -> Json:
        """Return the JSON fields that follow from the counts."""
        rates = self.rates(point, tally).items()
        ends = {name + end: rate[index] for name, rate in rates for index, end in enumerate(("", "_low", "_high"))}
        return ends | {"unsure": " ".join(name for name, rate in rates if rate.unsure) or None}

    def shortfalls(self, point: Point, tally: Tally, rule: StopRule) -> dict[str, float]:
        """For each goal of the rule, say about how many times the present frames it takes. At most 1 means met.

        The methods below rest on this one, so a measurement gives either this one or all of them.
        """
        raise NotImplementedError

    def goal_met(self, point: Point, tally: Tally, rule: StopRule) -> str | None:
        """Return "max_errors" or "precision", if the tally meets that goal of the rule."""
        if not is_checkpoint(tally.frames):
            return None
        return next((goal for goal, factor in self.shortfalls(point, tally, rule).items() if factor <= 1), None)

    def next_checkpoint(self, point: Point, rule: StopRule, frames: int) -> float:
        """Return the next number of frames at which a batch must end, so that the goals can be checked."""
        return _checkpoint_after(frames)

    def frames_to_goal(self, point: Point, tally: Tally, rule: StopRule, failed: FailedFrames) -> int | None:
        """Return how many frames of the next batch meet a goal, if one is met in the middle of it."""
        return None

    def expected_frames(self, point: Point, tally: Tally, rule: StopRule) -> float:
        """Guess at how many frames a goal will be met. A low guess wastes no work."""
        factor = min(self.shortfalls(point, tally, rule).values(), default=math.inf)
        return _checkpoint_after(int(tally.frames * min(max(factor, 1), 1e6)))


def is_checkpoint(frames: int) -> bool:
    return frames == _checkpoint_after(frames - 1)


def _checkpoint_after(frames: int) -> int:
    """Return the next number of frames at which goals are checked.

    >>> [_checkpoint_after(frames) for frames in (0, 64, 79, 112, 128, 1000)]
    [64, 80, 80, 128, 160, 1024]
    """
    step = 2 ** max(frames.bit_length() - 3, 0)
    return max((frames // step + 1) * step, FIRST_CHECKPOINT)
