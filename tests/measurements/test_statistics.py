import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

import gpuseq
from gpuseq import Channel, Code, Decoder
from gpuseq.measurements.rates import Sums, error_rate
from gpuseq.model.tally import RECORD, STEP_EDGES
from gpuseq.settings.declared import RATES
from gpuseq.settings.points import point_of
from gpuseq.theory.intervals import interval
from tests.helpers import records, tally_of


@pytest.mark.parametrize(("code", "p", "size"), [("CC1", 0.01, 100), ("15,17", 0.008, 300), ("CC2", 0.015, 1000)])
def test_intervals_cover_the_true_rate(code, p, size):
    runs, point = 600, point_of(Code(code, 100), Channel(p, p))
    every = records(point, runs * size)
    whole, tallies = tally_of(every, range(len(every))), [tally_of(part, range(size)) for part in np.split(every, runs)]
    for rate in ("fer", "ber_finished", *["ber"] * (whole.gave_up == 0)):
        truth = Sums.of(whole, rate, 100).rate.value
        ends = [Sums.of(tally, rate, 100).rate[1:3] for tally in tallies]
        covered = np.mean([low <= truth <= high for low, high in ends])
        # Three standard errors below; above, also the slack of an exact interval on a handful of errors.
        assert 0.95 - 3 * math.sqrt(0.95 * 0.05 / runs) < covered < 0.995, rate


@pytest.mark.parametrize(("errors", "frames"), [(0, 10), (1, 1), (3, 50), (50, 50), (100, 10**9)])
def test_the_frame_error_interval_is_clopper_and_pearsons(errors, frames):
    exact = stats.binomtest(errors, frames).proportion_ci()
    assert tuple(map(float, interval(frames, errors, errors, 1))) == pytest.approx((exact.low, exact.high), rel=1e-3)


def test_clumps_widen_the_interval():
    low, high = interval(10_000, 500, 500 * 50, 300)  # ten frames with fifty errors each
    assert (low, high) == pytest.approx(tuple(end * 50 / 300 for end in interval(10_000, 10, 10, 1)), rel=0.01)


def test_tallies_add_and_hold_1e13_frames():
    batch = np.zeros(2000, RECORD)
    batch["steps"], batch["bit_errors"], batch["gave_up"][:5] = 10**9, 10**6, 1
    tally = tally_of(batch, range(2000))
    assert tally == tally_of(batch[1500:], range(1500, 2000)) + tally_of(batch[:1500], range(1500))
    assert tally.failures.tolist() == list(range(1000))
    for _ in range(33):
        tally += tally
    assert tally.frames == tally.histogram.sum() == 2000 * 2**33 > 10**13
    assert (tally.steps_squared, tally.finished_bit_errors) == (tally.frames * 10**18, 1995 * 2**33 * 10**6)
    assert all(0.99 < end <= 1 for rate in RATES for end in Sums.of(tally, rate, 10**6).rate[:3])


def test_histogram():
    batch = records(point_of(Code("CC1"), Channel(0.02, 0.02)), 500)
    assert np.array_equal(tally_of(batch, range(500)).histogram, np.histogram(batch["steps"], STEP_EDGES)[0])


def test_weighted_sums_are_exact_in_any_order():
    weights = np.exp(np.random.default_rng(1).normal(0, 40, 3000))
    batch, values = np.zeros(3000, RECORD), {"weight": weights, "heavy": weights > 1}
    parts = [
        tally_of(batch[first:end], range(first, end), {name: own[first:end] for name, own in values.items()})
        for first, end in ((2000, 3000), (0, 7), (7, 2000))
    ]
    total = parts[0] + parts[1] + parts[2]
    assert total == tally_of(batch, range(3000), values)
    assert total.named["weight"] == sum(map(Fraction, weights))
    assert (total.value("weight_largest"), total.value("heavy")) == (weights.max(), (weights > 1).sum())


def test_the_interval_of_ber_allows_for_give_ups_that_most_runs_do_not_see():
    """Here a run of 120 frames sees a give-up about one time in four, and give-ups make a fifth of the bit errors."""
    runs, size, point = 1000, 120, point_of(Code("CC1"), Channel(0.015, 0.015), 1, Decoder(max_steps=5000))
    every = records(point, runs * size)
    truth, tallies = every["bit_errors"].mean() / 300, [tally_of(part, range(size)) for part in np.split(every, runs)]
    without, allowing = (
        np.mean([low <= truth <= high for low, high in (rate(tally)[1:3] for tally in tallies)])
        for rate in (lambda tally: Sums.of(tally, "ber", 300).rate, lambda tally: error_rate(point, tally, "ber"))
    )
    assert without < 0.85
    assert allowing > 0.95 - 3 * math.sqrt(0.95 * 0.05 / runs)


def test_the_interval_of_ber_stays_narrow_where_no_search_comes_near_its_limit():
    point = point_of(Code("CC1"), Channel(0.002, 0.002))
    tally = tally_of(records(point, 1500), range(1500))
    assert error_rate(point, tally, "ber").high < 1.01 * Sums.of(tally, "ber", 300).rate.high


@pytest.mark.parametrize(
    ("settings", "chance"),
    [({"coverage": "poisson:7", "traces": 1}, math.exp(-7)), ({"max_drift": 7}, 8e-4)],
    ids=["no trace", "outside the window"],
)
def test_the_interval_of_ber_allows_for_whole_frames_that_are_lost(settings, chance):
    [result] = gpuseq.run(code="CC1", p=0.002, decoder="viterbi", **settings, max_frames=400, seed=1)
    assert result.gave_up == 0
    assert result.ber_high > result.ber + chance
