"""The limit of a channel."""

import itertools
import math
from pathlib import Path

import numpy as np
import pytest

import gpuseq
from gpuseq import Channel, Code
from gpuseq.backends.cpu import CpuBackend
from gpuseq.engine.simulate import simulate
from gpuseq.measurements.information import CONDITIONAL_DENSITY, DENSITY, ChannelInformation
from gpuseq.settings.points import point_of
from gpuseq.support.stop_flag import StopFlag
from tests import reference
from tests.helpers import counts, decoded_frames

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
    bound = sum(
        math.comb(length, k) * p**k * (1 - p) ** (length - k)
        * min(2.0 ** -(length + k * math.log2(p) + (length - k) * math.log2(1 - p) - bits + 1), 1)
        for k in range(length + 1)
    )  # fmt: skip
    assert result.information_low < 1 + p * math.log2(p) + (1 - p) * math.log2(1 - p) < result.information_high
    assert result.fer_bound_low < bound < result.fer_bound_high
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
    [("--p 0.01", "--length"), ("--length 40 --bits 41 --p 0.01", "41"), ("--length 50000 --p 0.03", "lower --length")],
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
