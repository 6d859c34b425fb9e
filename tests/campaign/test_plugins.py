"""Users' own decoders and channels."""

import multiprocessing
import os
import shutil
import sys
import threading
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import gpuseq
from examples.majority_decoder import MajorityDecoder
from examples.run_channel import RunChannel
from gpuseq import Channel, Code, Decoder
from gpuseq.settings.points import point_of
from tests.helpers import ROOT, counts, decoded_frames
from tests.plugins import Faulty, Flips, ThroughDecode, Zeros

JOB = {"code": "CC1", "blocks": 40, "threads": 1}
LINE = "run --code CC1 --blocks 40 --threads 1"


@pytest.mark.parametrize(
    "channel", [{"p": 0.04}, {"p": 0.03, "traces": 2, "assume_p": 0.02}, {"p": 0.03, "coverage": "poisson:1.5"}]
)
@pytest.mark.proof
def test_a_decoder_that_calls_decode_gives_fanos_counts_frame_for_frame(tmp_path, channel):
    file, decoders = tmp_path / "r.h5", [Decoder(max_steps=200), ThroughDecode(200)]
    results = gpuseq.run(**JOB, **channel, decoder=decoders, max_frames=300, output=file, keep_frames=True)
    ours, theirs = (gpuseq.load_frames(file, result.id)[["bit_errors", "gave_up"]] for result in results)
    assert np.array_equal(ours, theirs)
    assert 0 < results[1].gave_up < results[1].frame_errors
    assert (results[1].decoder, results[1].decoder_settings, results[1].steps) == (
        "through",
        '{"max_steps": 200}',
        None,
    )


@pytest.mark.proof
def test_processes_pools_shards_and_resuming_give_the_same_counts(tmp_path):
    class Local(Flips):  # plain pickle cannot send this
        def transmit(self, codeword, rng):
            (tmp_path / f"process-{os.getpid()}").touch()
            return super().transmit(codeword, rng)

    job = JOB | {"channel": Local(0.1), "assume_p_sub": 0.1, "decoder": ["fano", Zeros()], "max_frames": 400}
    expected = counts(gpuseq.run(**job))
    assert counts(gpuseq.run(**job | {"threads": 2}, batch=7)) == expected
    assert list(tmp_path.glob("process-*"))
    assert not (tmp_path / f"process-{os.getpid()}").exists()
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        assert counts(gpuseq.run(**job, executor=executor)) == expected
    for index in range(3):
        gpuseq.run(**job | {"max_frames": 100}, shard=f"{index}/3", output=f"{tmp_path}/shards/")
    gpuseq.merge(tmp_path / "shards", tmp_path / "all.h5")
    assert counts(gpuseq.run(**job, output=tmp_path / "all.h5")) == expected


def test_one_that_cannot_be_pickled_runs_in_threads_and_says_so():
    decoder, notes = Zeros(), []
    decoder.lock = threading.Lock()
    [result] = gpuseq.run(**JOB | {"threads": 2}, p=0.01, decoder=decoder, max_frames=50, note=notes.append)
    assert result.frame_errors == 50
    assert any("runs in threads" in text for text in notes)


@pytest.mark.parametrize(
    ("way", "cause"),
    [
        ("raises", "ZeroDivisionError: oh dear"),
        ("shape", "shape"),
        ("values", "values"),
        ("floats", "values"),
        ("nothing", "shape"),
    ],
)
@pytest.mark.proof
def test_a_faulty_decoder_stops_the_run_at_its_frame_and_the_rest_is_saved(tmp_path, way, cause):
    frames = decoded_frames(point_of(Code("CC1", 40), Channel(0.01, 0.01)), 2000)
    first = next(number for number, frame in enumerate(frames) if all(frame.offset[:8]))
    with pytest.raises(gpuseq.RunError, match=f"frame {first}: decoder 'faulty' .*{cause}"):
        gpuseq.run(**JOB, p=0.01, decoder=Faulty(way), max_frames=2000, output=tmp_path / "r.h5")
    [saved] = gpuseq.load(tmp_path / "r.h5")
    assert (saved.frames, saved.stopped_by) == (first, "error")
    assert gpuseq.run(**JOB, p=0.01, decoder=Faulty(way), max_errors=5, batch=2000)[0].frames == 5  # never reached


@pytest.mark.parametrize("returned", [np.zeros(5, int), [[0, 2]], [[0.5]], [[-1]], None, ["01"], [[256]]])
@pytest.mark.proof
def test_a_faulty_channel(returned):
    channel = Flips()
    channel.transmit = lambda codeword, rng: returned
    with pytest.raises(gpuseq.RunError, match="frame 0: channel 'flips' must return a list of traces"):
        gpuseq.run(**JOB, channel=channel, assume_p=0.01)


