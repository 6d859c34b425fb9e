"""What a task needs in another process than the run's: a way to be called off, and its share of the memory."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from gpuseq.backends.base import StopFlag
from gpuseq.model.point import Point
from gpuseq.support.machine import node_memory, usable_memory
from gpuseq.theory.sizes import check_memory

LISTEN_SECONDS = 0.1


class Posting(NamedTuple):
    backend: str
    called_off: str
    """A file that appears on the run's machine when the run ends."""
    neighbours: int
    """The most worker threads on one machine."""


@contextmanager
def listening(posting: Posting) -> Iterator[StopFlag]:
    """A flag that is set when the run has ended, or when Dask finds that nobody waits for this task any more."""
    stop, ended, worker = StopFlag(), threading.Event(), _dask_worker()
    task = worker and worker.state.tasks.get(worker.get_current_task())

    def unwanted() -> bool:
        return os.path.exists(posting.called_off) or (task is not None and task.state == "cancelled")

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


def check_share(point: Point, posting: Posting) -> None:
    """All threads on the machine share its memory, and those of one worker its own limit too."""
    if not point.decoder.kind.frame_memory(point):
        return
    check_memory(point, posting.neighbours, node_memory() // 2)
    if (worker := _dask_worker()) is None:
        check_memory(point, posting.neighbours, usable_memory() // 2)
    else:
        own = min(usable_memory(), worker.memory_manager.memory_limit or usable_memory())
        check_memory(point, worker.state.nthreads, own // 2)


def _dask_worker() -> Any:
    """The one that this thread works for, if any."""
    if "distributed" in sys.modules:
        with suppress(ValueError):
            return sys.modules["distributed"].get_worker()
    return None
