"""Fitting the law of the coverage to the numbers of reads that strands have."""

from collections.abc import Sequence

import numpy as np

LEAST_SHAPE, MOST_SHAPE = 0.01, 1000.0


def fitted_shape(sizes: Sequence[int]) -> float | None:
    """Return the likeliest shape of a negative binomial law, or None if the sizes vary as little as Poisson's.

    >>> round(fitted_shape([0, 0, 0, 1, 1, 2, 4, 9]), 1), fitted_shape([3, 4, 3, 4])
    (0.6, None)
    """
    from scipy.optimize import brentq

    mean = float(np.mean(sizes))
    larger = 1 - np.cumsum(np.bincount(sizes))[:-1] / len(sizes)  # Entry k is the share of the sizes above k.

    def slope(shape: float) -> float:
        """Return the derivative of the mean log-likelihood (Bliss and Fisher, Biometrics 9, 1953)."""
        return float((larger / (shape + np.arange(len(larger)))).sum() - np.log1p(mean / shape))

    if slope(MOST_SHAPE) >= 0:
        return None
    return LEAST_SHAPE if slope(LEAST_SHAPE) <= 0 else float(f"{brentq(slope, LEAST_SHAPE, MOST_SHAPE):.4g}")
