"""Fitting the law of the coverage to the numbers of reads that strands have."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq

LEAST_SHAPE, MOST_SHAPE = 0.01, 1000.0


def fitted_shape(sizes: Sequence[int]) -> float | None:
    """Return the likeliest shape of a negative binomial law, or None if the sizes vary as little as Poisson's.

    Strands that are absent from the sample say nothing about it. So expectation maximisation leaves out as many of
    the empty clusters as the law of the others does not explain.

    >>> round(fitted_shape([0, 0, 0, 1, 1, 2, 4, 9]), 1), fitted_shape([3, 4, 3, 4]), fitted_shape([0, 0, 9, 10])
    (0.6, None, None)
    """
    larger = len(sizes) - np.cumsum(np.bincount(sizes))[:-1]  # Entry k counts the sizes above k.
    present, reads = float(len(sizes)), larger.sum()

    def slope(shape: float) -> float:
        """Return the derivative of the log-likelihood (Bliss and Fisher, Biometrics 9, 1953)."""
        return float((larger / (shape + np.arange(len(larger)))).sum() - present * np.log1p(reads / present / shape))

    for _ in range(100):
        shape = MOST_SHAPE if slope(MOST_SHAPE) >= 0 else LEAST_SHAPE
        shape = brentq(slope, LEAST_SHAPE, MOST_SHAPE) if slope(LEAST_SHAPE) > 0 > slope(MOST_SHAPE) else shape
        present = min(larger[0] / (1 - (1 + reads / present / shape) ** -shape), len(sizes))
    return None if shape == MOST_SHAPE else float(f"{shape:.4g}")
