"""The loop of a campaign: keep the workers busy, fold what they return, save, and report."""

import heapq
import queue
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, replace
from typing import NamedTuple

from gpuseq.campaign.execution.progress import Progress
from gpuseq.campaign.execution.workers import Workers
from gpuseq.campaign.results.store import Store
from gpuseq.campaign.tasks import Outcome, Task, recorded_frames
from gpuseq.errors import RunError

BATCH_SECONDS = 0.4
SAVE_SECONDS = 25.0
REPORT_SECONDS = 0.25
POLL_SECONDS = 0.1
MOST_ATTEMPTS = 10


class Status(NamedTuple):
    points: Sequence[Progress]
    slots: int
    deadline: float | None
    """On the clock of time.monotonic."""


class _Out(NamedTuple):
    point: int
    batch: range
    attempt: int


@dataclass
class Coordinator:
    points: list[Progress]
    workers: Workers
    store: Store
    batch: int | None = None
    deadline: float | None = None
    interrupted: Callable[[], bool] = lambda: False
    report: Callable[[Status], None] = lambda status: None

    def __post_init__(self) -> None:
        self._out: dict[Future[Outcome], _Out] = {}
        self._back: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()
        self._unfinished = sum(not point.done for point in self.points)
        self._slots = max(self.workers.slots(), 1)
        self._turn = BATCH_SECONDS
        if self.deadline is not None:  # short enough that every point has several turns
            share = (self.deadline - time.monotonic()) * self._slots / (8 * max(self._unfinished, 1))
            self._turn = min(BATCH_SECONDS, max(share, 0.002))
        self._ready: list[tuple[int, int]] = []
        self._queued: set[int] = set()
        for index, point in enumerate(self.points):
            self.store.ledger.put(point.entry)
            self._offer(index)

    def run(self) -> None:
        """Saves before it starts, as it goes, and however it ends."""
        self.store.save()
        reason = "error"
        try:
            reason = self._loop()
        finally:
            for future in self._out:
                future.cancel()
            for point in self.points:
                if not point.done:
                    self.store.ledger.put(replace(point.entry, stopped_by=reason))
            self.store.save()

    def _loop(self) -> str:
        saved = reported = time.monotonic()
        while self._unfinished:
            now = time.monotonic()
            if self.interrupted():
                return "interrupt"
            if self.deadline is not None and now >= self.deadline:
                return "max_time"
            if now >= saved + SAVE_SECONDS:
                self.store.save()
                saved = now
            if now >= reported + REPORT_SECONDS:
                self._slots, reported = max(self.workers.slots(), 1), now
                self.report(Status(self.points, self._slots, self.deadline))
            self._hand_out()
            try:
                self._take_back(self._back.get(timeout=POLL_SECONDS))
            except queue.Empty:
                continue
        return ""

    def _offer(self, index: int) -> None:
        """Points advance in turns: the one that has had the least time goes first."""
        if index not in self._queued and not self.points[index].done:
            self._queued.add(index)
            heapq.heappush(self._ready, (int(self.points[index].seconds_spent(self._slots) / self._turn), index))

    def _hand_out(self) -> None:
        while self._ready and len(self._out) < 2 * self._slots:  # so that no worker waits for us
            _, index = heapq.heappop(self._ready)
            self._queued.remove(index)
            if (batch := self.points[index].next_batch(self._slots, self._turn, self.batch)) is not None:
                self._submit(_Out(index, batch, 1))
                self._offer(index)

    def _submit(self, out: _Out) -> None:
        job, shard = self.points[out.point].job, self.points[out.point].entry.shard
        frames = shard.frames(out.batch.start, out.batch.stop)
        recorded = recorded_frames(job.point, job.data, frames) if job.data else None
        future = self.workers.submit(
            Task(job.point, frames, recorded, self.workers.local or self.store.segments is not None)
        )
        self._out[future] = out
        future.add_done_callback(self._back.put)

    def _take_back(self, future: Future[Outcome]) -> None:
        sharing = min(len(self._out), self._slots)
        out = self._out.pop(future)
        point = self.points[out.point]
        if point.done:
            return
        try:
            outcome = future.result()
        except self.workers.lost as error:
            if out.attempt == MOST_ATTEMPTS:
                raise RunError(
                    f"workers keep dying on point {point.job.point.id}: do they have enough memory? ({error})"
                ) from None
            self._submit(out._replace(attempt=out.attempt + 1))
            return
        point.receive(out.batch, outcome, sharing, self.store.segments)
        self.store.ledger.put(point.entry)
        self._unfinished -= point.done
        self._offer(out.point)
