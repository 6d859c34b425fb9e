"""The loop of a campaign: keep the workers busy, count what they return, save, and report."""

import heapq
import math
import queue
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from gpuseq.campaign.execution.accumulator import TallyAccumulator
from gpuseq.campaign.execution.batches import GROWTH, ROUNDS, BatchPlanner, Durations
from gpuseq.campaign.execution.progress import CampaignProgress
from gpuseq.campaign.execution.workers import Crew, GpuDropped, Workers, worker_death
from gpuseq.campaign.tasks import Task, TaskResult
from gpuseq.errors import RunError
from gpuseq.results.saving import OpenResults, versions

BATCH_SECONDS = 0.4
GPU_BATCH_SECONDS = 12.0  # Where frames are slow, a GPU's batch may take this long. Ctrl-C loses that much work.
TASK_SECONDS = 0.015  # Remote tasks are made so long that their results come back no more often than this.
SAVE_SECONDS = 25.0
REPORT_SECONDS = 0.25
POLL_SECONDS = 0.1
GRACE_SECONDS = 1.0  # After the time limit, running batches get this long to finish, but at most a tenth of the run.
MOST_ATTEMPTS = 10  # The run ends when this many workers have died on one batch.


class _Assignment(NamedTuple):
    """A batch that a worker has."""

    point: int
    crew: Crew
    batch: range
    attempt: int


@dataclass
class _CrewQueue:
    """The points that wait for one crew, and the batches that the crew has."""

    slots: int
    batches: int = 0
    heap: list[tuple[int, int]] = field(default_factory=list)
    """Each waiting point is a pair of the turns that it has had so far, and its index."""
    indices: set[int] = field(default_factory=set)


