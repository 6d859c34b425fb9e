"""The tail of a sequential decoder's effort, which falls as a power: P(steps ≥ n) ≈ A · n^−slope."""

import math

import numpy as np

from gpuseq.support.arrays import Array
from gpuseq.theory.intervals import gamma_interval, interval

TAIL_START = 4  # The tail begins at the first power of two that is so many times the median effort.
LEAST_FRAMES = 10  # A slope is given only if so many frames reach the tail's second octave.
SLOWEST_FRAMES = 100  # The tail is extended from about so many frames, or from the slowest third if that is fewer.
# A tail flattens further out, so it is extended with FLATTENING times the measured slope, and at most with STEEPEST.
FLATTENING, STEEPEST = 0.9, 2.0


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


def most_give_ups(histogram: Array, edges: Array, max_steps: int) -> float:
    """Return an upper 95% end for the give-ups that so many frames have on average, also if these frames had none.

    The slowest frames show the tail, and a power law extends it to `max_steps`. Steps are counted from those that
    nearly every frame needs, which matters for long frames. The slope is Hill's estimate less one standard error.

    >>> edges = 2 ** np.arange(13)
    >>> round(most_give_ups(np.array([0, 9000, 750, 188, 47, 11, 4, 0, 0, 0, 0, 0]), edges, 2048), 2)
    0.2
    """
    at_least = np.append(np.cumsum(histogram[::-1])[::-1], 0)
    frames, end = at_least[0], int(np.searchsorted(edges, max_steps))
    at_the_limit = int(at_least[np.searchsorted(edges, max_steps, "right") - 1])
    counted = gamma_interval(at_the_limit, at_the_limit, 1)[1]
    usual = np.count_nonzero(at_least >= 0.9 * frames) - 1
    start = max(np.count_nonzero(at_least >= min(SLOWEST_FRAMES, frames / 3)) - 1, usual + 1)
    if start >= end:
        return counted
    reaching, beyond_usual = at_least[start : end + 1], edges[start : end + 1] - edges[usual]
    ended, slope = int(reaching[0] - reaching[-1]), 1.0
    if ended >= 4:
        # Hill's estimate is the frames that ended in the tail, over the sum of how far each got on a log scale.
        exposure = (reaching[:-1] + reaching[1:]) / 2 @ np.diff(np.log(beyond_usual))
        slope = min(FLATTENING * (ended - math.sqrt(ended)) / exposure, STEEPEST)
    share = (beyond_usual[0] / (max_steps - edges[usual])) ** slope
    return min(float(gamma_interval(reaching[0], reaching[0], 1)[1] * share), counted)
