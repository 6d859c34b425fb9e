"""The tail of a sequential decoder's effort, which falls as a power: P(steps ≥ n) ≈ A · n^−slope."""

import math

import numpy as np

from gpuseq.support.arrays import Array
from gpuseq.theory.intervals import interval

TAIL_START = 4  # the tail begins at the first power of two that is so many times the median effort
LEAST_FRAMES = 10  # that must reach the tail's second octave


def pareto_slope(histogram: Array, edges: Array, max_steps: int) -> tuple[float, float, float] | None:
    """Estimate the slope and its 95% interval from a histogram of steps; None if too few frames reach the tail.

    A frame that reaches one power of two reaches the next with probability 2^−slope. The maximum-likelihood estimate
    of that is the share of such trials that succeed. Counting only octaves below `max_steps` allows for give-ups.

    >>> edges = 2 ** np.arange(12)
    >>> round(pareto_slope(4 ** np.arange(10, -1, -1), edges, 256)[0], 2)
    2.0
    """
    at_least = np.cumsum(histogram[::-1])[::-1]
    median = edges[np.count_nonzero(2 * at_least >= at_least[0]) - 1]
    starts = edges[:-1]
    reaching = at_least[(starts & (starts - 1) == 0) & (starts >= max(TAIL_START * median, 1)) & (starts <= max_steps)]
    trials, successes = int(reaching[:-1].sum()), int(reaching[1:].sum())
    if len(reaching) < 2 or reaching[1] < LEAST_FRAMES:
        return None
    low, high = interval(trials, successes, successes, 1)
    return math.log2(trials / successes), math.log2(1 / high), math.log2(1 / low)
