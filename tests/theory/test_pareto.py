"""The tail of the effort of a search."""

import numpy as np

import gpuseq
from gpuseq.theory.pareto import pareto_slope


def test_the_slope_of_a_pareto_sample_is_recovered():
    edges = 2 ** np.arange(30)
    steps = 100 * (1 + np.random.default_rng(0).pareto(1.5, 200_000))
    slope, low, high = pareto_slope(np.histogram(np.minimum(steps, 10**5), edges)[0], edges, 10**5)
    assert low < 1.5 < high
    assert high - low < 0.1
    assert low < slope < high


def test_the_slope_of_the_effort_falls_as_the_noise_rises():
    quiet, noisy = gpuseq.run(p=[0.02, 0.04], blocks=50, max_frames=10_000, max_errors=10**4)
    assert 0 < noisy.pareto_slope_high < quiet.pareto_slope_low
