"""The likelihood of reads under the context model, for a strand and for strands that differ from it in few places.

This is the forward-backward algorithm of a pair hidden Markov model, in a band around the diagonal. Row i, column j of
the forward lattice holds the chance that the strand's first i letters gave the read's first j. Such a cell has a vector
for each last event, with a lane for each class of read. The backward lattice holds the chance of the rest of the read.
A last step past the strand's end counts as a deletion, so the likelihood is in row length + 1, at the read's last
column. Likelihoods are ratios to the chance of a random read, and each row is scaled so that it fits a float32.

To score a similar strand, only the rows where it differs are computed again, and joined to the backward lattice.
"""

import math
from typing import NamedTuple

import numpy as np

from gpuseq.lab.context import tables
from gpuseq.lab.context.tables import DELETE, EVENTS, FIRST_INSERTION, GIVE, INSERT, REACH, Model, Profile, letter_at
from gpuseq.model.bursts import DELETION, INSERTION, MATCH, SUBSTITUTION
from gpuseq.model.code import UNKNOWN
from gpuseq.model.context import CLASSES
from gpuseq.support.aligned import aligned_empty
from gpuseq.support.arrays import Array
from gpuseq.support.jit import helper, inline, kernel, shared
from gpuseq.support.simd import Pointer, Vector, filled, load, moved, pointer, store, total, where

CELL = EVENTS * CLASSES
LONGEST_STRAND = 1000  # The lattices of such a strand take up to 26 MB for each read.
SMALLEST = np.float32(1e-24)  # Smaller weights are set to zero, because subnormal numbers are slow.
OUTLIER_BITS = -10.0  # One read in 2^10 is assumed to be an outlier, which says nothing about its strand.
MOST_DRIFT = 64  # A read whose length is further than this from its strand's is an outlier.
IMPOSSIBLE = -1000.0  # This log2 likelihood stands for a chance of zero.
LIKELY_SHARE = 1e-4  # A row's window spans the cells through which this share of the alignments enters the row.
WINDOW_MARGIN = 2  # The window has this many more columns on each side, because an edit moves the alignments.


class ReadRows(NamedTuple):
    letters: Array
    """uint8 [read, letter], with room for one more."""
    sizes: Array


class Lattices(NamedTuple):
    """The lattices of some reads for one strand. Each array starts with [read, row]."""

    forward: Array
    """float32 [..., drift, last event, class]"""
    backward: Array
    scales: Array
    """float32: the factor by which the forward step from this row was multiplied."""
    lefts: Array
    rights: Array
    """int64: the first and the last column of the row's window, within which similar strands are scored."""
    totals: Array
    """float64: the sum of forward times backward over the row, which is the likelihood in this row's scale."""


def read_rows(reads: list[bytes]) -> ReadRows:
    room = max(map(len, reads)) + 1
    letters = np.frombuffer(bytearray().join(read.ljust(room, b"\0") for read in reads), np.uint8)
    return ReadRows(letters.reshape(-1, room), np.array([len(read) for read in reads]))


def empty_lattices(reads: int, length: int, drift: int) -> Lattices:
    """Make room for strands of up to this length, and for reads whose lengths differ from theirs by up to `drift`."""
    rows, (low, high) = (reads, length + 2), drifts_of(length, length + min(drift, MOST_DRIFT))
    # A row has a cell for each drift, and an empty one beyond each end.
    forward, backward = aligned_empty((2, *rows, high - low + 3, EVENTS, CLASSES), np.float32)
    lefts, rights = np.empty((2, *rows), np.int64)
    return Lattices(forward, backward, np.empty(rows, np.float32), lefts, rights, np.empty(rows))


@shared
def drifts_of(length: int, size: int) -> tuple[int, int]:
    """Return the lowest and the highest drift, j − i, of the band for a strand's length and a read's size."""
    slack = 4 + int(math.sqrt(length)) // 2  # Drift is a random walk, so its spread grows as a square root.
    return min(size - length, 0) - slack, max(size - length, 0) + slack


@inline
def row_of(cells: Array, read: int, row: int, low: int) -> Pointer:
    """Point to where column 0 of a row would be. `low` is the band's lowest drift."""
    return moved(pointer(cells), ((read * cells.shape[1] + row) * cells.shape[2] + 1 - row - low) * CELL)


