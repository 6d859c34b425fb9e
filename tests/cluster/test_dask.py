"""Real `dask scheduler` and `dask worker` processes, on loopback."""

import json
import os
import shutil
import stat
from contextlib import ExitStack

import pytest

import gpuseq
from gpuseq.settings.parsing import parse_settings
from tests.cluster.local_dask import Cluster
from tests.helpers import ROOT, counts, json_of, start
from tests.plugins import ThroughDecode

pytestmark = pytest.mark.proof  # These tests start many processes.

JOB = ["--code", "CC1", "--p", "0.005,0.02", "--traces", "1,2", "--backend", "cpu"]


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


def test_a_ranking_on_dask_equals_that_of_one_process(cluster):
    cluster.add_worker(), cluster.add_worker()
    line = ["rank", "--code", "all:2,2", "--blocks", "30", "--p", "0.01", "--precision", "0.2", "--backend", "cpu"]
    assert counts(json_of(*line, "--scheduler", cluster.address)) == counts(json_of(*line))


def test_workers_may_die_and_join(cluster):
    first = cluster.add_worker()
    cluster.wait_for_workers(1)
    rule = ["--max-errors", "150", "--batch", "6"]  # slowed by its many small tasks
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
    assert run.returncode == 1
    assert "gpuseq 0.0.1" in err
    assert "Traceback" not in err


def test_losing_the_scheduler_saves_and_says_so(cluster, tmp_path):
    cluster.add_worker()
    with start("run", *JOB, "--max-frames", "1e12", "--scheduler", cluster.address, "-o", tmp_path / "r.h5") as run:
        next(line for line in run.stderr if line.startswith("point "))
        cluster.scheduler.kill()
        _, err = run.communicate()
    assert run.returncode == 1
    assert "scheduler was lost" in err
    assert "Traceback" not in err
    assert gpuseq.load(tmp_path / "r.h5")[0].frames > 0


@pytest.mark.parametrize(
    ("kind", "requests"),
    [
        ("slurm", ["#SBATCH --gres=gpu:1", "#SBATCH -t 01:00:00", "--cpus-per-task=4"]),
        ("pbs", ["#PBS -l select=1:ncpus=4:mem=1908MB:ngpus=1\n", "walltime=01:00:00"]),
        ("sge", ["#$ -l gpu=1", "#$ -pe smp 4", "#$ -l mem_free=477M", "h_rt=01:00:00"]),
        ("lsf", ['#BSUB -gpu "num=1"', "#BSUB -W 01:00\n", "#BSUB -n 4"]),
    ],
)
def test_a_job_asks_in_its_systems_words_and_its_scheduler_is_closed_to_others(kind, requests, tmp_path):
    from gpuseq.campaign.execution.batch_systems import start_cluster

    table = {"kind": kind, "gpus": 1, "queue": "long", "account": "lab-7", "host": "127.0.0.1"}
    with start_cluster(parse_settings({"cluster": table}).cluster, tmp_path) as started:
        script, scheduler = started.job_script(), started.scheduler
        for part in (*requests, "long", "lab-7", "tls://127.0.0.1", "--tls-key", "--no-dashboard"):
            assert part in script
        assert scheduler.security.require_encryption
        assert scheduler.http_server.address == "127.0.0.1"
        assert {stat.S_IMODE(os.stat(path).st_mode) for path in tmp_path.iterdir()} == {0o600}


@pytest.mark.parametrize(("given", "lsf"), [("1-02:00:30", "26:01"), ("90m", "01:30"), ("04:30", "04:30"), (45, "45")])
def test_lsf_gets_hours_and_minutes(given, lsf):
    from gpuseq.campaign.execution.batch_systems import _walltime

    assert _walltime(parse_settings({"cluster": {"kind": "lsf", "walltime": given}}).cluster) == lsf


def test_one_worker_through_a_plug_in_an_endless_task_and_a_trellis_too_large(cluster):
    cluster.add_worker(ROOT, "--memory-limit", "1GB")
    job = {"code": "CC1", "blocks": 30, "p": 0.03, "max_errors": 20}
    [theirs] = gpuseq.run(**job, decoder=ThroughDecode(), scheduler=cluster.address)
    assert theirs.failures.tolist() == gpuseq.run(**job)[0].failures.tolist()
    gpuseq.run(code="CC3", p=0.2, max_steps=10**9, max_frames=10**4, batch=5000, max_time=2, scheduler=cluster.address)
    with pytest.raises(gpuseq.InputError, match=r"476\.8 MiB can be used"):  # answered only if its one thread is free
        gpuseq.run(code="CC2", p=0.01, traces=2, decoder="viterbi", scheduler=cluster.address, max_time=60)
