"""One point while it runs: which frames to hand out next, and folding what comes back in order."""

import json
import math
from dataclasses import asdict, replace

from gpuseq.campaign.plan.jobs import Job
from gpuseq.campaign.results.result import joined
from gpuseq.campaign.tasks import Outcome
from gpuseq.io.results_file import Entry
from gpuseq.io.segments import SegmentWriter
from gpuseq.model import limits
from gpuseq.model.tally import Tally

GROWTH = 16  # a batch is at most this many times the largest that has come back
LEAST_SECONDS = 0.01  # a shorter batch costs more to hand out than it can waste
AHEAD = 8  # batches for each worker that may wait behind a slow one


class Progress:
    """Frames are counted here as the shard's own: its first, its second, and so on."""

    def __init__(self, job: Job, entry: Entry) -> None:
        self.job, self.rule = job, job.rule.share(entry.shard)
        met = self.rule.met_by(entry.tally, job.point.code.message_bits)
        rule = json.dumps({key: value for key, value in asdict(job.rule).items() if value is not None})
        self.entry = replace(entry, stopped_by=met or "", rule=rule, files=job.data.files if job.data else None)
        self.done = met is not None
        self.issued = entry.tally.frames
        self.seconds_a_frame = 0.0
        self._end = self.rule.budget
        self._largest = self._least = 0
        self._open: dict[int, tuple[int, Outcome | None]] = {}  # from each batch's start to its end and its outcome

    @property
    def expected_frames(self) -> int:
        tally = self.entry.tally
        return (
            tally.frames
            if self.done
            else min(self.rule.expected_frames(tally, self.job.point.code.message_bits), self._end)
        )

    def seconds_spent(self, slots: int) -> float:
        """Of one worker, counting the batches that are out."""
        return self.entry.tally.seconds * slots + (self.issued - self.entry.tally.frames) * self.seconds_a_frame

    def next_batch(self, slots: int, seconds: float, fixed: int | None) -> range | None:
        """None while the batches that are out may well be enough."""
        wanted = self.expected_frames - self.issued
        most_open = slots * (AHEAD if self._largest else 1)
        if self.done or (self._open and (wanted <= 0 or len(self._open) >= most_open)):
            return None
        if fixed:
            size = fixed
        elif self._largest:
            share = max(math.ceil(wanted / slots), LEAST_SECONDS / self.seconds_a_frame)
            timely = max(min(seconds / self.seconds_a_frame, GROWTH * self._largest), self._least)
            size = int(min(share, timely, limits.BATCH))
        else:
            size = GROWTH if self.job.point.decoder.sequential else 1
        batch = range(self.issued, min(self.issued + max(size, 1), self._end))
        self.issued, self._open[batch.start] = batch.stop, (batch.stop, None)
        return batch

    def receive(self, batch: range, outcome: Outcome, sharing: int, segments: SegmentWriter | None) -> None:
        """`sharing` workers were busy meanwhile, so the batch is charged that part of its time."""
        if self._open.get(batch.start, (None,))[0] != batch.stop:
            return
        if GROWTH * len(batch) >= self._largest:
            self.seconds_a_frame = max(outcome.tally.seconds, 1e-6) / len(batch)
        self._largest = max(self._largest, len(batch))
        self._least = 4 * outcome.width - 3  # one frame on a CPU; on a GPU, several for each resident block
        tally = replace(outcome.tally, seconds=outcome.tally.seconds / sharing)
        self._open[batch.start] = batch.stop, outcome._replace(tally=tally)
        while (ready := self._open.get(self.entry.tally.frames, (0, None))[1]) is not None:
            del self._open[self.entry.tally.frames]
            self._fold(ready, segments)

    def _fold(self, outcome: Outcome, segments: SegmentWriter | None) -> None:
        before, added, bits = self.entry.tally, outcome.tally, self.job.point.code.message_bits
        taken = self.rule.cut(before, bits, outcome.places, outcome.troubled) or added.frames
        frames = self.entry.shard.frames(before.frames, before.frames + taken)
        if taken < added.frames:
            self._open.clear()
            if outcome.records is None:  # the records stayed on the worker: ask for just the frames that count
                self.issued, self._end = before.frames, before.frames + taken
                return
            self.issued = before.frames + taken
            added = Tally.of(outcome.records[:taken], frames, added.seconds * taken / added.frames)
        if segments is not None and outcome.records is not None:
            segments.add(self.job.point.id, frames, outcome.records[:taken])
        tally = before + added
        met = self.rule.met_by(tally, bits)
        backend = joined([self.entry.backend, outcome.backend])
        self.entry, self.done = replace(self.entry, tally=tally, backend=backend, stopped_by=met or ""), met is not None
        if self.done:
            self._open.clear()
        elif tally.frames == self._end:
            self._end = self.rule.budget
