"""Who does the tasks: threads or processes of this machine, or any `concurrent.futures.Executor`."""

import pickle
import re
import secrets
import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from gpuseq.backends.choose import Choice
from gpuseq.campaign.execution.processes import plugin_processes
from gpuseq.campaign.execution.remote import RemoteContext
from gpuseq.campaign.tasks import Task, TaskResult, perform, perform_remotely, release
from gpuseq.errors import RunError
from gpuseq.model.plugin import Plugin, raised
from gpuseq.model.point import Point
from gpuseq.support.machine import usable_cores
from gpuseq.support.notes import Note
from gpuseq.support.stop_flag import StopFlag


@dataclass(frozen=True)
class Workers:
    submit: Callable[[Task], Future[TaskResult]]
    slots: Callable[[], int]
    """How many tasks can run at once, just now."""
    local: bool
    """They are on this machine, so handing a task over costs next to nothing."""
    description: str
    lost: tuple[type[BaseException], ...] = ()
    """Errors which mean that a worker died, so that its task is worth handing out again."""


@contextmanager
def local_workers(choice: Choice, points: Sequence[Point], threads: int | None, note: Note) -> Iterator[Workers]:
    """Run kernels in threads of this process, and plug-ins in processes of their own, whatever their number."""
    cores, stop = threads or usable_cores(), StopFlag()
    # A GPU's streams need a thread each. If the host draws the frames, that takes all the cores as well.
    host_threads = 1 if all(point.stays_on_device for point in points) else cores
    pools: dict[str, ThreadPoolExecutor] = {}
    latest = choice.backend

    def slots() -> int:
        return max(latest.slots, host_threads)

    with ExitStack() as stack:
        plugins = {plugin for point in points for plugin in point.plugins}
        unsendable = {plugin: problem for plugin in plugins if (problem := why_unsendable(plugin))}
        for problem in unsendable.values():
            note(
                f"warning: {problem}; it runs in threads, so it gains little from them, and a crash of it ends the run"
            )
        description, processes = choice.description, None
        if plugins - unsendable.keys():
            count = cores if choice.backend.name == "cpu" else 1  # one process takes most of a GPU's memory
            executor = stack.enter_context(plugin_processes(count))
            processes = stack.enter_context(executor_workers(executor, choice.backend.name, lambda: count, ""))
            description += f"; plug-ins run in {count} process{'es' * (count > 1)}"

        def submit(task: Task) -> Future[TaskResult]:
            nonlocal latest
            if processes and task.point.plugins and not unsendable.keys() & task.point.plugins:
                return processes.submit(task)
            latest = choice.backend_for(task.point)
            if latest.name not in pools:
                pools[latest.name] = pool = ThreadPoolExecutor(slots(), "gpuseq")
                stack.callback(pool.shutdown, wait=False, cancel_futures=True)
            return pools[latest.name].submit(perform, task, choice, latest, stop)

        stack.callback(stop.set)
        yield Workers(submit, slots, True, description)


def worker_death(error: BaseException, running: Sequence[Point]) -> RunError:
    """Describe the death of a worker process while these points were running."""
    plugins = " or ".join(sorted({str(plugin) for point in running for plugin in point.plugins}))
    codes = re.search(r"exit codes of the workers are \{(.+)\}", str(error))  # as loky words it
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

    try:
        yield Workers(submit, slots, False, description)
    finally:
        with suppress(OSError):
            end_marker.touch()
            returned(None)
