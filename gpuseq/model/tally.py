"""What was counted: a record for each frame, and tallies of them that add."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from fractions import Fraction

import numpy as np

from gpuseq.support.arrays import Array

RECORD = np.dtype([("bit_errors", "<i4"), ("steps", "<i4"), ("gave_up", "<i4"), ("ml_error", "<i4")])
KEPT_FAILURES = 1000
# Bin i holds the frames with STEP_EDGES[i] ≤ steps < STEP_EDGES[i + 1]: four bins to an octave, up to 2^30.
STEP_EDGES = np.array([0, 1, 2, 3, *((4 + quarter) << octave for octave in range(28) for quarter in range(4)), 2**30])
# Named counters of rare-event sampling: weighted errors of the frames that finished wrong, and of those given up
WEIGHTED = ("wrong_frames", "wrong_bits", "lost_frames", "lost_bits")
MOST_WEIGHT = 200  # of a frame, since at least one in so many is drawn from the true channel
INFORMATION_LOST = "information_lost"  # in bits, by the soft output of a point that measures the achievable rate
DIFFERS = "differs"  # of a pair of decoders, one has lost the frame and the other not
SQUARED, LARGEST = "_squared", "_largest"
_COMMON_STEPS = 2**12  # frames with fewer are counted by their number of steps, which is quicker than sorting them


def _none() -> Array:
    return np.zeros(0, np.int64)


def _no_steps() -> Array:
    return np.zeros(len(STEP_EDGES) - 1, np.int64)


@dataclass(frozen=True, eq=False)
class Tally:
    """Sums over frames. They are Python integers and fractions, so they neither overflow nor depend on their order."""

    frames: int = 0
    frame_errors: int = 0
    gave_up: int = 0
    bit_errors: int = 0
    bit_errors_squared: int = 0
    finished_frame_errors: int = 0
    finished_bit_errors: int = 0
    finished_bit_errors_squared: int = 0
    steps: int = 0
    steps_squared: int = 0
    ml_errors: int = 0
    seconds: float = 0.0
    histogram: Array = field(default_factory=_no_steps)
    """int64, frames in each bin of STEP_EDGES."""
    failures: Array = field(default_factory=_none)
    """int64, the lowest numbers of frames with errors, in rising order; for a pair, of those that only one lost."""
    named: Mapping[str, Fraction] = field(default_factory=dict)
    """All other counters. One that is left out is 0. They add, but one whose name ends in LARGEST keeps the larger."""

    @classmethod
    def of(cls, records: Array, frames: range, seconds: float = 0.0, values: Mapping[str, Array] = {}) -> "Tally":
        """The tally of `records` (dtype RECORD), which belong to the first of `frames`.

        `values` are further numbers for each frame. Each gives three named counters: its sum, the sum of its squares,
        and its largest value. Truth values give their count alone.
        """
        failed = np.flatnonzero(records["bit_errors"])
        errors = records["bit_errors"][failed].astype(np.int64)
        finished = errors[records["gave_up"][failed] == 0]
        listed = np.flatnonzero(values[DIFFERS]) if DIFFERS in values else failed
        named = {}
        for name, column in values.items():
            named[name] = exact_sum(column)
            if column.dtype != np.bool_:
                named[name + SQUARED] = exact_sum(np.square(column, dtype=np.float64))
                named[name + LARGEST] = Fraction(float(column.max(initial=0)))
        steps, steps_squared, histogram = _step_sums(records["steps"])
        return cls(
            frames=len(records),
            frame_errors=len(errors),
            gave_up=int(np.count_nonzero(records["gave_up"])),
            bit_errors=int(errors.sum()),
            bit_errors_squared=_sum_of_squares(errors),
            finished_frame_errors=len(finished),
            finished_bit_errors=int(finished.sum()),
            finished_bit_errors_squared=_sum_of_squares(finished),
            steps=steps,
            steps_squared=steps_squared,
            ml_errors=int(np.count_nonzero(records["ml_error"][failed])),
            seconds=seconds,
            histogram=histogram,
            failures=frames.start + frames.step * listed[:KEPT_FAILURES],
            named={name: value for name, value in named.items() if value},
        )

    def value(self, name: str) -> float:
        """Of a named counter."""
        return float(self.named.get(name, 0))

    def __add__(self, other: "Tally") -> "Tally":
        sums = {name: getattr(self, name) + getattr(other, name) for name in (*COUNTERS, "seconds", "histogram")}
        named = dict(self.named)
        for name, value in other.named.items():
            named[name] = max(named.get(name, value), value) if name.endswith(LARGEST) else named.get(name, 0) + value
        failures = np.sort(np.concatenate([self.failures, other.failures]))[:KEPT_FAILURES].copy()
        return Tally(**sums, failures=failures, named={name: value for name, value in named.items() if value})

    def __eq__(self, other: object) -> bool:
        """Equal counts; the time taken may differ."""
        return (
            isinstance(other, Tally)
            and all(np.array_equal(getattr(self, n), getattr(other, n)) for n in (*COUNTERS, "histogram", "failures"))
            and self.named == other.named
        )


COUNTERS = tuple(item.name for item in fields(Tally) if item.type is int)


def exact_sum(values: Array) -> Fraction:
    """A float is a whole number times a power of two, so those with the same power add without rounding.

    >>> exact_sum(np.array([1e30, 1.0, -1e30]))
    Fraction(1, 1)
    """
    mantissas, exponents = np.frexp(values[values != 0].astype(np.float64))
    whole, total = (mantissas * 2.0**53).astype(np.int64), Fraction(0)
    for exponent in np.unique(exponents).tolist():
        own = whole[exponents == exponent]
        total += ((int((own >> 32).sum()) << 32) + int((own & 0xFFFFFFFF).sum())) * Fraction(2) ** (exponent - 53)
    return total


def _step_sums(steps: Array) -> tuple[int, int, Array]:
    """The sum, the sum of squares, and the histogram."""
    often = np.bincount(np.minimum(steps, _COMMON_STEPS))[:_COMMON_STEPS]
    common, rare = np.flatnonzero(often), steps[steps >= _COMMON_STEPS].astype(np.int64)
    bins = np.searchsorted(STEP_EDGES, np.concatenate([common, rare]), "right") - 1
    histogram = np.bincount(bins, np.concatenate([often[common], np.ones(len(rare))]), len(STEP_EDGES) - 1)
    total, squared = int(often[common] @ common), int(often[common] @ common**2)
    return total + int(rare.sum()), squared + _sum_of_squares(rare), histogram.astype(np.int64)


def _sum_of_squares(values: Array) -> int:
    squares = values * values
    return (int((squares >> 32).sum()) << 32) + int((squares & 0xFFFFFFFF).sum())
