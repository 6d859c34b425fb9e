"""Rare-event sampling: its mean is the true rate, and it has all that plain points have."""

import itertools
import math
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import gpuseq
from gpuseq.backends.cpu import CpuBackend
from gpuseq.campaign.jobs.expansion import Job
from gpuseq.campaign.jobs.sampling import with_sampling
from gpuseq.engine.simulate import decode, simulate
from gpuseq.measurements.weighted import (
    HEAVIER,
    LEAST_EFFECTIVE,
    MOST_SHARE,
    WeightedErrors,
    plain_tally,
    weighted_rate,
)
from gpuseq.model.stop import StopRule
from gpuseq.model.tally import RECORD, Tally
from gpuseq.settings.points import point_of
from gpuseq.sources.rare import RareEvents, segments
from gpuseq.sources.rare import plain as plain_frames
from gpuseq.sources.rare.constants import EFFORT, MOST_WEIGHT
from gpuseq.sources.rare.mixture import mixture_for
from gpuseq.support.stop_flag import StopFlag
from tests import reference
from tests.helpers import counts, tally_of

RATES = ("fer", "ber", "ber_finished")
SMALL = {"code": "CC1", "blocks": 40, "p": 0.002, "sampling": "rare"}


def standard_error(result, rate):
    value, low = result.estimate(rate).guess[:2]
    return (value - low) / 1.96


class ThroughDecode:
    """A user's decoder that is the built-in one."""

    name = "through decode"

    def prepare(self, code, channel):
        def decode(clusters, offsets):
            found = (
                gpuseq.decode(code, *pair[:1], channel, decoder="fano", offset=pair[1])
                for pair in zip(clusters, offsets, strict=True)
            )
            return np.array([own.message for own in found])

        return decode


@pytest.mark.proof
@pytest.mark.parametrize("channel", [gpuseq.Channel(0.002, 0.004, 0.001), gpuseq.Channel(0, 0.01, 0)])
def test_the_mean_is_the_exact_rate_of_a_tiny_frame(channel):
    """Over every offset, message and trace. Traces with over three insertions have a chance below 1e-8."""
    code, messages = gpuseq.Code("3,2", blocks=2), np.array(list(itertools.product((0, 1), repeat=2)))
    traces = [list(own) for size in range(code.symbols + 4) for own in itertools.product((0, 1), repeat=size)]
    words = list(itertools.product((0, 1), repeat=code.symbols))
    law = {word: np.array([reference.lattice(channel, word, tuple(trace)) for trace in traces]) for word in words}
    exact = dict.fromkeys(("fer", "ber", "wrong", "finished"), 0.0)
    for offset in map(np.array, words):
        decoded = list(
            gpuseq.decode_clusters(
                code, [[np.array(own, np.uint8)] for own in traces], channel, decoder="fano", offset=offset
            )
        )
        bits, finished = np.array([own.message for own in decoded]), np.array([own.finished for own in decoded])
        for message, word in zip(messages, gpuseq.encode(code, messages, offset=offset).tolist(), strict=True):
            errors = (bits != message).mean(axis=1)
            for name, values in zip(exact, (errors > 0, errors, errors * finished, finished), strict=True):
                exact[name] += law[tuple(word)] @ values / len(words) / len(messages)
    exact["ber_finished"] = exact["wrong"] / exact["finished"]
    [result] = gpuseq.run(code=code, channel=channel, sampling="rare", max_frames=400_000)
    for rate in RATES:
        assert getattr(result, rate) == pytest.approx(exact[rate], abs=3.5 * standard_error(result, rate))
        assert standard_error(result, rate) < 0.03 * exact[rate]


