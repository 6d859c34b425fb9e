"""The limit of a channel."""

import itertools
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

import gpuseq
from gpuseq import Channel, Code
from gpuseq.backends.cpu import CpuBackend
from gpuseq.engine.simulate import simulate
from gpuseq.measurements.information import CONDITIONAL_DENSITY, DENSITY, ChannelInformation, CodeInformation
from gpuseq.settings.points import point_of
from gpuseq.support.stop_flag import StopFlag
from tests import reference
from tests.helpers import counts, decoded_frames
from tests.measurements.enumeration import enumerated_bound, symmetric_bound

NOISY = Channel(0.06, 0.1, 0.05)


def densities(point, count):
    return simulate(point, range(count), CpuBackend(1), StopFlag()).values[DENSITY]


def limit_point(length, alphabet, traces, particles):
    code = Code("random:0", bits=length, length=length, closing=0, alphabet=alphabet)
    return point_of(code, NOISY, traces, "limit", measurement=ChannelInformation(particles))


@pytest.mark.parametrize("length, alphabet, traces", [(4, "bits", 1), (4, "bits", 2), (4, "bits", 3), (3, "dna", 2)])
def test_the_information_density_equals_the_enumerated_one(length, alphabet, traces):
    point, letters = limit_point(length, alphabet, traces, 64), 2 if alphabet == "bits" else 4
    words = list(itertools.product(range(letters), repeat=length))
    for frame, density in zip(decoded_frames(point, 20), densities(point, 20), strict=True):
        given = {w: math.prod(reference.brute_force(NOISY, w, trace, letters) for trace in frame.traces) for w in words}
        assert density == pytest.approx(math.log2(given[tuple(frame.sent)] / np.mean([*given.values()])), abs=1e-4)


def test_resampling_leaves_the_mean_over_all_words_unbiased():
    exact, sampled = (densities(limit_point(10, "bits", 2, particles), 4000) for particles in (1024, 8))
    ratios = np.exp2(exact - sampled)[sampled < 10]
    assert ratios.std() > 0.01
    assert abs(ratios.mean() - 1) < 4 * ratios.std() / len(ratios) ** 0.5


def test_the_conditional_filter_leaves_the_inverse_of_that_mean_unbiased():
    exact = densities(limit_point(10, "bits", 3, 1024), 4000)
    values = simulate(limit_point(10, "bits", 3, 3), range(4000), CpuBackend(1), StopFlag()).values
    ratios = np.exp2(values[CONDITIONAL_DENSITY] - exact)
    assert values[CONDITIONAL_DENSITY].mean() < exact.mean() < values[DENSITY].mean()
    assert abs(ratios.mean() - 1) < 4 * ratios.std() / len(ratios) ** 0.5


@pytest.mark.parametrize("channel", [{"p_del": 0.4, "traces": 8}, {"p": 0.2, "traces": 6}])
def test_the_interval_holds_the_truth_however_few_the_particles(channel):
    job = channel | {"length": 10, "bits": 4, "max_frames": 2000}
    [exact], [crude] = gpuseq.limit(**job, particles=1024), gpuseq.limit(**job, particles=2)
    assert crude.information > exact.information_high
    assert crude.information_low < exact.information_low
    assert crude.fer_bound_high > exact.fer_bound


def test_the_default_particles_follow_the_noise_and_the_traces():
    results = gpuseq.limit(length=10, traces=[1, 8], p_del=[0.02, 0.4])
    assert [(result.particles, result.frames) for result in results] == [(128, 5000)] * 3 + [(2048, 625)]


def test_a_binary_symmetric_channel_gives_its_capacity_and_its_bound():
    p, length, bits = 0.05, 100, 55
    [result] = gpuseq.limit(length=length, bits=bits, p_sub=p, max_frames=20_000)
    assert result.information_low < 1 + p * math.log2(p) + (1 - p) * math.log2(1 - p) < result.information_high
    assert result.fer_bound_low < symmetric_bound(p, length, bits) < result.fer_bound_high
    assert result.fer is None


@pytest.mark.parametrize(
    "settings, known, error",
    [
        ({"length": 400, "p_del": 0.05}, 0.7387, 0.0007),
        ({"length": 200, "p": 0.02, "p_sub": 0.01}, 0.7045, 0.0008),
        ({"length": 110, "alphabet": "dna", "traces": 2, "p": 0.02, "p_sub": 0.02, "particles": 32}, 1.867, 0.003),
        ({"length": 110, "alphabet": "dna", "traces": 4, "p": 0.04, "p_sub": 0.04, "particles": 32}, 1.960, 0.002),
    ],
)
def test_information_agrees_with_a_separate_program(settings, known, error):
    [result] = gpuseq.limit(**settings, max_frames=1000)
    own_error = (result.information_high - result.information_low) / 4
    assert abs(result.information - known) < 3 * math.hypot(error, own_error)


