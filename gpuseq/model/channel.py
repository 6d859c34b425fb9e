"""The insertion, deletion and substitution channel of Davey and MacKay."""

import math
from dataclasses import dataclass
from functools import lru_cache

from gpuseq.errors import InputError

WINDOW_LOSS = 1e-12
SMALLEST_PROBABILITY = 1e-12  # the channel is drawn with 64-bit thresholds


@dataclass(frozen=True)
class Channel:
    """While a symbol waits, a uniform one is inserted with `p_ins`, or it is deleted with `p_del`, or it is passed on,
    and then replaced by another with `p_sub`.

    >>> Channel(0.01, 0.02).p_pass
    0.97
    """

    p_ins: float = 0.0
    p_del: float = 0.0
    p_sub: float = 0.0

    def __post_init__(self) -> None:
        for name in ("p_ins", "p_del", "p_sub"):
            try:
                value = float(getattr(self, name)) + 0.0  # so that 0, 0.0 and -0.0 hash alike
            except (TypeError, ValueError, OverflowError):
                raise InputError(f"{name} must be a number from 0 to 1") from None
            object.__setattr__(self, name, value)
            if not 0 <= value <= 1:
                raise InputError(f"{name} is {value:g}, but a probability must be from 0 to 1")
            if 0 < value < SMALLEST_PROBABILITY:
                raise InputError(f"{name} is {value:g}, but must be 0 or at least {SMALLEST_PROBABILITY:g}")
        if self.p_ins + self.p_del >= 1:
            raise InputError(f"p_ins + p_del is {self.p_ins + self.p_del:g}, but must be below 1 for symbols to pass")

    @property
    def p_pass(self) -> float:
        return 1.0 - self.p_ins - self.p_del

    @property
    def noiseless(self) -> bool:
        return self == Channel()

    def drift_window(self, symbols: int, traces: int = 1) -> int:
        """Return a bound on |drift| that fewer than 1e-12 of frames pass, at any symbol of any trace.

        >>> Channel(0.01, 0.01).drift_window(918)
        36
        """
        return _drift_window(self.p_ins, self.p_del, symbols, traces)


@lru_cache(maxsize=1024)
def _drift_window(p_ins: float, p_del: float, symbols: int, traces: int) -> int:
    """Find the window by a Chernoff bound.

    Doob's inequality: P(max drift ≥ w) ≤ max(1, E e^(s·change))^symbols · e^(−s·w), at the best s on a grid.
    """
    budget = math.log(2 * traces / WINDOW_LOSS)

    def bound(s: float) -> float:
        if p_ins * math.exp(s) >= 1:
            return math.inf
        moment = (1 - p_ins - p_del + p_del * math.exp(-s)) / (1 - p_ins * math.exp(s))
        return (symbols * math.log(max(moment, 1.0)) + budget) / abs(s)

    grid = [32 * 0.85**step for step in range(80)]
    return math.ceil(min(1e12, max(min(bound(sign * s) for s in grid) for sign in (1, -1))))
