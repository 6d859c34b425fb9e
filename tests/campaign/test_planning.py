"""`plan` and the projection behind it."""

import os
import time

import numpy as np
import pytest

import gpuseq
from gpuseq.campaign.execution.accumulator import TallyAccumulator
from gpuseq.campaign.execution.progress import CampaignProgress
from gpuseq.campaign.jobs.expansion import Job
from gpuseq.campaign.plan.projection import guesses_from_neighbours, project, quantiles
from gpuseq.model.stop import StopRule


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
    guess, *_ = guesses_from_neighbours(
        [TallyAccumulator(Job(own.point, StopRule(10**6)), own.entries[0], "{}") for own in (unseen, *results[1:])]
    )
    assert abs(guess.log_rate - np.log(results[0].fer)) < 2 * guess.spread < 2.5


@pytest.mark.proof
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


def test_the_suggested_array_is_one_that_slurm_takes(cli):
    out = cli("plan --code CC1 --p 0.02 --max-frames 1e12 --pilot-time 0.2 --wall-time 10s").out
    assert out.rstrip().endswith("sbatch --array=0-999")


def test_no_point_has_more_time_left_than_the_run():
    [result] = gpuseq.run(code="CC1", p=0.02, max_frames=100)
    point = TallyAccumulator(Job(result.point, StopRule(10**12)), result.entries[0], "{}")
    unlimited = CampaignProgress([point], [10**6], deadline=None)
    assert (unlimited.row(0)["left"], unlimited.row(0)["ends by"]) == ("about 11d13h", "max_frames")
    limited = CampaignProgress([point], [10**6], deadline=time.monotonic() + 7290)
    assert (limited.row(0)["left"], limited.row(0)["ends by"]) == ("about 2h01m", "max_time")
    assert limited.summary == "0 of 1 points done, about 2h01m left"
