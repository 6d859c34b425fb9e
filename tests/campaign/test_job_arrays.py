"""`status`, and the command with which it finishes an array. Scripts stand in for sbatch and squeue here.

tests/cluster/test_slurm.py does the same on a real Slurm.
"""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import gpuseq
from gpuseq.results import array_command
from tests.helpers import start, wait_for

JOB = "--code CC1 --blocks 60 --backend cpu --threads 1"
# It refuses what Slurm refuses by default, and runs the tasks one after another.
SBATCH = f"""#!{sys.executable}
import os, subprocess, sys
words, options = sys.argv[1:], {{}}
while words[0].startswith("--") and "=" in words[0]:
    name, _, options[name] = words.pop(0).partition("=")
spans = [[int(end) for end in span.split("-")] for span in options["--array"].removesuffix("%1").split(",")]
assert spans[-1][-1] <= 1000, "Invalid job array specification"
command = ["sh", "-c", words[1]] if words[0] == "--wrap" else ["bash", *words]
for task in (task for span in spans for task in range(span[0], span[-1] + 1)):
    environment = os.environ | {{"SLURM_ARRAY_TASK_ID": str(task)}}
    subprocess.run(command, env=environment, cwd=options.get("--chdir"), check=True)
"""
# It writes down its directory and its arguments, with the task's number in place of the `auto` of `--shard auto/N`.
GPUSEQ = r"""#!/bin/sh
for word in "$PWD" "$@"; do
  case $word in auto/*) word=$SLURM_ARRAY_TASK_ID/${word#*/} ;; esac
  printf '%s\t' "$word"
done >>"$PATH/calls"
echo >>"$PATH/calls"
"""


def script(path, text):
    path.write_text(text)
    path.chmod(0o755)


@pytest.fixture
def programs(tmp_path, monkeypatch):
    """Leaves one folder on the path. It has no sbatch, and a gpuseq that only writes down how it was called."""
    (folder := tmp_path / "bin").mkdir()
    for name in ("sh", "bash", "seq"):
        (folder / name).symlink_to(shutil.which(name))
    script(folder / "gpuseq", GPUSEQ)
    for name in [name for name in os.environ if name.startswith(("SLURM_", "SBATCH_")) or name == "GPUSEQ"]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(array_command, "_SLURM_CONFIGURATIONS", ())
    monkeypatch.setenv("PATH", str(folder))
    return folder


@pytest.fixture(params=["without Slurm", "with Slurm"])
def machine(request, programs, monkeypatch):
    if request.param == "with Slurm":
        script(programs / "sbatch", SBATCH)
        monkeypatch.setenv("SLURM_CONF", "slurm.conf")
    return request.param


@pytest.fixture
def calls_of(programs):
    """Has a shell run a command, and returns the directory and the arguments of each call of gpuseq that it made."""

    def run(command):
        subprocess.run(["sh", "-c", command], check=True)
        lines = (programs / "calls").read_text().splitlines()
        (programs / "calls").unlink()
        return [line.rstrip("\t").split("\t") for line in lines]

    return run


@pytest.fixture
def finish(cli, calls_of):
    """Runs the command that `status` prints, and checks that the array is then done.

    The calls of gpuseq are made in this process, which has its kernels loaded already.
    """

    def run(paths="shards", edit=lambda command: command):
        command, home = cli(f"status {paths}", 1).out.splitlines()[-1], Path.cwd()
        for directory, *arguments in calls_of(edit(command)):
            os.chdir(directory)
            cli(shlex.join(arguments))
        os.chdir(home)
        assert gpuseq.status(shlex.split(paths)).commands == []
        cli(f"status {paths}")
        return command

    return run


def frames(paths="shards"):
    return [result.frames for result in gpuseq.load(paths)]


def test_status_tells_the_four_states_and_its_command_finishes_the_array(cli, finish):
    line = f"run {JOB} --p 0.01,0.02 --max-errors 1e9 -o shards/"

    def states():
        return [(row["state"], row["points_left"]) for row in cli("status shards --format json", 1).json]

    cli(f"{line} --max-frames 400 --shard 0/3")
    assert states() == [("done", 0), ("missing", 2), ("missing", 2)]
    with start(*shlex.split(f"{line} --max-frames 1e12 --shard 1/3")) as run:
        try:
            wait_for(Path("shards/shard-1-of-3.h5").exists)
            assert states()[1][0] == "running"
        finally:
            run.terminate()
            run.communicate()
    assert states() == [("unfinished", 2), ("unfinished", 2), ("missing", 2)]  # The budget has grown for all.
    budget = 3 * max(frames()) + 3
    assert "--max-frames 1e12" in finish(edit=lambda command: command.replace("1e12", str(budget)))
    assert frames() == [budget] * 2


