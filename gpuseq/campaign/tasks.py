"""The piece of work that a thread, a GPU or a cluster worker is handed, and what it hands back."""

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from gpuseq.backends.base import Backend, Counted, Timing, Wanted
from gpuseq.backends.choose import Choice, choose_backend
from gpuseq.engine.simulate import count_on_device, simulate
from gpuseq.errors import RunError
from gpuseq.model.plugin import PluginFailure
from gpuseq.model.point import Point
from gpuseq.model.tally import RECORD, Batch, FailedFrames, Tally
from gpuseq.support.cache import build_digest
from gpuseq.support.machine import node_memory, usable_memory
from gpuseq.support.stop_flag import StopFlag
from gpuseq.theory.sizes import check_memory
from gpuseq.version import __version__

_choosing = threading.Lock()
LISTEN_SECONDS = 0.1


class RemoteContext(NamedTuple):
    """What a worker in another process must know of the run, besides the task itself."""

    backend: str
    end_marker: str
    """A file that appears on the run's machine when the run ends."""
    threads_on_node: int
    """The most worker threads on one machine."""


class Task(NamedTuple):
    point: Point
    frames: range
    keep_batch: bool = False
    """Send back what became of each frame, to be stored or to be counted only in part."""
    keep_failed: bool = False
    """Send back the frames that are wrong or given up, for a stop rule that can be met inside the task."""

    @classmethod
    def of(cls, point: Point, frames: range, keep_batch: bool = False, keep_failed: bool = False) -> "Task":
        """Build a task that carries only as much of the point's data as these frames need."""
        source = point.source.for_frames(point, frames)
        return cls(point if source is point.source else replace(point, source=source), frames, keep_batch, keep_failed)


class TaskResult(NamedTuple):
    tally: Tally
    failed: FailedFrames
    batch: Batch | None
    backend: str
    hardware: str
    width: int
    """The frames that the back end works on at once."""
    failure: str | None = None
    """Why the task ends early: a plug-in failed on the frame after its last."""
    timing: Timing = Timing()


def perform(task: Task, choice: Choice, backend: Backend, stop: StopFlag) -> TaskResult:
    """Simulate a task in pieces, so that a long task needs no more memory than a short one."""
    point, tally, timing, failure, end = task.point, Tally(), Timing(), None, len(task.frames)
    wanted = Wanted.RECORDS if task.keep_batch else Wanted.FAILED_FRAMES if task.keep_failed else Wanted.TALLY
    width, piece = backend.width(point, stop), backend.most_frames(point, wanted)
    places, failed, kept = [np.empty(0, np.int64)], [np.empty(0, RECORD)], []
    while tally.frames < end:
        first = tally.frames
        try:
            counted, batch = _count(point, task.frames[first : min(first + piece, end)], wanted, backend, stop)
        except PluginFailure as error:
            end = first + (error.slot or 0)  # The frames before it still count.
            failure = f"point {point.id}, frame {task.frames[end]}: {error}"
            continue
        if task.keep_failed:
            places.append(first + counted.failed.places)
            failed.append(counted.failed.records)
        if batch is not None:
            kept.append(batch)
        tally, timing = tally + counted.tally, timing.plus(counted.timing)
    choice.note_time(point, backend, tally.frames, tally.seconds)
    failed_frames = FailedFrames(np.concatenate(places), np.concatenate(failed))
    whole = Batch.joined(kept) if task.keep_batch else None
    return TaskResult(tally, failed_frames, whole, backend.name, backend.description, width, failure, timing)


def _count(
    point: Point, numbers: range, wanted: Wanted, backend: Backend, stop: StopFlag
) -> tuple[Counted, Batch | None]:
    """Tally some frames, on the device if it can. Also return their batch, if that is wanted."""
    started = time.perf_counter()
    if counted := count_on_device(point, numbers, wanted, backend, stop):
        seconds = time.perf_counter() - started
        timed = counted._replace(tally=replace(counted.tally, seconds=seconds))
        return timed, None if counted.records is None else Batch(counted.records, {}, seconds)
    batch = simulate(point, numbers, backend, stop)
    listed = batch.records[: len(numbers) * (wanted >= Wanted.FAILED_FRAMES)]
    places = np.flatnonzero(listed["bit_errors"] | listed["gave_up"])
    counted = Counted(Tally.of(batch, numbers), FailedFrames(places, listed[places]), places[:0], None)
    return counted, batch if wanted == Wanted.RECORDS else None


def release() -> str:
    return f"{__version__} (build {build_digest()})"


def perform_remotely(expected_release: str, context: RemoteContext, task: Task) -> TaskResult:
    """Perform a task in any process. This name and first argument never change, so any version can refuse another."""
    if expected_release != release():
        raise RunError(
            f"a worker has gpuseq {release()}, but this run has {expected_release}: install the same on both"
        )
    with _choosing:  # All threads of a worker share one choice of back end.
        choice = _choice(context.backend)
    choice.check(task.point)
    if choice.backend.name == "cpu":
        for decoding in task.point.kernel_points:
            check_memory_share(decoding, context)
    with stop_flag_for(context) as stop:
        return choice.on_next_backend(task.point, lambda backend: perform(task, choice, backend, stop))


@cache
def _choice(name: str) -> Choice:
    return choose_backend(name, threads=1)


@contextmanager
def stop_flag_for(context: RemoteContext) -> Iterator[StopFlag]:
    """Give a flag that is set when the run has ended, or when Dask finds that nobody waits for this task any more."""
    stop, ended, worker = StopFlag(), threading.Event(), _dask_worker()
    task = worker and worker.state.tasks.get(worker.get_current_task())

    def unwanted() -> bool:
        return os.path.exists(context.end_marker) or (task is not None and task.state == "cancelled")

    def listen() -> None:
        while not ended.wait(LISTEN_SECONDS):
            if unwanted():
                stop.set()

    if unwanted():
        stop.set()
    stop.check()
    threading.Thread(target=listen, daemon=True).start()
    try:
        yield stop
    finally:
        ended.set()


def check_memory_share(point: Point, context: RemoteContext) -> None:
    """Refuse a point that needs more than this thread's share of the machine's memory, or of its worker's limit."""
    if not point.frame_memory:
        return
    check_memory(point, context.threads_on_node, node_memory() // 2)
    if (worker := _dask_worker()) is None:
        check_memory(point, context.threads_on_node, usable_memory() // 2)
    else:
        limit = min(usable_memory(), worker.memory_manager.memory_limit or usable_memory())
        check_memory(point, worker.state.nthreads, limit // 2)


def _dask_worker() -> Any:
    """Return the Dask worker that this thread belongs to, if any."""
    if "distributed" in sys.modules:
        with suppress(ValueError):
            return sys.modules["distributed"].get_worker()
    return None
