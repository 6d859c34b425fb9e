"""Dask workers: those of a running scheduler, or jobs that dask-jobqueue submits."""

import logging
import re
import shutil
import tempfile
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from gpuseq.campaign.execution.workers import Workers, executor_workers
from gpuseq.campaign.tasks import release
from gpuseq.errors import InputError, RunError, check_choice, check_range
from gpuseq.io.settings import ClusterTable, Settings
from gpuseq.support.notes import Note

try:
    import dask
    import dask_jobqueue
    import distributed
except ImportError as missing:
    raise RunError(
        f"clusters need the package {missing.name}: in the gpuseq checkout, type pip install '.[cluster]'"
    ) from None

# The class of dask-jobqueue, the command that it submits with, and the directive that asks for one GPU
SYSTEMS = {
    "slurm": ("SLURMCluster", "sbatch", "--gres=gpu:1"),
    "pbs": ("PBSCluster", "qsub", "-l ngpus=1"),
    "sge": ("SGECluster", "qsub", "-l gpu=1"),
    "lsf": ("LSFCluster", "bsub", '-gpu "num=1"'),
}
CONNECT_SECONDS = 15
GPU_THREADS = 2  # so that one batch is drawn and decoded while another is tallied
_PLAIN = re.compile(r"\w[\w@%+=:,./-]*|[./][\w@%+=:,./-]*")


def cluster_workers(settings: Settings, note: Note) -> AbstractContextManager[Workers]:
    table = None if settings.scheduler else settings.cluster
    if table is not None:
        check_table(table)
        if shutil.which(command := SYSTEMS[table.kind or ""][1]) is None:
            raise RunError(f"--cluster {table.kind} needs the command {command}: run it on a login node of the cluster")
    return _connected(settings.scheduler, table, settings.backend or ("cuda" if table and table.gpus else "auto"), note)


def check_table(table: ClusterTable) -> None:
    """Values go into a job script unquoted, so they must be plain words. Only the prologue is shell code."""
    check_choice("cluster", table.kind or "", SYSTEMS)
    check_range("cluster jobs", table.jobs, 1, 10_000)
    check_range("cluster cores", table.cores, 1, 1024)
    if table.gpus not in (0, 1):
        raise InputError(
            f"cluster gpus is {table.gpus}, but must be 0 or 1: each job is one worker, so ask for more jobs"
        )
    try:
        dask.utils.parse_bytes(table.memory)
    except ValueError:
        raise InputError(f"cluster memory {table.memory!r} is not a size such as 4GB") from None
    for name, value in table:
        if isinstance(value, str) and name != "memory" and not _PLAIN.fullmatch(value):
            raise InputError(
                f"cluster {name} {value!r} goes into a job script, so it may have only letters, digits and _@%+=:,./-"
            )
    if any(not directive.isprintable() for directive in table.job_extra_directives):
        raise InputError("each of the cluster's job_extra_directives must be one line")


def start_cluster(table: ClusterTable, secrets: Path) -> Any:
    """A scheduler with fresh TLS credentials, which reach the jobs through the shared folder `secrets`. No jobs yet."""
    name, _, gpu = SYSTEMS[table.kind or ""]
    threads = GPU_THREADS if table.gpus else table.cores
    # The scheduler always has a small HTTP server; this leaves it on loopback, with no pages.
    scheduler: dict[str, Any] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    return getattr(dask_jobqueue, name)(
        job_name="gpuseq",
        cores=threads,
        processes=1,
        memory=table.memory,
        walltime=table.walltime,
        queue=table.queue,
        **{"project" if table.kind in ("sge", "lsf") else "account": table.account},
        interface=table.interface,
        python=table.python,
        log_directory=table.log_directory,
        job_extra_directives=[*([gpu] if table.gpus else []), *table.job_extra_directives],
        job_script_prologue=table.job_script_prologue,
        worker_extra_args=[
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
            *(["--host", table.host] if _loopback(table) else []),
        ],
        security=True,
        protocol="tls://",
        shared_temp_directory=str(secrets),
        scheduler_options=scheduler | ({"host": table.host} if table.host else {}),
        silence_logs="critical",
    )


