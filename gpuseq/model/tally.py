"""What was counted: a record for each frame, and tallies of them that add."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from gpuseq.support.arrays import Array

RECORD = np.dtype([("bit_errors", "<i4"), ("steps", "<i4"), ("gave_up", "<i4"), ("ml_error", "<i4")])
_RECORD_BYTES = np.dtype((np.void, RECORD.itemsize))  # NumPy copies these ten times as fast as records with fields.
KEPT_FAILURES = 1000
# Bin i holds the frames with STEP_EDGES[i] ≤ steps < STEP_EDGES[i + 1]: four bins to an octave, up to 2^30.
STEP_EDGES = np.array([0, 1, 2, 3, *((4 + quarter) << octave for octave in range(28) for quarter in range(4)), 2**30])
SQUARED, LARGEST = "_squared", "_largest"
_COMMON_STEPS = 2**12  # Frames with fewer steps than this are counted by their steps, which is quicker than sorting.


Values = Mapping[str, Array]
"""Further numbers for each frame of a batch, by name."""


class Batch(NamedTuple):
    """What became of each of some frames."""

    records: Array
    """dtype RECORD"""
    values: Values
    seconds: float = 0.0
    """The time that they took, without compiling and building tables."""
    worth_replay: Array | None = None
    """bool: the frames whose numbers the tally lists. By default these are the frames with errors."""

    def first(self, count: int) -> "Batch":
        """Return its first frames, with their share of the time."""
        values = {name: column[:count] for name, column in self.values.items()}
        listed = None if self.worth_replay is None else self.worth_replay[:count]
        return Batch(self.records[:count], values, self.seconds * count / len(self.records), listed)

    @classmethod
    def joined(cls, batches: Sequence["Batch"]) -> "Batch":
        if len(batches) < 2:
            return batches[0] if batches else cls(np.empty(0, RECORD), {})
        listed = [batch.worth_replay for batch in batches if batch.worth_replay is not None]
        return cls(
            np.concatenate([batch.records.view(_RECORD_BYTES) for batch in batches]).view(RECORD),
            {name: np.concatenate([batch.values[name] for batch in batches]) for name in batches[0].values},
            sum(batch.seconds for batch in batches),
            np.concatenate(listed) if listed else None,
        )


class FailedFrames(NamedTuple):
    """The frames of a batch that are wrong or given up: all that a stop rule needs, and little to send."""

    places: Array
    """These are the frames' indices within the batch."""
    records: Array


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
    histogram: Array = field(default_factory=lambda: np.zeros(len(STEP_EDGES) - 1, np.int64))
    """int64, frames in each bin of STEP_EDGES."""
    failures: Array = field(default_factory=lambda: np.zeros(0, np.int64))
    """int64, the lowest numbers of frames with errors, in rising order; for a pair, of those that only one lost."""
    named: Mapping[str, Fraction] = field(default_factory=dict)
    """All other counters. One that is left out is 0. They add, but one whose name ends in LARGEST keeps the larger."""

    @classmethod
    def of(cls, batch: Batch, frames: range) -> "Tally":
        """Tally a batch whose frames have the first numbers of `frames`.

        Each of its further values gives three named counters: the sum, the sum of squares, and the largest value.
        Truth values give their count alone, and a row of them gives a count for each column.
        """
        records = batch.records
        failed = np.flatnonzero(records["bit_errors"])
        errors = records["bit_errors"][failed].astype(np.int64)
        finished = errors[records["gave_up"][failed] == 0]
        listed = failed if batch.worth_replay is None else np.flatnonzero(batch.worth_replay)
        named: dict[str, Fraction] = {}
        for name, column in batch.values.items():
            if column.ndim == 2:
                named |= {f"{name}{index}": Fraction(count) for index, count in enumerate(column.sum(axis=0).tolist())}
                continue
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
            seconds=batch.seconds,
            histogram=histogram,
            failures=frames.start + frames.step * listed[:KEPT_FAILURES],
            named={name: value for name, value in named.items() if value},
        )

    def value(self, name: str) -> float:
        """Return the value of a named counter."""
        return float(self.named.get(name, 0))

    def moments(self, name: str) -> tuple[float, float, float]:
        """Return the sum, the sum of squares and the largest of a value that was given for each frame."""
        return self.value(name), self.value(name + SQUARED), self.value(name + LARGEST)

    def __add__(self, other: "Tally") -> "Tally":
        sums = {name: getattr(self, name) + getattr(other, name) for name in (*COUNTERS, "seconds", "histogram")}
        named = dict(self.named)
        for name, value in other.named.items():
            named[name] = max(named.get(name, value), value) if name.endswith(LARGEST) else named.get(name, 0) + value
        failures = np.sort(np.concatenate([self.failures, other.failures]))[:KEPT_FAILURES].copy()
        return Tally(**sums, failures=failures, named={name: value for name, value in named.items() if value})

    def __eq__(self, other: object) -> bool:
        """Compare the counts; the time taken may differ."""
        return (
            isinstance(other, Tally)
            and all(np.array_equal(getattr(self, n), getattr(other, n)) for n in (*COUNTERS, "histogram", "failures"))
            and self.named == other.named
        )


COUNTERS = tuple(item.name for item in fields(Tally) if item.type is int)


def exact_sum(values: Array) -> Fraction:
    """Add without rounding: a float is a whole number times a power of two, and those of one power add as integers.

    >>> exact_sum(np.array([1e30, 1.0, -1e30]))
    Fraction(1, 1)
    """
    if values.dtype.kind in "bi" and values.dtype.itemsize <= 4:
        return Fraction(int(values.sum(dtype=np.int64)))
    mantissas, exponents = np.frexp(values[values != 0].astype(np.float64))
    whole, total = (mantissas * 2.0**53).astype(np.int64), Fraction(0)
    for exponent in np.unique(exponents).tolist():
        total += _wide_sum(whole[exponents == exponent]) * Fraction(2) ** (exponent - 53)
    return total


def _step_sums(steps: Array) -> tuple[int, int, Array]:
    """Return the sum, the sum of squares, and the histogram."""
    often = np.bincount(np.minimum(steps, _COMMON_STEPS))[:_COMMON_STEPS]
    common, rare = np.flatnonzero(often), steps[steps >= _COMMON_STEPS].astype(np.int64)
    bins = np.searchsorted(STEP_EDGES, np.concatenate([common, rare]), "right") - 1
    histogram = np.bincount(bins, np.concatenate([often[common], np.ones(len(rare))]), len(STEP_EDGES) - 1)
    total, squared = int(often[common] @ common), int(often[common] @ common**2)
    return total + int(rare.sum()), squared + _sum_of_squares(rare), histogram.astype(np.int64)


def _sum_of_squares(values: Array) -> int:
    return _wide_sum(values * values)


def _wide_sum(values: Array) -> int:
    """Add int64 values by their high and low halves, so that the sum cannot overflow."""
    return (int((values >> 32).sum()) << 32) + int((values & 0xFFFFFFFF).sum())
