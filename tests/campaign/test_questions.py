"""threshold, compare and rate."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

import gpuseq
from gpuseq.measurements.pair import Pair
from gpuseq.theory.crossing import Sample, crossing
from tests import reference
from tests.helpers import counts, decoded_frames

# Uncoded frames with substitutions alone: the frame error rate is 1 − (1 − Ps)^20.
UNCODED = {"code": "1", "blocks": 20, "p": 0, "decoder": "viterbi"}


@pytest.mark.long
def test_thresholds_cover_the_exact_answer():
    exact, found = 1 - 0.9 ** (1 / 20), gpuseq.threshold(**UNCODED, target=0.1, precision=0.1, seed=list(range(100)))
    assert sum(own.p_low < exact < own.p_high for own in found) >= 88  # a true 95% gives fewer once in 700
    assert all(own.p_high - own.p_low <= 0.2 * own.p and own.scaled == "p_sub" for own in found)


def test_a_threshold_holds_the_exact_answer():
    [found] = gpuseq.threshold(**UNCODED, target=0.1)
    assert found.p == pytest.approx(1 - 0.9 ** (1 / 20), abs=found.p_high - found.p_low)  # four standard errors
    assert found.p_high - found.p_low <= 0.06 * found.p


def test_fiellers_interval_covers():
    rng = np.random.default_rng(0)
    lines = [crossing([Sample(x, 2 * x + rng.normal(0, 0.2), 0.2) for x in (-0.1, 0.2, 0.5)]) for _ in range(4000)]
    assert np.mean([line.low < 0 < line.high for line in lines if line]) == pytest.approx(0.95, abs=0.011)
    assert crossing([Sample(0, 0.1, 1), Sample(1, 0.2, 1)]) is None


def test_a_threshold_resumes_and_scales_both_probabilities(cli):
    command = "threshold --code CC1 --blocks 50 --p-ins 0.01 --p-del 0.03 --p-sub 0.001 --target 0.05 --format json"
    [first], stored = cli(f"{command} -o t.h5").json, counts(gpuseq.load("t.h5"))
    assert cli(f"{command} -o t.h5").json == cli(f"{command} --threads 1 --batch 77").json == [first]
    assert counts(gpuseq.load("t.h5")) == stored
    assert (first["p_del"], 3 * first["p_ins"], first["p_sub"]) == pytest.approx((first["p"], first["p"], 0.001))
    channel = {name: first[name] for name in ("p_ins", "p_del", "p_sub")}
    [there] = gpuseq.run(code="CC1", blocks=50, **channel, max_errors=5000)
    assert there.fer == pytest.approx(0.05, rel=0.08)  # 3 standard errors of both
    near = sum(row["frames"] for row in stored if 0.02 < row["fer"] < 0.12)
    assert near > 0.9 * first["frames"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--target 1e-12", "--sampling auto"),
        ("--target 1e-4 --p-sub 0.05", "above it even at"),
        ("--target 0.9 --stop-on ber_finished --max-steps 2000", "below it up to"),
    ],
)
def test_a_target_out_of_reach_is_called_so(cli, options, cause):
    done = cli(f"threshold --code CC1 {options} --format json")
    assert done.json[0]["p"] is None
    assert cause in done.json[0]["out_of_reach"]
    assert "out of reach" in done.err


@pytest.mark.parametrize("sampling", [pytest.param("rare", marks=pytest.mark.long), "auto"])
@pytest.mark.proof
def test_a_threshold_by_rare_events(sampling):
    # Plain sampling gives 5.2e-8 at Pd = 0.005, with a standard error of 8%.
    [found] = gpuseq.threshold(p_ins=0, target=5.2e-8, stop_on="ber_finished", sampling=sampling, precision=0.1)
    assert found.p == pytest.approx(0.005, rel=0.25)
    assert found.results[-1].sampling == "rare"


@pytest.mark.parametrize("sides", [{"decoder": ["fano", "summed"]}, {"delta": [1, 8]}, {"traces": [1, 2]}])
def test_a_comparisons_totals_are_those_of_two_runs(sides):
    settings = {"code": "CC1", "blocks": 60, "p": 0.03, "max_frames": 700, "seed": 5, "max_steps": 900, **sides}
    [pair], (first, second) = gpuseq.compare(**settings), gpuseq.run(**settings)
    lost = set(first.failures.tolist()), set(second.failures.tolist())
    assert (pair.only_first, pair.only_second, pair.both) == tuple(
        map(len, (lost[0] - lost[1], lost[1] - lost[0], lost[0] & lost[1]))
    )
    assert pair.replay == sorted(lost[0] ^ lost[1])
    assert pair.ratio == first.frame_errors / second.frame_errors
    assert (pair.first_bit_errors, pair.second_bit_errors) == (first.bit_errors, second.bit_errors)
    assert pair.steps_ratio == pytest.approx(first.steps / second.steps)
    assert pair.second_gave_up == second.gave_up
    assert pair.p_value == pytest.approx(stats.binomtest(pair.only_first, len(pair.replay)).pvalue)


def test_the_paired_interval_covers():
    tables = np.random.default_rng(1).poisson((12, 4, 20), (3000, 3))
    ends = [Pair(*table).interval for table in tables.tolist()]
    assert 0.94 < np.mean([low < 32 / 24 < high for low, high in ends]) < 0.985


def test_a_comparison_resumes_and_replays_both_decoders(cli):
    command = "compare --code CC1 --blocks 60 --p 0.03 --decoder fano,viterbi --format json"
    cli(f"{command} --max-errors 20 -o c.h5")
    [row] = cli(f"{command} --max-errors 80 -o c.h5").json
    assert [row] == cli(f"{command} --max-errors 80 --batch 7").json
    frame = cli(f"replay c.h5 --frame {row['replay'][0]} --format json").json
    assert (frame["bit_errors"] > 0) != (frame["second"]["bit_errors"] > 0)
    assert "second decoder, viterbi" in cli(f"replay c.h5 --frame {row['replay'][0]}").out
    assert "first fano, second viterbi" in cli(command.removesuffix("--format json")).out


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("compare --p 0.01", "what to compare"),
        ("compare --p 0.01 --decoder viterbi --delta 1,2", "nothing to compare"),
        ("compare --p 0.01 --delta 1,2 --sampling rare", "rare"),
        ("threshold", "--target"),
        ("threshold --target 2", "between 0 and 1"),
        ("rate --p 0.01 --decoder fano", "soft output"),
    ],
)
def test_refusals(cli, command, cause):
    assert cause in cli(command, status=2).err


def entropy(p, assumed):
    return -p * math.log2(assumed) - (1 - p) * math.log2(1 - assumed)


@pytest.mark.parametrize("assumed", [0.05, 0.2])
def test_the_rate_of_uncoded_frames_with_substitutions(assumed):
    [result] = gpuseq.rate(code="1", p_sub=0.05, assume_p_sub=assumed, max_frames=3000)
    error = math.log2((1 - assumed) / assumed) * math.sqrt(0.05 * 0.95 / (3000 * 300))
    assert result.air == pytest.approx(1 - entropy(0.05, assumed), abs=3.5 * error)
    assert 0.95 < (result.air_high - result.air_low) / (2 * 1.96 * error) < 1.2  # it allows for a frame yet unseen


@pytest.mark.parametrize(("code", "traces"), [("1", 1), ("7,5", 1), ("7,5", 2), ("1", 3)])
def test_the_rate_of_tiny_frames_equals_brute_force(code, traces):
    """The decoder's limits on drift are set so wide that they cut off next to nothing."""
    job = {"code": code, "blocks": 4, "p": 0.03, "p_sub": 0.02, "traces": traces, "max_ins": 6, "max_frames": 60}
    [result] = gpuseq.rate(**job, decoder="bcjr_product" if traces > 2 else None)
    point, messages = result.point, np.array(list(itertools.product((0, 1), repeat=4)))
    lost = 0.0
    for frame in decoded_frames(point, 60):
        words = gpuseq.encode(point.code, messages, offset=np.array(frame.offset)).tolist()
        chances = np.array(
            [[reference.lattice(point.nominal, tuple(x), tuple(y)) for x in words] for y in frame.traces]
        )
        chances = chances if traces > 2 else chances.prod(axis=0, keepdims=True)
        right = messages == frame.message
        odds = ((chances @ ~right) / (chances @ right)).prod(axis=0)
        lost += np.log2(1 + odds).sum()
    assert result.air == pytest.approx((4 - lost / 60) / point.code.symbols, abs=1e-4)
    assert lost > 0.05


