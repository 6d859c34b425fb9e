"""Which frames of a point to hand out next, and how many at a time.

Frames are counted within the point's shard here: 0 is the shard's first frame, 1 its second, and so on. Each crew of
workers takes its next batch when it has room, so each gets frames in proportion to its speed.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

from gpuseq.backends.base import Timing
from gpuseq.model import limits

GROWTH = 16  # a batch is at most this many times the largest that has come back
LEAST_SECONDS = 0.01  # a shorter batch costs more to hand out than it can waste
AHEAD = 8  # batches for each worker that may wait behind a slow one; GROWTH times as many behind those of a GPU
ROUNDS = 16  # a GPU is efficient on a batch of so many times the frames that it works on at once
BULK_FOR_A_TAIL = 1.5  # seconds in which a GPU's batch fills the device, for each in which it waits for slow frames


class Durations(NamedTuple):
    """How long a batch should take, in seconds."""

    usual: float
    longest: float
    """A GPU's batch may take this long, if it needs that to be efficient."""


@dataclass
class _Pace:
    """What the batches of one crew have shown."""

    slots: int = 1
    width: int = 1
    """The frames that a worker takes on at once: 1 on the CPU, thousands on a GPU."""
    largest: int = 0
    """The largest batch that has come back. The times are those of the latest one that was not much smaller."""
    seconds_a_frame: float = 0.0
    bulk_seconds_a_frame: float = 0.0
    tail_seconds: float = 0.0

    @property
    def frames_a_second(self) -> float:
        return self.slots / self.seconds_a_frame if self.largest else 0.0

    def size_for(self, durations: Durations) -> float:
        if self.bulk_seconds_a_frame:  # the tail takes the same time for any size, so size the rest by its throughput
            seconds = max(durations.usual, min(BULK_FOR_A_TAIL * self.tail_seconds, durations.longest / 2))
            return min(seconds / self.bulk_seconds_a_frame, GROWTH**2 * self.largest)
        size = durations.usual / self.seconds_a_frame
        if self.width > 1:
            size = max(size, min(ROUNDS * self.width, durations.longest / self.seconds_a_frame))
        # A GPU takes as long for a few frames as for thousands, so its first batches say nothing about its speed.
        return max(min(size, GROWTH * self.largest), self.width // GROWTH)

    @property
    def least_size(self) -> float:
        """The size below which a batch is hardly quicker."""
        seconds = max(LEAST_SECONDS, self.tail_seconds / 2 * bool(self.bulk_seconds_a_frame))
        return seconds / (self.bulk_seconds_a_frame or self.seconds_a_frame)


class BatchPlanner:
    def __init__(self, counted: int, first_size: int, fixed_size: int | None) -> None:
        self.issued = counted
        """The frames before this one have been counted or handed out."""
        self._first_size, self._fixed_size = first_size, fixed_size
        self._paces: dict[Hashable, _Pace] = {}
        self._open: dict[int, tuple[int, Hashable]] = {}
        """By its start, the end and the crew of each batch that is out, or back but not counted."""

    @property
    def frames_a_second(self) -> float:
        """The speed of all crews together, if they worked on this point alone; 0 until a batch has come back."""
        return sum(pace.frames_a_second for pace in self._paces.values())

    def next_batch(self, crew: Hashable, slots: int, expected: int, end: int, durations: Durations) -> range | None:
        """Return a crew's next batch, which ends by `end`.

        `expected` is the frame at which the stop rule will probably be met. There is no next batch while those that
        are out may reach it, or while too many are out.
        """
        pace, wanted = self._paces.setdefault(crew, _Pace()), expected - self.issued
        pace.slots = slots
        if self._open and (wanted <= 0 or self._must_wait(crew, pace, wanted)):
            return None
        size = self._fixed_size or self._first_size
        if pace.largest and not self._fixed_size:
            workers_share = math.ceil(wanted * pace.frames_a_second / self.frames_a_second / slots)
            size = int(min(max(workers_share, pace.least_size), pace.size_for(durations), limits.TASK_FRAMES))
        batch = range(self.issued, min(self.issued + max(size, 1), end))
        self.issued, self._open[batch.start] = batch.stop, (batch.stop, crew)
        return batch

    def _must_wait(self, crew: Hashable, pace: _Pace, wanted: int) -> bool:
        if not pace.largest:
            return sum(owner == crew for _, owner in self._open.values()) >= pace.slots
        if wanted < pace.tail_seconds * sum(own.frames_a_second for own in self._paces.values() if own.width == 1):
            return True  # the CPU does the rest before this card would be done with any batch
        ahead = AHEAD * GROWTH if len(self._paces) > 1 else AHEAD
        return len(self._open) >= ahead * sum(own.slots for own in self._paces.values())

    def accepts(self, batch: range, seconds: float, width: int, timing: Timing = Timing()) -> bool:  # noqa: B008
        """Say whether a batch that came back is still wanted, and learn from its time how large the next may be."""
        end, crew = self._open.get(batch.start, (None, None))
        if end != batch.stop:
            return False
        pace = self._paces[crew]
        if width > pace.width:  # remote workers have taken up a GPU, so what their CPU took says nothing any more
            pace.width, pace.largest = width, 0
        if width == pace.width or width > 1:
            if GROWTH * len(batch) >= pace.largest:
                pace.seconds_a_frame = max(seconds, 1e-6) / len(batch)
                pace.bulk_seconds_a_frame, pace.tail_seconds = timing.bulk / len(batch), timing.tail
            pace.largest = max(pace.largest, len(batch))
        return True

    def counted_up_to(self, frames: int, start_over: bool) -> None:
        """Forget the batches before `frames`. With `start_over`, those after it are void, and are handed out again."""
        if start_over:
            self.issued, self._open = frames, {}
        while self._open and (first := next(iter(self._open))) < frames:
            del self._open[first]

    def forget(self, crew: Hashable, counted: int) -> None:
        """Do without a crew. All batches after the counted frames are handed out again."""
        self._paces.pop(crew, None)
        self.counted_up_to(counted, start_over=True)
