"""A random number of traces for each frame, as a sequencer gives."""

import re
from dataclasses import dataclass
from decimal import Decimal, localcontext
from functools import lru_cache
from typing import Any

from gpuseq.errors import InputError, check_range
from gpuseq.support import values

MOST_MEAN = 1000
MODEL = "model"
"""In place of a law, this word stands for that of `--channel-model`."""


@dataclass(frozen=True)
class Coverage:
    """Poisson's law, or with a `shape` the negative binomial, whose variance is mean + mean² / shape."""

    mean: float
    shape: float | None = None
    dropout: float | None = None
    """The chance of no trace, if it is not the law's own. The other counts keep the law's form, and the mean holds."""

    def __post_init__(self) -> None:
        check_range("the mean coverage", self.mean, 1e-6, MOST_MEAN)
        if self.shape is not None:
            check_range("the shape of the coverage", self.shape, 0.01, 1e6)
        if self.dropout is not None and not max(1 - 1.001 * self.mean, 0) <= self.dropout < 1:
            raise InputError(f"a dropout of {self.dropout:g} must be below 1, and at least 0 and 1 less the mean")

    @classmethod
    def fitted(cls, mean: float, shape: float | None, dropout: float | None) -> "Coverage":
        """Return the law of the three fields of `estimate`. No decoder could use a mean above the limit."""
        return cls(min(mean, MOST_MEAN), shape, dropout and max(dropout, 1 - mean))

    @classmethod
    def parse(cls, text: Any) -> "Coverage":
        """Read a coverage as the user types it.

        >>> str(Coverage.parse("NBinom: 6.0, 2.5"))
        'nbinom:6,2.5'
        """
        law, has_dropout, dropout = values.word(text).partition("+dropout:")
        found = re.fullmatch(r"poisson\s*:([^,]+)|nbinom\s*:([^,]+),([^,]+)", law)
        if not found:
            raise InputError(f"{text!r} must be poisson:MEAN or nbinom:MEAN,SHAPE, and may end in +dropout:SHARE")
        mean, *shape = (values.number(part) for part in found.groups() if part is not None)
        return cls(mean, shape[0] if shape else None, values.number(dropout) if has_dropout else None)

    def __str__(self) -> str:
        numbers = ",".join(repr(value).removesuffix(".0") for value in (self.mean, self.shape) if value is not None)
        dropout = "" if self.dropout is None else f"+dropout:{self.dropout!r}".removesuffix(".0")
        return f"{'poisson' if self.shape is None else 'nbinom'}:{numbers}{dropout}"

    def with_mean(self, mean: float) -> "Coverage":
        """Return the law of the same sample, read more or less deeply. Strands that are absent from it stay so."""
        if self.dropout is None:
            return Coverage(mean, self.shape)
        present = min(self.mean / float(_plain_mean(self)), 1)
        unread = float(_none(Decimal(mean / present), Decimal(self.shape or 0)))
        return Coverage(mean, self.shape, 1 - present * (1 - unread))


def law_or_model(text: Any) -> Coverage | str:
    return MODEL if values.word(text) == MODEL else Coverage.parse(text)


def _none(mean: Decimal, shape: Decimal) -> Decimal:
    """Return the chance of no trace under a law without a dropout."""
    return (shape / (shape + mean)) ** shape if shape else (-mean).exp()


@lru_cache(maxsize=64)
def _plain_mean(coverage: Coverage) -> Decimal:
    """Return the mean of the law without a dropout whose counts above 0 are distributed as these are."""
    mean = Decimal(coverage.mean)
    if coverage.dropout is not None:
        with localcontext(prec=20):
            mean = of_the_others = mean / (1 - Decimal(coverage.dropout))
            for _ in range(200):
                mean = of_the_others * (1 - _none(mean, Decimal(coverage.shape or 0)))
    return mean


def count_thresholds(coverage: Coverage, most: int) -> tuple[int, ...]:
    """Return 2^64 times the chance of at most 0, 1, ... `most` − 1 traces. Decimal arithmetic is the same anywhere."""
    with localcontext(prec=50):
        mean, shape = _plain_mean(coverage), Decimal(coverage.shape or 0)
        chance, total, thresholds = _none(mean, shape), Decimal(0), []
        if coverage.dropout is not None:
            chance *= (1 - Decimal(coverage.dropout)) / (1 - chance)
            total = Decimal(coverage.dropout) - chance
        for count in range(most):
            total += chance
            thresholds.append(min(int(total * 2**64), 2**64 - 1))
            chance *= ((count + shape) * mean / (shape + mean) if shape else mean) / (count + 1)
        return tuple(thresholds)
