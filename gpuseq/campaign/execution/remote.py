"""What a task needs in another process than the run's: a way to be called off, and its share of the memory."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from gpuseq.model.point import Point
from gpuseq.support.machine import node_memory, usable_memory
from gpuseq.support.stop_flag import StopFlag
from gpuseq.theory.sizes import check_memory

LISTEN_SECONDS = 0.1


class RemoteContext(NamedTuple):
    """What a worker in another process must know of the run, besides the task itself."""

    backend: str
    end_marker: str
    """A file that appears on the run's machine when the run ends."""
    threads_on_node: int
    """The most worker threads on one machine."""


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