def test_a_fixed_offset_is_the_one_of_the_code_file(cli, tmp_path):
    (tmp_path / "m.txt").write_text("0" * 40 + "\n")
    strand = cli("encode m.txt --code CC1 --seed 3 --code-file code.json").out.strip()
    [filed] = cli("run --code-file code.json --seed 3 --p 0.02 --max-frames 300 -o r.h5 --format json").json
    [fixed] = cli("run --code CC1 --blocks 40 --offset fixed --seed 3 --p 0.02 --max-frames 300 --format json").json
    assert (filed["id"], filed["bit_errors"], filed["offset"]) == (fixed["id"], fixed["bit_errors"], "fixed")
    frame = cli("replay r.h5 --frame 9 --format json").json
    (tmp_path / "m.txt").write_text(frame["message"] + "\n")
    assert cli("encode m.txt --code-file code.json").out.strip() == frame["sent"] != strand


@pytest.mark.proof
def test_the_gmi_of_a_product_does_not_fall_as_traces_are_added(cli):
    job = "rate --code 1 --blocks 100 --p 0.05 --max-frames 1000 --precision 0.02 --format json"
    run = cli(f"{job} --traces 8 --decoder bcjr_product")
    [two], [eight] = cli(f"{job} --traces 2").json, run.json
    assert two["air"] == pytest.approx(0.32, abs=0.02)
    assert eight["air"] == 0
    assert "use gmi" in run.err
    assert eight["gmi"] == pytest.approx(0.32, abs=0.02)
    assert eight["frames"] > 64
    assert two["gmi"] >= two["air"]
    assert "gmi" not in cli("rate --code 1 --blocks 100 --p 0.05 --max-frames 100").err


