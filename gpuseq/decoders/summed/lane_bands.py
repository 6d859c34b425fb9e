"""Sixteen bands of `summed` side by side: the arithmetic of bands/band.py, for one trace of bits without bursts.

A *sheet* holds the sixteen bands, with a vector for each cell (a drift) and a lane for each frame. A cell has its
weight before the next symbol, with the insertions spread. Only the sheet's *range* is worked on: the cells that are not
zero in some band, which at low p is a third of them. S(v) is the likelihood that the next symbol is v (docs/method.md).
"""

from typing import NamedTuple

import numpy as np

from gpuseq.bands import BAND
from gpuseq.bands.band import CENTRE, STRONG_SHARE, product
from gpuseq.bands.model import SMALLEST
from gpuseq.model.bursts import DELETION, MATCH, SUBSTITUTION
from gpuseq.support import simd
from gpuseq.support.jit import helper, inline
from gpuseq.support.simd import Pointer, Vector, filled, lane_bits, load, maximum, moved, store, where

LANES = 16
# These are the places at which the parts of a sheet's floats start. The cells come first, and then one of zeros for
# deletions to come from.
SHARES = (BAND + 1) * LANES  # Here is each cell's share of S(0), and then its share of S(1).
LIKELIHOODS = SHARES + 2 * BAND * LANES  # Here are S(0) and S(1).
TAILS = LIKELIHOODS + 2 * LANES  # Here is each cell's tail probability after the next symbol.
SHEET = TAILS + BAND * LANES
# A sheet's integers start with four vectors. They have, for each lane, the drift of cell 0, the number of the next
# symbol, the received bits from cell 0 on, and the place of cell 0 in the tail table.
LEFT, SENT, RECEIVED, STARTS, LOW = range(0, 5 * LANES, LANES)
# All lanes share the rest: the range is from LOW up to HIGH, and the shares are zero outside SHARES_LOW to SHARES_HIGH.
HIGH, SHARES_LOW, SHARES_HIGH, MARKS = LOW + 1, LOW + 2, LOW + 3, LOW + LANES


class Sheet(NamedTuple):
    floats: Pointer
    marks: Pointer
    """The sheet's integers."""


class SheetInputs(NamedTuple):
    """What a sheet reads and never changes: the fields of the `BandModel`, and each lane's trace."""

    weights: Pointer
    powers: Pointer
    scan_steps: int
    prune: np.float32
    tails: Pointer
    tail_row: int
    """The length of a row of `tails`."""
    traces: Pointer
    trace_bits: Pointer
    """int32 [lane]: the bit of `traces` at which its trace starts."""
    columns: Pointer
    """int32 [lane]: the tail column of drift 0."""
    in_order: Pointer
    """int32: 0, LANES, 2·LANES and so on."""


@inline
def _trim(sheet: Sheet, low: int, high: int) -> None:
    """Set the range: from the first cell that is not zero to the last, and always with the centre."""
    while low < CENTRE and not lane_bits(load(sheet.floats, LANES * low, LANES) >= SMALLEST):
        low += 1
    while high > CENTRE + 1 and not lane_bits(load(sheet.floats, LANES * (high - 1), LANES) >= SMALLEST):
        high -= 1
    sheet.marks[LOW], sheet.marks[HIGH] = low, high


@inline
def _pair(cells: Pointer, first: int) -> Vector:
    return load(cells, LANES * first, LANES) + load(cells, LANES * (first + 16), LANES)


@inline
def _eight(cells: Pointer, first: int) -> Vector:
    return (_pair(cells, first) + _pair(cells, first + 8)) + (_pair(cells, first + 4) + _pair(cells, first + 12))


@inline
def _total(cells: Pointer) -> Vector:
    """Add the cells in the order of simd.total, so that the sum is rounded exactly as that of a single band is."""
    return (_eight(cells, 0) + _eight(cells, 2)) + (_eight(cells, 1) + _eight(cells, 3))


@helper
def weigh(given: SheetInputs, sheet: Sheet) -> None:
    """Find S(0) and S(1) for the next symbol, and each cell's share of them."""
    floats, marks, weights = sheet.floats, sheet.marks, given.weights
    low, high = max(marks[LOW] - 1, 0), marks[HIGH]  # A deletion leads to the cell below.
    for lane in range(LANES):
        position = given.trace_bits[lane] + marks[SENT + lane] + marks[LEFT + lane]
        marks[RECEIVED + lane] = simd.bits_at(given.traces, position)
    starts = (load(marks, SENT, LANES) + 1) * given.tail_row + load(given.columns, 0, LANES) + load(marks, LEFT, LANES)
    store(marks, STARTS, starts)
    for first in range(min(low, BAND - LANES) if high - low <= LANES else 0, high, LANES):
        tails_of_cells = moved(floats, TAILS + LANES * first)
        simd.transpose(moved(given.tails, first), moved(marks, STARTS), tails_of_cells, given.in_order)
    received, zero = load(marks, RECEIVED, LANES) >> low, filled(load(floats, 0, LANES), 0)
    match, substitution, deletion = weights[MATCH], weights[SUBSTITUTION], weights[DELETION]
    for at in range(LANES * low, LANES * high, LANES):
        is_one, received = received << 31 < 0, received >> 1  # The shift makes the lowest bit the sign.
        waiting, tails = load(floats, at, LANES), load(floats, TAILS + at, LANES)
        # A tail is at most 1, so only the second product has to be set to zero when it is tiny.
        same, other = product(waiting * match, tails), product(waiting * substitution, tails)
        gone = product(load(floats, at + LANES, LANES) * deletion, tails)
        store(floats, SHARES + at, where(is_one, other, same) + gone)
        store(floats, SHARES + BAND * LANES + at, where(is_one, same, other) + gone)
    for value in range(2):
        shares = moved(floats, SHARES + value * BAND * LANES)
        for cell in range(marks[SHARES_LOW], low):
            store(shares, LANES * cell, zero)
        for cell in range(high, marks[SHARES_HIGH]):
            store(shares, LANES * cell, zero)
        store(floats, LIKELIHOODS + value * LANES, _total(shares))
    marks[SHARES_LOW], marks[SHARES_HIGH] = low, high