@dataclass
class Coordinator:
    """Runs a set of points on the workers, giving the points equal shares of the time."""

    points: list[TallyAccumulator]
    workers: Workers
    results: OpenResults
    batch: int | None = None
    deadline: float | None = None
    interrupted: Callable[[], str] = lambda: ""
    """This returns the reason why the run must end at once, or nothing."""
    report: Callable[[CampaignProgress], None] = lambda status: None

    def __post_init__(self) -> None:
        self._assigned: dict[Future[TaskResult], _Assignment] = {}
        self._returned: queue.SimpleQueue[Future[TaskResult]] = queue.SimpleQueue()
        self._unfinished = sum(not point.done for point in self.points)
        self._queues: dict[Crew, _CrewQueue] = {}
        self._count_workers()
        self._grace = min(GRACE_SECONDS, self._seconds_to_deadline() / 10)
        # Under a time limit, a point's turn on a worker is short enough that every point has several.
        self._longest_turn = max(self._seconds_for_each_point() / 8, 0.002)
        self._gpus_seen: set[str] = set()
        self._planners = []
        for index, point in enumerate(self.points):
            # A search decodes most frames quickly, but one frame of any other decoder may take seconds.
            first = GROWTH if point.job.point.decoder.counts_steps else 1
            self._planners.append(BatchPlanner(point.entry.tally.frames, first, self.batch))
            self.results.ledger.put(point.entry)
            self._enqueue(index)

    def run(self) -> None:
        """Run until all points are done or the run must end. It saves before it starts, as it goes, and at any end."""
        self.results.save()
        reason = "error"
        try:
            ended_by = self._loop()
            self._count_last_batches(self._grace if ended_by == "max_time" else 0.0)
            reason = ended_by
        except BrokenExecutor as error:
            running = [self.points[assignment.point].job.point for assignment in self._assigned.values()]
            raise worker_death(error, running) from None
        finally:
            for future in self._assigned:
                future.cancel()
            for point in self.points:
                if not point.done:
                    self.results.ledger.put(replace(point.entry, stopped_by=reason))
            self.results.save()

    def _loop(self) -> str:
        """Return why the run ends early, or nothing if all points are done."""
        saved = reported = time.monotonic()
        while self._unfinished:
            now = time.monotonic()
            if cause := self.interrupted():
                return cause
            if self._seconds_to_deadline() <= 0:
                return "max_time"
            if now >= saved + SAVE_SECONDS:
                self.results.save()
                saved = now
            if now >= reported + REPORT_SECONDS:
                self._count_workers()
                reported = now
                self.report(
                    CampaignProgress(self.points, [own.frames_per_second for own in self._planners], self.deadline)
                )
            self._hand_out()
            with suppress(queue.Empty):
                self._take_back(self._returned.get(timeout=POLL_SECONDS))
        return ""

    def _count_last_batches(self, seconds: float) -> None:
        """Count the batches that are finished, or that finish within so many seconds. No others are started."""
        until = time.monotonic() + seconds
        for future in list(self._assigned):
            if future.cancel():
                del self._assigned[future]
        with suppress(queue.Empty):
            while self._assigned and self._unfinished and not (seconds and self.interrupted()):
                future = self._returned.get(timeout=max(until - time.monotonic(), 0))
                if future in self._assigned and future.exception() is None:
                    self._take_back(future)
                self._assigned.pop(future, None)

    def _count_workers(self) -> None:
        """Take up the crews that have joined, and let go of those that have left."""
        self._queues = {crew: self._queues.get(crew) or _CrewQueue(1) for crew in self.workers.crews()}
        for crew, waiting in self._queues.items():
            waiting.slots = max(crew.slots(), 1)
        self._slots = sum(waiting.slots for waiting in self._queues.values())

    def _seconds_to_deadline(self) -> float:
        return math.inf if self.deadline is None else self.deadline - time.monotonic()

    def _seconds_for_each_point(self) -> float:
        """Return the time on one worker that is left for each unfinished point."""
        return self._seconds_to_deadline() * min(self._slots / max(self._unfinished, 1), 1)

    def _durations(self) -> Durations:
        usual = max(BATCH_SECONDS, 0 if self.workers.local else TASK_SECONDS * self._slots)
        return Durations(min(usual, self._longest_turn), min(GPU_BATCH_SECONDS, self._seconds_for_each_point() / 4))

    def _keeps_batch(self, point: TallyAccumulator) -> bool:
        """Say whether a point's tasks send back every frame's record.

        The CPU's threads can cheaply send every frame's record, which spares a second run of the last batch. Beside a
        GPU, too many of their batches would wait with those records.
        """
        may_be_cut = point.rule.can_end_inside_a_batch(point.job.point)
        is_cpu_alone = self.workers.local and not any(crew.is_gpu for crew in self._queues)
        return self.results.segments is not None or (is_cpu_alone and may_be_cut)

    def _enqueue(self, index: int) -> None:
        """Let a point wait for its turn. The one that has had the least time goes first, counting assigned batches."""
        point, planner = self.points[index], self._planners[index]
        assigned_seconds = (planner.issued - point.entry.tally.frames) / (planner.frames_per_second or math.inf)
        turns = int(
            (point.entry.tally.seconds + assigned_seconds) * self._slots / min(BATCH_SECONDS, self._longest_turn)
        )
        for crew, waiting in self._queues.items():
            if index not in waiting.indices and not point.done and crew.takes(point.job.point):
                waiting.indices.add(index)
                heapq.heappush(waiting.heap, (turns, index))

    def _hand_out(self) -> None:
        for crew, waiting in self._queues.items():
            # Each worker has a second batch waiting, so that it never idles. The streams of a GPU need none.
            while waiting.heap and waiting.batches < waiting.slots * (1 if crew.is_gpu else 2):
                _, index = heapq.heappop(waiting.heap)
                waiting.indices.remove(index)
                if not self.points[index].done and (batch := self._next_batch(index, crew)):
                    self._submit(_Assignment(index, crew, batch, 1))
                    self._enqueue(index)

    def _next_batch(self, index: int, crew: Crew) -> range | None:
        accumulator, planner = self.points[index], self._planners[index]
        point = accumulator.job.point
        end = min(accumulator.end, accumulator.rule.next_checkpoint(planner.issued, point))
        # Only recorded reads have a `frame_count`, and they travel with each task.
        if self._keeps_batch(accumulator) or point.source.frame_count:
            most = point.measurement.most_frames(point) * (ROUNDS if crew.is_gpu else 1)
            end = min(end, planner.issued + max(most, self.batch or 0))
        return planner.next_batch(crew, self._queues[crew].slots, accumulator.expected_frames, end, self._durations())

    def _submit(self, assignment: _Assignment) -> None:
        accumulator = self.points[assignment.point]
        point, batch = accumulator.job.point, assignment.batch
        frames = accumulator.entry.shard.frames(batch.start, batch.stop)
        task = Task.of(point, frames, self._keeps_batch(accumulator), accumulator.rule.can_end_inside_a_batch(point))
        future = assignment.crew.submit(task)
        self._queues[assignment.crew].batches += 1
        self._assigned[future] = assignment
        future.add_done_callback(self._returned.put)

    def _take_back(self, future: Future[TaskResult]) -> None:
        """Count a finished batch, or hand it out again if its worker has gone."""
        busy, assignment = min(len(self._assigned), self._slots), self._assigned[future]
        point, planner = self.points[assignment.point], self._planners[assignment.point]
        if assignment.crew in self._queues:
            self._queues[assignment.crew].batches -= 1
        try:
            result = None if point.done else future.result()
        except GpuDropped:
            result = None
            point.forget_waiting_batches()
            planner.forget(assignment.crew, point.entry.tally.frames)
            self._count_workers()
            self._enqueue(assignment.point)
        except self.workers.lost as error:
            if assignment.attempt == MOST_ATTEMPTS:
                raise RunError(
                    f"workers keep dying on point {point.job.point.id}: do they have enough memory? ({error})"
                ) from None
            result = None
            self._submit(assignment._replace(attempt=assignment.attempt + 1))
        del self._assigned[future]
        if result is None or not planner.accepts(assignment.batch, result.tally.seconds, result.width, result.timing):
            return
        if result.backend != "cpu" and result.hardware not in self._gpus_seen:
            self._gpus_seen.add(result.hardware)
            self.results.ledger.versions[versions(result.hardware)] = None
        point.timed_frames += result.tally.frames
        point.worker_seconds += result.tally.seconds
        # The workers that were busy at the same time share the wall time among their batches.
        seconds = result.tally.seconds / busy
        batch = None if result.batch is None else result.batch._replace(seconds=seconds)
        result = result._replace(tally=replace(result.tally, seconds=seconds), batch=batch)
        start_over = point.receive(assignment.batch.start, result, self.results.segments)
        planner.counted_up_to(point.entry.tally.frames, start_over)
        self.results.ledger.put(point.entry)
        if point.failure is not None:
            raise RunError(point.failure)
        self._unfinished -= point.done
        self._enqueue(assignment.point)
