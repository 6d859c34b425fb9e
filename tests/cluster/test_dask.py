"""Real `dask scheduler` and `dask worker` processes, on loopback."""

import json
import os
import shutil
import stat
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import pytest

import gpuseq
from gpuseq.io.settings import ClusterTable
from tests.helpers import ROOT, counts, json_of, start, wait_for

distributed = pytest.importorskip("distributed")
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
JOB = ["--code", "CC1", "--p", "0.005,0.02", "--traces", "1,2", "--backend", "cpu"]


@contextmanager
def dask(*arguments, **options):
    process = subprocess.Popen(
        [sys.executable, "-m", "dask", *map(str, arguments), *LOOPBACK], stderr=subprocess.DEVNULL, **options
    )
    try:
        yield process
    finally:
        process.kill()
        process.wait()


class Cluster:
    def __init__(self, stack, folder):
        self.stack, self.folder, file = stack, folder, folder / "scheduler.json"
        self.scheduler = stack.enter_context(dask("scheduler", "--port", 0, "--scheduler-file", file))
        self.address = json.loads(
            wait_for(lambda: file.exists() and file.read_text().endswith("}") and file.read_text())
        )["address"]

    def add_worker(self, folder=None):
        command = ("worker", self.address, "--nthreads", 1, "--no-nanny")
        return self.stack.enter_context(dask(*command, cwd=folder or self.folder))

    def wait_for_workers(self, count):
        with distributed.Client(self.address, set_as_default=False) as client:
            client.wait_for_workers(count, timeout=120)


@pytest.fixture
def cluster(tmp_path):
    with ExitStack() as stack:
        yield Cluster(stack, tmp_path)


def test_dask_equals_one_process(cluster, tmp_path):
    cluster.add_worker(), cluster.add_worker()
    for rule in (["--max-frames", "5000"], ["--max-errors", "300"], ["--precision", "0.2", "--stop-on", "ber"]):
        assert counts(json_of("run", *JOB, *rule, "--scheduler", cluster.address)) == counts(
            json_of("run", *JOB, *rule)
        )
    kept = {"code": "CC1", "p": 0.01, "max_errors": 50, "keep_frames": True, "output": tmp_path / "r.h5"}
    [result] = gpuseq.run(**kept, scheduler=cluster.address)
    assert len(gpuseq.load_frames(tmp_path / "r.h5", result.id)) == result.frames


def test_workers_may_die_and_join(cluster):
    first = cluster.add_worker()
    cluster.wait_for_workers(1)
    rule = ["--max-errors", "250", "--batch", "6"]  # slowed by its many small tasks
    with start("run", *JOB, *rule, "--scheduler", cluster.address, "--format", "json") as run:
        next(line for line in run.stderr if line.startswith("point "))
        first.kill()
        next(line for line in run.stderr if "waiting for Dask workers" in line)
        cluster.add_worker(), cluster.add_worker()
        out, err = run.communicate()
    assert run.returncode == 0, err
    assert counts(json.loads(out)) == counts(json_of("run", *JOB, *rule))


@pytest.mark.parametrize("joins_late", [False, True])
def test_a_worker_of_another_version_is_refused(cluster, tmp_path, joins_late):
    other = tmp_path / "other"
    shutil.copytree(ROOT / "gpuseq", other / "gpuseq")
    (other / "gpuseq" / "version.py").write_text('__version__ = "0.0.1"\n')
    if not joins_late:
        cluster.add_worker(other)
        cluster.wait_for_workers(1)
    with start("run", *JOB, "--scheduler", cluster.address) as run:
        if joins_late:
            next(line for line in run.stderr if "waiting for Dask workers" in line)
            cluster.add_worker(other)
        _, err = run.communicate()
    assert run.returncode == 1 and "gpuseq 0.0.1" in err and "Traceback" not in err


def test_losing_the_scheduler_saves_and_says_so(cluster, tmp_path):
    cluster.add_worker()
    with start("run", *JOB, "--max-frames", "1e12", "--scheduler", cluster.address, "-o", tmp_path / "r.h5") as run:
        next(line for line in run.stderr if line.startswith("point "))
        cluster.scheduler.kill()
        _, err = run.communicate()
    assert run.returncode == 1 and "scheduler was lost" in err and "Traceback" not in err
    assert gpuseq.load(tmp_path / "r.h5")[0].frames > 0


@pytest.mark.parametrize(
    ("kind", "gpu"), [("slurm", "--gres=gpu:1"), ("pbs", "ngpus=1"), ("sge", "gpu=1"), ("lsf", "num=1")]
)
def test_a_scheduler_that_we_start_is_closed_to_others(kind, gpu, tmp_path):
    from gpuseq.campaign.execution.cluster import start_cluster

    table = ClusterTable(kind=kind, gpus=1, queue="long", account="lab-7", host="127.0.0.1")
    with start_cluster(table, tmp_path) as started:
        script, scheduler = started.job_script(), started.scheduler
        assert all(part in script for part in (gpu, "long", "lab-7", "tls://127.0.0.1", "--tls-key", "--no-dashboard"))
        assert scheduler.security.require_encryption and scheduler.http_server.address == "127.0.0.1"
        assert {stat.S_IMODE(os.stat(path).st_mode) for path in tmp_path.iterdir()} == {0o600}