@inline
def ratios_of(sheet: Sheet, symbols: Vector) -> Vector:
    """Return S(v) over the mean of S(0) and S(1), as float64, where v is the lowest bit of each lane's `symbols`."""
    zero, one = load(sheet.floats, LIKELIHOODS, LANES), load(sheet.floats, LIKELIHOODS + LANES, LANES)
    chosen, both = simd.widened(where((symbols & 1) == 0, zero, one)), simd.widened(zero) + simd.widened(one)
    return chosen * 2 / maximum(both, filled(both, SMALLEST))  # A sum below SMALLEST is 0, as is `chosen` then.


@helper
def send(given: SheetInputs, sheet: Sheet, symbols: Pointer, index: int) -> None:
    """Move a sheet that is weighed past bit `index` of each lane's `symbols`."""
    cells, marks, weights = sheet.floats, sheet.marks, given.weights
    low, high = max(marks[LOW] - 1, 0), marks[HIGH]
    values = (load(symbols, 0, LANES) >> index) & 1
    sends_zero, none, zero = values == 0, filled(values, 0), filled(load(cells, 0, LANES), 0)
    differences = (load(marks, RECEIVED, LANES) ^ (none - values)) >> low
    likelihood = where(sends_zero, load(cells, LIKELIHOODS, LANES), load(cells, LIKELIHOODS + LANES, LANES))
    smallest = zero + SMALLEST
    scale = (zero + 1) / maximum(likelihood, smallest)
    kept, strong = maximum(likelihood * given.prune, smallest), maximum(likelihood * STRONG_SHARE, smallest)
    match, substitution, deletion = filled(zero, weights[MATCH]), filled(zero, weights[SUBSTITUTION]), weights[DELETION]
    strong_cells = none
    for cell in range(low, high):
        at = LANES * cell
        share = where(sends_zero, load(cells, SHARES + at, LANES), load(cells, SHARES + BAND * LANES + at, LANES))
        passing = where(differences << 31 < 0, substitution, match)
        passed, gone = product(load(cells, at, LANES), passing), product(load(cells, at + LANES, LANES), deletion)
        # These two need no `product`: in a cell that is kept, a term below SMALLEST would be lost in the sum anyway.
        store(cells, at, where(share >= kept, passed * scale + gone * scale, zero))
        strong_cells, differences = strong_cells | where(share >= strong, none + (1 << cell), none), differences >> 1

    # Slide each band, a cell at a time, until its strong cells lie within one cell of the centre.
    left, middle = load(marks, LEFT, LANES), (simd.lowest_bit(strong_cells) + simd.highest_bit(strong_cells)) >> 1
    off_centre = where(strong_cells == 0, none, middle - CENTRE)
    # Each cell is loaded a round before it is stored. Otherwise the compiler makes slow, masked stores.
    while lane_bits(off_centre >= 2):
        low, down = max(low - 1, 0), off_centre >= 2
        here = load(cells, LANES * low, LANES)
        for at in range(LANES * low, LANES * high, LANES):
            above = load(cells, at + LANES, LANES)
            store(cells, at, where(down, above, here))
            here = above
        off_centre, left = where(down, off_centre - 1, off_centre), where(down, left + 1, left)
    while lane_bits(off_centre < -1):
        high, up = min(high + 1, BAND), off_centre < -1
        here = load(cells, LANES * (high - 1), LANES)
        for at in range(LANES * (high - 1), LANES * low, -LANES):
            below = load(cells, at - LANES, LANES)
            store(cells, at, where(up, below, here))
            here = below
        store(cells, LANES * low, where(up, zero, here))
        off_centre, left = where(up, off_centre + 1, off_centre), where(up, left - 1, left)
    store(marks, LEFT, left)
    store(marks, SENT, load(marks, SENT, LANES) + 1)

    _trim(sheet, low, high)
    low, high = marks[LOW], marks[HIGH]
    for step in range(given.scan_steps):  # Spread the insertions, as band.scan does.
        high, power = min(high + (1 << step), BAND), given.powers[step]
        for at in range(LANES * (high - 1), LANES * (low + (1 << step) - 1), -LANES):
            earlier = product(load(cells, at - (LANES << step), LANES), power)
            store(cells, at, load(cells, at, LANES) + earlier)
    marks[HIGH] = high


@helper
def put_away(given: SheetInputs, sheet: Sheet, bands: Pointer, places: Pointer) -> None:
    """Copy each lane's cells to `bands`, from places[lane] on."""
    low, high, zero = sheet.marks[LOW], sheet.marks[HIGH], filled(load(bands, 0, BAND), 0)
    for lane in range(LANES):
        store(bands, places[lane], zero)
    for first in range(min(low, BAND - LANES) if high - low <= LANES else 0, high, LANES):
        simd.transpose(moved(sheet.floats, LANES * first), given.in_order, moved(bands, first), places)


@helper
def take_out(given: SheetInputs, sheet: Sheet, bands: Pointer, places: Pointer) -> None:
    """Copy each lane's cells back from where `put_away` put them."""
    for first in range(0, BAND, LANES):
        simd.transpose(moved(bands, first), places, moved(sheet.floats, LANES * first), given.in_order)
    _trim(sheet, 0, BAND)