def test_a_limit_resumes_shards_and_is_drawn_beside_a_decoder(cli):
    line = "limit --length 40 --bits 24 --p 0.02,0.04 --traces 2 --particles 16 --max-frames"
    whole = cli(f"{line} 60 --format json").json
    cli(f"{line} 25 -o a.h5")
    assert counts(cli(f"{line} 60 -o a.h5 --format json").json) == counts(whole)
    for index in (0, 1):
        cli(f"{line} 60 --shard {index}/2 -o s{index}.h5")
    cli("merge s0.h5 s1.h5 -o merged.h5")
    assert [result.information for result in gpuseq.load("merged.h5")] == [row["information"] for row in whole]
    cli("run --code random:0 --length 40 --bits 24 --p 0.02,0.04 --traces 2 --decoder beam --max-frames 99 -o a.h5")
    cli("plot a.h5 --y fer -o a.svg")
    assert "limit" in Path("a.svg").read_text()
    assert "tabular" in cli("show a.h5 --format latex").out + cli(f"{line} 9 --format latex").out


@pytest.mark.parametrize(
    "options, cause",
    [
        ("--p 0.01", "--length"),
        ("--length 40 --bits 41 --p 0.01", "41"),
        ("--length 50000 --p 0.03", "lower --length"),
        ("--length 40 --p 0.01 --sampling rare", "needs --bits"),
        ("--code CC1 --blocks 9 --bits 10 --p 0.01", "payload"),
        ("--blocks 40 --p 0.01", "inner --code"),
        ("--code CC1 --length 64 --p 0.01", "63 or 66"),
    ],
)
def test_a_limit_that_means_nothing_is_refused(cli, options, cause):
    assert cause in cli(f"limit {options}", status=2).err


def test_the_information_needs_the_channels_own_law(cli):
    assert (
        "another is assumed" in cli("run --length 40 --bits 20 --p 0.01 --assume-p 0.02 --measure information", 2).err
    )


def test_a_bound_that_no_frame_supports_has_only_an_upper_end():
    """About 2e-6 is likely, and the terms of these frames add up to 1e-22."""
    [result] = gpuseq.limit(bits=1000, length=2000, p=0.03, p_sub=0.01, max_frames=300)
    assert (result.fer_bound, result.fer_bound_low) == (None, 0)
    assert result.fer_bound_high == pytest.approx(3.689 / 300, rel=1e-3)


def test_bits_that_fill_the_length_get_their_bound_too(cli):
    [asked] = cli("limit --length 40 --bits 40 --p 0.02 --max-frames 100 -o a.h5 --format json").json
    [not_asked] = cli("limit --length 40 --p 0.02 --max-frames 100 -o a.h5 --format json").json
    assert 0.9 < asked["fer_bound"] <= 1
    assert not_asked["fer_bound_high"] is None
    Path("again.toml").write_text(cli("show a.h5 --format campaign").out)
    assert counts(cli("run again.toml --format json").json) == counts([asked, not_asked])


def assert_within_four_errors(result, truth):
    assert abs(result.fer_bound - truth) < result.fer_bound_high - result.fer_bound_low


@pytest.mark.parametrize("p, bits", [(0.02, 50), (0.001, 40), (1e-6, 45)])
def test_the_weighted_bound_of_a_symmetric_channel_is_the_exact_one(p, bits):
    """The three bounds are about 1e-3, 1e-9 and 2e-15."""
    [result] = gpuseq.limit(length=100, bits=bits, p_sub=p, sampling="rare")
    assert_within_four_errors(result, symmetric_bound(p, 100, bits))


@pytest.mark.parametrize(
    "channel, traces", [(Channel(0, 0.01, 0.01), 1), (Channel(0.002, 0.001, 0), 1), (Channel(0, 0.03, 0.02), 2)]
)
def test_the_weighted_bound_equals_the_enumerated_one(channel, traces):
    job = vars(channel) | {"length": 5, "bits": 1, "traces": traces, "particles": 32, "precision": 0.02}
    [result] = gpuseq.limit(**job, sampling="rare")
    assert_within_four_errors(result, enumerated_bound(channel, 5, 1, traces))


@pytest.mark.parametrize("job", [{"alphabet": "dna", "traces": 2, "bits": 50}, {"code": "marker:01/4", "bits": 9}])
def test_weighted_frames_agree_with_plain_ones(job):
    job = job | {"length": 28, "p_ins": 0.01, "p_del": 0.02, "p_sub": 0.01, "particles": 8, "precision": 0.1}
    plain, rare = gpuseq.limit(**job, sampling=["plain", "rare"])
    assert abs(rare.fer_bound / plain.fer_bound - 1) < 0.28  # four standard errors of both
    assert abs(rare.information - plain.information) < 1.5 * (rare.information_high - rare.information_low)