def test_a_missing_bit_anywhere_is_one_error_and_a_give_up():
    class Holes(ThroughDecode):
        def prepare(self, code, channel):
            decode = super().prepare(code, channel)
            return lambda *batch: np.where(np.arange(code.message_bits) == 3, -1, decode(*batch))

    [result] = gpuseq.run(**JOB, p=0, decoder=Holes(), max_frames=20)
    assert (result.bit_errors, result.gave_up) == (20, 20)


def test_an_edited_class_of_the_same_name_is_not_taken_for_the_old_one():
    class Ones(Zeros):
        def prepare(self, code, channel):
            return lambda clusters, offsets: np.ones((len(clusters), code.message_bits), int)

    zeros, ones = (gpuseq.run(**JOB, p=0, decoder=decoder, max_frames=30)[0] for decoder in (Zeros(), Ones()))
    assert zeros.bit_errors + ones.bit_errors == 30 * 40 != 2 * ones.bit_errors


def test_a_decoder_gets_whole_traces_however_long_and_an_empty_cluster_is_lost():
    class Wild(Flips):
        def transmit(self, codeword, rng):
            return [np.ones(5000, int), []] if rng.random() < 0.5 else []

    class Looking(Zeros):
        def prepare(self, code, channel):
            def decode(clusters, offsets):
                assert all([trace.sum() for trace in traces] == [5000, 0] for traces in clusters)
                return np.zeros((len(clusters), code.message_bits), int)

            return decode

    [result] = gpuseq.run(**JOB, channel=Wild(), decoder=Looking(), max_frames=200)
    assert stats.binomtest(result.gave_up, 200).pvalue > 1e-4


def test_a_users_symmetric_channel_has_the_error_rate_of_ours():
    [theirs] = gpuseq.run(**JOB, channel=Flips(0.08), assume_p_sub=0.08, max_frames=3000)
    [ours] = gpuseq.run(**JOB, p_sub=0.08, decoder=theirs.decoder, max_frames=3000)
    assert stats.fisher_exact([[r.frame_errors, r.frames - r.frame_errors] for r in (ours, theirs)]).pvalue > 1e-4
    assert (theirs.channel, theirs.p_sub, theirs.assume_p_sub) == ("flips", None, 0.08)
    assert theirs.id != gpuseq.run(**JOB, channel=Flips(0.07), assume_p_sub=0.08, max_frames=1)[0].id


def test_by_module_and_by_entry_point_and_without_the_plug_in(cli, monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "path", list(sys.path))
    shutil.copy(ROOT / "tests" / "plugins.py", "my_lab.py")
    options = "--assume-p-sub 0.05,0.1 --max-frames 40 --format json"
    typed = cli(f"{LINE} --decoder my_lab:ThroughDecode --channel my_lab:Flips {options} -o r.h5").json
    replay = f"replay r.h5 --point {typed[0]['id']} --frame {gpuseq.load('r.h5')[0].failures[0]} --format json"
    del sys.modules["my_lab"]
    assert counts(cli("show r.h5 --format json").json) == counts(typed)
    assert "through" in cli("show r.h5").out
    cli("plot r.h5 -o r.png")
    assert "--decoder module:Class" in cli(replay, 2).err
    assert "my_lab" not in sys.modules
    assert "is another" in cli(f"{replay} --decoder my_lab:Zeros", 2).err
    replayed = cli(f"{replay} --decoder my_lab:ThroughDecode --channel my_lab:Flips").json
    assert replayed["bit_errors"] > 0

    (info := tmp_path / "site" / "my_lab-1.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text("Name: my_lab\nVersion: 1\n")
    points = "[gpuseq.decoders]\nmine = my_lab:ThroughDecode\n[gpuseq.channels]\nflips = my_lab:Flips\n"
    (info / "entry_points.txt").write_text(points)
    monkeypatch.syspath_prepend(info.parent)
    Path("c.toml").write_text('decoder = "mine"\nchannel = "flips"\n')
    assert counts(cli(f"{LINE} c.toml {options}").json) == counts(typed)
    assert cli(replay).json == replayed


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"p": 0.01, "decoder": Zeros}, "is a class"),
        ({"p": 0.01, "decoder": object()}, "needs a method `prepare`"),
        ({"p": 0.01, "decoder": ThroughDecode(np.arange(2))}, "JSON values"),
        ({"p": 0.01, "decoder": "absent_module:X"}, "No module named"),
        ({"channel": Flips()}, "--assume-p"),
        ({"channel": Flips(), "assume_p": 0.01, "ml_bound": True}, "own law"),
    ],
)
def test_refusals(settings, cause):
    with pytest.raises(gpuseq.InputError, match=cause):
        gpuseq.run(**settings)


@pytest.mark.proof
def test_the_examples():
    one, vote = (
        gpuseq.run(**JOB, p=0.02, traces=traces, decoder=MajorityDecoder(), max_frames=400)[0] for traces in (1, 3)
    )
    assert vote.ber_high < one.ber_low
    [result] = gpuseq.run(**JOB, channel=RunChannel(), assume_p_del=0.01, max_frames=400)
    assert 0 < result.fer < 0.5
    assert result.gave_up == 0
