"""Noticing that a plug-in has changed since a point's stored frames were counted.

A point's id has only the plug-in's name and settings. What the plug-in does may lie in any module or file that it
loads, so it is judged by its results: some stored frames are simulated again before a frame is added to them.
"""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, wait
from dataclasses import replace

import numpy as np

from gpuseq.campaign.execution.accumulator import TallyAccumulator
from gpuseq.campaign.execution.workers import Workers, worker_death
from gpuseq.campaign.tasks import Task, TaskResult
from gpuseq.errors import InputError
from gpuseq.model.tally import COUNTERS, KEPT_FAILURES, Batch, Tally
from gpuseq.results.results_file import Entry, witnesses_agree

# A point's witness is a fingerprint of each of its first frames. It covers at most an eighth of the point's budget.
WITNESS_FRAMES = 64
CHECK_SECONDS = 20.0  # Simulating the first stored frames of all points again takes about this long.
CHECKED_FAILURES = 100  # Up to this many failed frames from later in the run are simulated again too.


def check_plugins(points: Sequence[TallyAccumulator], workers: Workers, has_ended: Callable[[], bool]) -> None:
    """Give each point's entry its witness. Raises InputError if a point's stored frames now come out differently."""
    for point in points:
        entry = point.entry
        wanted = max(len(entry.witness), min(WITNESS_FRAMES, -(-point.job.rule.budget // 8)))
        first, later = _stored_frames_to_check(entry, CHECK_SECONDS / len(points))
        size = max(-(-len(first) // max(workers.crews()[0].slots(), 1)), 1)
        pieces = [first[start : start + size] for start in range(0, len(first), size)]
        tasks = [
            Task.of(entry.point, range(wanted), keep_batch=True),
            *(Task.of(entry.point, frames) for frames in (*pieces, *(range(frame, frame + 1) for frame in later))),
        ]
        if (results := _performed(tasks, workers, has_ended)) is None:
            return
        witness = _witness_of(results[0].batch)
        again = sum((result.tally for result in results[1:]), Tally())
        has_changed = entry.tally.frames and not witnesses_agree(witness, entry.witness)
        if has_changed or not _repeats(entry.tally, again, first, later):
            failure = next((result.failure for result in results[1:] if result.failure), None)
            raise InputError(
                f"point {entry.point.id} no longer gives the results that are stored for it"
                + f" ({failure})" * bool(failure)
                + f", so {' or '.join(map(str, entry.point.plugins))} has changed, or is not repeatable. Nothing was "
                "added: give the plug-in another `name` or `settings`, or give another output"
            )
        point.entry = replace(entry, witness=witness)


def _stored_frames_to_check(entry: Entry, seconds: float) -> tuple[range, list[int]]:
    """Choose the shard's first frames, and some failed frames after them, each of which take about so many seconds."""
    tally = entry.tally
    affordable = max(int(seconds * tally.frames / max(tally.seconds, 1e-9)), 8)
    first = entry.shard.frames(0, min(affordable, tally.frames))
    if len(first) < tally.frames and len(tally.failures) == KEPT_FAILURES:  # Later failures are not listed.
        first = range(first.start, min(first.stop, int(tally.failures[-1]) + 1), first.step)
    later = tally.failures[tally.failures >= first.stop]
    return first, later[: min(CHECKED_FAILURES, affordable)].tolist()


def _performed(tasks: list[Task], workers: Workers, has_ended: Callable[[], bool]) -> list[TaskResult] | None:
    """Return the tasks' results, or None if the run ends first."""
    deaths: tuple[type[BaseException], ...] = BrokenExecutor, *workers.lost
    futures = [workers.crews()[0].submit(task) for task in tasks]
    try:
        while wait(futures, timeout=0.1).not_done:
            if has_ended():
                return None
        return [future.result() for future in futures]
    except deaths as error:
        raise worker_death(error, [tasks[0].point]) from None
    finally:
        for future in futures:
            future.cancel()


def _witness_of(batch: Batch | None) -> tuple[float, ...]:
    """Sum up each frame in one number, which nearly any change to its outcome alters.

    Each term is about a logarithm, so that a large value cannot hide a change in a small one.
    """
    assert batch is not None
    columns = [batch.records[name] for name in batch.records.dtype.names or ()]
    columns += [values for values in batch.values.values() if values.ndim == 1]
    terms = [math.sqrt(2 + index) * np.arcsinh(column, dtype=np.float64) for index, column in enumerate(columns)]
    return tuple(np.sum(terms, axis=0).tolist())


def _repeats(stored: Tally, again: Tally, first: range, later: list[int]) -> bool:
    """Say whether the same frames have failed again; and if all frames were simulated, whether all counts are equal."""
    if len(first) == stored.frames and any(getattr(stored, name) != getattr(again, name) for name in COUNTERS):
        return False
    failed = [*stored.failures[stored.failures < first.stop].tolist(), *later]
    return again.frames == len(first) + len(later) and again.failures.tolist() == failed
