"""Adding a point's batches to its tally, in the order of their frames, up to the frame that meets its stop rule."""

import json
from dataclasses import asdict, replace

from gpuseq.campaign.jobs.expansion import Job
from gpuseq.campaign.tasks import TaskResult
from gpuseq.model.tally import Tally
from gpuseq.results.completion import RULES, joined
from gpuseq.results.results_file import Entry
from gpuseq.results.segments import SegmentWriter


class TallyAccumulator:
    """One point of a running campaign. Batches come back in any order, and wait here until it is their turn."""

    def __init__(self, job: Job, entry: Entry, run: str) -> None:
        """`run` describes this run for the entry's history, which gets it only once the run has added a frame."""
        self.job, self.rule, self._run = job, job.rule.share(entry.shard), run
        self.met = self.rule.met_by(entry.tally, job.point)
        """The part of the stop rule that is met, if any."""
        stored = asdict(job.rule) | {"auto": job.auto or None}
        self._rule_text = json.dumps({key: value for key, value in stored.items() if value is not None})
        self.entry = replace(entry, point=job.point, files=job.point.source.files)
        # From the first save on, the entry says what this run asks of it, in case the run is killed.
        if not (entry.tally.frames and self.met and entry.stopped_by in RULES):
            self.entry = replace(self.entry, rule=self._rule_text, stopped_by=self.met or "")
        self.end = self.rule.budget
        """No frame from here on is needed, as far as is known."""
        self.failure: str | None = None
        self.timed_frames, self.worker_seconds = 0, 0.0
        """The frames that came back in this run, and the time that they took their workers."""
        self._waiting: dict[int, TaskResult] = {}

    @property
    def done(self) -> bool:
        return self.met is not None

    @property
    def expected_frames(self) -> int:
        tally = self.entry.tally
        return tally.frames if self.done else min(self.rule.expected_frames(tally, self.job.point), self.end)

    def receive(self, start: int, result: TaskResult, segments: SegmentWriter | None) -> bool:
        """Take the batch that begins at `start`. Return whether the batches after the counted frames are void."""
        self._waiting[start] = result
        while (ready := self._waiting.pop(self.entry.tally.frames, None)) is not None:
            whole = self._count(ready, segments)
            if whole and not self.done:
                self.failure = ready.failure
            if not whole or self.done or self.failure:
                self._waiting.clear()
                return True
        return False

    def forget_waiting_batches(self) -> None:
        self._waiting.clear()

    def _count(self, result: TaskResult, segments: SegmentWriter | None) -> bool:
        """Add a batch to the tally, up to the frame that meets the stop rule. Return whether all of it counts."""
        point, before, added = self.job.point, self.entry.tally, result.tally
        if not added.frames:
            return True
        taken = self.rule.frames_to_goal(before, point, result.failed) or added.frames
        frames = self.entry.shard.frames(before.frames, before.frames + taken)
        if taken < added.frames:
            if result.batch is None:  # only the sums came back, so ask again for just the frames that count
                self.end = before.frames + taken
                return False
            added = Tally.of(result.batch.first(taken), frames)
        if segments is not None and result.batch is not None:
            segments.add(point.id, frames, result.batch.records[:taken])
        tally = before + added
        self.met = self.rule.met_by(tally, point)
        self.entry = replace(
            self.entry,
            tally=tally,
            backend=joined([self.entry.backend, result.backend]),
            stopped_by=self.met or "",
            history=tuple(dict.fromkeys([*self.entry.history, self._run])),
        )
        if tally.frames == self.end:
            self.end = self.rule.budget
        return taken == result.tally.frames
