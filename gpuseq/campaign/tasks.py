"""The piece of work that a thread, a GPU or a cluster worker is handed, and what it hands back."""

from functools import cache
from typing import NamedTuple

import numpy as np

from gpuseq.backends.base import StopFlag
from gpuseq.backends.choose import Choice, choose_backend
from gpuseq.campaign.execution.remote import Posting, check_share, listening
from gpuseq.engine.simulate import simulate
from gpuseq.errors import RunError
from gpuseq.model import limits
from gpuseq.model.plugin import PluginFailure
from gpuseq.model.point import Point
from gpuseq.model.tally import RECORD, Tally
from gpuseq.sources.base import Recorded
from gpuseq.support.arrays import Array
from gpuseq.support.cache import build_digest
from gpuseq.version import __version__


class Task(NamedTuple):
    point: Point
    frames: range
    recorded: Recorded | None = None
    keep_records: bool = False
    keep_failed: bool = False
    """Whether a stop rule needs the records of the frames that are wrong or given up."""


class TaskResult(NamedTuple):
    tally: Tally
    places: Array
    """Within the task, of the frames that are wrong or given up."""
    failed: Array
    """Their records: all that a stop rule needs, and little to send."""
    records: Array | None
    backend: str
    width: int
    failure: str | None = None
    """Why the task ends early: a plug-in failed on the frame after its last."""


def piece_size(width: int) -> int:
    """The most frames whose records are held at once. A GPU needs many for each of its searches to stay busy."""
    return min(max(limits.BATCH, 256 * width), 16 * limits.BATCH)


def perform(task: Task, choice: Choice, stop: StopFlag) -> TaskResult:
    """In pieces, so that a long task needs no more memory than a short one."""
    backend, tally, width, failure = choice.backend_for(task.point), Tally(), 1, None
    if len(task.frames) > limits.BATCH and task.point.plain:
        width = backend.width(task.point)
    places, failed, records = [np.empty(0, np.int64)], [np.empty(0, RECORD)], [np.empty(0, RECORD)]
    end = len(task.frames)
    while tally.frames < end:
        part = slice(tally.frames, min(tally.frames + piece_size(width), end))
        try:
            batch = simulate(task.point, task.frames[part], backend, stop, task.recorded and task.recorded.part(part))
        except PluginFailure as error:
            end = part.start + (error.slot or 0)  # the frames before it still count
            failure = f"point {task.point.id}, frame {task.frames[end]}: {error}"
            continue
        if task.keep_failed:
            found = np.flatnonzero(batch.records["bit_errors"] | batch.records["gave_up"])
            places.append(part.start + found)
            failed.append(batch.records[found])
        if task.keep_records:
            records.append(batch.records)
        tally, width = tally + Tally.of(batch.records, task.frames[part], batch.seconds, batch.values), batch.width
    kept = (records[-1] if len(records) == 2 else np.concatenate(records)) if task.keep_records else None
    return TaskResult(tally, np.concatenate(places), np.concatenate(failed), kept, backend.name, width, failure)


def release() -> str:
    return f"{__version__} (build {build_digest()})"


def perform_remotely(expected_release: str, posting: Posting, task: Task) -> TaskResult:
    """Runs in any process. Its name and first argument never change, so that every version can refuse another."""
    if expected_release != release():
        raise RunError(
            f"a worker has gpuseq {release()}, but this run has {expected_release}: install the same on both"
        )
    choice = _choice(posting.backend)
    if choice.checked_for(task.point).name == "cpu":
        for decoding in task.point.decodings:
            check_share(decoding, posting)
    with listening(posting) as stop:
        return perform(task, choice, stop)


@cache
def _choice(name: str) -> Choice:
    return choose_backend(name, threads=1)
