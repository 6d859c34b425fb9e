"""`plan`, the projection behind it, and `status`."""

import os
import shlex

import numpy as np
import pytest

import gpuseq
from gpuseq.campaign.plan.projection import guesses_from_neighbours, project, quantiles
from gpuseq.model.stop import StopRule
from tests.helpers import start, wait_for


@pytest.mark.parametrize("goal", [{"max_errors": 200}, {"precision": 0.15, "stop_on": "fer"}])
def test_a_projection_from_a_short_start_holds_the_frames_that_the_run_takes(goal):
    job, seeds = {"code": "CC1", "blocks": 30, "p": 0.01}, range(40)
    starts = gpuseq.run(**job, seed=seeds, max_frames=300)
    ends = gpuseq.run(**job, seed=seeds, max_frames=10**6, **goal)
    spans = np.array([quantiles(project(own.point, own.tally, StopRule(10**6, **goal)).frames) for own in starts]) + 300
    frames = np.array([own.frames for own in ends])
    assert ((spans[:, 1] <= frames) & (frames <= spans[:, 2])).sum() >= 34  # of 38 expected, less 3 standard errors
    assert np.median(spans[:, 2] / spans[:, 1]) < 3


def test_neighbours_judge_a_point_that_has_no_error():
    results = gpuseq.run(code="CC1", blocks=30, p=[0.002, 0.01, 0.02], max_errors=400)
    [unseen] = gpuseq.run(code="CC1", blocks=30, p=0.002, max_frames=1)
    guess, *_ = guesses_from_neighbours([(own.point, own.tally, StopRule(10**6)) for own in (unseen, *results[1:])])
    assert abs(guess.log_rate - np.log(results[0].fer)) < 2 * guess.spread < 2.5


def test_a_plan_names_the_rule_of_each_point_and_writes_nothing(cli):
    line = "plan --code CC2 --p 0.04,1e-7 --max-errors 50 --max-frames 1e8 --pilot-time 4 -o a.h5"
    noisy, quiet = cli(f"{line} --format json").json
    assert (noisy["ends_by"], quiet["ends_by"], quiet["frames"]) == ("max_errors", "max_frames", 10**8)
    assert (noisy["sees_no_error"], quiet["sees_no_error"], quiet["judged_by"]) == (False, True, "rare")
    assert quiet["rare_speedup"] > 100
    assert noisy["rare_speedup"] is None
    assert noisy["cpu_seconds_high"] < quiet["cpu_seconds_low"] < quiet["cpu_seconds"] < quiet["cpu_seconds_high"]
    assert not os.listdir()


def test_the_array_covers_the_cost_and_stored_frames_cost_nothing(tmp_path):
    job = {"code": "CC1", "p": 0.02, "max_errors": 10**9, "pilot_time": 0.5}
    found = gpuseq.plan(**job, max_frames=10**8, wall_time="10s")
    assert found.cpu_seconds < 10 * found.array_size < 3 * found.cpu_seconds + 10
    gpuseq.run(code="CC1", p=0.02, max_errors=10**9, max_frames=500, output=tmp_path / "a.h5")
    assert gpuseq.plan(**job, max_frames=500, output=tmp_path / "a.h5").cpu_seconds == 0


def test_status_tells_the_four_states_and_its_command_finishes_the_array(cli):
    line = "run --code CC1 --p 0.01,0.02 --max-errors 1e9 --backend cpu --threads 1 -o shards/"

    def states(status):
        return [(row["state"], row["points_left"]) for row in cli("status shards --format json", status).json]

    cli(f"{line} --max-frames 400 --shard 0/3")
    assert states(1) == [("done", 0), ("missing", 2), ("missing", 2)]
    with start(*shlex.split(f"{line} --max-frames 1e12 --shard 1/3")) as run:
        try:
            wait_for(lambda: "point " in run.stderr.readline())
            assert states(1)[1][0] == "running"
        finally:
            run.terminate()
            run.communicate()
    assert states(1) == [("unfinished", 2), ("unfinished", 2), ("missing", 2)]  # the budget has grown for all
    words = shlex.split(cli("status shards", 1).out.splitlines()[-1])
    assert words[:3] == ["sbatch", "--array=0-2", "--wrap"]
    assert "--max-frames 1e12" in words[3]
    budget = 3 * max(result.frames for result in gpuseq.load("shards")) + 3
    for shard in range(3):
        cli(words[3].split(" ", 1)[1].replace("auto/3", f"{shard}/3").replace("1e12", str(budget)))
    assert states(0) == [("done", 0)] * 3
    assert gpuseq.status("shards").commands == []
