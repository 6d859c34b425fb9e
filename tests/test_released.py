"""Every kind of point keeps the id, the counts and the fields that the last release gave it."""

import json
import shutil

import pytest

import gpuseq
from gpuseq.campaign.results.ledger import Ledger
from tests.helpers import DATA
from tests.released_points import CALLS, rows_of, write_reads

PINNED = json.loads((DATA / "released_points.json").read_text())


def assert_as_released(row, released):
    if row["traces"] > 8:  # the release gave a number that meant nothing
        released["nu"] = None
    for key, value in released.items():
        assert row[key] == (pytest.approx(value, rel=1e-9) if isinstance(value, float) else value), key


@pytest.mark.parametrize("name", CALLS)
def test_a_call_gives_what_the_release_gave(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_reads()
    for row, released in zip(rows_of(name, "new.h5"), PINNED[name], strict=True):
        assert_as_released(row, dict(released))
    if name != "threshold":
        old = {result.id: result for result in gpuseq.load(DATA / "released_points.h5")}
        for result in gpuseq.load("new.h5"):
            assert result.frames < old[result.id].frames or result._tally.agrees_with(old[result.id]._tally)
            assert json.loads(result._point.json) == json.loads(old[result.id]._point.json)


def test_the_releases_file_opens_whole_and_merges_with_a_new_one(tmp_path):
    stored = {result.id: result.as_dict() for result in gpuseq.load(DATA / "released_points.h5")}
    rows = [row for name, (function, _) in CALLS.items() if function in ("run", "rate") for row in PINNED[name]]
    for released in {row["id"]: row for row in sorted(rows, key=lambda row: row["frames"])}.values():
        assert_as_released(stored[released["id"]], dict(released))
    rows_of("rate", tmp_path / "new.h5")
    assert len(Ledger.read([DATA / "released_points.h5", tmp_path / "new.h5"]).points) == len(stored)


def test_a_released_rate_gains_gmi_when_it_is_extended(tmp_path):
    file = shutil.copy(DATA / "released_points.h5", tmp_path / "old.h5")
    job = CALLS["rate"][1] | {"traces": 3, "precision": None, "max_frames": 1000}
    assert gpuseq.load(file, where="decoder=bcjr_product,air>0")[0].gmi is None
    [extended], [fresh] = gpuseq.rate(**job, output=file), gpuseq.rate(**job)
    assert extended.air == fresh.air <= extended.gmi and fresh.gmi_low < extended.gmi < fresh.gmi_high
