"""Dask workers: those of a running scheduler, or jobs that dask-jobqueue submits."""

import logging
import shutil
import tempfile
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from gpuseq.campaign.execution.workers import Workers, executor_workers
from gpuseq.campaign.tasks import release
from gpuseq.errors import InputError, RunError
from gpuseq.settings.parsing import Settings, backend_name
from gpuseq.support.notes import Note

try:
    import dask
    import distributed

    from gpuseq.campaign.execution.batch_systems import SHELL_WORD, SYSTEMS, check_table, start_cluster
except ImportError as missing:
    raise RunError(
        f"clusters need the package {missing.name}: in the gpuseq checkout, type pip install '.[cluster]'"
    ) from None

CONNECT_SECONDS = 15


def cluster_workers(settings: Settings, note: Note) -> AbstractContextManager[Workers]:
    table = None if settings.scheduler else settings.cluster
    if table is not None:
        check_table(table)
        if shutil.which(command := SYSTEMS[table.kind or ""][1]) is None:
            raise RunError(f"--cluster {table.kind} needs the command {command}: run it on a login node of the cluster")
    return _connected(
        settings.scheduler, table, backend_name(settings, "cuda" if table and table.gpus else "auto"), note
    )


@contextmanager
def _connected(address: str | None, table: Settings | None, backend: str, note: Note) -> Iterator[Workers]:
    with ExitStack() as stack:
        stack.enter_context(dask.config.set({"distributed.scheduler.http.routes": []}))
        _silence_logs(stack)
        try:
            target = address
            if table is not None:
                secrets = stack.enter_context(
                    tempfile.TemporaryDirectory(prefix=".gpuseq-tls-", dir=table.shared_directory or ".")
                )
                if not SHELL_WORD.fullmatch(str(Path(secrets).absolute())):
                    raise InputError(
                        f"the path of {Path(secrets).absolute().parent} cannot go into a job script: "
                        "set the cluster's shared_directory"
                    )
                target = cluster = start_cluster(table, Path(secrets).absolute())
                for name in ("ca_file", "cert", "key"):  # These files must be closed before their folder is removed.
                    stack.callback(getattr(cluster, f"_job_{name}").close)
                stack.callback(_close, cluster)
                for _ in range(table.jobs):
                    cluster.worker_spec.update(cluster.new_worker_spec())
                cluster.sync(cluster._correct_state)  # Unlike scale(), this raises if the queue refuses a job.
                cluster.adapt(minimum_jobs=table.jobs, maximum_jobs=table.jobs)  # This replaces jobs that end.
            client = distributed.Client(target, timeout=CONNECT_SECONDS, set_as_default=False)
        except InputError:
            raise
        except (OSError, ValueError, RuntimeError, AssertionError) as error:
            what = f"start the {table.kind} cluster" if table else f"reach the Dask scheduler at {address}"
            raise RunError(f"cannot {what}: {' '.join(str(error).split())}") from None
        stack.callback(_close, client)
        _refuse_other_releases(client)
        watch = _WorkerCount(client, note)
        executor, description = client.get_executor(pure=False), f"{backend}, on Dask workers"
        with executor_workers(executor, backend, watch.threads, description, watch.threads_on_one_node) as workers:
            yield replace(workers, lost=(distributed.KilledWorker, CancelledError))


def _silence_logs(stack: ExitStack) -> None:
    """Silence Dask, which logs tracebacks for what a campaign survives, or reports in one line."""
    for name in list(logging.root.manager.loggerDict):
        if name.startswith(("distributed", "dask_jobqueue", "tornado")):
            logger = logging.getLogger(name)
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)


def _close(resource: Any) -> None:
    with suppress(Exception):  # The results are saved by now, and the other end may be gone.
        resource.close(timeout=CONNECT_SECONDS)


def _refuse_other_releases(client: Any) -> None:
    """Refuse the workers that have another build of gpuseq. Each task checks again, for workers that join later."""

    def theirs() -> str:
        try:
            from gpuseq.campaign import tasks
        except ImportError:
            return "not at all"
        return tasks.release()

    for address, found in client.run(theirs, on_error="ignore").items():
        if found != release():
            raise RunError(
                f"worker {address} has gpuseq {found}, but this run has {release()}: install the same on both"
            )


class _WorkerCount:
    """Asks the scheduler how many worker threads it has, and says when the first join or the last leave."""

    def __init__(self, client: Any, note: Note) -> None:
        self._client, self._note, self._threads = client, note, -1
        self._on_one_node = 1

    def threads(self) -> int:
        try:
            threads = int(
                self._client.sync(self._client.scheduler.identity, n_workers=0, callback_timeout=1)["total_threads"]
            )
            if threads != self._threads:
                by_host: Counter[str] = Counter()
                for address, count in self._client.sync(self._client.scheduler.ncores, callback_timeout=5).items():
                    by_host[address.rpartition(":")[0]] += count
                self._on_one_node = max(by_host.values(), default=1)
        except TimeoutError:
            return max(self._threads, 0)
        except Exception:
            raise self._gone() from None
        if threads != self._threads and (threads == 0 or self._threads <= 0):
            self._note(f"Dask has {threads} worker thread(s)" if threads else "waiting for Dask workers")
        self._threads = threads
        return threads

    def threads_on_one_node(self) -> int:
        """Return the most worker threads that share a machine's memory. This is asked before each task is submitted."""
        if self._client.status != "running":
            raise self._gone()
        return self._on_one_node

    def _gone(self) -> RunError:
        return RunError("the connection to the Dask scheduler was lost; the same command resumes")
