"""A band holds, for one trace, the weight of each of BAND drifts, as one vector. bands.cuh is its twin.

A band is stored ready for the next symbol, with the insertions before it already spread: one vector each for the
symbol arriving as it is, arriving as another, and being deleted; then the likelihood S(v) of each value it may have.
"""

import numpy as np

from gpuseq.bands import BAND, BAND_FLOATS, FOLDED_FLOATS
from gpuseq.bands.model import LEAST_ODDS, MOST_ODDS, SMALLEST, BandModel
from gpuseq.model.bursts import DELETION, INSERTION, MATCH, START, SUBSTITUTION
from gpuseq.model.code import UNKNOWN
from gpuseq.support import simd
from gpuseq.support.jit import inline
from gpuseq.support.simd import Pointer, Vector, filled, load, moved, pointer, shifted, store, total, where

# These are the places in a band's floats at which its three vectors and its likelihoods start.
SAME, OTHER, GONE, LIKELIHOOD = range(0, 4 * BAND, BAND)
ODDS = LIKELIHOOD + 4  # This float has the odds that the trace is a stray, or 0 if it is never taken for one.
LEFT = ODDS + 1  # This float has the drift of cell 0.
CENTRE = BAND // 2 - 1
STRONG_SHARE = 1 / 64  # A band is kept centred on the cells that have at least this share of the likelihood.


@inline
def product(left: Vector, right: Vector) -> Vector:
    """Multiply, and set tiny results to zero, so that no back end ever meets a subnormal number."""
    cells = left * right
    return where(cells >= SMALLEST, cells, filled(cells, 0))


@inline
def scan(model: BandModel, cells: Vector) -> Vector:
    """Let any run of insertions happen: h(j) = cells(j) + w·h(j−1), where w is the weight of an insertion."""
    powers = pointer(model.powers)
    cells = cells + product(shifted(cells, 1), powers[0])
    cells = cells + product(shifted(cells, 2), powers[1])
    if model.scan_steps > 2:
        cells = cells + product(shifted(cells, 4), powers[2])
    if model.scan_steps > 3:
        cells = cells + product(shifted(cells, 8), powers[3])
    if model.scan_steps > 4:
        cells = cells + product(shifted(cells, 16), powers[4])
    return cells


@inline
def tails_at(model: BandModel, sent: int, column: int) -> tuple[Pointer, int]:
    """Point to the tails of a band's cells after a match, and give the stride to those after the other events."""
    plane = model.tails.shape[1] * model.tails.shape[2] if len(model.tails) > 1 else 0
    return moved(pointer(model.tails), sent * model.tails.shape[2] + column), plane


@inline
def mix(weights: Pointer, event: int, matched: Vector, replaced: Vector, deleted: Vector, first: int) -> Vector:
    """Return the weight of `event` coming next.

    The three vectors are the weights after each kind of last event. That of `matched` is `first`: MATCH, or at the root
    START. weights[4·a + b] is the weight of event b after event a.
    """
    cells = product(matched, weights[4 * first + event]) + product(replaced, weights[4 * SUBSTITUTION + event])
    return cells + product(deleted, weights[4 * DELETION + event])


@inline
def spread(model: BandModel, matched: Vector, replaced: Vector, deleted: Vector, sent: int, band: Pointer) -> None:
    """Add the insertions before the next symbol, and store the three ways in which it can come."""
    weights = pointer(model.weights)
    if len(model.tails) == 1:  # Without bursts, the last event does not matter.
        waiting = scan(model, matched + replaced + deleted)
        store(band, SAME, product(waiting, weights[MATCH]))
        store(band, OTHER, product(waiting, weights[SUBSTITUTION]))
        store(band, GONE, shifted(product(waiting, weights[DELETION]), -1))
        return
    first = MATCH if sent else START
    inserted = scan(model, shifted(mix(weights, INSERTION, matched, replaced, deleted, first), 1))
    after = moved(weights, 4 * INSERTION)
    store(band, SAME, mix(weights, MATCH, matched, replaced, deleted, first) + product(inserted, after[MATCH]))
    other = mix(weights, SUBSTITUTION, matched, replaced, deleted, first) + product(inserted, after[SUBSTITUTION])
    store(band, OTHER, other)
    gone = mix(weights, DELETION, matched, replaced, deleted, first) + product(inserted, after[DELETION])
    store(band, GONE, shifted(gone, -1))


@inline
def arrivals(model: BandModel, same: Vector, other: Vector, received: Vector, value: int) -> tuple[Vector, Vector]:
    """Return what is left of `same` and `other` once the symbol is known to be `value`.

    An unknown letter agrees with `value` one time in four.
    """
    nothing = filled(same, 0)
    agrees = received == value
    matched, replaced = where(agrees, same, nothing), where(agrees, nothing, other)
    unknown = received == UNKNOWN
    if model.letters > 2 and simd.lane_bits(unknown):
        matched, replaced = where(unknown, product(same, 0.25), matched), where(unknown, product(other, 0.75), replaced)
    return matched, replaced


