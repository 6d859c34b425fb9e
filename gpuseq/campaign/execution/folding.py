"""Adding a point's batches to its tally, in the order of their frames, up to the frame that meets its stop rule."""

import json
from dataclasses import asdict, replace

from gpuseq.campaign.plan.jobs import Job
from gpuseq.campaign.results.result import joined
from gpuseq.campaign.results.results_file import Entry
from gpuseq.campaign.results.segments import SegmentWriter
from gpuseq.campaign.tasks import TaskResult
from gpuseq.model.tally import Tally


class Folder:
    def __init__(self, job: Job, entry: Entry, run: str) -> None:
        """`run` goes into the entry's history once this run adds a frame. Until then, what is stored stays as it is."""
        self.job, self.rule, self._run = job, job.rule.share(entry.shard), run
        self.met = self.rule.met_by(entry.tally, job.point)
        stored = asdict(job.rule) | {"auto": job.auto or None}
        self._rule_text = json.dumps({key: value for key, value in stored.items() if value is not None})
        self.entry = replace(entry, point=job.point, files=job.data.files if job.data else None)
        if not entry.tally.frames:
            self.entry = replace(self.entry, rule=self._rule_text, stopped_by=self.met or "")
        self.end = self.rule.budget
        """No frame from here on is needed, as far as is known."""
        self.failure: str | None = None
        self._waiting: dict[int, TaskResult] = {}

    @property
    def done(self) -> bool:
        return self.met is not None

    @property
    def expected_frames(self) -> int:
        tally = self.entry.tally
        return tally.frames if self.done else min(self.rule.expected_frames(tally, self.job.point), self.end)

    def receive(self, start: int, result: TaskResult, segments: SegmentWriter | None) -> bool:
        """Returns whether the batches after the counted frames are void."""
        self._waiting[start] = result
        while (ready := self._waiting.pop(self.entry.tally.frames, None)) is not None:
            whole = self._fold(ready, segments)
            if whole and not self.done:
                self.failure = ready.failure
            if not whole or self.done or self.failure:
                self._waiting.clear()
                return True
        return False

    def _fold(self, result: TaskResult, segments: SegmentWriter | None) -> bool:
        """Returns whether all of the batch was counted."""
        point, before, added = self.job.point, self.entry.tally, result.tally
        if not added.frames:
            return True
        taken = self.rule.cut(before, point, result.places, result.failed) or added.frames
        frames = self.entry.shard.frames(before.frames, before.frames + taken)
        if taken < added.frames:
            if result.records is None:  # the records stayed on the worker: ask for just the frames that count
                self.end = before.frames + taken
                return False
            added = Tally.of(result.records[:taken], frames, added.seconds * taken / added.frames)
        if segments is not None and result.records is not None:
            segments.add(point.id, frames, result.records[:taken])
        tally = before + added
        self.met = self.rule.met_by(tally, point)
        self.entry = replace(
            self.entry,
            tally=tally,
            backend=joined([self.entry.backend, result.backend]),
            stopped_by=self.met or "",
            rule=self._rule_text,
            history=tuple(dict.fromkeys([*self.entry.history, self._run])),
        )
        if tally.frames == self.end:
            self.end = self.rule.budget
        return taken == result.tally.frames
