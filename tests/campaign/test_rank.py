"""`rank`, and families of codes."""

import itertools
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import gpuseq
from gpuseq.campaign.execution.coordinator import Coordinator
from gpuseq.campaign.questions.race import Loss, contenders, leaders
from gpuseq.codes.generators import Generators
from gpuseq.settings.families import codes
from gpuseq.theory.distance import is_catastrophic
from tests.helpers import counts

FAMILY = {"code": "all:3,1", "blocks": 20, "p": 0.02, "precision": 0.1}


@pytest.mark.parametrize("outputs, memory", [(2, 1), (2, 3), (3, 2), (4, 1)])
def test_a_family_has_every_code_once(outputs, memory):
    every = {tuple(sorted(taps)) for taps in itertools.product(range(1, 2 << memory), repeat=outputs)}
    proper = {taps for taps in every if taps[-1] >> memory and any(own & 1 for own in taps)}
    expected = sorted(taps for taps in proper if not is_catastrophic(Generators((taps,)), None))
    found = [gpuseq.Code(name).generators.rows[0] for name in codes(f"all:{outputs},{memory}")]
    assert sorted(tuple(sorted(taps)) for taps in found) == expected


def test_ranges_include_both_ends():
    assert codes("random:2..3, twoway:0..0") == ["random:2", "random:3", "twoway:0"]
    assert codes("marker:01/4..5") == ["marker:01/4", "marker:01/5"]


@pytest.mark.parametrize(
    "options, cause",
    [
        ("--code all:3,9 --p 0.01", "too large"),
        ("--code all:16,63 --p 0.01", "too large"),
        ("--code all:2,999999999 --p 0.01", "too large"),
        ("--code random:0..1000000000000 --bits 9 --length 20 --p 0.01", "too large"),
        ("--code all:2,8 --delta 1,2,3 --p 0.01", "the grid has"),
        ("--code random:5..2 --p 0.01", "lower number first"),
        ("--code all:2 --p 0.01", "all:OUTPUTS,MEMORY"),
        ("--code CC1,CC2 --p 0.01,0.02", "one channel, but they differ in p_ins"),
        ("--code CC1,CC2 --p 0.01 --traces 1,2", "differ in traces"),
        ("--code CC1,CC2 --p 0.01 --coverage poisson:2,poisson:3", "differ in coverage"),
        ("--code CC2 --code 171,165,133 --p 0.01", "only one candidate"),
    ],
)
def test_candidates_that_cannot_be_ranked_are_refused(cli, options, cause):
    assert cause in cli(f"rank {options}", status=2).err


def test_a_clear_loser_is_dropped_and_a_doubtful_rival_goes_on():
    losses = [Loss(0.02, 0.018, 0.022), Loss(0.06, 0.04, 0.09), Loss(0.015, 0.008, 0.026), Loss(0.0195, 0.0185, 0.0205)]
    assert leaders(losses, 1) == [3]
    assert contenders(losses, 1, 0.05) == [2]


@pytest.mark.parametrize("rival", [Loss(0, 0, 9e-4), Loss(2e-5, 5e-7, 1.1e-3)])
def test_a_rival_with_hardly_an_error_gets_the_frames(rival):
    assert contenders([Loss(1e-4, 7e-5, 1.4e-4), rival], 1, 0.05) == [1]


def test_the_leader_has_the_counts_of_a_run_and_none_of_the_race(tmp_path):
    first, *others = gpuseq.rank(**FAMILY, output=tmp_path / "rank.h5")
    [alone] = gpuseq.run(**FAMILY | {"code": first.code})
    [raced] = gpuseq.load(tmp_path / "rank.h5", where=[f"code={first.code}", "race=yes"])
    assert (first.id, first.tally) == (alone.id, alone.tally)
    assert raced.point.key != alone.point.key
    assert [own.confirmed for own in (first, *others)] == [True] + [False] * len(others)
    assert [own.fer for own in others] == sorted(own.fer for own in others)