@pytest.mark.parametrize("budgets", [(300, 90), (90, 300)])
@pytest.mark.parametrize("shards", [(0, 1), (1, 0)])
def test_the_later_of_two_quick_runs_sets_the_budget(cli, programs, budgets, shards):
    for budget, shard in zip(budgets, shards, strict=True):
        cli(f"run {JOB} --p 0.01 --max-frames {budget} --shard {shard}/3 -o shards/")
    [command] = gpuseq.status("shards").commands
    assert f"--max-frames {budgets[1]} " in command


@pytest.mark.parametrize(
    "line",
    [
        f"run {JOB} --p 0.01,0.02 --max-frames 90",
        f"compare {JOB} --p 0.02 --delta 1,4 --max-frames 90",
        f"rate {JOB} --p 0.02 --max-frames 90",
        "limit --length 20 --p 0.02 --threads 1 --max-frames 90",
    ],
)
def test_the_command_finishes_the_shards_of_any_command(cli, machine, finish, line):
    cli(f"{line} --shard 1/3 -o shards/")
    assert finish().startswith("sbatch") == (machine == "with Slurm")
    assert set(frames()) == {90}


def test_the_command_finishes_several_commands_that_share_a_point(cli, machine, finish):
    cli(f"run {JOB} --p 0.01,0.02 --max-frames 600 --shard 0/3 -o shards/")
    cli(f"run {JOB} --p 0.02,0.03 --max-frames 90 --shard 1/3 -o shards/")
    cli(f"compare {JOB} --p 0.02 --delta 1,4 --max-frames 30 --shard 1/3 -o shards/")
    finish()
    assert frames() == [600, 600, 90, 30]


def test_the_command_finishes_shards_that_ran_out_of_time(cli, machine, finish):
    Path("c.toml").write_text("p = 0.01\nmax_frames = 3000\nmax_time = 1e-6")
    cli(f"run c.toml {JOB} --shard 0/2 -o shards/")
    cli(f"run {JOB} --p 0.02 --max-frames 3000 --max-time 1e-6 --shard 0/2 -o shards/")
    assert frames() == [0, 0]
    finish()
    assert frames() == [3000, 3000]


@pytest.mark.parametrize("name", ["r.shard-01-of-11.h5", "my own.h5"])
def test_a_shard_goes_on_in_its_own_file(cli, machine, finish, name):
    Path("shards").mkdir()
    cli(f"run {JOB} --p 0.01 --max-frames 110 --max-time 1e-6 --shard 1/11 -o 'shards/{name}'")
    finish()
    assert frames(f"shards/{name}") == [10]
    assert len(os.listdir("shards")) == 11


def test_the_command_works_from_another_directory_after_a_move(cli, machine, finish, tmp_path):
    (work := tmp_path / "the $work").mkdir()
    (work / "my c.toml").write_text("p = 0.01\nmax_frames = 90")
    os.chdir(work)
    cli(f"run 'my c.toml' {JOB} --shard 0/3 -o ../first/")
    os.chdir(tmp_path)
    Path("first").rename("shards")
    finish()
    assert frames() == [90]


def test_shards_that_python_ran_get_a_command_line(cli, machine, finish):
    gpuseq.run(code="7,5", blocks=60, p=[0.01, 0.02], ml_bound=True, max_frames=90, shard="0/3", output="shards/")
    finish()
    assert frames() == [90, 90]
    gpuseq.run(curve=[{"p": 0.01}], max_frames=90, shard="0/3", output="curves/")
    assert "run its script again" in cli("status curves", 1).err


def test_no_task_number_exceeds_the_limit_of_slurm(cli, machine, calls_of):
    cli(f"run {JOB} --p 0.01 --max-frames 1 --shard 0/1003 -o shards/")
    [command] = gpuseq.status("shards").commands
    if machine == "with Slurm":
        assert [word for word in command.split() if "--array" in word] == ["--array=1-999", "--array=0-2"]
    calls = calls_of(command.replace("=1-999", "=998-999").replace("seq 1 ", "seq 998 "))
    assert [call[-1] for call in calls] == [f"{index}/1003" for index in range(998, 1003)]


def test_the_command_asks_for_the_resources_that_the_array_had(cli, programs, monkeypatch):
    script(programs / "sbatch", SBATCH)
    script(programs / "squeue", "#!/bin/sh\necho 'gres:gpu:a100:2 1-00:00:00 (null)'")
    with monkeypatch.context() as job:
        for name, value in {"JOB_ID": "7", "CPUS_PER_TASK": "4", "JOB_PARTITION": "gpu", "MEM_PER_CPU": "500"}.items():
            job.setenv(f"SLURM_{name}", value)
        cli(f"run {JOB} --p 0.01 --max-frames 9 --shard 0/3 -o shards/")
    [command] = gpuseq.status("shards").commands
    resources = "--cpus-per-task=4 --gres=gpu:a100:2 --mem=2000 --time=1-00:00:00 --partition=gpu"
    assert command.startswith(f"sbatch --array=1,2 {resources} --wrap")