def test_gmi_on_a_symmetric_channel_is_its_capacity_whatever_the_decoder_assumes():
    """Scaling by 1/2 turns the assumed odds of 1:81 into the true ones of 1:9."""
    [result] = gpuseq.rate(code="1", p_sub=0.1, assume_p_sub=1 / 82, max_frames=1000)
    capacity = 1 + 0.1 * np.log2(0.1) + 0.9 * np.log2(0.9)
    assert result.air_high < capacity == pytest.approx(result.gmi, abs=result.gmi_high - result.gmi_low)


def test_an_unfinished_search_counts_all_its_frames_and_says_what_ended_it(tmp_path):
    gpuseq.run(code="CC1", p=0.01, max_frames=1)  # compiles
    [found] = gpuseq.threshold(code="CC1", target=1e-2, precision=1e-5, max_time=2, output=tmp_path / "t.h5")
    assert found.stopped_by == "max_time"
    assert found.frames == sum(result.frames for result in gpuseq.load(tmp_path / "t.h5")) > 0


def test_two_codes_are_compared_on_frames_of_their_own(cli):
    job = "--blocks 40 --p 0.03 --max-frames 2000"
    [row] = cli(f"compare --code CC1 --code CC3 {job} --format json").json
    first, second = cli(f"run --code CC1 --code CC3 {job} --max-errors 9999 --format json").json
    assert not row["paired"]
    assert row["second_id"] == second["id"]
    assert row["ratio_low"] < row["ratio"] < row["ratio_high"]
    assert row["ratio"] == pytest.approx(first["fer"] / second["fer"])
