"""The workers that perform tasks: threads or processes of this machine, or any `concurrent.futures.Executor`."""

import ctypes
import os
import pickle
import re
import secrets
import signal
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from gpuseq.backends.base import Backend, CardUnavailable
from gpuseq.backends.choose import Choice
from gpuseq.campaign.tasks import RemoteContext, Task, TaskResult, perform, perform_remotely, release
from gpuseq.errors import RunError
from gpuseq.model.plugin import Plugin, raised
from gpuseq.model.point import Point
from gpuseq.support.machine import usable_cores
from gpuseq.support.notes import Note
from gpuseq.support.stop_flag import StopFlag

PR_SET_PDEATHSIG = 1  # This request to Linux's prctl names a signal that a process gets when its parent dies.


class GpuDropped(Exception):
    """A task's GPU has left the run, so others must do the task."""


@dataclass(frozen=True, eq=False)
class Crew:
    """Workers that are alike: the threads of the CPU, the streams of one GPU, or all workers of an executor."""

    submit: Callable[[Task], Future[TaskResult]]
    slots: Callable[[], int]
    """How many tasks can run at once, just now."""
    takes: Callable[[Point], bool] = lambda point: True
    is_gpu: bool = False


@dataclass(frozen=True)
class Workers:
    crews: Callable[[], Sequence[Crew]]
    """The first crew takes every point. GPUs may join and leave."""
    local: bool
    """They are on this machine, so handing a task over costs next to nothing."""
    description: str
    lost: tuple[type[BaseException], ...] = ()
    """Errors which mean that a worker died, so that its task is worth handing out again."""


@contextmanager
def local_workers(choice: Choice, points: Sequence[Point], threads: int | None, note: Note) -> Iterator[Workers]:
    """Run kernels in threads of this process, and plug-ins in processes of their own, whatever their number."""
    cores, stop = threads or usable_cores(), StopFlag()
    # A GPU's streams need a thread each. If there is no crew for the CPU, the frames that the host draws get the cores.
    is_host_busy = choice.backend.name == "cuda" and not all(point.stays_on_device for point in points)
    host_threads = cores // len(choice.first) if is_host_busy else 1
    with ExitStack() as stack:
        plugins = {plugin for point in points for plugin in point.plugins}
        unsendable = {plugin: problem for plugin in plugins if (problem := why_unsendable(plugin))}
        for problem in unsendable.values():
            note(
                f"warning: {problem}; it runs in threads, so it gains little from them, and a crash of it ends the run"
            )
        description, processes = choice.description, None
        if plugins - unsendable.keys():
            count = cores if choice.backend.name == "cpu" else 1  # One process takes most of a GPU's memory.
            executor = stack.enter_context(plugin_processes(count))
            processes = stack.enter_context(executor_workers(executor, choice.backend.name, lambda: count, ""))
            description += f"; plug-ins run in {count} process{'es' * (count > 1)}"

        def work(task: Task, backend: Backend) -> TaskResult:
            try:
                return perform(task, choice, backend, stop)
            except CardUnavailable as cause:
                choice.drop(backend, cause)
                raise GpuDropped from cause

        @cache
        def crew_of(backend: Backend) -> Crew:
            slots = max(backend.slots, host_threads)
            pool = ThreadPoolExecutor(slots, "gpuseq")
            stack.callback(pool.shutdown, wait=False, cancel_futures=True)

            def submit(task: Task) -> Future[TaskResult]:
                if processes and task.point.plugins and not unsendable.keys() & task.point.plugins:
                    return processes.crews()[0].submit(task)
                return pool.submit(work, task, backend)

            return Crew(
                submit, lambda: slots, lambda point: backend in choice.backends_for(point), backend.name == "cuda"
            )

        stack.callback(stop.set)
        yield Workers(lambda: [crew_of(backend) for backend in choice.backends], True, description)


def worker_death(error: BaseException, running: Sequence[Point]) -> RunError:
    """Describe the death of a worker process while these points were running."""
    plugins = " or ".join(sorted({str(plugin) for point in running for plugin in point.plugins}))
    codes = re.search(r"exit codes of the workers are \{(.+)\}", str(error))  # These are loky's words.
    cause = f"it ended with {codes[1]}" if codes else str(error).partition("\n")[0]
    return RunError(f"a worker process died{f' while running {plugins}' * bool(plugins)}: {cause}")


def why_unsendable(plugin: Plugin) -> str | None:
    try:
        pickle.dumps(plugin)
    except Exception as error:
        return f"{plugin} cannot be sent to another process: pickling it {raised(error)}"
    return None


@contextmanager
def executor_workers(
    executor: Executor,
    backend: str,
    slots: Callable[[], int],
    description: str,
    on_one_node: Callable[[], int] | None = None,
) -> Iterator[Workers]:
    """Hand tasks to an executor, and call off those that are left at the end.

    `on_one_node` gives the most workers that share a machine's memory. By default, all of them do.
    """
    our_release, end_marker = release(), Path(tempfile.gettempdir(), f"gpuseq-ended-{secrets.token_hex(8)}")
    pending: set[Future[TaskResult]] = set()

    def returned(future: Future[TaskResult] | None) -> None:
        pending.discard(future)
        if not pending:
            end_marker.unlink(missing_ok=True)

    def submit(task: Task) -> Future[TaskResult]:
        future = executor.submit(
            perform_remotely, our_release, RemoteContext(backend, str(end_marker), (on_one_node or slots)()), task
        )
        pending.add(future)
        future.add_done_callback(returned)
        return future

    crew = Crew(submit, slots)
    try:
        yield Workers(lambda: [crew], False, description)
    finally:
        with suppress(OSError):
            end_marker.touch()
            returned(None)


@contextmanager
def plugin_processes(count: int) -> Iterator[Executor]:
    """Start processes in which a plug-in may exit, crash, hang or print without harm to the run.

    They are loky's, which unlike the standard library's do not run the user's script again.
    """
    import loky

    pool = loky.ProcessPoolExecutor(count, initializer=_set_up_process, initargs=(os.getpid(),))
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


def _set_up_process(parent: int) -> None:
    # These signals reach the whole process group, and only the run itself should answer them.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    os.dup2(2, 1)  # Standard output is for results alone.
    sys.stdout = sys.stderr
    if sys.platform == "linux":  # Linux then ends this process with its parent, even in the middle of a hung call.
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != parent:  # The parent died before that request took effect.
        os._exit(1)
