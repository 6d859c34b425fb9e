"""Which frames of a point to hand out next. Frames are counted as the shard's own: its first, its second, and so on."""

import math

from gpuseq.campaign.tasks import TaskResult, piece_size

GROWTH = 16  # a batch is at most this many times the largest that has come back
LEAST_SECONDS = 0.01  # a shorter batch costs more to hand out than it can waste
AHEAD = 8  # batches for each worker that may wait behind a slow one
ROUNDS = 16  # frames in a batch for each that a GPU works on at once


class BatchPlanner:
    def __init__(self, counted: int, first_size: int, largest_size: int, fixed_size: int | None) -> None:
        self.issued = counted
        self.seconds_a_frame = 0.0
        self._first_size, self._largest_size, self._fixed_size = first_size, largest_size, fixed_size
        self._largest, self._width = 0, 1
        self._open: dict[int, int] = {}  # from the start to the end of each batch that is out, or back but not counted

    def next_batch(self, expected: int, end: int, slots: int, seconds: float) -> range | None:
        """Of about `seconds`, and not past `end`. None while those that are out may well give the `expected` frames."""
        wanted = expected - self.issued
        if self._open and (wanted <= 0 or len(self._open) >= slots * (AHEAD if self._largest else 1)):
            return None
        size = self._fixed_size or self._first_size
        if self._largest and not self._fixed_size:
            share = max(math.ceil(wanted / slots), LEAST_SECONDS / self.seconds_a_frame)
            timely = max(
                min(seconds / self.seconds_a_frame, GROWTH * self._largest),
                1 if self._width == 1 else ROUNDS * self._width,
            )
            size = int(min(share, timely, max(self._largest_size, piece_size(self._width))))
        batch = range(self.issued, min(self.issued + max(size, 1), end))
        self.issued, self._open[batch.start] = batch.stop, batch.stop
        return batch

    def accepts(self, batch: range, result: TaskResult) -> bool:
        """Whether a batch that came back is still wanted. Its time sizes the next ones."""
        if self._open.get(batch.start) != batch.stop:
            return False
        if GROWTH * len(batch) >= self._largest:
            self.seconds_a_frame = max(result.tally.seconds, 1e-6) / len(batch)
        self._largest, self._width = max(self._largest, len(batch)), result.width
        return True

    def counted_up_to(self, frames: int, start_over: bool) -> None:
        """With `start_over`, the batches after `frames` are void."""
        if start_over:
            self.issued, self._open = frames, {}
        while self._open and (first := next(iter(self._open))) < frames:
            del self._open[first]
