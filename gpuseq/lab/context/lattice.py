"""The likelihood of reads under the context model, for a strand and for strands that differ from it in few places.

Cell (i, j) holds, for each last event, a vector over the classes: the weight of having read j letters from the strand's
first i. A last step past the strand's end counts as a deletion, so a read's likelihood is in cell (length + 1, size).
Likelihoods are ratios to the chance of a random read.
"""

import math
from typing import NamedTuple

import numpy as np

from gpuseq.lab.context.tables import (
    DELETE,
    EVENTS,
    GIVE,
    INSERT,
    PROFILE_FLOATS,
    REACH,
    Model,
    Profile,
    fill_profiles,
    letter_at,
)
from gpuseq.model.bursts import DELETION, INSERTION, MATCH, SUBSTITUTION
from gpuseq.model.code import UNKNOWN
from gpuseq.model.context import CLASSES
from gpuseq.support.aligned import aligned_empty
from gpuseq.support.arrays import Array
from gpuseq.support.jit import helper, inline, kernel
from gpuseq.support.simd import Pointer, Vector, filled, load, moved, pointer, store, total, where

CELL = EVENTS * CLASSES
SMALLEST = np.float32(1e-24)  # smaller weights are set to zero, for subnormal numbers are slow
STRAY_BITS = -10.0  # log2 of the chance that a read says nothing about its strand
MOST_DRIFT = 64  # a read whose length is further from the strand's is a stray
LIKELY_SHARE, WINDOW_MARGIN = 1e-4, 2  # a window has the cells that alignments pass so often, and so many more a side
IMPOSSIBLE = -1000.0  # bits
WORTH_EXACT_BITS = -16.0  # an edit that seems to gain more is scored again, with the contexts of its neighbours


class ReadRows(NamedTuple):
    letters: Array
    """uint8 [read, letter], with room for one more."""
    sizes: Array


class Passes(NamedTuple):
    """The lattices of some reads for one strand. Each array starts with [read, row]."""

    forward: Array
    """float32 [..., drift, last event, class]"""
    backward: Array
    scales: Array
    """float32: the factor by which the step from this row was scaled."""
    windows: Array
    """int64 [..., 2]: the first and the last j that a similar strand needs."""
    totals: Array
    """float64: the likelihood as this row's cells give it, in their scale."""


def read_rows(reads: list[bytes]) -> ReadRows:
    room = max(map(len, reads)) + 1
    letters = np.frombuffer(bytearray().join(read.ljust(room, b"\0") for read in reads), np.uint8)
    return ReadRows(letters.reshape(-1, room), np.array([len(read) for read in reads]))