@inline
def weigh(model: BandModel, trace: Pointer, column: int, sent: int, band: Pointer) -> None:
    """Store S(v) for each value of the next symbol."""
    left = int(band[LEFT])
    tails, plane = tails_at(model, sent + 1, column + left)
    same = product(load(band, SAME, BAND), load(tails, 0, BAND))
    other = product(load(band, OTHER, BAND), load(tails, plane, BAND))
    gone = product(load(band, GONE, BAND), load(tails, 2 * plane, BAND))
    received = load(trace, sent + left, BAND)
    unknown = received == UNKNOWN
    if model.letters > 2 and simd.lane_bits(unknown):
        other = where(unknown, product(same, 0.25) + product(other, 0.75), other)
    same, other = same + gone, other + gone
    for value in range(2):
        band[LIKELIHOOD + value] = total(where(received == value, same, other))
    if model.letters > 2:
        for value in range(2, 4):
            band[LIKELIHOOD + value] = total(where(received == value, same, other))


@inline
def send(model: BandModel, trace: Pointer, column: int, sent: int, value: int, before: Pointer, after: Pointer) -> None:
    """Move a band past symbol number `sent`, which is `value` and not the last. `after` may be `before`."""
    left, likelihood, odds = int(before[LEFT]), before[LIKELIHOOD + value], before[ODDS]
    scale = np.float32(1) / likelihood if likelihood >= SMALLEST else np.float32(0)
    received = load(trace, sent + left, BAND)
    matched, replaced = arrivals(model, load(before, SAME, BAND), load(before, OTHER, BAND), received, value)
    deleted = load(before, GONE, BAND)
    tails, plane = tails_at(model, sent + 1, column + left)
    share = product(matched, load(tails, 0, BAND)) + product(replaced, load(tails, plane, BAND))
    share = share + product(deleted, load(tails, 2 * plane, BAND))
    scales = where(share >= max(likelihood * model.prune, SMALLEST), filled(share, scale), filled(share, 0))
    matched, replaced, deleted = product(matched, scales), product(replaced, scales), product(deleted, scales)

    # Slide the band until its strong cells lie within one cell of the centre.
    strong = simd.lane_bits(share >= max(likelihood * np.float32(STRONG_SHARE), SMALLEST))
    off_centre = (simd.lowest_bit(strong) + simd.highest_bit(strong)) // 2 - CENTRE if strong else 0
    while off_centre > 1:
        matched, replaced, deleted = shifted(matched, -1), shifted(replaced, -1), shifted(deleted, -1)
        off_centre, left = off_centre - 1, left + 1
    while off_centre < -1:
        matched, replaced, deleted = shifted(matched, 1), shifted(replaced, 1), shifted(deleted, 1)
        off_centre, left = off_centre + 1, left - 1
    after[LEFT] = left
    after[ODDS] = min(max(odds * scale, LEAST_ODDS), MOST_ODDS) if odds > 0 else odds
    spread(model, matched, replaced, deleted, sent + 1, after)
    weigh(model, trace, column, sent + 1, after)


@inline
def start(model: BandModel, trace: Pointer, column: int, odds: float | np.float32, band: Pointer) -> None:
    """Fill the band of the root."""
    nothing = filled(load(band, SAME, BAND), 0)
    store(band, SAME, nothing)
    band[SAME + CENTRE] = np.float32(1) / model.root_tails[column]
    band[LEFT], band[ODDS] = -CENTRE, odds
    spread(model, load(band, SAME, BAND), nothing, nothing, 0, band)
    weigh(model, trace, column, 0, band)


@inline
def fold(band: Pointer, kept: Pointer, floats: int) -> None:
    """Copy a band to `kept`, which has room for `floats` floats: BAND_FLOATS, or FOLDED_FLOATS if it `folds`."""
    if floats == FOLDED_FLOATS:
        store(kept, 0, load(band, SAME, BAND))
        store(kept, BAND, load(band, LIKELIHOOD, 8))
    else:
        store(kept, 0, load(band, 0, BAND_FLOATS))


@inline
def unfold(model: BandModel, kept: Pointer, floats: int, band: Pointer) -> None:
    """Restore a band from what `fold` kept of it."""
    if floats == FOLDED_FLOATS:
        same, weights = load(kept, 0, BAND), pointer(model.weights)
        store(band, SAME, same)
        store(band, OTHER, product(same, weights[SUBSTITUTION] / weights[MATCH]))
        store(band, GONE, shifted(product(same, weights[DELETION] / weights[MATCH]), -1))
        store(band, LIKELIHOOD, load(kept, BAND, 8))
    else:
        store(band, 0, load(kept, 0, BAND_FLOATS))
