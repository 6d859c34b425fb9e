"""Which frames of a point to hand out next, and how many at a time.

Frames are counted within the point's shard here: 0 is the shard's first frame, 1 its second, and so on.
"""

import math
from typing import NamedTuple

from gpuseq.campaign.tasks import piece_size

GROWTH = 16  # a batch is at most this many times the largest that has come back
LEAST_SECONDS = 0.01  # a shorter batch costs more to hand out than it can waste
AHEAD = 8  # batches for each worker that may wait behind a slow one
ROUNDS = 16  # a GPU is efficient on a batch of so many times the frames that it works on at once


class Durations(NamedTuple):
    """How long a batch should take, in seconds."""

    usual: float
    longest: float
    """A GPU's batch may take this long, if it needs that to be efficient."""


class BatchPlanner:
    def __init__(self, counted: int, first_size: int, largest_size: int, fixed_size: int | None) -> None:
        self.issued = counted
        """The frames before this one have been counted or handed out."""
        self.seconds_a_frame = 0.0
        self._first_size, self._largest_size, self._fixed_size = first_size, largest_size, fixed_size
        self._largest_done = 0
        self._width = 1  # the frames that the back end works on at once: 1 on the CPU, thousands on a GPU
        self._open: dict[int, int] = {}  # from the start to the end of each batch that is out, or back but not counted

    def next_batch(self, expected: int, end: int, slots: int, durations: Durations) -> range | None:
        """Return the next batch, which ends by `end`.

        `expected` is the frame at which the stop rule will probably be met. There is no next batch while those that
        are out may reach it, or while too many are out.
        """
        wanted = expected - self.issued
        if self._open and (wanted <= 0 or len(self._open) >= slots * (AHEAD if self._largest_done else 1)):
            return None
        size = self._fixed_size or self._first_size
        if self._largest_done and not self._fixed_size:
            workers_share = max(math.ceil(wanted / slots), LEAST_SECONDS / self.seconds_a_frame)
            largest = self._largest_size if self._width == 1 else max(self._largest_size, piece_size(self._width))
            size = int(min(workers_share, self._size_for_time(durations), largest))
        batch = range(self.issued, min(self.issued + max(size, 1), end))
        self.issued, self._open[batch.start] = batch.stop, batch.stop
        return batch

    def _size_for_time(self, durations: Durations) -> float:
        size = durations.usual / self.seconds_a_frame
        if self._width > 1:
            size = max(size, min(ROUNDS * self._width, durations.longest / self.seconds_a_frame))
        # A GPU takes as long for a few frames as for thousands, so its first batches say nothing about its speed.
        return max(min(size, GROWTH * self._largest_done), self._width // GROWTH)

    def accepts(self, batch: range, seconds: float, width: int) -> bool:
        """Say whether a batch that came back is still wanted, and learn from its time how large the next may be."""
        if self._open.get(batch.start) != batch.stop:
            return False
        if width > self._width:  # the work has moved to a GPU, so what the CPU took no longer counts
            self._width, self._largest_done = width, 0
        if width == self._width:
            if GROWTH * len(batch) >= self._largest_done:
                self.seconds_a_frame = max(seconds, 1e-6) / len(batch)
            self._largest_done = max(self._largest_done, len(batch))
        return True

    def counted_up_to(self, frames: int, start_over: bool) -> None:
        """Forget the batches before `frames`. With `start_over`, those after it are void, and are handed out again."""
        if start_over:
            self.issued, self._open = frames, {}
        while self._open and (first := next(iter(self._open))) < frames:
            del self._open[first]
