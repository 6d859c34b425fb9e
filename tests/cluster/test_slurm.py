"""A real Slurm: see slurm.sh."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import gpuseq
from tests.helpers import ROOT, counts, output_of, start, wait_for

pytestmark = [
    pytest.mark.slurm,
    pytest.mark.skipif(
        not os.environ.get("GPUSEQ_TEST_SLURM"), reason="needs the cluster that tests/cluster/slurm.sh starts"
    ),
]
CAMPAIGN = 'code = "CC1"\np = [0.01, 0.02]\nbackend = "cpu"\n'


def test_an_array_survives_requeueing(tmp_path):
    campaign, folder = tmp_path / "my campaign.toml", tmp_path / "the $hards"
    campaign.write_text(CAMPAIGN)
    gpuseq.run(campaign, max_frames=1)

    def submit(budget):
        options = ["--parsable", "--array=0-2", f"--chdir={tmp_path}", "--output=%A_%a.log"]
        script = [ROOT / "experiments" / "array.sbatch", campaign, folder, "--max-frames", budget]
        return output_of(["sbatch", *options, *script], GPUSEQ=str(Path(sys.executable).with_name("gpuseq"))).strip()

    def log(job, task):
        return path.read_text() if (path := tmp_path / f"{job}_{task}.log").exists() else ""

    def ended(job):
        return not output_of(["squeue", "--noheader", f"--jobs={job}"]).strip()

    job = submit("1e12")
    try:
        wait_for(lambda: all("point " in log(job, task) for task in range(3)))
        output_of(["scontrol", "requeue", f"{job}_1"])  # Slurm cancels the task, and queues it again
        output_of(["scancel", "--batch", "--signal=USR1", f"{job}_2"])  # as near the time limit: it requeues itself
        wait_for(lambda: all("resuming" in log(job, task) for task in (1, 2)))
    finally:
        output_of(["scancel", job])
    wait_for(lambda: ended(job))
    assert all("interrupted" in log(job, task) for task in range(3))

    budget = 3 * max(result.frames for path in folder.glob("*.h5") for result in gpuseq.load(path)) + 100
    job = submit(budget)
    wait_for(lambda: ended(job), 300)
    assert counts(gpuseq.merge(folder, tmp_path / "all.h5")) == counts(gpuseq.run(campaign, max_frames=budget))


def test_status_names_a_killed_and_a_missing_task_and_its_command_finishes_them(cli, tmp_path):
    Path("my campaign.toml").write_text(CAMPAIGN + "max_errors = 1e9\nmax_frames = 4.5e6\n")
    program = str(Path(sys.executable).with_name("gpuseq"))

    def submit(line):
        done = subprocess.run(line, shell=True, capture_output=True, text=True, env=os.environ | {"GPUSEQ": program})
        assert done.returncode == 0, done.stderr
        return done.stdout.split()[-1]

    def finish(job):
        wait_for(lambda: not output_of(["squeue", "--noheader", f"--jobs={job}"]).strip(), 400)

    job = submit(f"sbatch --array=0-1 {ROOT}/experiments/array.sbatch 'my campaign.toml' shards --shard auto/3")
    wait_for(lambda: any(tmp_path.glob("shards/*1-of-*.h5")))
    output_of(["scancel", "--full", "--signal=KILL", f"{job}_1"])
    finish(job)
    assert [row["state"] for row in cli("status shards --format json", 1).json] == ["done", "unfinished", "missing"]
    finish(submit(cli("status shards", 1).out.splitlines()[-1]))
    assert [row["state"] for row in cli("status shards --format json").json] == ["done"] * 3
    assert [result.frames for result in gpuseq.load("shards")] == [4_500_000] * 2


def test_cluster_slurm(tmp_path):
    campaign = tmp_path / "c.toml"
    campaign.write_text(CAMPAIGN + 'max_errors = 3000\n[cluster]\njobs = 2\nmemory = "1GB"\nhost = "127.0.0.1"\n')
    with start("run", campaign, "--cluster", "slurm", "--format", "json", cwd=tmp_path) as run:
        out, err = run.communicate()
    assert run.returncode == 0, err
    assert "Traceback" not in err, err
    assert counts(json.loads(out)) == counts(gpuseq.run(campaign))
    assert "tls://" in "".join(path.read_text() for path in tmp_path.glob("slurm-*.out"))
    assert not list(tmp_path.glob(".gpuseq-tls-*"))


def test_a_job_that_the_queue_refuses_is_an_error(tmp_path):
    (tmp_path / "c.toml").write_text(CAMPAIGN + '[cluster]\nkind = "slurm"\nqueue = "absent"\nhost = "127.0.0.1"\n')
    done = subprocess.run(
        [sys.executable, "-m", "gpuseq", "run", "c.toml"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 1
    assert "partition" in done.stderr
    assert "Traceback" not in done.stderr


def test_status_finishes_two_commands_past_the_limit_of_an_array_with_the_resources_they_had(cli, monkeypatch):
    program = str(Path(sys.executable).with_name("gpuseq"))
    monkeypatch.setenv("GPUSEQ", program)
    point = "--code CC1 --blocks 60 --p 0.02 --backend cpu --max-frames 1002 --shard auto/1002 -o shards/"
    both = f"{program} run {point} && {program} compare --delta 1,4 {point}"
    submit = ["sbatch", "--wait", "--array=0", "--cpus-per-task=2", "--time=90", f"--chdir={Path.cwd()}"]
    output_of([*submit, "--wrap", both])
    [command] = gpuseq.status("shards").commands
    assert command.startswith("sbatch --array=1-999 --cpus-per-task=2 ")
    assert " --time=1:30:00 --partition=main " in command
    subprocess.run(
        command.replace("--array=1-999", "--array=999").replace("sbatch", "sbatch --wait"), shell=True, check=True
    )
    done = [shard.shard for shard in gpuseq.status("shards") if shard.state == "done"]
    assert done == ["0/1002", "999/1002", "1000/1002", "1001/1002"]
