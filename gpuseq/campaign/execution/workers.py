"""Who does the tasks: threads of this process, or any `concurrent.futures.Executor`."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass

from gpuseq.backends.base import Backend, StopFlag
from gpuseq.campaign.tasks import Outcome, Task, perform, perform_remotely, release


@dataclass(frozen=True)
class Workers:
    submit: Callable[[Task], Future[Outcome]]
    slots: Callable[[], int]
    """How many tasks can run at once, just now."""
    local: bool
    description: str
    lost: tuple[type[BaseException], ...] = ()
    """Errors which mean that a worker died, so that its task is worth handing out again."""


@contextmanager
def local_workers(backend: Backend, description: str) -> Iterator[Workers]:
    pool, stop = ThreadPoolExecutor(backend.slots, "gpuseq"), StopFlag()
    try:
        yield Workers(lambda task: pool.submit(perform, task, backend, stop), lambda: backend.slots, True, description)
    finally:
        stop.set()
        pool.shutdown(wait=False, cancel_futures=True)


def executor_workers(executor: Executor, backend: str, slots: Callable[[], int], description: str) -> Workers:
    own = release()
    return Workers(lambda task: executor.submit(perform_remotely, own, backend, task), slots, False, description)
