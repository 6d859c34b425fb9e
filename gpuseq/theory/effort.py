"""The paper's bound on the mean forward steps for one block."""

import math
from typing import NamedTuple

from gpuseq.theory.moments import Block


class EffortBound(NamedTuple):
    effort_bound: float
    c1: float
    c2: float
    c3: float


def effort_bound(block: Block, traces: int, sigma0: float, sigma1: float, delta: float) -> EffortBound:
    """Compute the paper's bound on effort, which holds below cutoff, if every pair of words is possible.

    C1′ keeps the factor 2^(−σ1·z′min) that the paper drops.
    """
    shift = block.inputs * (traces - 1)
    changes = len(block.lengths)
    lowest = shift + traces * min(float(metrics.min()) for metrics in block.metrics)  # z′min, and z*min too
    mean_wrong = shift + traces * block.wrong_sum(lambda metrics: metrics) / changes
    given_change = sum(
        part / chance for part, chance in zip(block.right_parts(sigma1), block.right_parts(0), strict=True)
    )
    inputs, successors = 2.0**-block.inputs, 2.0**-block.inputs / changes**traces  # 2^−b and 2^−b′

    c1_prime = _power(-sigma1 * lowest) * successors / (1 - successors) * (1 - mean_wrong / delta / (1 - successors))
    c1 = (1 - inputs + 2 ** (sigma1 * shift) * given_change**traces - 2 ** (sigma1 * lowest)) * c1_prime
    c2 = c1_prime * 2 ** (sigma1 * lowest)
    c3 = (inputs - successors) / (1 - successors)

    def mean_of_power(sigma: float) -> float:
        """Return the bound on E 2^(−σ·T), T the lowest threshold on the right path."""
        step = 2 ** (-sigma * delta)
        return (1 - step) * 2 ** (-sigma0 * delta) / (1 - 2 ** ((sigma + sigma0) * delta)) + step

    mean_levels = 2 ** (-sigma0 * delta) / (1 - 2 ** (sigma0 * delta))
    return EffortBound(c1 * mean_of_power(sigma1) + c2 * mean_of_power(sigma0 + sigma1) + c3 * mean_levels, c1, c2, c3)


def _power(exponent: float) -> float:
    return 2**exponent if exponent < 1000 else math.inf
