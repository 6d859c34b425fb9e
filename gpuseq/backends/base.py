"""What a back end is."""

from collections.abc import Hashable
from enum import IntEnum
from typing import NamedTuple, Protocol

import numpy as np

from gpuseq.errors import RunError
from gpuseq.model.layout import Frames
from gpuseq.model.point import Point
from gpuseq.model.tally import KEPT_FAILURES, RECORD, FailedFrames, Tally
from gpuseq.support.arrays import Array
from gpuseq.support.stop_flag import StopFlag


class Wanted(IntEnum):
    """What is wanted of a task's frames. Each includes those before it."""

    TALLY = 0
    FAILED_FRAMES = 1
    RECORDS = 2


class Timing(NamedTuple):
    """Where a task's time went on a GPU, in seconds. Waiting for its turn is in neither part."""

    bulk: float = 0.0
    """For this long, it had enough frames to fill the device."""
    tail: float = 0.0
    """For this long, only its slowest frames were left."""

    def plus(self, other: "Timing") -> "Timing":
        return Timing(self.bulk + other.bulk, self.tail + other.tail)


class Counted(NamedTuple):
    """What a device made of some frames."""

    tally: Tally
    failed: FailedFrames
    """These are in the order of their places. Unless all failed frames were wanted, they are only some."""
    undecided: Array
    """The CPU must simulate the few frames at these places. They are in none of the other fields."""
    records: Array | None
    timing: Timing = Timing()

    def plus(self, other: "Counted") -> "Counted":
        """Add other frames of the same task. The record of a frame that a part lacks is zero there."""
        places = np.concatenate([self.failed.places, other.failed.places])
        order = np.argsort(places, kind="stable")
        failed = FailedFrames(places[order], np.concatenate([self.failed.records, other.failed.records])[order])
        records = None
        if self.records is not None and other.records is not None:
            records = (self.records.view(np.int32) + other.records.view(np.int32)).view(RECORD)
        undecided = np.concatenate([self.undecided, other.undecided])
        return Counted(self.tally + other.tally, failed, undecided, records, self.timing.plus(other.timing))


def lost_frames(point: Point, numbers: range, places: Array, wanted: Wanted) -> Counted:
    """Count the frames at these places, which have no trace and so are lost whole."""
    bits, count = point.code.message_bits, len(places)
    if wanted == Wanted.TALLY and count > KEPT_FAILURES:
        places = np.partition(places, KEPT_FAILURES)[:KEPT_FAILURES]
    places, lost = np.sort(places).astype(np.int64), np.array((bits, 0, 1, 0), RECORD)
    failures = numbers.start + numbers.step * places[:KEPT_FAILURES]
    tally = Tally(count, count, count, count * bits, count * bits**2, failures=failures)
    tally.histogram[0], records = count, None
    if wanted == Wanted.RECORDS:
        records = np.zeros(len(numbers), RECORD)
        records[places] = lost
    return Counted(tally, FailedFrames(places, np.full(len(places), lost)), places[:0], records)


class CardUnavailable(RunError):
    """A GPU is taken by another program, or has too little free memory. Others can still do its work."""


class Backend(Hashable, Protocol):
    """The CPU or one GPU. Its methods may be called from `slots` threads at once."""

    @property
    def name(self) -> str: ...
    @property
    def slots(self) -> int: ...

    @property
    def description(self) -> str:
        """Name the back end and its hardware, for the user and for the results file."""

    def check(self, point: Point) -> None:
        """Raise InputError if the point is too large."""

    def width(self, point: Point, stop: StopFlag | None = None) -> int:
        """Compile and build all that a point needs. Return how many of its frames can be worked on at once."""

    def decode(self, point: Point, frames: Frames, stop: StopFlag) -> None:
        """Fill `decoded`, `outcomes` and `llr` from `offset`, `traces` and `lengths`, all on the host."""

    def most_frames(self, point: Point, wanted: Wanted) -> int:
        """Return the most frames that `count` takes at once."""

    def count(self, point: Point, frames: range, wanted: Wanted, stop: StopFlag) -> Counted | None:
        """Draw, decode and tally these frames; or return None if the host must do a part of that."""