def test_auto_weighs_only_a_bound_that_plain_frames_hardly_see(cli):
    line = "limit --length 60 --bits 30 --p 0.002,0.06 --precision 0.2 --format json -o a.h5 --sampling"
    low, high = cli(f"{line} auto").json
    assert (low["sampling"], high["sampling"]) == ("rare", "plain")
    assert low["id"] == cli(f"{line} rare").json[0]["id"]
    Path("again.toml").write_text(cli("show a.h5 --format campaign --where p=0.002").out)
    assert cli("run again.toml --format json").json[0]["fer_bound"] == low["fer_bound"]


def test_the_dispersion_of_a_symmetric_channel_gives_the_normal_approximation():
    [result] = gpuseq.limit(length=200, bits=80, p_sub=0.11, max_frames=20_000)
    dispersion = 0.11 * 0.89 * math.log2(0.89 / 0.11) ** 2
    assert result.dispersion == pytest.approx(dispersion, rel=0.04)  # four standard errors
    margin = 200 * result.information - 80 + math.log2(200) / 2
    assert result.fer_normal == pytest.approx(stats.norm.sf(margin / (200 * result.dispersion) ** 0.5))


@pytest.mark.parametrize(
    "code, offset, traces",
    [
        (Code("7,5", blocks=3), "random", 1),
        (Code("7,5", blocks=4, puncture="11,10", merge=2), "none", 2),
        (Code("7,5,3", blocks=3, alphabet="dna"), "random", 2),
        (Code("random:1", bits=4, length=7), "random", 1),
        (Code("watermark:2,3", blocks=2), "random", 2),
        (Code("marker:01/2", bits=4), "none", 1),
        (Code("watermark:3,2", blocks=2, alphabet="dna"), "random", 1),
    ],
    ids=lambda value: getattr(value, "name", None),
)
def test_the_density_over_a_code_equals_the_enumerated_one(code, offset, traces):
    point, letters = (
        point_of(code, NOISY, traces, "limit", offset, measurement=CodeInformation(256)),
        2**code.symbol_bits,
    )
    words = code.encode(np.array(list(itertools.product((0, 1), repeat=code.message_bits)), np.uint8))
    for frame, density in zip(decoded_frames(point, 8), densities(point, 8), strict=True):
        shift = np.array(frame.sent) - code.encode(np.array([frame.message], np.uint8))[0].astype(int)
        sent, *every = (
            math.prod(reference.brute_force(NOISY, list(word), trace, letters) for trace in frame.traces)
            for word in (frame.sent, *(words + shift) % letters)
        )
        assert density == pytest.approx(math.log2(sent / np.mean(every)), abs=1e-4)


def test_the_filters_enclose_the_information_over_a_code():
    job = {"code": "7,5", "blocks": 8, "p": 0.1, "offset": "none", "max_frames": 2000}
    [exact], [crude] = gpuseq.limit(**job, particles=256), gpuseq.limit(**job, particles=3)
    assert crude.information_low < exact.information_low < exact.information_high < crude.information_high


@pytest.mark.parametrize(
    "settings, known, error",
    [
        (
            {"code": "marker:001/6", "length": 141, "offset": "none", "p": 0.05, "p_sub": 0.012, "traces": 3},
            0.6306,
            6e-4,
        ),
        ({"code": "CC1", "blocks": 100, "p": 0.1}, 0.2378, 5e-4),
    ],
)
def test_the_information_over_a_code_agrees_with_a_separate_program(settings, known, error):
    [result] = gpuseq.limit(**settings, max_frames=150)
    assert abs(result.information - known) < 3 * math.hypot(
        error, (result.information_high - result.information_low) / 4
    )


def test_the_bits_are_the_payload_of_an_outer_code(cli):
    small, large = cli("limit --code CC1 --length 63 --bits 8,16 --p 0.05 --max-frames 200 -o a.h5 --format json").json
    assert (small["code"], small["blocks"], small["bits"], small["rate"]) == ("CC1", 20, 8, 8 / 63)
    assert small["information"] == large["information"]
    assert small["fer_bound_high"] < large["fer_bound"]
    Path("again.toml").write_text(cli("show a.h5 --format campaign").out)
    assert counts(cli("run again.toml --format json").json) == counts([small, large])


def test_a_threshold_of_the_bound_holds_the_exact_answer():
    [found] = gpuseq.threshold(length=100, bits=50, p=0, stop_on="fer_bound", target=1e-9, sampling="auto")
    exact = optimize.brentq(lambda p: symmetric_bound(p, 100, 50) - 1e-9, 1e-6, 0.1)
    assert found.p == pytest.approx(exact, abs=found.p_high - found.p_low)


@pytest.mark.parametrize("job", [{"stop_on": "information", "length": 100}, {"stop_on": "air", "code": "1"}])
def test_a_rate_of_one_half_needs_the_substitutions_of_shannons_limit(job):
    found, too_high = gpuseq.threshold(**job, p=0, target=[0.5, 1.2], precision=0.01)
    assert found.p == pytest.approx(0.110028, abs=found.p_high - found.p_low)
    assert found.slope == pytest.approx(-0.11 * math.log2(0.89 / 0.11) / 0.5, rel=0.1)
    assert "only 1 on a channel without errors" in too_high.out_of_reach
