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

GROWTH = 16  # A batch is at most this many times as large as the largest that has come back.
LEAST_SECONDS = 0.01  # A batch that takes less time than this costs more to hand out than it can waste.
AHEAD = 8  # While a slow batch is out, each worker may run this many batches ahead of it.
ROUNDS = 16  # A GPU is efficient on a batch of this many times the frames that it works on at once.
# A GPU's batch has a bulk, which fills the device, and a tail, in which it waits for a few slow frames. The bulk should
# take this many times as long as the tail.
BULK_PER_TAIL = 1.5


class Durations(NamedTuple):
    """How long a batch should take, in seconds."""

    usual: float
    longest: float
    """A GPU's batch may take this long, if it needs that to be efficient."""


@dataclass
class _Pace:
    """The speed of one crew on one point, as its batches have shown it."""

    slots: int = 1
    """The crew can work on this many batches at once."""
    width: int = 1
    """The frames that a worker takes on at once: 1 on the CPU, thousands on a GPU."""
    largest: int = 0
    """The largest batch that has come back. The times are those of the latest one that was not much smaller."""
    seconds_per_frame: float = 0.0
    bulk_seconds_per_frame: float = 0.0
    tail_seconds: float = 0.0

    @property
    def frames_per_second(self) -> float:
        return self.slots / self.seconds_per_frame if self.largest else 0.0

    def size_for(self, durations: Durations) -> float:
        """Return the number of frames that a batch of the wanted duration has."""
        if self.bulk_seconds_per_frame:  # The tail takes the same time at any size, so only the bulk is sized.
            seconds = max(durations.usual, min(BULK_PER_TAIL * self.tail_seconds, durations.longest / 2))
            return min(seconds / self.bulk_seconds_per_frame, GROWTH**2 * self.largest)
        size = durations.usual / self.seconds_per_frame
        if self.width > 1:
            size = max(size, min(ROUNDS * self.width, durations.longest / self.seconds_per_frame))
        # A GPU takes as long for a few frames as for thousands, so its first batches say nothing about its speed.
        return max(min(size, GROWTH * self.largest), self.width // GROWTH)

    @property
    def least_size(self) -> float:
        """The size below which a batch is hardly quicker."""
        seconds = max(LEAST_SECONDS, self.tail_seconds / 2 * bool(self.bulk_seconds_per_frame))
        return seconds / (self.bulk_seconds_per_frame or self.seconds_per_frame)


class BatchPlanner:
    """Cuts one point's frames into batches, and remembers those that have been handed out."""

    def __init__(self, counted: int, first_size: int, fixed_size: int | None) -> None:
        self.issued = counted
        """The frames before this one have been counted or handed out."""
        self._first_size, self._fixed_size = first_size, fixed_size
        self._paces: dict[Hashable, _Pace] = {}
        self._open: dict[int, tuple[int, Hashable]] = {}
        """By its start, the end and the crew of each batch that is out, or back but not counted."""

    @property
    def frames_per_second(self) -> float:
        """The speed of all crews together, if they worked on this point alone; 0 until a batch has come back."""
        return sum(pace.frames_per_second for pace in self._paces.values())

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
            workers_share = math.ceil(wanted * pace.frames_per_second / self.frames_per_second / slots)
            size = int(min(max(workers_share, pace.least_size), pace.size_for(durations), limits.TASK_FRAMES))
        batch = range(self.issued, min(self.issued + max(size, 1), end))
        self.issued, self._open[batch.start] = batch.stop, (batch.stop, crew)
        return batch

    def _must_wait(self, crew: Hashable, pace: _Pace, wanted: int) -> bool:
        """Say whether a crew has enough batches out. One that has not been timed yet gets one for each slot."""
        if not pace.largest:
            return sum(owner == crew for _, owner in self._open.values()) >= pace.slots
        if wanted < pace.tail_seconds * sum(own.frames_per_second for own in self._paces.values() if own.width == 1):
            return True  # The CPU will finish the point before this GPU could finish any batch.
        # A GPU's batch takes far longer than those of the CPU, so more of those may wait behind it.
        ahead = AHEAD * GROWTH if len(self._paces) > 1 else AHEAD
        return len(self._open) >= ahead * sum(own.slots for own in self._paces.values())

    def accepts(self, batch: range, seconds: float, width: int, timing: Timing = Timing()) -> bool:  # noqa: B008
        """Say whether a batch that came back is still wanted, and learn from its time how large the next may be."""
        end, crew = self._open.get(batch.start, (None, None))
        if end != batch.stop:
            return False
        pace = self._paces[crew]
        if width > pace.width:  # Remote workers have moved to a GPU, so the timings of their CPU no longer hold.
            pace.width, pace.largest = width, 0
        if width == pace.width or width > 1:
            if GROWTH * len(batch) >= pace.largest:
                pace.seconds_per_frame = max(seconds, 1e-6) / len(batch)
                pace.bulk_seconds_per_frame, pace.tail_seconds = timing.bulk / len(batch), timing.tail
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
