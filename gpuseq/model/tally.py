"""What was counted: a record for each frame, and tallies of them that add."""

from dataclasses import dataclass, field, fields

import numpy as np

from gpuseq.support.arrays import Array

RECORD = np.dtype([("bit_errors", "<i4"), ("steps", "<i4"), ("gave_up", "<i4"), ("ml_error", "<i4")])
KEPT_FAILURES = 1000
# Bin i holds the frames with STEP_EDGES[i] ≤ steps < STEP_EDGES[i + 1]: four bins to an octave, up to 2^30.
STEP_EDGES = np.array([0, 1, 2, 3, *((4 + quarter) << octave for octave in range(28) for quarter in range(4)), 2**30])


def _none() -> Array:
    return np.zeros(0, np.int64)


def _no_steps() -> Array:
    return np.zeros(len(STEP_EDGES) - 1, np.int64)


@dataclass(frozen=True, eq=False)
class Tally:
    """Sums over frames. The counters are Python integers, so they cannot overflow."""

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
    """int64, the lowest numbers of frames with errors, in rising order."""

    @classmethod
    def of(cls, records: Array, frames: range, seconds: float = 0.0) -> "Tally":
        """The tally of `records` (dtype RECORD), which belong to the first of `frames`."""
        failed = np.flatnonzero(records["bit_errors"])
        errors = records["bit_errors"][failed].astype(np.int64)
        finished = errors[records["gave_up"][failed] == 0]
        steps = records["steps"].astype(np.int64)
        return cls(
            frames=len(records),
            frame_errors=len(errors),
            gave_up=int(np.count_nonzero(records["gave_up"])),
            bit_errors=int(errors.sum()),
            bit_errors_squared=_sum_of_squares(errors),
            finished_frame_errors=len(finished),
            finished_bit_errors=int(finished.sum()),
            finished_bit_errors_squared=_sum_of_squares(finished),
            steps=int(steps.sum()),
            steps_squared=_sum_of_squares(steps),
            ml_errors=int(np.count_nonzero(records["ml_error"])),
            seconds=seconds,
            histogram=np.diff(np.searchsorted(np.sort(steps), STEP_EDGES)),
            failures=frames.start + frames.step * failed[:KEPT_FAILURES],
        )

    def __add__(self, other: "Tally") -> "Tally":
        sums = {name: getattr(self, name) + getattr(other, name) for name in (*COUNTERS, "seconds", "histogram")}
        return Tally(**sums, failures=np.sort(np.concatenate([self.failures, other.failures]))[:KEPT_FAILURES].copy())

    def __eq__(self, other: object) -> bool:
        """Equal counts; the time taken may differ."""
        names = (*COUNTERS, "histogram", "failures")
        return isinstance(other, Tally) and all(np.array_equal(getattr(self, n), getattr(other, n)) for n in names)


COUNTERS = tuple(item.name for item in fields(Tally) if item.type is int)


def _sum_of_squares(values: Array) -> int:
    squares = values * values
    return (int((squares >> 32).sum()) << 32) + int((squares & 0xFFFFFFFF).sum())