@pytest.mark.parametrize(
    "settings",
    [
        pytest.param({"code": "CC1", "p": 0.003, "p_sub": 0.002, "traces": 2}, marks=pytest.mark.proof),
        pytest.param({"code": "171,133", "puncture": "11,10", "p": 0.001, "max_steps": 3000}, marks=pytest.mark.proof),
        pytest.param({"code": "3,1,3;1,2,2", "p_ins": 0.002}, marks=pytest.mark.proof),
        {"code": "CC1", "p_sub": 0.02},
        {"code": "CC1", "p_del": 0.004, "decoder": "summed", "assume_p": 0.02},
        pytest.param({"code": "7,5,7,5", "alphabet": "dna", "p": 0.01, "p_sub": 0.01}, marks=pytest.mark.proof),
        {"code": "CC2", "p": 0.008, "max_steps": 200},
        pytest.param({"code": "CC1", "p": 0.01, "traces": 3, "max_steps": 300}, marks=pytest.mark.proof),
        pytest.param({"code": "CC1", "p": 0.02, "traces": 3, "max_steps": 5000}, marks=pytest.mark.proof),
        pytest.param({"code": "7,5", "p": 0.004, "decoder": "viterbi"}, marks=pytest.mark.proof),
        pytest.param({"code": "7,5", "p": 0.01, "p_sub": 0.01, "decoder": "bcjr"}, marks=pytest.mark.proof),
    ],
    ids=lambda settings: " ".join(map(str, settings.values())),
)
def test_it_agrees_with_plain_sampling(settings):
    [plain] = gpuseq.run(blocks=30, **settings, max_errors=2000, max_frames=500_000)
    [rare] = gpuseq.run(blocks=30, **settings, sampling="rare", max_frames=60_000)
    for rate in RATES:
        error = math.hypot(standard_error(plain, rate), standard_error(rare, rate))
        assert rare.estimate(rate).guess.value == pytest.approx(getattr(plain, rate), abs=3.5 * error)
    assert math.hypot(standard_error(plain, "fer"), standard_error(rare, "fer")) < 0.15 * plain.fer


def test_no_weight_passes_its_bound():
    point = point_of(
        gpuseq.Code("CC1", blocks=40), RareEvents(gpuseq.Channel(0.05, 0.05)), measurement=WeightedErrors()
    )
    values = simulate(point, range(20_000), CpuBackend(1), StopFlag()).values
    assert 1 < (values["wrong_frames"] + values["lost_frames"]).max() <= MOST_WEIGHT


def test_the_search_errors_of_two_traces_have_light_weights():
    """Plain sampling gives 1.42e-4, to ±2.5%. Rivals that merely tie with the sent word miss these errors."""
    results = gpuseq.run(code="CC1", blocks=100, p=0.001, traces=2, sampling="rare", max_frames=8000, seed=[1, 2, 3])
    effective = sum(own.effective_errors for own in results)
    assert effective > 200
    assert np.mean([own.fer for own in results]) == pytest.approx(1.42e-4, rel=3.5 / math.sqrt(effective))


def test_give_ups_that_rest_on_one_frame_keep_a_precise_rate_unsure():
    wrong, lost = np.zeros((2, 10_000))
    wrong[:1000], lost[-1] = 1e-6, 1e-5
    values = {"wrong_frames": wrong, "wrong_bits": wrong, "lost_frames": lost, "lost_bits": lost}
    tally = tally_of(np.zeros(len(wrong), RECORD), range(len(wrong)), values=values)
    fer, finished = (weighted_rate(tally, rate, 300) for rate in ("fer", "ber_finished"))
    assert fer.effective_errors > 900
    assert fer.largest_share < 0.01
    assert fer.unsure
    assert fer.value is None
    assert fer.high > 3.68 * MOST_WEIGHT / len(wrong)
    assert not finished.unsure
    assert finished.high < 1.1 * finished.value


@pytest.mark.parametrize("traces", [1, 2, 3])
@pytest.mark.parametrize("code", [gpuseq.Code("CC2"), gpuseq.Code("random:0", bits=100, length=200)])
def test_the_true_channel_has_the_share_that_the_bound_needs(code, traces):
    for decoder in ("fano", "summed", *["viterbi"] * (traces == 1)):
        mixture = mixture_for(point := point_of(code, gpuseq.Channel(0.01, 0.01, 0.01), traces, decoder))
        shares = segments.segment_tables(code, point.nominal, traces, mixture).shares
        assert shares[0] >= 1 / MOST_WEIGHT
        assert shares.min() > 0
        assert shares.sum() + sum(component.share for component in mixture.components) == pytest.approx(1)


def test_most_frames_of_a_slow_decoder_are_never_decoded():
    [result] = gpuseq.run(p=0.005, decoder="viterbi", sampling="rare", max_frames=6000)
    every_frame = result.frames * result.point.decoder.microseconds(result.point, 0)
    assert result.effective_errors > 50
    assert result.tally.value(EFFORT) < 0.4 * every_frame


