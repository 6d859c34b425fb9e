"""95% intervals of error rates. The unit is the frame, because a frame's bit errors come in clumps.

They are Clopper and Pearson's, at the number of independent trials that would have the observed variance (Korn and
Graubard, 1998). With one trial a frame, that is Clopper and Pearson's own interval.
"""

from typing import Any, NamedTuple

import numpy as np

from gpuseq.support.arrays import Array

TAIL = 0.025
Z = 1.959963984540054


def effective_trials(frames: Any, errors: Any, squared: Any, size: int) -> Array:
    """Return the number of independent trials that would vary as the frames' error counts do.

    `errors` and `squared` are the sums of those counts and of their squares, and `size` is the trials in one frame.
    """
    frames, errors, squared = (np.asarray(value, np.float64) for value in (frames, errors, squared))
    # A frame of `size` trials has at most the variance of all or nothing, and at least that of independent trials.
    most, spread = errors * (size - errors / frames), squared - errors * errors / frames
    varies = spread > 1e-12 * squared
    return np.asarray(frames * np.where(varies, np.clip(most / np.where(varies, spread, 1), 1, size), 1))


def interval(frames: Any, errors: Any, squared: Any, size: int) -> tuple[Array, Array]:
    """Return the low and high ends, for numbers or arrays.

    Without errors, the high end bounds the share of wrong frames.

    >>> [round(float(end), 5) for end in interval(1000, 0, 0, 300)]
    [0.0, 0.00368]
    """
    from scipy.special import betaincinv, stdtrit

    frames = np.asarray(frames, np.float64)
    trials = effective_trials(frames, errors, squared, size)
    trials = np.maximum(trials * (Z / stdtrit(np.maximum(frames - 1, 1), 1 - TAIL)) ** 2, frames)
    wrong = trials * (np.asarray(errors, np.float64) / (frames * size))
    right = trials - wrong
    low = np.where(wrong > 0, betaincinv(np.where(wrong > 0, wrong, 1), right + 1, TAIL), 0.0)
    high = np.where(right > 0, betaincinv(wrong + 1, np.where(right > 0, right, 1), 1 - TAIL), 1.0)
    return low, high


def gamma_interval(total: float, variance: float, unseen: float) -> tuple[float, float]:
    """Return the interval of a sum of many small chances of weighted events (Fay and Feuer, 1997).

    The high end allows for one more event of the weight `unseen`. With equal weights it is Poisson's exact interval.

    >>> [round(end, 3) for end in gamma_interval(10, 10, 1)]
    [4.795, 18.39]
    """
    from scipy.special import gammaincinv

    def quantile(mean: float, spread: float, share: float) -> float:
        return float(gammaincinv(mean / spread * mean, share)) * spread / mean if mean > 0 and spread > 0 else mean

    return quantile(total, variance, TAIL), quantile(total + unseen, variance + unseen**2, 1 - TAIL)


def mean_interval(count: int, total: float, squared: float) -> tuple[float, float]:
    """Return Student's interval of a mean, from the sum of the values and that of their squares.

    >>> [round(end, 2) for end in mean_interval(3, 6, 14)]
    [-0.48, 4.48]
    """
    from scipy.special import stdtrit

    if count < 2:
        return -np.inf, np.inf
    half_width = float(stdtrit(count - 1, 1 - TAIL)) * (max(squared - total**2 / count, 0) / count / (count - 1)) ** 0.5
    return total / count - half_width, total / count + half_width


class Ratio(NamedTuple):
    """A ratio of two rates with its 95% interval. None stands for infinity, or for 0/0."""

    ratio: float | None
    ratio_low: float
    ratio_high: float | None
    p_value: float


def ratio_of_shares(first: int, first_trials: int, second: int, second_trials: int) -> Ratio:
    """Compare two independent binomial shares. The p-value is that of Fisher's exact test.

    The interval joins the two exact ones by the method of variance estimates recovery (Donner and Zou, 2012).

    >>> [round(value, 3) for value in ratio_of_shares(100, 1000, 50, 1000)]
    [2.0, 1.432, 2.822, 0.0]
    """
    from scipy.stats import fisher_exact

    if not first_trials or not second_trials:
        return Ratio(None, 0.0, None, 1.0)
    top, bottom = (
        (count / trials, *map(float, interval(trials, count, count, 1)))
        for count, trials in ((first, first_trials), (second, second_trials))
    )

    def lowest(above: tuple[float, ...], below: tuple[float, ...]) -> float:
        """Return the ratio r at which the interval of above − r·below just reaches 0."""
        product, constant = above[0] * below[0], above[1] * (2 * above[0] - above[1])
        root = (product**2 - constant * below[2] * (2 * below[0] - below[2])) ** 0.5
        return float(constant / (product + root)) if constant else 0.0

    p_value = fisher_exact([[first, first_trials - first], [second, second_trials - second]]).pvalue
    inverse = lowest(bottom, top)
    return Ratio(
        top[0] / bottom[0] if second else None, lowest(top, bottom), 1 / inverse if inverse else None, float(p_value)
    )
