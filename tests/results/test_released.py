"""Every kind of point keeps the id, the counts and the fields that the last release gave it."""

import json
import shutil
from dataclasses import replace

import pytest

import gpuseq
from gpuseq.results.ledger import Ledger
from gpuseq.results.results_file import counts_agree
from tests.helpers import DATA, assert_as_released
from tests.released_points import CALLS, NEWER_CALLS, rows_of, write_reads

PINNED = json.loads((DATA / "released_points.json").read_text())


def assert_as_pinned(row, released):
    if row["traces"] > 8:  # the release gave a number that meant nothing
        released["nu"] = None
    assert_as_released(row, released)


@pytest.mark.parametrize("name", CALLS)
def test_a_call_gives_what_the_release_gave(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_reads()
    # The release's `rate` multiplied three traces by default. That point has a test of its own below.
    pinned = PINNED[name][:1] if name == "rate" else PINNED[name]
    for row, released in zip(rows_of(name, "new.h5"), pinned, strict=True):
        if row.get("sampling") == "rare":  # today's sampler draws other frames, and agrees within the intervals
            assert row["revision"] == 1
            assert row["fer_low"] < released["fer_high"]
            assert released["fer_low"] < row["fer_high"]
        else:
            assert_as_pinned(row, dict(released))
    if name != "threshold":
        old = {result.id: result for result in gpuseq.load(DATA / "released_points.h5")}
        for result in gpuseq.load("new.h5", where="revision=0") if name != "rare" else ():
            assert result.frames < old[result.id].frames or counts_agree(result.tally, old[result.id].tally)
            assert json.loads(result.point.json) == json.loads(old[result.id].point.json)


def test_the_releases_file_opens_whole_and_merges_with_a_new_one(tmp_path):
    stored = {result.id: result.as_dict() for result in gpuseq.load(DATA / "released_points.h5")}
    rows = [row for name, (function, _) in CALLS.items() if function in ("run", "rate") for row in PINNED[name]]
    for released in {row["id"]: row for row in sorted(rows, key=lambda row: row["frames"])}.values():
        assert_as_pinned(stored[released["id"]], dict(released))
    rows_of("rate", tmp_path / "new.h5")
    assert len(Ledger.read([DATA / "released_points.h5", tmp_path / "new.h5"]).points) == len(stored)


def test_a_released_rate_gains_gmi_when_it_is_extended(tmp_path):
    file = shutil.copy(DATA / "released_points.h5", tmp_path / "old.h5")
    job = CALLS["rate"][1] | {"traces": 3, "decoder": "bcjr_product"}
    assert_as_pinned(gpuseq.rate(**job)[0].as_dict(), dict(PINNED["rate"][1]))
    job |= {"precision": None, "max_frames": 1000}
    assert gpuseq.load(file, where="decoder=bcjr_product,air>0")[0].gmi is None
    [extended], [fresh] = gpuseq.rate(**job, output=file), gpuseq.rate(**job)
    assert extended.air == fresh.air <= extended.gmi
    assert fresh.gmi_low < extended.gmi < fresh.gmi_high


# The points whose counts have changed since then, each with today's id and bit errors
REVISED = {
    "marker, multiplied": [("4cd9e7a5d916ba7f", 10)],
    "crc": [("f1ce373271e13a3e", 26), ("313adba11f4e4e7a", 17)],
    "ldpc": [("b4dde00f8c331c00", 38), ("a56326a22e42f8f1", 38)],
}


@pytest.mark.parametrize("name", NEWER_CALLS)
def test_a_newer_kind_of_point_keeps_its_id_and_its_counts(name):
    function, settings = NEWER_CALLS[name]
    results, stored = getattr(gpuseq, function)(**settings), gpuseq.load(DATA / "newer_points.h5")
    if name in REVISED:
        assert [(result.id, result.bit_errors) for result in results] == REVISED[name]
    else:
        tallies = {result.id: result.tally for result in stored}
        for result in results:
            added = [name for name in result.tally.named if "conditional/" in name or name.startswith("symbols/")]
            named = {name: value for name, value in result.tally.named.items() if name not in added}
            assert replace(result.tally, named=named) == tallies[result.id]


@pytest.mark.parametrize(
    ("settings", "pinned"),
    [
        ({"sampling": "rare", "p": 0.002}, ("9ba8e1df72217155", 283, 13060)),
        ({"sampling": "rare", "p": 0.004, "traces": 2, "decoder": "summed"}, ("e2be903078557c90", 63, 11491)),
        ({"sampling": "rare", "p": 0.01, "decoder": "bcjr"}, ("c1009a05934bf377", 143, 0)),
        (
            {"code": "twoway:0", "blocks": None, "bits": 80, "length": 200, "p": 0.05, "max_steps": 2000},
            ("4dd11bdea29f4b25", 13647, 665102),
        ),
    ],
)
@pytest.mark.proof
def test_todays_sampler_and_meet_keep_their_ids_and_counts(settings, pinned):
    [result] = gpuseq.run(**{"code": "CC1", "blocks": 30, "max_frames": 400} | settings)
    assert (result.id, result.bit_errors, result.tally.steps) == pinned


def test_a_point_of_an_earlier_revision_shows_and_merges_but_is_not_simulated(cli):
    cli(f"merge {DATA / 'newer_points.h5'} -o old.h5 --where code=marker:001/6,traces=3")
    [old] = cli("show old.h5 --format json").json
    assert "does not have" in cli("replay old.h5 --frame 0", 2).err
    assert old["decoder"] == "bcjr_product"
    cli("run --code marker:001/6 --bits 24 --p 0.04 --traces 3 --max-frames 40 -o old.h5")
    rows = cli("show old.h5 --format json").json
    assert [(row["decoder"], row["frames"]) for row in rows] == [("bcjr_product", 30), ("graph", 40)]
    assert gpuseq.load("old.h5")[0].as_dict() == old
    cli("plot old.h5 -o old.png")


def test_a_run_of_a_revised_point_starts_afresh(cli):
    cli(f"merge {DATA / 'newer_points.h5'} -o old.h5 --where outer=crc:8,decoder=fano")
    assert "start afresh" in cli("run --code CC1 --blocks 30 --outer crc:8 --p 0.04 --max-frames 40 -o old.h5").err
    assert [(row["revision"], row["frames"]) for row in cli("show old.h5 --format json").json] == [(0, 30), (1, 40)]


def test_a_stored_point_that_multiplied_large_clusters_keeps_its_name():
    assert "bcjr+bcjr_product" in {result.decoder for result in gpuseq.load(DATA / "newer_points.h5")}


def test_a_stored_point_gains_ser_from_the_frames_that_extend_it(tmp_path):
    file, job = shutil.copy(DATA / "newer_points.h5", tmp_path / "old.h5"), NEWER_CALLS["rate of words"][1]
    assert {result.ser for result in gpuseq.load(file, where="code=watermark:2,3")} == {None}
    [extended], [fresh] = (gpuseq.rate(**job | {"max_frames": 200}, output=output) for output in (file, None))
    assert fresh.ser_low < extended.ser < fresh.ser_high
