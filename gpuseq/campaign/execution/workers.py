"""Who does the tasks: threads or processes of this machine, or any `concurrent.futures.Executor`."""

import pickle
import secrets
import signal
import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from gpuseq.backends.base import StopFlag
from gpuseq.backends.choose import Choice
from gpuseq.campaign.execution.remote import Posting
from gpuseq.campaign.tasks import Task, TaskResult, perform, perform_remotely, release
from gpuseq.model.plugin import Plugin, raised
from gpuseq.model.point import Point
from gpuseq.support.machine import usable_cores
from gpuseq.support.notes import Note

IDLE_SECONDS = 60  # after which a worker process ends, so that none outlives a killed run for long


@dataclass(frozen=True)
class Workers:
    submit: Callable[[Task], Future[TaskResult]]
    slots: Callable[[], int]
    """How many tasks can run at once, just now."""
    local: bool
    description: str
    lost: tuple[type[BaseException], ...] = ()
    """Errors which mean that a worker died, so that its task is worth handing out again."""


@contextmanager
def local_workers(choice: Choice, points: Sequence[Point], threads: int | None, note: Note) -> Iterator[Workers]:
    """Kernels run in threads. Plug-ins run in processes, since Python code in threads would share one core."""
    on_host = any(point.plugins or choice.backend_for(point) is not choice.backend for point in points)
    slots = max(choice.backend.slots, threads or usable_cores() if on_host else 1)
    pool, stop = ThreadPoolExecutor(slots, "gpuseq"), StopFlag()
    with ExitStack() as stack:
        stack.callback(pool.shutdown, wait=False, cancel_futures=True)
        stack.callback(stop.set)
        plugins = {plugin for point in points for plugin in point.plugins}
        stuck = [problem for plugin in plugins if slots > 1 and (problem := why_unsendable(plugin))]
        processes = stack.enter_context(_processes(slots)) if plugins and slots > 1 and not stuck else None
        if stuck:
            note(f"warning: {stuck[0]}; it runs in threads, which Python code gains little from")

        def submit(task: Task) -> Future[TaskResult]:
            if processes and task.point.plugins and choice.backend_for(task.point).name == "cpu":
                return processes.submit(task)
            return pool.submit(perform, task, choice, stop)

        description = f"{choice.backend.name}: {choice.reason}" + (
            f"; {slots} processes for plug-ins" if processes else ""
        )
        yield Workers(submit, lambda: slots, True, description)


def why_unsendable(plugin: Plugin) -> str | None:
    try:
        pickle.dumps(plugin)
    except Exception as error:
        return f"{plugin.role} {plugin.name!r} cannot be sent to another process: pickling it {raised(error)}"
    return None


@contextmanager
def _processes(count: int) -> Iterator[Workers]:
    """loky's, which unlike the standard library's do not run the user's script again."""
    import loky

    # Ctrl-C reaches the whole process group; the run itself answers it.
    pool = loky.ProcessPoolExecutor(count, timeout=IDLE_SECONDS, initializer=_ignore_signals)
    with executor_workers(pool, "cpu", lambda: count, "") as workers:
        try:
            yield workers
        finally:
            pool.shutdown(kill_workers=True)


def _ignore_signals() -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)


@contextmanager
def executor_workers(
    executor: Executor,
    backend: str,
    slots: Callable[[], int],
    description: str,
    on_one_node: Callable[[], int] | None = None,
) -> Iterator[Workers]:
    """At the end, the tasks that are still out are called off. Unless told, all workers are taken to share a node."""
    own, called_off = release(), Path(tempfile.gettempdir(), f"gpuseq-ended-{secrets.token_hex(8)}")
    out: set[Future[TaskResult]] = set()

    def returned(future: Future[TaskResult] | None) -> None:
        out.discard(future)
        if not out:
            called_off.unlink(missing_ok=True)

    def submit(task: Task) -> Future[TaskResult]:
        future = executor.submit(
            perform_remotely, own, Posting(backend, str(called_off), (on_one_node or slots)()), task
        )
        out.add(future)
        future.add_done_callback(returned)
        return future

    try:
        yield Workers(submit, slots, False, description)
    finally:
        with suppress(OSError):
            called_off.touch()
            returned(None)