@inline
def _get(row: Pointer, column: int, event: int) -> Vector:
    """Load the vector of an event, from a cell of a lattice or a step of a profile."""
    return load(row, column * CELL + event * CLASSES, CLASSES)


@inline
def _put(row: Pointer, column: int, event: int, weights: Vector) -> None:
    store(row, column * CELL + event * CLASSES, weights)


@inline
def _clear(row: Pointer, column: int) -> None:
    store(row, column * CELL, filled(load(row, column * CELL, CELL), 0))


@inline
def _flushed(weights: Vector) -> Vector:
    return where(weights >= SMALLEST, weights, filled(weights, 0))


@inline
def _product(row: Pointer, j: int, other: Pointer, column: int) -> Vector:
    """Multiply two cells, and sum over the events by which an alignment can enter a row: all but insertions.

    For a forward cell and the backward cell of the same place, that is the weight of the alignments that enter there.
    """
    weight = _get(row, j, MATCH) * _get(other, column, MATCH) + _get(row, j, DELETION) * _get(other, column, DELETION)
    return weight + _get(row, j, SUBSTITUTION) * _get(other, column, SUBSTITUTION)


@inline
def _leaving(row: Pointer, j: int, inserted: Vector, chances: Pointer, step: int) -> Vector:
    """Return the weight that leaves a cell by one step. `inserted` is the weight that reached it by an insertion."""
    return _product(row, j, chances, step) + inserted * _get(chances, step, INSERTION)


@inline
def _event_of(received: int, letter: int) -> int:
    """Return MATCH or SUBSTITUTION. An unknown letter matches any."""
    return SUBSTITUTION * ((received != letter) & (received != UNKNOWN))


@inline
def _advance(
    chances: Pointer, read: Pointer, letter: int, left: int, right: int, scale: np.float32, row: Pointer, ahead: Pointer
) -> Vector:
    """Take a row's columns from `left` to `right` past one letter of the strand, and return the weight that passed.

    Insertions stay in the row, and the other events fill the row ahead.
    """
    inserted = passed = nothing = filled(_get(chances, 0, MATCH), 0)
    _put(ahead, left, MATCH, nothing)
    _put(ahead, left, SUBSTITUTION, nothing)
    _put(ahead, right + 1, DELETION, nothing)
    for j in range(left, right + 1):
        received = int(read[j])
        given = _flushed(_leaving(row, j, inserted, chances, GIVE + received) * scale)
        deleted = _flushed(_leaving(row, j, inserted, chances, DELETE) * scale)
        _put(row, j, INSERTION, inserted)
        inserted = _leaving(row, j, inserted, chances, INSERT + received)
        event = _event_of(received, letter)
        _put(ahead, j + 1, event, given)
        _put(ahead, j + 1, SUBSTITUTION - event, nothing)  # This is the other one of MATCH and SUBSTITUTION.
        _put(ahead, j, DELETION, deleted)
        passed = passed + (given + deleted)
    return passed


