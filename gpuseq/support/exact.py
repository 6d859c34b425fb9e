"""Floating-point plumbing: a product, a logarithm and a power that give the same bits on every CPU and GPU."""

import math

import numpy as np
from numba.extending import overload

from gpuseq.support.jit import shared

UNIT = 256  # Integer metrics count in units of 1/256 bit.
IMPOSSIBLE = -(2**24)  # This is far below any metric, but three of them with four tag bits still fit an int32.
TINY = 1e-290  # Probabilities below this are zero, before they can become subnormal.


def times(left: float, right: float) -> float:
    """Multiply with a rounding of its own, never fused with an addition. The CUDA back end has its own version."""
    return left * right


# LLVM fuses only under fastmath.
overload(times, target="cpu", strict=False, jit_options={"forceinline": True, "_nrt": False})(lambda left, right: times)


@shared
def log2(value: float) -> float:
    """Return log2 to 2e-11, for value ≥ TINY: the series of 2·artanh z at z = (m − 1)/(m + 1), m the mantissa."""
    bits = np.float64(value).view(np.int64)  # math.frexp would be a call, which rules out vector code.
    mantissa, exponent = np.int64(bits & (2**52 - 1) | 1022 << 52).view(np.float64), (bits >> 52) - 1022
    if mantissa < 0.7071067811865476:
        mantissa += mantissa
        exponent -= 1
    z = (mantissa - 1.0) / (mantissa + 1.0)
    square = times(z, z)
    series = times(square, 1 / 13) + 1 / 11
    series = times(square, series) + 1 / 9
    series = times(square, series) + 1 / 7
    series = times(square, series) + 1 / 5
    series = times(square, series) + 1 / 3
    series = times(square, series) + 1.0
    return float(times(times(z, series), 2.8853900817779268) + exponent)


@shared
def metric_of(probability: float) -> int:
    """Return log2 of a probability in metric units, or IMPOSSIBLE."""
    if probability < TINY:
        return IMPOSSIBLE
    return math.floor(times(log2(probability), float(UNIT)) + 0.5)


@shared
def exp2(power: float) -> float:
    """Return 2^power to 1e-15, by Taylor's series on the fraction. Powers beyond ±1000 are taken as ±1000."""
    power = min(max(power, -1000.0), 1000.0)
    whole = math.floor(power + 0.5)
    rest, series = times(power - whole, 0.6931471805599453), 1.0
    for order in range(13, 0, -1):
        series = times(times(rest, 1 / order), series) + 1.0
    return math.ldexp(series, whole)