def test_the_race_finds_the_best_and_spends_little_on_the_worst():
    """With substitutions alone, a repetition code of more outputs is better by a factor of five or more."""
    ranked = gpuseq.rank(code=["1", "1,1,1,1,1", "1,1,1"], blocks=10, p_sub=0.05, decoder="viterbi", precision=0.1)
    assert [own.code for own in ranked] == ["1,1,1,1,1", "1,1,1", "1"]
    assert [own.tied for own in ranked] == [True, False, False]
    assert sum(own.frames for own in ranked[1:]) < ranked[0].frames / 20


def test_several_leaders_get_intervals_that_hold_together():
    ranked = gpuseq.rank(**FAMILY, top=3)
    [alone] = gpuseq.run(**FAMILY | {"code": ranked[0].code})
    assert [own.confirmed for own in ranked[:4]] == [True, True, True, False]
    assert ranked[0].fer == alone.fer <= ranked[1].fer <= ranked[2].fer
    assert ranked[0].fer_high - ranked[0].fer_low == pytest.approx(1.22 * (alone.fer_high - alone.fer_low), rel=0.02)


@pytest.mark.parametrize("batches", [3, 12, 25])
def test_an_interrupted_race_ends_as_a_whole_one_does(tmp_path, monkeypatch, batches):
    whole, take_back, taken = gpuseq.rank(**FAMILY), Coordinator._take_back, itertools.count()

    def failing(coordinator, future):
        if next(taken) == batches:
            raise gpuseq.RunError("the worker has gone")
        take_back(coordinator, future)

    monkeypatch.setattr(Coordinator, "_take_back", failing)
    with pytest.raises(gpuseq.RunError):
        gpuseq.rank(**FAMILY, batch=50, output=tmp_path / "rank.h5")
    assert counts(gpuseq.rank(**FAMILY, output=tmp_path / "rank.h5")) == counts(whole)
    assert counts(gpuseq.rank(**FAMILY, output=tmp_path / "rank.h5")) == counts(whole)


def test_the_workers_have_no_say():
    with ThreadPoolExecutor(3) as executor:
        assert counts(gpuseq.rank(**FAMILY, executor=executor, batch=37)) == counts(gpuseq.rank(**FAMILY, threads=1))


def test_the_highest_achievable_rate_is_the_best():
    ranked = gpuseq.rank(code=["1,1,1", "1", "1,1"], blocks=30, p_sub=0.02, stop_on="air", precision=0.02)
    assert [own.code for own in ranked] == ["1", "1,1", "1,1,1"]
    assert ranked[0].air == pytest.approx(0.8586, rel=0.04)  # four standard errors from the channel's capacity


def test_a_fixed_offset_is_the_same_in_the_race_and_after_it(tmp_path):
    job = FAMILY | {"code": "CC1", "offset": "fixed", "seed": "0:3", "output": tmp_path / "rank.h5"}
    first = gpuseq.rank(**job)[0]
    both = gpuseq.load(job["output"], where=f"seed={first.seed}")
    assert [own.point.fixed_offset for own in both] == [first.point.fixed_offset] * 2


def test_rare_events_rank_codes_that_plain_frames_cannot():
    first, second = gpuseq.rank(code=["7,7,5", "CC2"], blocks=30, p=1e-4, sampling="auto", precision=0.2)
    assert (first.code, first.sampling, second.tied) == ("CC2", "rare", False)
    assert first.fer < 1e-7


def test_a_race_that_runs_out_of_time_confirms_nobody(cli):
    done = cli("rank --code all:2,3 --p 0.001 --max-time 0.001 --format json")
    assert not any(row["confirmed"] for row in done.json)
    assert "before its leaders were confirmed" in done.err


def test_the_points_of_a_race_can_be_repeated(cli):
    cli("rank --code all:3,1 --blocks 20 --p 0.02 --precision 0.2 -o rank.h5")
    Path("again.toml").write_text(cli("show rank.h5 --format campaign").out)
    again = cli("run again.toml --format json").json
    assert [(row["id"], row["fer"]) for row in again] == [(own.id, own.fer) for own in gpuseq.load("rank.h5")]
