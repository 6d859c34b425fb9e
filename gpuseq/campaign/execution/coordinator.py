"""The loop of a campaign: keep the workers busy, fold what they return, save, and report."""

import heapq
import queue
import time
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, Future
from dataclasses import dataclass, replace
from typing import NamedTuple

from gpuseq.campaign.execution.batches import GROWTH, BatchPlanner
from gpuseq.campaign.execution.folding import Folder
from gpuseq.campaign.execution.workers import Workers
from gpuseq.campaign.results.saving import Store
from gpuseq.campaign.tasks import Task, TaskResult
from gpuseq.errors import RunError
from gpuseq.model import limits
from gpuseq.sources.recorded import recorded_frames

BATCH_SECONDS = 0.4
TASK_SECONDS = 0.015  # for each worker thread: tasks are long enough that no more than one comes back in this time
LONGEST_TASK = 2**26  # frames, where their records need not be kept
SAVE_SECONDS = 25.0
REPORT_SECONDS = 0.25
POLL_SECONDS = 0.1
MOST_ATTEMPTS = 10


class Status(NamedTuple):
    points: Sequence[Folder]
    seconds_left: Callable[[int], float | None]
    """For the point at this place, if it is known."""
    deadline: float | None
    """On the clock of time.monotonic."""


class _Out(NamedTuple):
    point: int
    batch: range
    attempt: int


@dataclass
class Coordinator:
    points: list[Folder]
    workers: Workers
    store: Store
    batch: int | None = None
    deadline: float | None = None
    interrupted: Callable[[], bool] = lambda: False
    report: Callable[[Status], None] = lambda status: None

    def __post_init__(self) -> None:
        self._out: dict[Future[TaskResult], _Out] = {}
        self._back: queue.SimpleQueue[Future[TaskResult]] = queue.SimpleQueue()
        self._unfinished = sum(not point.done for point in self.points)
        self._slots = max(self.workers.slots(), 1)
        self._longest_turn = float("inf")
        if self.deadline is not None:  # short enough that every point has several turns
            left = self.deadline - time.monotonic()
            self._longest_turn = max(left * min(self._slots / max(self._unfinished, 1), 1) / 8, 0.002)
        self._ready: list[tuple[int, int]] = []
        self._queued: set[int] = set()
        self._planners = []
        for index, point in enumerate(self.points):
            first = GROWTH if point.job.point.decoder.sequential else 1
            largest = limits.BATCH if self._keeps_records(point) or point.job.data else LONGEST_TASK
            self._planners.append(BatchPlanner(point.entry.tally.frames, first, largest, self.batch))
            self.store.ledger.put(point.entry)
            self._offer(index)

    def run(self) -> None:
        """Saves before it starts, as it goes, and however it ends."""
        self.store.save()
        reason = "error"
        try:
            reason = self._loop()
        except BrokenExecutor as error:
            points = {self.points[out.point].job.point for out in self._out.values()}
            plugins = {f"{plugin.role} {plugin.name!r}" for point in points for plugin in point.plugins}
            running = f" while running {' or '.join(sorted(plugins))}" if plugins else ""
            raise RunError(f"a worker process died{running}: {str(error).splitlines()[0]}") from None
        finally:
            for future in self._out:
                future.cancel()
            for point in self.points:
                if not point.done:
                    self.store.ledger.put(replace(point.entry, stopped_by=reason))
            self.store.save()

    @property
    def _turn(self) -> float:
        """Seconds of work in a task."""
        return min(max(BATCH_SECONDS, TASK_SECONDS * self._slots * (not self.workers.local)), self._longest_turn)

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
                self.report(Status(self.points, self._seconds_left, self.deadline))
            self._hand_out()
            try:
                self._take_back(self._back.get(timeout=POLL_SECONDS))
            except queue.Empty:
                continue
        return ""

    def _seconds_left(self, index: int) -> float | None:
        point, pace = self.points[index], self._planners[index].seconds_a_frame
        return (point.expected_frames - point.entry.tally.frames) * pace / self._slots if pace else None

    def _keeps_records(self, point: Folder) -> bool:
        return self.store.segments is not None or (self.workers.local and point.rule.cuts(point.job.point))

    def _offer(self, index: int) -> None:
        """Points advance in turns: the one that has had the least time goes first, counting batches that are out."""
        if index not in self._queued and not self.points[index].done:
            tally, planner = self.points[index].entry.tally, self._planners[index]
            spent = tally.seconds * self._slots + (planner.issued - tally.frames) * planner.seconds_a_frame
            self._queued.add(index)
            heapq.heappush(self._ready, (int(spent / min(BATCH_SECONDS, self._longest_turn)), index))

    def _hand_out(self) -> None:
        while self._ready and len(self._out) < 2 * self._slots:  # so that no worker waits for us
            _, index = heapq.heappop(self._ready)
            self._queued.remove(index)
            point, planner = self.points[index], self._planners[index]
            if point.done:
                continue
            end = min(point.end, point.rule.next_look(planner.issued, point.job.point))
            if batch := planner.next_batch(point.expected_frames, end, self._slots, self._turn):
                self._submit(_Out(index, batch, 1))
                self._offer(index)

    def _submit(self, out: _Out) -> None:
        point = self.points[out.point]
        job, frames = point.job, point.entry.shard.frames(out.batch.start, out.batch.stop)
        recorded = recorded_frames(job.point, job.data, frames) if job.data else None
        task = Task(job.point, frames, recorded, self._keeps_records(point), point.rule.cuts(job.point))
        future = self.workers.submit(task)
        self._out[future] = out
        future.add_done_callback(self._back.put)

    def _take_back(self, future: Future[TaskResult]) -> None:
        busy, out = min(len(self._out), self._slots), self._out[future]
        point, planner = self.points[out.point], self._planners[out.point]
        try:
            result = None if point.done else future.result()
        except self.workers.lost as error:
            if out.attempt == MOST_ATTEMPTS:
                raise RunError(
                    f"workers keep dying on point {point.job.point.id}: do they have enough memory? ({error})"
                ) from None
            result = None
            self._submit(out._replace(attempt=out.attempt + 1))
        del self._out[future]
        if result is None or not planner.accepts(out.batch, result):
            return
        # So many workers were busy meanwhile, so the batch took only that part of the wall time.
        result = result._replace(tally=replace(result.tally, seconds=result.tally.seconds / busy))
        start_over = point.receive(out.batch.start, result, self.store.segments)
        planner.counted_up_to(point.entry.tally.frames, start_over)
        self.store.ledger.put(point.entry)
        if point.failure is not None:
            raise RunError(point.failure)
        self._unfinished -= point.done
        self._offer(out.point)