def empty_passes(reads: int, length: int, drift: int) -> Passes:
    """Make room for strands of up to this length, and for reads whose lengths differ from theirs by up to `drift`."""
    rows, width = (reads, length + 2), min(drift, MOST_DRIFT) + 2 * (4 + int(math.sqrt(length)) // 2) + 3
    forward, backward = aligned_empty((2, *rows, width, EVENTS, CLASSES), np.float32)
    return Passes(forward, backward, np.empty(rows, np.float32), np.empty((*rows, 2), np.int64), np.empty(rows))


@inline
def drifts_of(length: int, size: int) -> tuple[int, int]:
    """Return the lowest and the highest j − i that a read's lattice has."""
    slack = 4 + int(math.sqrt(length)) // 2
    return min(size - length, 0) - slack, max(size - length, 0) + slack


@inline
def row_of(cells: Array, read: int, row: int, low: int) -> Pointer:
    """Point to where cell j = 0 of a row would be. `low` is the lattice's lowest drift."""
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
def _step(chances: Pointer, step: int, cells: Pointer, j: int, inserted: Vector) -> Vector:
    """Return the weight that leaves a cell by one step."""
    weight = _get(cells, j, MATCH) * _get(chances, step, MATCH) + _get(cells, j, DELETION) * _get(
        chances, step, DELETION
    )
    weight = weight + _get(cells, j, SUBSTITUTION) * _get(chances, step, SUBSTITUTION)
    return weight + inserted * _get(chances, step, INSERTION)


@inline
def _event_of(received: int, letter: int) -> int:
    return SUBSTITUTION * ((received != letter) & (received != UNKNOWN))


@inline
def _advance(
    chances: Pointer,
    read: Pointer,
    letter: int,
    span: tuple[int, int],
    scale: np.float32,
    here: Pointer,
    ahead: Pointer,
) -> Vector:
    """Fill the insertions of a row's cells in `span`, and the other events of the next row. Return the sum of those."""
    nothing = filled(_get(chances, 0, MATCH), 0)
    inserted = passed = nothing
    _put(ahead, span[0], MATCH, nothing)
    _put(ahead, span[0], SUBSTITUTION, nothing)
    _put(ahead, span[1] + 1, DELETION, nothing)
    for j in range(span[0], span[1] + 1):
        received = int(read[j])
        given = _flushed(_step(chances, GIVE + received, here, j, inserted) * scale)
        deleted = _flushed(_step(chances, DELETE, here, j, inserted) * scale)
        _put(here, j, INSERTION, inserted)
        inserted = _step(chances, INSERT + received, here, j, inserted)
        event = _event_of(received, letter)
        _put(ahead, j + 1, event, given)
        _put(ahead, j + 1, SUBSTITUTION - event, nothing)
        _put(ahead, j, DELETION, deleted)
        passed = passed + (given + deleted)
    return passed


@helper
def forward(
    model: Model, profile: Profile, strand: Array, read: Pointer, size: int, passes: Passes, index: int
) -> float:
    """Fill the forward lattice number `index`, and return the read's log2 likelihood if it is no stray."""
    length, (low, high) = len(strand), drifts_of(len(strand), size)
    if abs(size - length) > min(MOST_DRIFT, length // 2 + 4):
        return IMPOSSIBLE
    here, shares = row_of(passes.forward, index, 0, low), load(pointer(model.shares), 0, CLASSES)
    for j in range(high + 1):
        _clear(here, j)
    _put(here, 0, MATCH, shares)
    scale, bits, factor = np.float32(1), 0.0, np.float64(1)
    for row in range(length + 1):
        chances, ahead = (
            moved(pointer(profile.chances), row * PROFILE_FLOATS),
            row_of(passes.forward, index, row + 1, low),
        )
        span, letter = (max(row + low, 0), min(row + high, size)), letter_at(pointer(strand), length, row)
        passes.scales[index, row], factor = scale, factor / np.float64(scale)
        scale = np.float32(1) / max(total(_advance(chances, read, letter, span, scale, here, ahead)), SMALLEST)
        here = ahead
        if not 1e-100 < factor < 1e100:
            bits, factor = bits + math.log2(factor), np.float64(1)
    passes.scales[index, length + 1] = 1
    likelihood = factor * total(_get(here, size, DELETION))
    return max(bits + math.log2(likelihood), IMPOSSIBLE) if likelihood > 0 else IMPOSSIBLE


@inline
def or_stray(bits: float) -> float:
    """Add the chance of a stray to a log2 likelihood."""
    return max(bits, STRAY_BITS) + math.log2(1 + 2.0 ** -abs(bits - STRAY_BITS))


@inline
def _meeting(before: Pointer, after: Pointer, j: int) -> Vector:
    """Return the weight of the alignments that enter a row at this cell."""
    weight = _get(before, j, MATCH) * _get(after, j, MATCH) + _get(before, j, DELETION) * _get(after, j, DELETION)
    return weight + _get(before, j, SUBSTITUTION) * _get(after, j, SUBSTITUTION)


@helper
def _backward(profile: Profile, strand: Array, read: Pointer, size: int, passes: Passes, index: int) -> None:
    """Fill the backward lattice, the windows and the totals of a read whose forward lattice is filled."""
    length, (low, high) = len(strand), drifts_of(len(strand), size)
    nothing, scale = filled(_get(pointer(profile.chances), 0, MATCH), 0), np.float32(1)
    entered = size
    for row in range(length + 1, -1, -1):
        here, ahead = row_of(passes.backward, index, row, low), row_of(passes.backward, index, row + 1, low)
        first, last = max(row + low, 0), min(row + high, size)
        chances, letter = moved(pointer(profile.chances), row * PROFILE_FLOATS), letter_at(pointer(strand), length, row)
        before, inserted, passed, met = row_of(passes.forward, index, row, low), nothing, nothing, nothing
        _clear(here, first - 1)
        _clear(here, last + 1)
        for j in range(last, first - 1, -1):
            if row > length:
                _clear(here, j)
                _put(here, j, DELETION, filled(nothing, j == size))
            else:
                received = int(read[j])
                given, deleted = (
                    _get(ahead, j + 1, _event_of(received, letter)) * scale,
                    _get(ahead, j, DELETION) * scale,
                )
                for event in range(EVENTS):
                    weight = given * _get(chances, GIVE + received, event) + deleted * _get(chances, DELETE, event)
                    _put(here, j, event, _flushed(weight + inserted * _get(chances, INSERT + received, event)))
            inserted = _get(here, j, INSERTION)
            passed, met = passed + _get(here, j, DELETION), met + _meeting(before, here, j)
        scale, passes.totals[index, row] = np.float32(1) / max(total(passed), SMALLEST), total(met)
        left, right, least = first, last, LIKELY_SHARE * total(met)
        while left < right and total(_meeting(before, here, left)) < least:
            left += 1
        while left < right and total(_meeting(before, here, right)) < least:
            right -= 1
        passes.windows[index, row, 0] = max(left - WINDOW_MARGIN, first)
        # Insertions lead on, within the row, to where alignments enter the next one.
        passes.windows[index, row, 1], entered = min(max(right, entered - 1) + WINDOW_MARGIN, last), right


class Alignment(NamedTuple):
    """Reads with their lattices for one strand, against which similar strands are scored."""

    model: Model
    reads: ReadRows
    weights: Array
    """float64 [read]: for how many independent reads each counts."""
    strand: Array
    passes: Passes
    bits: Array
    """float64 [read]: its log2 likelihood, if it is no stray."""
    profile: Profile
    rows: Array
    """float32 [2, j, last event, class]: room for the forward pass of another strand."""


@kernel
def align(at: Alignment) -> float:
    """Fill all lattices. Return the strand's score: log2 of its prior chance times the likelihood of all reads."""
    length = len(at.strand)
    fill_profiles(at.model, pointer(at.strand), length, 0, length + 1, at.profile)
    score = -length * math.log2(at.model.letters)
    for index, size in enumerate(at.reads.sizes):
        read = pointer(at.reads.letters[index])
        at.bits[index] = forward(at.model, at.profile, at.strand, read, size, at.passes, index)
        if at.bits[index] > IMPOSSIBLE:
            _backward(at.profile, at.strand, read, size, at.passes, index)
        score += at.weights[index] * or_stray(at.bits[index])
    return score


@helper
def _gain(at: Alignment, other: Pointer, length: int, first: int, stop: int) -> float:
    """Return by how many bits another strand's score is higher, if its profile differs only from `first` to `stop`."""
    passes, longer, last_row = at.passes, length - len(at.strand), len(at.strand) + 1
    fill_profiles(at.model, other, length, first, stop, at.profile)
    gain, end = -longer * math.log2(at.model.letters), stop - longer
    for index, size in enumerate(at.reads.sizes):
        if at.bits[index] <= IMPOSSIBLE or not passes.totals[index, end] > 0:
            continue
        low, windows = drifts_of(len(at.strand), size)[0], pointer(passes.windows[index])
        here, left, right = row_of(passes.forward, index, first, low), windows[2 * first], windows[2 * first + 1]
        for row in range(first, stop):
            chances, ahead = moved(pointer(at.profile.chances), row * PROFILE_FLOATS), pointer(at.rows[row & 1])
            read, scale = pointer(at.reads.letters[index]), passes.scales[index, min(row, last_row)]
            _advance(chances, read, letter_at(other, length, row), (left, right), scale, here, ahead)
            filled_to, right = right + 1, windows[2 * min(row + 1 + max(-longer, 0), last_row) + 1]
            for j in range(filled_to + 1, right + 1):
                _clear(ahead, j)
            here, left = ahead, min(max(left, windows[2 * max(row + 1 - max(longer, 0), 0)]), right)
        after, met = row_of(passes.backward, index, end, low), filled(_get(pointer(at.rows), 0, MATCH), 0)
        for j in range(max(left, windows[2 * end]), min(right, windows[2 * end + 1]) + 1):
            met = met + _meeting(here, after, j)
        ratio = total(met) / passes.totals[index, end]
        for row in range(min(stop, end), min(max(stop, end), last_row)):  # the scales that only one of the two has had
            ratio = ratio * passes.scales[index, row] if longer < 0 else ratio / passes.scales[index, row]
        if not ratio < 1e30:  # a float32 has overflowed
            ratio = 0.0
        odds = 2.0 ** min(STRAY_BITS - at.bits[index], 500) if at.bits[index] < 64 else 0.0  # of a stray
        gain += at.weights[index] * math.log2(max((ratio + odds) / (1 + odds), 2.0**-64))
    return gain


@inline
def _exact_gain(at: Alignment, other: Pointer, length: int) -> float:
    """Score another strand, sharing the work on the letters that it has in common with the strand at both ends."""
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
def score_edits(at: Alignment, other: Array, gains: Array) -> None:
    """Store the gain of each edit, as [position, error]. Of edits with one result, only the first gets a gain."""
    strand, length = pointer(at.strand), len(at.strand)
    for position in range(length + 1):
        before, own = letter_at(strand, length, position - 1), letter_at(strand, length, position)
        for error in range(gains.shape[1]):
            inserts, letter = error >= 4, error % 4
            longer = 1 if inserts else -1 if letter == own else 0
            gains[position, error] = IMPOSSIBLE
            if letter >= at.model.letters or (longer and letter == before) or position + (not inserts) > length:
                continue
            other[position] = letter
            tail, rest = moved(pointer(other), position + 1 + min(longer, 0)), moved(strand, position + (not inserts))
            for place in range(length - position - (not inserts)):
                tail[place] = rest[place]
            gain = _gain(at, pointer(other), length + longer, position, position + (longer >= 0))
            exact = gain > WORTH_EXACT_BITS
            gains[position, error] = _exact_gain(at, pointer(other), length + longer) if exact else gain
        other[position] = own
