"""Adding a point's batches to its tally, in the order of their frames, up to the frame that meets its stop rule."""

from dataclasses import replace

from gpuseq.campaign.jobs.expansion import Job
from gpuseq.campaign.tasks import TaskResult
from gpuseq.model.stop import StopRule
from gpuseq.model.tally import Tally
from gpuseq.results.completion import RULES, joined, stored_rules
from gpuseq.results.results_file import Entry
from gpuseq.results.segments import SegmentWriter


class TallyAccumulator:
    """One point of a running campaign. Batches come back in any order, and wait here until it is their turn."""

    def __init__(self, job: Job, entry: Entry, run: str) -> None:
        """`run` describes this run for the entry's history."""
        self.job, self.entry = job, replace(entry, point=job.point, files=job.point.source.files)
        self.rules = [rule.share(entry.shard) for rule in job.rules]
        """These are the shard's shares of the job's rules. The point ends at the first frame that meets them all."""
        self.rule = self._unmet_rule() or self.rules[-1]
        """The batches are planned for this rule until it is met. Then another takes its place."""
        causes = [rule.met_by(entry.tally, job.point) for rule in self.rules]
        self.met = None if None in causes else entry.stopped_by if entry.stopped_by in causes else causes[-1]
        """The goal or the budget that ended the point, if it has ended."""
        # From the first save on, the entry says what this run asks of it, in case the run is killed. A finished point
        # stays as it is, except that the shards of an array must tell each other which rules are the latest.
        rules = stored_rules(job.rules, job.auto)
        was_finished = entry.tally.frames and self.met and entry.stopped_by in RULES
        if not was_finished or (entry.shard.count > 1 and entry.rule != rules):
            history = tuple(dict.fromkeys([*entry.history, run]))
            self.entry = replace(self.entry, rule=rules, stopped_by=self.met or "", history=history)
        self.end = self.rule.budget
        """No batch may go beyond this number of frames."""
        self.failure: str | None = None
        """This says why a plug-in failed on the next frame, if it did."""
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
            rule = self.rule
            whole = self._count(ready, segments)
            if whole and not self.done:
                self.failure = ready.failure
            if not whole or self.done or self.failure or self.rule is not rule:
                self._waiting.clear()
                return True
        return False

    def forget_waiting_batches(self) -> None:
        self._waiting.clear()

    def _unmet_rule(self) -> StopRule | None:
        return next((rule for rule in self.rules if not rule.met_by(self.entry.tally, self.job.point)), None)

    def _count(self, result: TaskResult, segments: SegmentWriter | None) -> bool:
        """Add a batch to the tally, up to the frame that meets the stop rule. Return whether all of it counts."""
        point, before, added = self.job.point, self.entry.tally, result.tally
        if not added.frames:
            return True
        taken = self.rule.frames_to_goal(before, point, result.failed) or added.frames
        frames = self.entry.shard.frames(before.frames, before.frames + taken)
        if taken < added.frames:
            if result.batch is None:  # Only the sums came back, so the frames that count must be simulated again.
                self.end = before.frames + taken
                return False
            added = Tally.of(result.batch.first(taken), frames)
        if segments is not None and result.batch is not None:
            segments.add(point.id, frames, result.batch.records[:taken])
        self.entry = replace(self.entry, tally=before + added, backend=joined([self.entry.backend, result.backend]))
        if met := self.rule.met_by(self.entry.tally, point):
            if unmet := self._unmet_rule():
                self.rule = unmet
            else:
                self.met, self.entry = met, replace(self.entry, stopped_by=met)
        if met or self.entry.tally.frames == self.end:
            self.end = self.rule.budget
        return taken == result.tally.frames
