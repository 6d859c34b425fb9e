"""Tallying on the device. Only sums, the histogram of steps, and some failed frames come back to the host."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import cuda

from gpuseq.model.layout import BIT_ERRORS, GAVE_UP, ML_ERROR, STEPS_TAKEN
from gpuseq.model.tally import KEPT_FAILURES, STEP_EDGES, Tally
from gpuseq.support.arrays import Array

# There are this many copies of the sums, so that few threads add to one address at a time.
STRIPES = 64
# These are the columns of the sums. Each of the first three names starts four columns: the number of frames, the sum of
# their values, and the low and the high half of the sum of their squares.
WRONG_AND_FINISHED, WRONG_AND_LOST, STEPS, LOST_FRAMES, ML_ERRORS, HISTOGRAM = 0, 4, 8, 12, 13, 14
COLUMNS = HISTOGRAM + len(STEP_EDGES) - 1
LISTED, LIST_BELOW = range(2)
device_function: Callable[[Any], Any] = cuda.jit(device=True)


class Counters(NamedTuple):
    sums: Array
    """int64 [stripe, column]"""
    listed: Array
    """int32 [entry, 5] has the record and the place of each frame that failed since the host last looked."""
    listing: Array
    """int64 [LISTED] counts those entries, and only frames at places below [LIST_BELOW] are entered."""
    records: Array
    """int32 [place, 4] has the record of every frame if those are wanted, and is empty otherwise."""


@device_function
def add_value(sums: Array, column: int, value: int) -> None:
    square = np.int64(value) * np.int64(value)
    cuda.atomic.add(sums, column, 1)
    cuda.atomic.add(sums, column + 1, np.int64(value))
    cuda.atomic.add(sums, column + 2, square & 0xFFFFFFFF)
    if square >> 32:
        cuda.atomic.add(sums, column + 3, square >> 32)


@device_function
def count_frame(counters: Counters, slot: int, place: int, record: Array) -> None:
    """Add a frame to the sums. One that is UNDECIDED, and so has a negative GAVE_UP, is only listed."""
    if len(counters.records):
        for field in range(4):
            counters.records[place, field] = record[field]
    if record[GAVE_UP] < 0 or ((record[BIT_ERRORS] or record[GAVE_UP]) and place < counters.listing[LIST_BELOW]):
        entry = cuda.atomic.add(counters.listing, LISTED, 1)
        for field in range(4):
            counters.listed[entry, field] = record[field]
        counters.listed[entry, 4] = place
    if record[GAVE_UP] < 0:
        return
    sums, steps, octave = counters.sums[slot % STRIPES], record[STEPS_TAKEN], 0
    while steps >> octave >= 8:
        octave += 1
    cuda.atomic.add(sums, HISTOGRAM + 4 * octave + (steps >> octave), 1)
    add_value(sums, STEPS, steps)
    if record[BIT_ERRORS]:
        add_value(sums, WRONG_AND_LOST if record[GAVE_UP] else WRONG_AND_FINISHED, record[BIT_ERRORS])
    if record[GAVE_UP]:
        cuda.atomic.add(sums, LOST_FRAMES, 1)
    if record[ML_ERROR]:
        cuda.atomic.add(sums, ML_ERRORS, 1)


def tally_of(sums: Array, failures: Array) -> Tally:
    """Build a tally from the device's sums, and from the numbers of at least its first failed frames, in order."""
    totals = sums.sum(axis=0).tolist()
    finished, lost, steps = (
        (totals[first], totals[first + 1], totals[first + 2] + (totals[first + 3] << 32))
        for first in (WRONG_AND_FINISHED, WRONG_AND_LOST, STEPS)
    )
    return Tally(
        frames=steps[0],
        frame_errors=finished[0] + lost[0],
        gave_up=totals[LOST_FRAMES],
        bit_errors=finished[1] + lost[1],
        bit_errors_squared=finished[2] + lost[2],
        finished_frame_errors=finished[0],
        finished_bit_errors=finished[1],
        finished_bit_errors_squared=finished[2],
        steps=steps[1],
        steps_squared=steps[2],
        ml_errors=totals[ML_ERRORS],
        histogram=np.array(totals[HISTOGRAM:], np.int64),
        failures=failures[:KEPT_FAILURES],
    )