def _loopback(table: ClusterTable) -> bool:
    return table.host in ("127.0.0.1", "localhost")


@contextmanager
def _connected(address: str | None, table: ClusterTable | None, backend: str, note: Note) -> Iterator[Workers]:
    with ExitStack() as stack:
        stack.enter_context(dask.config.set({"distributed.scheduler.http.routes": []}))
        _silence_logs(stack)
        try:
            target = address
            if table is not None:
                secrets = stack.enter_context(
                    tempfile.TemporaryDirectory(prefix=".gpuseq-tls-", dir=table.shared_directory or ".")
                )
                if not _PLAIN.fullmatch(str(Path(secrets).absolute())):
                    raise InputError(
                        f"the path of {Path(secrets).absolute().parent} cannot go into a job script: "
                        "set the cluster's shared_directory"
                    )
                target = cluster = start_cluster(table, Path(secrets).absolute())
                for name in ("ca_file", "cert", "key"):  # left to themselves, they would go after their folder
                    stack.callback(getattr(cluster, f"_job_{name}").close)
                stack.callback(_close, cluster)
                for _ in range(table.jobs):
                    cluster.worker_spec.update(cluster.new_worker_spec())
                cluster.sync(cluster._correct_state)  # unlike scale(), this raises if the queue refuses a job
                cluster.adapt(minimum_jobs=table.jobs, maximum_jobs=table.jobs)  # replaces jobs that end
            client = distributed.Client(target, timeout=CONNECT_SECONDS, set_as_default=False)
        except InputError:
            raise
        except (OSError, ValueError, RuntimeError, AssertionError) as error:
            what = f"start the {table.kind} cluster" if table else f"reach the Dask scheduler at {address}"
            raise RunError(f"cannot {what}: {' '.join(str(error).split())}") from None
        stack.callback(_close, client)
        _refuse_other_releases(client)
        watch = _Headcount(client, note)
        workers = executor_workers(
            client.get_executor(pure=False), backend, watch.threads, f"{backend}, on Dask workers"
        )
        yield replace(workers, submit=watch.guarded(workers.submit), lost=(distributed.KilledWorker, CancelledError))


def _silence_logs(stack: ExitStack) -> None:
    """Dask logs tracebacks for what a campaign takes in its stride, or reports in one line."""
    for name in list(logging.root.manager.loggerDict):
        if name.startswith(("distributed", "dask_jobqueue", "tornado")):
            logger = logging.getLogger(name)
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)


def _close(resource: Any) -> None:
    with suppress(Exception):  # the results are saved by now, and the other end may be gone
        resource.close(timeout=CONNECT_SECONDS)


def _refuse_other_releases(client: Any) -> None:
    """Those there now. Each task checks too, for workers that join later."""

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


class _Headcount:
    def __init__(self, client: Any, note: Note) -> None:
        self._client, self._note, self._threads = client, note, -1

    def threads(self) -> int:
        try:
            threads = int(
                self._client.sync(self._client.scheduler.identity, n_workers=0, callback_timeout=1)["total_threads"]
            )
        except TimeoutError:
            return max(self._threads, 0)
        except Exception:
            raise self._gone() from None
        if threads != self._threads and 0 in (threads, self._threads + 1, self._threads):
            self._note(f"Dask has {threads} worker thread(s)" if threads else "waiting for Dask workers")
        self._threads = threads
        return threads

    def guarded(self, submit: Any) -> Any:
        def checked(task: Any) -> Any:
            if self._client.status != "running":
                raise self._gone()
            return submit(task)

        return checked

    def _gone(self) -> RunError:
        return RunError("the connection to the Dask scheduler was lost; the same command resumes")