def test_the_sums_do_not_depend_on_how_the_work_is_split(tmp_path):
    [whole] = gpuseq.run(**SMALL, max_frames=900)
    gpuseq.run(**SMALL, max_frames=333, output=tmp_path / "resumed.h5")
    for index in range(3):
        gpuseq.run(**SMALL, max_frames=900, shard=f"{index}/3", output=f"{tmp_path}/shards/")
    for [other] in (
        gpuseq.run(**SMALL, max_frames=900, threads=1, batch=37),
        gpuseq.run(**SMALL, max_frames=900, output=tmp_path / "resumed.h5"),
        gpuseq.merge(tmp_path / "shards", tmp_path / "merged.h5"),
    ):
        assert other.tally == whole.tally
        assert other.ber_low == whole.ber_low > 0


def test_a_stop_rule_waits_until_enough_frames_carry_the_sum():
    [result] = gpuseq.run(**SMALL, precision=5)
    assert result.effective_errors >= LEAST_EFFECTIVE
    assert result.largest_share <= MOST_SHARE / HEAVIER
    assert counts(gpuseq.run(**SMALL, precision=5, batch=13, threads=1)) == counts([result])


def test_a_short_run_gives_a_bound_and_never_adds_to_a_plain_one(cli):
    done = cli("run --code CC2 --blocks 40 --p 0.002 --sampling plain,rare --max-frames 800 -o r.h5")
    plain, rare = gpuseq.load("r.h5")
    assert plain.frames == rare.frames == 800
    assert plain.effective_errors is None
    assert "fer" in rare.unsure
    assert rare.fer is rare.gave_up_share is None
    assert "only their upper bounds are known" in done.out
    cli("plot r.h5 -o a.svg")
    assert all(text in Path("a.svg").read_text() for text in ("rare-event sampling", "upper bound"))


@pytest.mark.parametrize(
    "settings",
    [
        {"code": "CC1", "blocks": 40, "p": 0.002},
        {"code": "CC2", "blocks": 40, "p": 0.008, "max_steps": 200},
        {"code": "CC2", "blocks": 40, "p": 0.002, "traces": 2},
        {"code": "7,5", "blocks": 30, "p": 0.002, "decoder": "viterbi"},
        {"code": "twoway:0", "bits": 60, "length": 120, "p": 0.01, "max_steps": 2000},
    ],
    ids=lambda settings: " ".join(map(str, settings.values())),
)
def test_the_fields_agree_with_each_other_wherever_a_run_is_cut(settings, tmp_path):
    for frames in (1, 30, 300, 1000, 3000, 6000):
        for result in gpuseq.run(**settings, sampling="plain,rare", max_frames=frames, output=tmp_path / "r.h5"):
            assert result.ber_high <= result.fer_high
            assert result.ber_low <= result.fer_low
            assert (result.ber_finished_high or 0) <= result.fer_high
            assert (result.gave_up_share or 0) <= result.fer_high
            for rate in map(result.estimate, RATES):
                assert (rate.low or 0) <= (rate.value or rate.low or 0) <= (rate.high or 0)


def test_an_unsure_ber_is_bounded_by_a_sure_fer_and_by_a_sure_ber_finished():
    wrong, lost = np.zeros((2, 10_000))
    wrong[:5000], lost[-30:] = 1e-6, 1e-6
    values = {"wrong_frames": wrong, "wrong_bits": wrong, "lost_frames": lost, "lost_bits": 30 * lost}
    values["lost_bits"][-1] *= 10
    tally = tally_of(np.zeros(len(wrong), RECORD), range(len(wrong)), values=values)
    point = point_of(gpuseq.Code("CC1"), RareEvents(gpuseq.Channel(0.01, 0.01)), measurement=WeightedErrors())
    fer, ber, ber_finished = map(point.measurement.rates(point, tally).get, RATES)
    assert (fer.unsure, ber.unsure, ber_finished.unsure) == (False, True, False)
    assert ber.high == fer.high < 1e-6
    assert ber.low >= 0.999 * ber_finished.low


