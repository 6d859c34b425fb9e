"""The jobs that `--cluster` submits through dask-jobqueue, in the words of each batch system."""

import math
import re
from pathlib import Path
from typing import Any

import dask
import dask_jobqueue

from gpuseq.errors import InputError, check_choice, check_range
from gpuseq.settings.parsing import Settings
from gpuseq.support import values

# Each batch system has a class in dask-jobqueue, and a command that submits its jobs.
SYSTEMS = {
    "slurm": ("SLURMCluster", "sbatch"),
    "pbs": ("PBSCluster", "qsub"),
    "sge": ("SGECluster", "qsub"),
    "lsf": ("LSFCluster", "bsub"),
}
GPU_THREADS = 4  # A GPU worker has a thread for each of its streams.
SHELL_WORD = re.compile(r"[\w./][\w@%+=:,./-]*")  # Such a word is safe in a job script without quotes.


def check_table(table: Settings) -> None:
    """Check the [cluster] table of a campaign.

    Values go into a job script unquoted, so they must be plain words. Only the prologue is shell code.
    """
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
    for name, value in table.given.items():
        if isinstance(value, str) and name not in ("memory", "walltime") and not SHELL_WORD.fullmatch(value):
            raise InputError(
                f"cluster {name} {value!r} goes into a job script, so it may have only letters, digits and _@%+=:,./-"
            )
    if not SHELL_WORD.fullmatch(_walltime(table)):
        raise InputError(f"cluster walltime {table.walltime!r} goes into a job script: write it like 01:00:00")
    if table.resource_spec and table.kind not in ("pbs", "sge"):
        raise InputError("the cluster's resource_spec is for pbs and sge: use job_extra_directives")
    if any(not directive.isprintable() for directive in table.job_extra_directives):
        raise InputError("each of the cluster's job_extra_directives must be one line")


def start_cluster(table: Settings, secrets: Path) -> Any:
    """Start a scheduler, with no jobs yet. Its fresh TLS keys reach the jobs through the shared folder `secrets`."""
    name, _ = SYSTEMS[table.kind or ""]
    threads = GPU_THREADS if table.gpus else table.cores
    # The scheduler always has a small HTTP server; this leaves it on loopback, with no pages.
    scheduler: dict[str, Any] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    loopback = ["--host", table.host] if table.host in ("127.0.0.1", "localhost") else []
    return getattr(dask_jobqueue, name)(
        job_name="gpuseq",
        cores=threads,
        processes=1,
        memory=table.memory,
        queue=table.queue,
        **{"project" if table.kind in ("sge", "lsf") else "account": table.account},
        interface=table.interface,
        python=table.python,
        log_directory=table.log_directory,
        **_resources(table, threads),
        job_script_prologue=table.job_script_prologue,
        worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0", *loopback],
        security=True,
        protocol="tls://",
        shared_temp_directory=str(secrets),
        scheduler_options=scheduler | ({"host": table.host} if table.host else {}),
        silence_logs="critical",
    )


def _resources(table: Settings, threads: int) -> dict[str, Any]:
    """Return the arguments that ask for time, cores, memory and a GPU, where dask-jobqueue's own would not do."""
    users_directives, megabytes = table.job_extra_directives, math.ceil(dask.utils.parse_bytes(table.memory) / 2**20)
    arguments: dict[str, Any] = {"walltime": _walltime(table)}
    directives = []
    if table.kind == "slurm":
        directives = ["--gres=gpu:1"] * table.gpus
    elif table.kind == "lsf":
        directives = ['-gpu "num=1"'] * table.gpus
    elif table.kind == "pbs":  # With a select statement, PBS refuses a node's resources outside it.
        select = f"select=1:ncpus={threads}:mem={megabytes}MB" + ":ngpus=1" * table.gpus
        arguments["resource_spec"] = table.resource_spec or select
    else:  # Grid Engine counts memory for each slot.
        arguments["resource_spec"] = table.resource_spec or f"mem_free={-(-megabytes // threads)}M"
        directives = ["-l gpu=1"] * table.gpus
        if threads > 1 and not any(line.startswith("-pe") for line in users_directives):
            directives.append(f"-pe {table.parallel_environment} {threads}")
    return arguments | {"job_extra_directives": [*directives, *users_directives]}


def _walltime(table: Settings) -> str:
    """Write a duration such as 90m as the batch system wants it.

    Bare numbers, and HH:MM or MM:SS, mean different things to different systems, and go through as they are.
    """
    text = str(table.walltime)
    if not re.search(r"[a-z]|:.*:", text.lower()) or (table.kind == "slurm" and ":" in text):
        return text
    seconds = math.ceil(values.named("cluster walltime", values.duration, text))
    if table.kind == "lsf":
        return "{:02}:{:02}".format(*divmod(-(-seconds // 60), 60))
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
