"""Where a curve that was measured at a few places crosses a level."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpuseq.theory.intervals import Z


class Sample(NamedTuple):
    x: float
    y: float
    """The height above the level."""
    error: float
    """The standard error of y."""


class Crossing(NamedTuple):
    x: float
    low: float
    high: float
    slope: float


def crossing(samples: Sequence[Sample]) -> Crossing | None:
    """Return the root of the weighted least-squares line, with Fieller's 95% interval.

    It returns None unless the line rises significantly. The interval holds every x at which the line is within Z of
    its standard errors of 0.

    >>> [round(value, 2) for value in crossing([Sample(0, -1, 0.1), Sample(1, 1, 0.1)])]
    [0.5, 0.43, 0.57, 2.0]
    """
    if len({sample.x for sample in samples}) < 2:
        return None
    x, y, errors = np.array(samples).T
    weights = errors**-2
    centre, height = np.average(x, weights=weights), np.average(y, weights=weights)
    spread = weights @ (x - centre) ** 2
    slope = weights @ ((x - centre) * y) / spread
    excess = slope**2 - Z**2 / spread  # It is positive if the slope is over Z of its standard errors from 0.
    if slope <= 0 or excess <= 0:
        return None
    middle, half = centre - height * slope / excess, Z * math.sqrt(height**2 / spread + excess / weights.sum()) / excess
    return Crossing(*map(float, (centre - height / slope, middle - half, middle + half, slope)))
