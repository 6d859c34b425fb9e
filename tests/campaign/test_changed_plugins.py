"""A plug-in that has been edited never adds its frames to the counts of its earlier self."""

import subprocess
from pathlib import Path

import pytest

import gpuseq
from gpuseq.campaign.execution import plugin_check
from tests.helpers import COMMAND, counts
from tests.plugins import Repetition, Vote

pytestmark = pytest.mark.proof  # These tests start many processes.

JOB = {"code": Repetition(), "offset": "random", "p_sub": 0.05, "threads": 1}


class Spoilt(Vote):
    """Has the name and the settings of `Vote`, and flips some bits of the frames whose offset starts with ones."""

    def __init__(self, ones, bits=1):
        super().__init__()
        self.ones, self.bits = ones, bits

    def prepare(self, code, channel):
        vote = super().prepare(code, channel)

        def decode(clusters, offsets):
            output = vote(clusters, offsets)
            output["messages"][offsets[:, : self.ones].all(axis=1), : self.bits] ^= True
            return output

        return decode


class Timid(Vote):
    def prepare(self, code, channel):
        return Vote(0.9).prepare(code, channel)


def test_an_edit_in_a_module_that_the_plugin_imports_is_refused_and_nothing_is_lost(tmp_path):
    def run(rule, frames):
        (tmp_path / "rule.py").write_text(f"def decide(bits):\n    return {rule}\n")
        line = f"run --code 1 --blocks 20 --offset none --p-sub 0.001 --decoder mine:Mine -o r.h5 --max-frames {frames}"
        return subprocess.run([*COMMAND, *line.split()], cwd=tmp_path, capture_output=True, text=True)

    (tmp_path / "mine.py").write_text(
        "import rule\nclass Mine:\n    name = 'mine'\n    def prepare(self, code, channel):\n"
        "        return lambda clusters, offsets: [rule.decide(traces[0]) for traces in clusters]\n"
    )
    assert run("1 - bits", 500).returncode == 0
    before = (tmp_path / "r.h5").read_bytes()
    for frames in (500, 1000):
        refused = run("bits", frames)
        assert refused.returncode == 2
        assert "decoder 'mine' has changed" in refused.stderr
        assert not refused.stdout
    assert (tmp_path / "r.h5").read_bytes() == before
    assert run("1 - bits  # a comment changes nothing", 1000).returncode == 0


@pytest.mark.parametrize(
    ("first", "second", "seconds"),
    [
        (Vote(), Spoilt(10), 20),
        (Spoilt(0, bits=20), Spoilt(0, bits=30), 0),
        (Vote(), Timid(), 0),
    ],
    ids=["a rare new failure", "other bits of the same frames", "soft output alone"],
)
def test_a_small_change_is_noticed(tmp_path, monkeypatch, first, second, seconds):
    monkeypatch.setattr(plugin_check, "CHECK_SECONDS", seconds)
    job = JOB | {"output": tmp_path / "r.h5", "air": True}
    gpuseq.run(**job, decoder=first, max_frames=5000)
    with pytest.raises(gpuseq.InputError, match="has changed"):
        gpuseq.run(**job, decoder=second, max_frames=6000)
    resumed = gpuseq.run(**job, decoder=first, max_frames=6000)
    assert counts(resumed) == counts(gpuseq.run(**job | {"output": None}, decoder=first, max_frames=6000))


def test_a_rare_failure_that_was_mended_is_noticed_without_decoding_every_frame(tmp_path, monkeypatch):
    monkeypatch.setattr(plugin_check, "CHECK_SECONDS", 0)
    job = JOB | {"p_sub": 1e-6, "output": tmp_path / "r.h5"}
    [broken] = gpuseq.run(**job, decoder=Spoilt(11), max_frames=10_000)
    assert broken.failures.min() > plugin_check.WITNESS_FRAMES
    with pytest.raises(gpuseq.InputError, match="has changed"):
        gpuseq.run(**job, decoder=Vote(), max_frames=20_000)


def test_shards_of_two_versions_do_not_merge(cli):
    for shard, decoder in enumerate([Vote(), Vote(), Spoilt(1)]):
        gpuseq.run(**JOB, decoder=decoder, max_frames=600, shard=f"{shard}/3", output=f"{shard}.h5")
    cli("merge 0.h5 1.h5 -o same.h5")
    assert "different versions of" in cli("merge same.h5 2.h5 -o mixed.h5", 2).err
    assert not Path("mixed.h5").exists()
