"""Wrong beliefs, random coverage, bursts and fixed offsets."""

import itertools
import json
import math
from collections import Counter
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import gpuseq
from gpuseq import Channel, Code, Decoder, Estimate
from gpuseq.model.coverage import Coverage
from gpuseq.settings.points import point_of
from gpuseq.sources.bursts import BurstChannel
from tests import reference
from tests.helpers import ROOT, SHARED, WITH_ML_BOUND, counts, decoded_frames, drawn, needs_shared, records
from tests.samples import BURSTS, SIGNIFICANCE

JOB = {"code": "CC1", "blocks": 40, "max_frames": 2000}
MODEL = Estimate(0.06, 0.06, 0.06, 0, 0, BURSTS)


def test_assuming_the_truth_changes_nothing_and_a_wrong_belief_sees_the_same_noise():
    [plain] = gpuseq.run(**JOB, p=0.02, p_sub=0.02)
    right, wrong = gpuseq.run(**JOB, p=0.02, p_sub=0.02, assume_p=0.02, assume_p_sub=[0.02, 1e-6])
    assert counts([plain]) == counts([right])
    assert (wrong.p_sub, wrong.assume_p_sub, wrong.assume_p_ins) == (
        0.02,
        1e-6,
        0.02,
    )
    assert wrong.ber_low > right.ber_high
    assert np.array_equal(drawn(wrong.point, 20).traces, drawn(right.point, 20).traces)


def test_a_mistaken_decoder_is_the_plain_one_with_the_assumed_tables():
    point = point_of(
        Code("CC1", 9), Channel(0.1, 0.05, 0.05), 1, Decoder(max_steps=150), assumed=Channel(0.01, 0.1, 0.01)
    )
    for frame in decoded_frames(point, 20):
        assert (frame.bits, frame.steps, frame.finished) == reference.fano(point, frame.offset, frame.traces)[1]


@pytest.mark.parametrize(
    ("coverage", "law"), [("poisson:2", stats.poisson(2)), ("nbinom:3,1.5", stats.nbinom(1.5, 1.5 / 4.5))]
)
def test_coverage_follows_its_law_and_no_trace_is_a_lost_frame(coverage, law):
    [result] = gpuseq.run(code="CC1", blocks=10, p=0, coverage=coverage, traces=8, max_frames=20_000)
    assert result.frame_errors == result.gave_up == result.bit_errors / 10
    assert result.coverage == coverage
    assert stats.binomtest(result.gave_up, 20_000, law.pmf(0)).pvalue > SIGNIFICANCE
    sizes = np.bincount((drawn(result.point, 20_000).lengths >= 0).sum(axis=1))
    assert stats.chisquare(sizes, 20_000 * np.append(law.pmf(range(8)), law.sf(7))).pvalue > SIGNIFICANCE


@pytest.mark.parametrize("decoder", ["fano", "summed", "bcjr"])
def test_a_frame_of_a_random_size_is_that_frame_of_the_point_of_its_size(decoder):
    code, channel = Code("7,5", 20), Channel(0.04, 0.04)
    point = point_of(code, channel, 2, Decoder(decoder), measurement=WITH_ML_BOUND, coverage=Coverage(1.5))
    sizes, mixed = (drawn(point, 60).lengths >= 0).sum(axis=1), records(point, 60)
    for size in (1, 2):
        fixed = records(point_of(code, channel, size, Decoder(decoder), measurement=WITH_ML_BOUND), 60)
        assert np.array_equal(mixed[sizes == size], fixed[sizes == size])
        assert (sizes == size).sum() > 10


@pytest.mark.parametrize(("alphabet", "q"), [("bits", 2), ("dna", 4)])
def test_simulated_bursts_follow_their_law(alphabet, q):
    sent, draws = (1, 0, q - 1), 10_000
    seen = Counter(tuple(trace) for trace in gpuseq.transmit(sent, MODEL, traces=draws, alphabet=alphabet))
    words = [word for n in range(6) for word in itertools.product(range(q), repeat=n)]
    law = {word: draws * reference.brute_force(None, sent, word, q, BURSTS) for word in words}
    common = [word for word in words if law[word] >= 5]
    observed, expected = ([*own, draws - sum(own)] for own in ([table[w] for w in common] for table in (seen, law)))
    assert stats.chisquare(observed, expected).pvalue > SIGNIFICANCE


