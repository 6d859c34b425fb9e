"""Points that are listed twice, whether with two stop rules or with floats that differ by a rounding error."""

import itertools
from pathlib import Path

import numpy as np
import pytest

import gpuseq
from gpuseq.support import values
from tests.helpers import counts
from tests.plugins import Faulty

JOB = {"code": "CC1", "blocks": 60, "threads": 1}
NOISY = np.arange(0.01, 0.075, 0.01).tolist()[5]
RULE_PAIRS = [
    ({"max_errors": 20}, {"max_errors": 200}),
    ({"max_frames": 3000}, {"max_errors": 30}),
    ({"max_frames": 50}, {"precision": 0.15}),
    ({"max_frames": 100, "max_errors": 500}, {"max_frames": 5000, "max_errors": 60}),
    ({"max_errors": 40}, {"precision": 0.2, "stop_on": "ber"}),
]


@pytest.mark.parametrize("rules", RULE_PAIRS)
def test_a_point_ends_with_the_later_of_its_rules_however_the_work_is_split(rules):
    alone = max((gpuseq.run(**JOB, p=0.02, **rule)[0] for rule in rules), key=lambda result: result.frames)
    for curves, way in itertools.product((rules, rules[::-1]), ({}, {"threads": 3, "batch": 7}, {"batch": 5000})):
        [both] = gpuseq.run(**JOB | way, p=0.02, curve=curves)
        assert both.tally == alone.tally
        assert both.stopped_by == alone.stopped_by


def test_a_rule_that_is_judged_at_checkpoints_is_still_met_at_the_end(tmp_path):
    job = {**JOB, "p": 0.02, "measure": "soft", "decoder": "bcjr", "output": tmp_path / "r.h5"}
    [both] = gpuseq.run(**job, curve=[{"precision": 0.5}, {"max_frames": 100}])
    assert (both.frames, both.stopped_by) == (112, "precision")
    assert gpuseq.run(**job, precision=0.5)[0].frames == 112


def test_auto_and_plain_listings_of_a_point_share_it():
    curves = [{"max_errors": 90}, {"max_errors": 20, "sampling": "auto"}]
    for listed in (curves, curves[::-1]):
        assert [result.frame_errors for result in gpuseq.run(**JOB, p=0.03, curve=listed)] == [90]
    [planned] = gpuseq.plan(**JOB, p=0.03, curve=curves, pilot_time=20)
    assert planned.frames == gpuseq.run(**JOB, p=0.03, max_errors=90)[0].frames


def test_plan_status_and_stopped_by_know_both_rules(cli):
    first = 'code = "CC1"\nblocks = 60\np = 0.02\nthreads = 1\n[[curve]]\nmax_errors = 20\n'
    Path("once.toml").write_text(first)
    Path("twice.toml").write_text(first + "[[curve]]\nmax_frames = 4000\n")
    [planned] = cli("plan twice.toml --pilot-time 0.01 --format json").json
    assert (planned["frames"], planned["ends_by"]) == (4000, "max_frames")
    cli("run once.toml --shard 0/2 -o shards/")
    cli("run twice.toml --shard 1/2 -o shards/")
    assert [shard.state for shard in gpuseq.status("shards")] == ["unfinished", "done"]
    assert gpuseq.load("shards")[0].stopped_by == "unfinished"
    cli("run twice.toml --shard 0/2 -o shards/")
    assert gpuseq.status("shards").is_done
    assert (gpuseq.load("shards")[0].frames, gpuseq.load("shards")[0].stopped_by) == (4000, "max_frames")


def test_a_computed_float_is_the_typed_one():
    assert NOISY != 0.06
    computed = gpuseq.run(**JOB, p=[NOISY, 0.06, str(NOISY)], delta=0.1 * 3 * 10, max_frames=5)
    assert counts(computed) == counts(gpuseq.run(**JOB, p=0.06, delta=3, max_frames=5))


def test_other_floats_stay_as_they_are_and_are_one_point_with_their_neighbours():
    results = gpuseq.run(**JOB, p=[1 / 30, np.nextafter(1 / 30, 1), 0.0333333], max_frames=5)
    assert [result.p_ins for result in results] == [1 / 30, 0.0333333]


@pytest.mark.parametrize("p", [0.06, NOISY])
def test_a_stored_point_with_a_rounding_error_resumes(tmp_path, p):
    [old] = gpuseq.run(**JOB, p=NOISY.hex(), max_frames=5, output=tmp_path / "r.h5")
    assert old.p_ins == NOISY
    assert gpuseq.plan(**JOB, p=p, max_frames=5, output=tmp_path / "r.h5").cpu_seconds == 0
    gpuseq.run(**JOB, p=p, max_frames=9, output=tmp_path / "r.h5")
    assert [(result.id, result.frames) for result in gpuseq.load(tmp_path / "r.h5")] == [(old.id, 9)]


def test_a_stored_point_of_a_plug_in_resumes_too(tmp_path):
    job = {**JOB, "decoder": Faulty("raises"), "offset": "none", "output": tmp_path / "r.h5"}
    [old] = gpuseq.run(**job, p=NOISY.hex(), max_frames=5)
    assert [(result.id, result.frames) for result in gpuseq.run(**job, p=0.06, max_frames=9)] == [(old.id, 9)]


def test_of_two_stored_points_the_typed_one_resumes_and_both_can_be_repeated(cli):
    gpuseq.run(**JOB, p=[NOISY.hex(), 0.06], max_frames=5, output="r.h5")
    gpuseq.run(**JOB, p=NOISY, max_frames=9, output="r.h5")
    assert [(result.p_ins, result.frames) for result in gpuseq.load("r.h5")] == [(NOISY, 5), (0.06, 9)]
    Path("again.toml").write_text(cli("show r.h5 --format campaign").out)
    assert counts(gpuseq.run("again.toml")) == counts(gpuseq.load("r.h5"))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0.01:0.01:0.07", [0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.07]),
        ("0.03 : -0.01 : 0", [0.03, 0.02, 0.01, 0]),
        ("1e-3:2e-3:6e-3,0.1", [0.001, 0.003, 0.005, 0.1]),
        ("1%:1%:2%", [0.01, 0.02]),
        ("1k:1k:2k 0:2", [1000, 2000, 0, 1, 2]),
        ("3:3", [3]),
    ],
)
def test_a_range_gives_the_numbers_that_one_would_type(text, expected):
    assert [values.number(item) for item in values.items(text)] == expected


@pytest.mark.parametrize("text", ["0.01:0.05", "0.01:0.05:0.01", "0.05:0.01:0.01", "0:0:1", "0:1e-99:1", "0:1:2:3"])
def test_a_range_that_cannot_be_meant_is_refused(cli, text):
    assert text in cli(f"run --p {text}", 2).err


def test_any_list_of_numbers_takes_a_range(cli):
    rows = cli("run --code CC1 --blocks 10:10:20 --seed 0:1 --p 0.01:0.01:0.02 --max-frames 1 --format json").json
    assert [(row["blocks"], row["seed"], row["p_ins"]) for row in rows] == [
        *itertools.product((10, 20), (0, 1), (0.01, 0.02))
    ]
