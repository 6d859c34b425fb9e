"""A random number of traces for each frame, as a sequencer gives."""

import re
from dataclasses import dataclass
from decimal import Decimal, localcontext
from typing import Any

from gpuseq.errors import InputError, check_range
from gpuseq.support import values


@dataclass(frozen=True)
class Coverage:
    """Poisson's law, or with a `shape` the negative binomial, whose variance is mean + mean² / shape."""

    mean: float
    shape: float | None = None

    def __post_init__(self) -> None:
        check_range("the mean coverage", self.mean, 1e-6, 1000)
        if self.shape is not None:
            check_range("the shape of the coverage", self.shape, 0.01, 1e6)

    @classmethod
    def parse(cls, text: Any) -> "Coverage":
        """Read a coverage as the user types it.

        >>> str(Coverage.parse("NBinom: 6.0, 2.5"))
        'nbinom:6,2.5'
        """
        found = re.fullmatch(r"poisson\s*:([^,]+)|nbinom\s*:([^,]+),([^,]+)", values.word(text))
        if not found:
            raise InputError(f"{text!r} must be poisson:MEAN or nbinom:MEAN,SHAPE")
        return cls(*(values.number(part) for part in found.groups() if part is not None))

    def __str__(self) -> str:
        numbers = ",".join(repr(value).removesuffix(".0") for value in (self.mean, self.shape) if value is not None)
        return f"{'poisson' if self.shape is None else 'nbinom'}:{numbers}"


def count_thresholds(coverage: Coverage, most: int) -> tuple[int, ...]:
    """Return 2^64 times the chance of at most 0, 1, ... `most` − 1 traces. Decimal arithmetic is the same anywhere."""
    with localcontext(prec=50):
        mean, shape = Decimal(coverage.mean), Decimal(coverage.shape or 0)
        chance = (shape / (shape + mean)) ** shape if shape else (-mean).exp()
        total, thresholds = Decimal(0), []
        for count in range(most):
            total += chance
            thresholds.append(min(int(total * 2**64), 2**64 - 1))
            chance *= ((count + shape) * mean / (shape + mean) if shape else mean) / (count + 1)
        return tuple(thresholds)
