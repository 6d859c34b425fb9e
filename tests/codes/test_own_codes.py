"""Users' own codes, and decoders that give steps and soft output."""

import math
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import gpuseq
from tests.helpers import ROOT, counts
from tests.plugins import Flips, Repetition, Vote, Zeros
from tests.released_points import write_reads

P = 0.1
JOB = {"code": Repetition(), "decoder": Vote(), "p_sub": P, "threads": 1}
BIT_ERROR = 3 * P**2 * (1 - P) + P**3


def entropy(p):
    return stats.entropy([p, 1 - p], base=2)


def test_a_repetition_code_has_its_true_rate_and_the_error_rate_of_theory():
    for result in gpuseq.run(**JOB, offset=["random", "none", "fixed"], max_frames=2000):
        assert (result.code, result.code_settings, result.bits, result.length) == (
            "repetition",
            '{"times": 3}',
            40,
            120,
        )
        assert result.rate == 1 / 3
        assert result.blocks is None
        assert result.nu is None
        assert stats.binomtest(result.bit_errors, 2000 * 40, BIT_ERROR).pvalue > 1e-4
        assert result.steps == pytest.approx(61, abs=4 * result.steps_se)


def test_it_resumes_shards_and_replays(cli, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    shutil.copy(ROOT / "tests" / "plugins.py", "my_codes.py")
    names = "--code my_codes:Repetition --decoder my_codes:Vote"
    line = f"run {names} --p-sub {P} --threads 1 --format json"
    for index in range(2):
        cli(f"{line} --max-frames 100 --shard {index}/2 -o shards/")
    cli("merge shards -o all.h5")
    resumed = cli(f"{line} --max-frames 300 -o all.h5")
    assert "has 100 frames" in resumed.err
    assert counts(resumed.json) == counts(gpuseq.run(**JOB, max_frames=300))

    del sys.modules["my_codes"]
    assert "repetition" in cli("show all.h5").out
    assert 'code = "repetition"' in cli("show all.h5 --format campaign").out
    cli("plot all.h5 -o effort.png --y effort")
    replay = f"replay all.h5 --frame {gpuseq.load('all.h5')[0].failures[0]}"
    assert "--code module:Class" in cli(replay, 2).err
    assert "my_codes" not in sys.modules
    frame = cli(f"{replay} {names} --format json").json
    assert frame["bit_errors"] > 0
    assert frame["cause"] == "ml"
    assert frame["steps"] > 0
    assert len(frame["events"]) == sum(a != b for a, b in zip(frame["sent"], frame["traces"][0], strict=True))
    assert "substitution" in cli(f"{replay} {names}").out

    Path("c.toml").write_text('code = "my_codes:Repetition"\np = 0.1')
    assert "only by its entry point" in cli("run c.toml", 2).err


def test_the_rate_of_a_users_soft_output_is_that_of_theory_and_gmi_undoes_a_wrong_scale():
    all_agree = P**3 + (1 - P) ** 3
    exact = (1 - all_agree * entropy(P**3 / all_agree) - (1 - all_agree) * entropy(P)) / 3
    true, timid, bold = gpuseq.rate(**JOB | {"decoder": [Vote(), Vote(0.5), Vote(8)]}, max_frames=3000)
    margin = true.air_high - true.air_low  # four standard errors
    assert true.air == pytest.approx(exact, abs=margin)
    assert bold.air < timid.air < true.air_low
    assert [result.gmi for result in (true, timid, bold)] == pytest.approx([true.air] * 3, abs=1e-4)


def test_encode_transmit_and_decode_take_users_objects():
    message = np.arange(40) % 2
    codeword = gpuseq.encode(Repetition(5), message)
    assert np.array_equal(codeword ^ gpuseq.encode(Repetition(5), 0 * message), np.repeat(message, 5))
    traces = gpuseq.transmit(codeword, Flips(0.02, copies=3))
    decoded = gpuseq.decode(Repetition(5), traces, gpuseq.Channel(p_sub=0.02), decoder=Vote())
    assert len(traces) == 3
    assert np.array_equal(decoded.message, message)
    assert decoded.steps > 0
    assert decoded.confidence == pytest.approx(np.abs(decoded.llr).min())
    assert decoded.llr.max() == pytest.approx(5 * math.log2(49))
    plain = gpuseq.decode(Repetition(), traces, gpuseq.Channel(), decoder=Zeros())
    assert (plain.llr, plain.steps, plain.confidence) == (None, None, None)


def test_a_users_code_on_recorded_reads(tmp_path, monkeypatch):
    class Letters:
        name, message_bits, symbols, alphabet = "letters", 80, 40, "dna"

        def encode(self, messages):
            return messages[:, ::2] + 2 * messages[:, 1::2]

    class FirstRead:
        name = "first read"

        def prepare(self, code, channel):
            def decode(clusters, offsets):
                letters = (np.array([np.resize(traces[0], 40) for traces in clusters]) - offsets) % 4
                return np.stack([letters & 1, letters >> 1], axis=2).reshape(len(clusters), 80)

            return decode

    monkeypatch.chdir(tmp_path)
    write_reads()
    clusters = [text.split() for text in Path("reads.txt").read_text().split("====\n")[1:]]
    strands = Path("centers.txt").read_text().split()
    right = sum(bool(reads) and (reads[0] * 2)[:40] == strand for reads, strand in zip(clusters, strands, strict=True))
    job = {"code": Letters(), "decoder": FirstRead(), "reads": "reads.txt", "centers": "centers.txt", "p": 0.02}
    with pytest.raises(gpuseq.InputError, match="use --offset random"):  # A decoder that ignored it would lose all.
        gpuseq.run(**job)
    [result] = gpuseq.run(**job, offset="random")
    assert result.rate == 1
    assert result.frames - result.frame_errors == right > 0


def test_the_kernel_encodes_as_a_codes_own_method_does():
    for code in (gpuseq.Code("171,133", 70, "101,110", 2), gpuseq.Code("random:1", bits=90, length=60, alphabet="dna")):
        messages = np.random.default_rng(0).integers(0, 2, (9, code.message_bits), np.uint8)
        assert np.array_equal(code.encode(messages), gpuseq.encode(code, messages, offset="none"))


def altered(made, **attributes):
    vars(made).update(attributes)
    return made


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"decoder": "fano"}, "fano needs a code with a tree"),
        ({"decoder": "bcjr"}, "bcjr needs a code with a trellis"),
        ({"sampling": "rare"}, "by the code's tree"),
        ({"ml_bound": True}, "needs a code with a tree"),
        ({"blocks": 7}, "leave out --blocks"),
        ({"code": Repetition}, "is a class"),
        ({"code": altered(Repetition(), symbols=2.5)}, "whole number"),
        ({"code": altered(Repetition(), symbols=10)}, "message_bits of code"),
        ({"code": altered(Repetition(), alphabet="rna")}, "alphabet"),
    ],
)
def test_refusals(settings, cause):
    with pytest.raises(gpuseq.InputError, match=cause):
        gpuseq.run(**JOB | settings)


def returning(**parts):
    return altered(Zeros(), prepare=lambda code, channel: lambda clusters, offsets: parts)


@pytest.mark.parametrize(
    ("code", "decoder", "cause"),
    [
        (altered(Repetition(), encode=lambda messages: messages), Vote(), r"shape \(1, 40\) from encode"),
        (altered(Repetition(), encode=lambda messages: np.full((1, 120), 2)), Vote(), "integers 0 to 1"),
        (Repetition(), returning(message=[[0] * 40]), "must give `messages`"),
        (Repetition(), returning(messages=[[0] * 40], steps=[-1]), "other steps"),
        (Repetition(), returning(messages=[[0] * 40], llr=[[np.nan] * 40]), "not a number"),
    ],
)
def test_wrong_output_is_named(code, decoder, cause):
    with pytest.raises(gpuseq.RunError, match=cause):
        gpuseq.decode(code, gpuseq.encode(code, np.zeros(40)), gpuseq.Channel(p_sub=P), decoder=decoder)


def test_a_rate_needs_soft_output():
    with pytest.raises(gpuseq.RunError, match="gave no soft output"):
        gpuseq.rate(**JOB | {"decoder": Zeros()})