def test_the_frames_beside_the_samplers_are_those_of_plain_sampling():
    point = point_of(gpuseq.Code("CC1", blocks=40), gpuseq.Channel(0.04, 0.04), 1, gpuseq.Decoder(max_steps=300))
    run = partial(decode, backend=CpuBackend(1), stop=StopFlag())
    values = plain_frames.count_beside(point, range(500), 3, run)
    beside = plain_tally(tally_of(np.zeros(500, RECORD), range(500), values=values))
    expected = Tally.of(simulate(point, range(1500), CpuBackend(1), StopFlag()), range(1500))
    for name in ("frames", "frame_errors", "gave_up", "bit_errors", "finished_frame_errors", "finished_bit_errors"):
        assert getattr(beside, name) == getattr(expected, name) > 0
    assert np.array_equal(beside.histogram, expected.histogram)
    for shard in (range(0, 4000, 2), range(1, 4000, 2)):
        assert plain_frames.count_beside(point, shard, 0.25, run)["plain_frames"].sum() == pytest.approx(500, abs=5)


def test_a_run_that_is_cut_short_bounds_its_rates_by_its_plain_frames():
    """A frame of the sampler takes about three times as long as a plain one here, so a tenth is 600 plain frames."""
    job = {"code": "twoway:0", "bits": 100, "length": 200, "p": 0.005, "precision": 0.3}
    [cut], [tenth] = gpuseq.run(**job, sampling="auto", max_frames=2000), gpuseq.run(**job, max_frames=600)
    assert (cut.sampling, cut.fer) == ("rare", None)
    for rate in RATES:
        assert cut.estimate(rate).high < 1.5 * tenth.estimate(rate).high


def test_a_point_whose_pilots_are_cut_short_is_sampled_plainly_and_keeps_no_choice():
    job = Job(point_of(gpuseq.Code("CC2"), gpuseq.Channel(1e-4, 1e-4)), StopRule(1000), auto=True)
    [chosen] = with_sampling([job], {}, lambda pilots: [Tally(frames=1) for _ in pilots])
    assert chosen.point == job.point
    assert not chosen.auto


def test_replay_shows_the_samplers_frame(cli):
    cli("run --code CC1 --blocks 40 --p 0.002 --p-sub 0.002 --traces 2 --sampling rare --max-frames 300 -o r.h5")
    [result] = gpuseq.load("r.h5")
    frames = [cli(f"replay r.h5 --frame {number} --format json").json for number in result.failures]
    assert sum(frame["bit_errors"] for frame in frames) == result.bit_errors > 0
    for frame, index in itertools.product(frames, range(2)):
        pieces = [["", symbol] for symbol in frame["sent"]]
        for event in (own for own in frame["events"] if own["trace"] == index):
            piece = pieces[event["position"]]
            piece[:] = (
                (piece[0] + event["symbol"], piece[1])
                if event["kind"] == "insertion"
                else (piece[0], event["symbol"] or "")
            )
        assert "".join(itertools.chain(*pieces)) == frame["traces"][index]


@pytest.mark.proof
def test_a_users_decoder_gets_the_same_rate():
    ours, theirs = gpuseq.run(**SMALL, decoder=["fano", ThroughDecode()], max_frames=1500, threads=1)
    error = math.hypot(*(standard_error(own, "ber_finished") for own in (ours, theirs)))
    values = [own.estimate("ber_finished").guess.value for own in (ours, theirs)]
    assert abs(values[0] - values[1]) < 3 * error < values[0] / 2


def test_auto_chooses_for_each_point_and_keeps_its_choice(tmp_path):
    settings = {"p": [1e-4, 0.03], "sampling": "auto", "stop_on": "ber_finished", "output": tmp_path / "r.h5"}
    low, high = gpuseq.run(**settings, precision=0.3)
    assert (low.sampling, high.sampling) == ("rare", "plain")
    assert low.ber_finished < 1e-9 < 1e-4 < high.ber_finished
    assert [own.id for own in gpuseq.run(**settings, precision=0.25)] == [low.id, high.id]


def test_auto_samples_plainly_near_cutoff():
    far, near = gpuseq.run(code="CC3", p=[0.01, 0.02], sampling="auto", stop_on="ber_finished", max_frames=1)
    assert (far.sampling, near.sampling) == ("rare", "plain")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--p 0.01 --offset none", "--offset random"),
        ("--p 0.01 --coverage poisson:3", "fixed number of traces"),
        ("--p 0", "has none"),
        ("--p 0.01 --ml-bound", "--ml-bound"),
        ("--p 0.3", "up to"),
    ],
)
def test_what_it_cannot_do_is_refused_by_cause(cli, options, cause):
    assert cause in cli(f"run --sampling rare {options}", status=2).err
