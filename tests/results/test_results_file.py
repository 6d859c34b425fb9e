import errno
import io
import json
import os
import shutil
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import h5py
import numpy as np
import pytest

import gpuseq
from gpuseq.files import hdf5
from gpuseq.results.ledger import Ledger
from gpuseq.results.results_file import counts_agree
from gpuseq.support.cache import build_digest
from tests.helpers import DATA, assert_as_released, counts, decoded_frames, records

JOB = "--code CC1 --blocks 50 --p 0.02"
JOB_RUN = f"run {JOB} --max-frames 10"


def test_plain_h5py_reads_everything(cli):
    [row] = cli(f"run {JOB} --seed 3 --max-frames 300 -o r.h5 --format json").json
    with h5py.File("r.h5") as file:
        assert (file.attrs["format"], file.attrs["format_version"]) == (b"gpuseq results", 2)
        assert (file["results"]["ber"][0], file["results"]["backend"][0]) == (row["ber"], row["backend"].encode())
        assert json.loads(file["points"]["settings"][0])["seed"] == 3
        assert file["tallies"]["steps"][0].tolist() == [round(row["steps"] * 300), 0]
        assert (file["histograms"][0].sum(), len(file["failures"])) == (300, row["frame_errors"])
        assert json.loads(file["versions"][0])["gpuseq"] == gpuseq.__version__


def test_counters_past_64_bits_survive_a_save(cli):
    cli(f"run {JOB} --max-frames 100 -o r.h5")
    ledger = Ledger.read([Path("r.h5")])
    [entry] = next(iter(ledger.points.values())).values()
    tally = replace(entry.tally, steps_squared=10**37 + 1, steps=2**64 + 5, named={"new": Fraction(1, 2**900) + 1})
    for _ in range(3):
        tally += tally
    ledger.put(replace(entry, tally=tally))
    Path("r.h5").write_bytes(ledger.to_bytes())
    assert gpuseq.load("r.h5")[0].tally == tally


def test_kept_frames_stream_across_runs_and_merges(cli):
    for budget in (40, 100):
        [row] = cli(f"run {JOB} --max-errors {budget} --keep-frames --batch 33 -o r.h5 --format json").json
    cli("merge r.h5 r.h5 -o all.h5")
    expected = records(gpuseq.load("r.h5")[0].point, row["frames"])
    for file in ("r.h5", "all.h5"):
        kept = gpuseq.load_frames(file, row["id"])
        assert kept["frame"].tolist() == list(range(row["frames"]))
        assert all(np.array_equal(kept[name], expected[name]) for name in expected.dtype.names)


def test_replay_shows_what_the_decoder_saw(cli):
    cli("run --code CC1 --blocks 50 --p 0.04 --p-sub 0.03 --traces 2 --max-frames 30 -o r.h5")
    [listed] = cli("replay r.h5 --format json").json
    frames = list(decoded_frames(gpuseq.load("r.h5")[0].point, 30))
    assert listed["failures"] == [number for number, frame in enumerate(frames) if frame.bits != frame.message] != []
    for number in listed["failures"]:
        shown, frame = (
            cli(f"replay r.h5 --point {listed['id'][:6]} --frame {number} --format json").json,
            frames[number],
        )
        assert shown["traces"] == ["".join(map(str, trace)) for trace in frame.traces]
        assert shown["steps"] == frame.steps
        assert shown["wrong_bits"] == [bit for bit in range(50) if frame.bits[bit : bit + 1] != [frame.message[bit]]]
    text = cli(f"replay r.h5 --frame {number}").out
    assert all(word in text for word in ("message", "decoded", "^", "deletion", "forward steps"))