def test_a_channel_model_from_the_command_line(cli):
    Path("model.json").write_text(json.dumps(asdict(MODEL)))
    job = "run --code random:1 --bits 40 --length 40 --alphabet dna --channel-model model.json --coverage poisson:3"
    [row] = cli(f"{job} --max-frames 200 -o r.h5 --format json").json
    assert row["bursts"]
    assert row["channel"].startswith("bursts:")
    assert row["p_ins"] == row["assume_p_ins"] == 0.06
    assert gpuseq.load("r.h5")[0].point.source == BurstChannel(BURSTS, MODEL.channel)
    assert not cli(f"{job} --max-frames 5 --bursts none --format json").json[0]["bursts"]
    assert cli(f"replay r.h5 --frame {gpuseq.load('r.h5')[0].failures[0]} --format json").json["bit_errors"]
    assert "--assume-p" in cli(f"{job} --p 0.01", 2).err

    Path("strands.txt").write_text("ACGTACGTAC\n" * 700)
    clusters = cli("transmit strands.txt --channel-model model.json --coverage poisson:3").out.split("=" * 10)[1:]
    assert len(clusters) == 700
    assert abs(np.mean([len(own.split()) for own in clusters]) - 3) < 4 * math.sqrt(3 / 700)
    same = gpuseq.transmit([0, 1, 2, 3, 0, 1, 2, 3, 0, 1], MODEL, frame=650, alphabet="dna", coverage="poisson:3")
    assert clusters[650].split() == ["".join("ACGT"[letter] for letter in trace) for trace in same] != []


@pytest.mark.parametrize(
    ("settings", "pinned"),
    [
        ({"traces": 3}, ("1577830cb0f15bae", 26, 1193, 127938)),
        ({"coverage": "poisson:4"}, ("80de906d5bc77f18", 50, 2864, 156541)),
    ],
)
def test_a_point_on_the_context_model_keeps_its_id_and_its_counts(settings, pinned):
    """The model is made up. It has eight tables, unequal classes of reads, errors of synthesis and shared events."""
    job = {"code": "random:0", "alphabet": "dna", "bits": 90, "length": 60, "decoder": "summed", "max_steps": 2000}
    model = ROOT / "tests" / "data" / "context_model.json"
    [result] = gpuseq.run(**job, **settings, channel_model=str(model), max_frames=300)
    assert result.channel == "context:5dd75545"
    assert (result.id, result.frame_errors, result.bit_errors, result.tally.steps) == pinned


def test_a_fixed_offset_is_the_one_that_encode_uses_and_that_its_code_file_holds(cli):
    Path("message.txt").write_text("0" * 40)
    offset = cli("encode message.txt --code CC1 --seed 3 --code-file code.json").out.strip()
    job = "run --p 0.02 --seed 3 --max-frames 300 --format json"
    [fixed], [filed] = (
        cli(f"{job} --code CC1 --blocks 40 --offset fixed").json,
        cli(f"{job} --code-file code.json -o r.h5").json,
    )
    assert [filed[key] for key in ("id", "bit_errors", "offset")] == [fixed["id"], fixed["bit_errors"], "fixed"]
    assert {"".join(map(str, frame.offset)) for frame in decoded_frames(gpuseq.load("r.h5")[0].point, 9)} == {offset}
    assert "leave out --blocks" in cli(f"{job} --code-file code.json --blocks 9", 2).err


@needs_shared
@pytest.mark.proof
def test_bursts_predict_real_reads_better_than_the_memoryless_channel(cli):
    files = f"--reads {SHARED / 'reads' / 'Clusters.txt'} --centers {SHARED / 'reads' / 'Centers.txt'}"
    Path("model.json").write_text(cli(f"estimate {files} --format json").out)
    model = json.loads(Path("model.json").read_text())
    job = {"code": "random:0", "bits": 200, "length": 110, "alphabet": "dna", "traces": 4, "max_frames": 3000}
    [bursty] = gpuseq.run(**job, channel_model="model.json")
    [memoryless] = gpuseq.run(**job, **{name: model[name] for name in ("p_ins", "p_del", "p_sub")})
    assert abs(math.log(bursty.fer / 0.028)) < abs(math.log(memoryless.fer / 0.028))  # the rate in docs/dna.md


def test_an_offset_from_a_file_is_repeated_and_enters_the_id(cli):
    line = "run --code CC1 --blocks 20 --p 0.05 --max-frames 500 --max-errors 999 --format json --offset"
    for name, text in {"zeros": "0\n", "short": "011\n", "long": "# a comment\r\n0 1 1 0 1 1", "bad": "012"}.items():
        Path(name).write_text(text)
    short, long, zeros = (cli(f"{line} {name} -o a.h5").json for name in ("short", "long", "zeros"))
    assert short[0]["id"] == long[0]["id"] != zeros[0]["id"]
    assert "'2'" in cli(f"{line} bad", status=2).err
    assert "random" in cli(f"{line} randon", status=2).err
    Path("again.toml").write_text(cli("show a.h5 --format campaign").out)
    Path("short").unlink(), Path("long").unlink()
    assert {row["id"] for row in cli("run again.toml --format json").json} == {short[0]["id"], zeros[0]["id"]}