@helper
def forward(model: Model, profile: Profile, strand: Array, read: Array, lattices: Lattices, index: int) -> float:
    """Fill forward lattice number `index`, and return the read's log2 likelihood, given that it is no outlier."""
    length, size, (low, high) = len(strand), len(read), drifts_of(len(strand), len(read))
    if abs(size - length) > min(MOST_DRIFT, length // 2 + 4):
        return IMPOSSIBLE
    here = row_of(lattices.forward, index, 0, low)
    for j in range(high + 1):
        _clear(here, j)
    _put(here, 0, MATCH, load(pointer(model.shares), 0, CLASSES))
    # The true weights are those of the cells, times factor · 2^bits.
    scale, bits, factor = np.float32(1), 0.0, np.float64(1)
    for row in range(length + 1):
        ahead, letter = row_of(lattices.forward, index, row + 1, low), letter_at(pointer(strand), length, row)
        left, right = max(row + low, 0), min(row + high, size)
        lattices.scales[index, row], factor = scale, factor / np.float64(scale)
        passed = _advance(tables.chances_at(profile, row), pointer(read), letter, left, right, scale, here, ahead)
        here, scale = ahead, np.float32(1) / max(total(passed), SMALLEST)
        if not 1e-100 < factor < 1e100:
            bits, factor = bits + math.log2(factor), np.float64(1)
    lattices.scales[index, length + 1] = 1
    likelihood = factor * total(_get(here, size, DELETION))
    return max(bits + math.log2(likelihood), IMPOSSIBLE) if likelihood > 0 else IMPOSSIBLE


@inline
def or_outlier(bits: float) -> float:
    """Add the chance of an outlier to a log2 likelihood."""
    return max(bits, OUTLIER_BITS) + math.log2(1 + 2.0 ** -abs(bits - OUTLIER_BITS))


@helper
def _backward(profile: Profile, strand: Array, read: Pointer, size: int, lattices: Lattices, index: int) -> None:
    """Fill the backward lattice, the windows and the totals of a read whose forward lattice is filled."""
    length, (low, high) = len(strand), drifts_of(len(strand), size)
    nothing, scale, last_entry_ahead = filled(_get(pointer(profile.chances), 0, MATCH), 0), np.float32(1), size
    for row in range(length + 1, -1, -1):
        here, ahead = row_of(lattices.backward, index, row, low), row_of(lattices.backward, index, row + 1, low)
        before, first, last = row_of(lattices.forward, index, row, low), max(row + low, 0), min(row + high, size)
        chances, letter = tables.chances_at(profile, row), letter_at(pointer(strand), length, row)
        inserted = passed = entering = nothing
        _clear(here, first - 1)
        _clear(here, last + 1)
        for j in range(last, first - 1, -1):
            if row > length:  # Every alignment ends in this row, at the read's last column.
                _clear(here, j)
                _put(here, j, DELETION, filled(nothing, j == size))
            else:
                received = int(read[j])
                given = _get(ahead, j + 1, _event_of(received, letter)) * scale
                deleted = _get(ahead, j, DELETION) * scale
                for event in range(EVENTS):
                    weight = given * _get(chances, GIVE + received, event) + deleted * _get(chances, DELETE, event)
                    _put(here, j, event, _flushed(weight + inserted * _get(chances, INSERT + received, event)))
            inserted = _get(here, j, INSERTION)
            passed, entering = passed + _get(here, j, DELETION), entering + _product(before, j, here, j)
        scale, lattices.totals[index, row] = np.float32(1) / max(total(passed), SMALLEST), total(entering)
        left, right, least = first, last, LIKELY_SHARE * total(entering)
        while left < right and total(_product(before, left, here, left)) < least:
            left += 1
        while left < right and total(_product(before, right, here, right)) < least:
            right -= 1
        lattices.lefts[index, row] = max(left - WINDOW_MARGIN, first)
        # The window must also hold the insertions that lead along this row to where alignments enter the next one.
        lattices.rights[index, row] = min(max(right, last_entry_ahead - 1) + WINDOW_MARGIN, last)
        last_entry_ahead = right


class Alignment(NamedTuple):
    """Reads with their lattices for one strand, against which similar strands are scored."""

    model: Model
    reads: ReadRows
    weights: Array
    """float64 [read]: the number of independent reads that it counts for."""
    strand: Array
    lattices: Lattices
    bits: Array
    """float64 [read]: its log2 likelihood, given that it is no outlier."""
    profile: Profile
    rows: Array
    """float32 [2, column, last event, class]: room for two forward rows of another strand."""


@kernel
def align(at: Alignment) -> float:
    """Fill all lattices. Return the strand's score: log2 of its prior chance times the likelihood of all reads."""
    length = len(at.strand)
    tables.fill_profiles(at.model, pointer(at.strand), length, 0, length + 1, at.profile)
    score = -length * math.log2(at.model.letters)
    for index, size in enumerate(at.reads.sizes):
        read = at.reads.letters[index, :size]
        at.bits[index] = forward(at.model, at.profile, at.strand, read, at.lattices, index)
        if at.bits[index] > IMPOSSIBLE:
            _backward(at.profile, at.strand, pointer(read), size, at.lattices, index)
        score += at.weights[index] * or_outlier(at.bits[index])
    return score


@helper
def _gain(at: Alignment, other: Pointer, length: int, first: int, stop: int) -> float:
    """Return by how many bits another strand scores higher, if only its rows from `first` to before `stop` differ."""
    lattices, longer, last_row = at.lattices, length - len(at.strand), len(at.strand) + 1
    tables.fill_profiles(at.model, other, length, first, stop, at.profile)
    gain = -longer * math.log2(at.model.letters)
    rejoin = stop - longer  # This row of the aligned strand corresponds to row `stop` of the other.
    for index, size in enumerate(at.reads.sizes):
        if at.bits[index] <= IMPOSSIBLE or not lattices.totals[index, rejoin] > 0:
            continue
        low, read = drifts_of(len(at.strand), size)[0], pointer(at.reads.letters[index])
        lefts, rights = pointer(lattices.lefts[index]), pointer(lattices.rights[index])
        here, left, right = row_of(lattices.forward, index, first, low), lefts[first], rights[first]
        for row in range(first, stop):
            ahead, scale = pointer(at.rows[row % 2]), lattices.scales[index, min(row, last_row)]
            letter = letter_at(other, length, row)
            _advance(tables.chances_at(at.profile, row), read, letter, left, right, scale, here, ahead)
            # Row r matches the original's row r before the edit, and its row r − longer after. The window spans both.
            filled_to, right = right + 1, rights[min(row + 1 + max(-longer, 0), last_row)]
            for j in range(filled_to + 1, right + 1):
                _clear(ahead, j)
            here, left = ahead, min(max(left, lefts[max(row + 1 - max(longer, 0), 0)]), right)
        after, entering = row_of(lattices.backward, index, rejoin, low), filled(_get(pointer(at.rows), 0, MATCH), 0)
        for j in range(max(left, lefts[rejoin]), min(right, rights[rejoin]) + 1):
            entering = entering + _product(here, j, after, j)
        ratio = total(entering) / lattices.totals[index, rejoin]  # It compares the read's two likelihoods.
        # The longer of the two strands has been scaled in more rows, which is undone here.
        for row in range(min(stop, rejoin), min(max(stop, rejoin), last_row)):
            ratio = ratio * lattices.scales[index, row] if longer < 0 else ratio / lattices.scales[index, row]
        if not ratio < 1e30:  # A float32 has overflowed.
            ratio = 0.0
        # Above 64 bits, a read is no outlier. The caps keep the odds finite, and let one read cost at most 64 bits.
        outlier_odds = 2.0 ** min(OUTLIER_BITS - at.bits[index], 500) if at.bits[index] < 64 else 0.0
        gain += at.weights[index] * math.log2(max((ratio + outlier_odds) / (1 + outlier_odds), 2.0**-64))
    return gain


@inline
def _exact_gain(at: Alignment, other: Pointer, length: int) -> float:
    """Return another strand's gain, from all rows whose context holds a letter in which the two strands differ."""
    own, shorter, front, back = len(at.strand), min(len(at.strand), length), 0, 0
    while front < shorter and other[front] == at.strand[front]:
        front += 1
    while front + back < shorter and other[length - 1 - back] == at.strand[own - 1 - back]:
        back += 1
    return _gain(at, other, length, max(front - REACH, 0), min(length - back + REACH, length + 1))


@kernel
def score_others(at: Alignment, others: ReadRows, gains: Array) -> None:
    """Store the gain of other strands, which are at most one letter longer."""
    for index, length in enumerate(others.sizes):
        gains[index] = _exact_gain(at, pointer(others.letters[index]), length)


@kernel
def score_edits(at: Alignment, other: Array, worth_exact: float, gains: Array) -> None:
    """Store the gain of each single edit in gains[position, error]. `other` is room for the edited strand.

    Errors 0 to 3 put that letter in place of the strand's, except that its own letter stands for a deletion. Errors 4
    to 7 insert a letter. In a run of equal letters, only the first place gets an indel.
    An edit whose rough gain is above `worth_exact` is scored again, with its neighbours' new contexts.
    """
    strand, length = pointer(at.strand), len(at.strand)
    for position in range(length + 1):
        before, own = letter_at(strand, length, position - 1), letter_at(strand, length, position)
        for error in range(gains.shape[1]):
            inserts, letter = error >= FIRST_INSERTION, error % FIRST_INSERTION
            longer = 1 if inserts else -1 if letter == own else 0
            rest = position if inserts else position + 1  # The strand goes on unchanged from this position.
            gains[position, error] = IMPOSSIBLE
            if letter >= at.model.letters or (longer and letter == before) or rest > length:
                continue
            other[position] = letter
            for place in range(length - rest):
                moved(pointer(other), rest + longer)[place] = moved(strand, rest)[place]
            # The rough gain computes the edited row alone, as if its neighbours kept their contexts.
            gain = _gain(at, pointer(other), length + longer, position, position + (longer >= 0))
            exact = gain > worth_exact
            gains[position, error] = _exact_gain(at, pointer(other), length + longer) if exact else gain
        other[position] = own