def test_a_cut_or_corrupt_file_is_named_and_never_overwritten(cli):
    good = counts(cli(f"run {JOB} --max-frames 200 -o r.h5 --format json").json)
    whole, refused = Path("r.h5").read_bytes(), 0
    for size in (0, 5, 100, len(whole) // 2, len(whole) - 1):
        Path("bad.h5").write_bytes(whole[:size])
        assert "bad.h5" in cli(f"run {JOB} -o bad.h5", 2).err
        assert Path("bad.h5").read_bytes() == whole[:size]
    for place in range(0, len(whole), 41):
        Path("bad.h5").write_bytes(whole[:place] + bytes([whole[place] ^ 0x10]) + whole[place + 1 :])
        try:
            assert counts(gpuseq.load("bad.h5")) == good  # the byte was padding
        except gpuseq.InputError as error:
            refused += "bad.h5" in str(error)
    assert refused > 50


def test_foreign_and_newer_files_are_refused(cli):
    cli(f"run {JOB} --max-frames 10 -o newer.h5")
    with h5py.File("newer.h5", "r+") as newer, h5py.File("other.h5", "w") as other:
        newer.attrs["format_version"], other["data"] = 3, [1, 2]
    Path("notes.txt").write_text("my only copy")
    for name, cause in (
        ("newer.h5", "newer"),
        ("other.h5", "not a gpuseq results file"),
        ("notes.txt", "not an HDF5 file"),
    ):
        before = Path(name).read_bytes()
        assert cause in cli(f"run {JOB} -o {name}", 2).err
        assert Path(name).read_bytes() == before
    assert sorted(path.name for path in Path().iterdir()) == ["newer.h5", "notes.txt", "other.h5"]


def test_a_link_to_the_file_stays_a_link(cli):
    cli(f"run {JOB} --max-frames 10 -o real.h5")
    Path("link.h5").symlink_to("real.h5")
    cli(f"run {JOB} --max-frames 20 -o link.h5")
    assert Path("link.h5").is_symlink()
    assert gpuseq.load("real.h5")[0].frames == 20


class TestFormat1:
    """tests/data/format1.h5 was written by format1.toml. It must open, resume and replay in every later version."""

    @pytest.fixture(autouse=True)
    def _copy(self, cli):
        shutil.copy(DATA / "format1.h5", "old.h5")

    def test_opens_whole(self, cli):
        pinned = json.loads((DATA / "format1.json").read_text())
        for row, expected in zip(cli("show old.h5 --format json").json, pinned, strict=True):
            assert_as_released(row, expected)

    def test_resumes(self, cli):
        command = f"run {DATA / 'format1.toml'} --max-frames 150 --format json"
        resumed = cli(command + " -o old.h5")
        assert "resuming" in resumed.err
        assert counts(resumed.json) == counts(cli(command).json)
        assert len(gpuseq.load("old.h5")) == len(resumed.json)

    def test_records_both_builds_and_merges_with_format_2(self, cli):
        command = f"run {DATA / 'format1.toml'} --max-frames 150 --format json"
        cli(f"{JOB_RUN} -o new.h5")
        assert len(cli("merge old.h5 new.h5 -o all.h5 --format json").json) == 7
        assert "adds to counts of build" in cli(command + " -o all.h5").err
        old, new = gpuseq.load("all.h5")[0].history
        assert old["build"] != new["build"] == build_digest()
        assert old["date"] is None
        assert "150" in new["command"]

    def test_replays(self, cli):
        for result in gpuseq.load("old.h5"):
            frame = cli(f"replay old.h5 --point {result.id} --frame {result.failures[0]} --format json").json
            assert frame["bit_errors"] > 0

    def test_a_seed_gives_the_pinned_frames(self, cli):
        for pinned in json.loads((DATA / "frames.json").read_text()):
            frame = cli(f"replay old.h5 --point {pinned['id']} --frame {pinned['frame']} --format json").json
            assert {key: frame[key] for key in pinned} == pinned


def test_format_2_opens_whole_and_its_points_still_count_the_same(cli):
    pinned = json.loads((DATA / "format2.json").read_text())
    for row, expected in zip(cli(f"show {DATA / 'format2.h5'} --format json").json, pinned, strict=True):
        assert_as_released(row, expected)
    again = gpuseq.run(DATA / "format2.toml")
    for new, old in zip(again, gpuseq.load(DATA / "format2.h5"), strict=True):
        assert (new.id == old.id and counts_agree(new.tally, old.tally)) or (old.sampling, new.revision) == ("rare", 1)


@pytest.mark.parametrize("symptom", [errno.ESTALE, errno.EIO])
@pytest.mark.parametrize("good_reads", [0, 1, 6])
def test_a_file_that_is_replaced_during_a_read_on_nfs_is_read_again(tmp_path, monkeypatch, symptom, good_reads):
    """There, the descriptor of a replaced file stops working."""
    old, new = (shutil.copy(DATA / f"format{version}.h5", tmp_path) for version in (1, 2))

    class OnNfs(io.FileIO):
        reads = 0

        def readinto(self, buffer):
            if self.reads == good_reads and os.path.exists(new):
                os.replace(new, old)
            self.reads += 1
            if os.fstat(self.fileno()).st_nlink == 0:
                raise OSError(symptom, os.strerror(symptom))
            return super().readinto(buffer)

    monkeypatch.setattr(hdf5, "open", lambda path, mode: io.BufferedReader(OnNfs(path), 16), raising=False)
    found = gpuseq.load(old)
    monkeypatch.undo()
    assert found == gpuseq.load(DATA / "format2.h5")


def annotate(path, note):
    with h5py.File(path, "r+") as file:
        file.attrs["note"], file.attrs[note] = note, np.arange(3, dtype=np.int8)
        file["results"].attrs["unit"] = "bits"
        file.create_dataset(f"mine/{note}", data=[1.5, 2.5]).attrs["made by"] = "me"
        file["link"], file["far"] = h5py.SoftLink("/results"), h5py.ExternalLink("absent.h5", "/x")


def test_resuming_keeps_what_a_user_added(cli):
    cli(f"{JOB_RUN} -o r.h5")
    annotate("r.h5", "first")
    assert cli(f"run {JOB} --max-frames 20 -o r.h5 --format json").json[0]["frames"] == 20
    with h5py.File("r.h5") as file:
        assert (file.attrs["note"], file.attrs["first"].dtype) == ("first", np.int8)
        assert file["results"].attrs["unit"] == "bits"
        assert (file["mine/first"][:].tolist(), file["mine/first"].attrs["made by"]) == ([1.5, 2.5], "me")
        assert file["link"]["frames"].tolist() == [20]
        assert file.get("far", getlink=True).filename == "absent.h5"


def test_merging_keeps_what_a_user_added_to_the_output_and_to_the_inputs(cli):
    for seed, name in enumerate(("all", "other")):
        cli(f"{JOB_RUN} --seed {seed} -o {name}.h5")
        annotate(f"{name}.h5", name)
    assert len(cli("merge other.h5 all.h5 -o all.h5 --format json").json) == 2
    with h5py.File("all.h5") as file:
        assert file.attrs["note"] == "all"
        assert list(file["mine"]) == ["all", "other"]


def test_a_users_dataset_survives_a_format_that_takes_its_name(cli):
    shutil.copyfile(DATA / "format1.h5", "old.h5")
    with h5py.File("old.h5", "r+") as file:
        file["history"] = [1, 2]
    cli(f"{JOB_RUN} -o old.h5")
    with h5py.File("old.h5") as file:
        assert file["user_history"][:].tolist() == [1, 2]


@pytest.mark.parametrize("line", [f"run {JOB} --max-frames 20", "merge other.h5"])
def test_a_saved_file_keeps_its_owner_group_and_mode(cli, line):
    for name in ("r.h5", "other.h5"):
        cli(f"{JOB_RUN} -o {name}")
    groups = [group for group in os.getgroups() if group != os.getgid()]
    owner = (1234, 5678) if os.getuid() == 0 else (os.getuid(), groups[0] if groups else os.getgid())
    os.chown("r.h5", *owner)
    os.chmod("r.h5", 0o660)
    os.utime("r.h5", (0, 0))
    cli(f"{line} -o r.h5")
    status = os.stat("r.h5")
    assert (status.st_uid, status.st_gid, status.st_mode & 0o777) == (*owner, 0o660)
    assert status.st_mtime > 0
