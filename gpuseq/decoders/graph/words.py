"""Moves one trace's band past a whole word, forwards or backwards. kernels/graph.cu is its twin.

Unlike those of `beam`, these bands hold the weights just after a symbol, and do not slide within a word. That makes
a word a linear map of the cells, which is the same for all nodes whose bands lie at the same place.

*Planes* are the cells after a match, a substitution and a deletion. Without bursts, the first plane stands for all.
"""

from typing import NamedTuple

import numpy as np

from gpuseq.bands import BAND
from gpuseq.bands.band import GONE, OTHER, SAME, arrivals, product, scan, spread, tails_at
from gpuseq.bands.model import BandModel
from gpuseq.model.bursts import DELETION, INSERTION, MATCH, START, SUBSTITUTION
from gpuseq.model.code import UNKNOWN
from gpuseq.support.jit import inline
from gpuseq.support.simd import Pointer, Vector, filled, load, moved, pointer, shifted, store, total, where

PLACE_STEP = 8  # A band's first drift is a multiple of this, so that most nodes have their bands at the same place.
STEP_DOWN = -PLACE_STEP  # A shift of lanes takes only a constant, and no expression.
Planes = tuple[Vector, Vector, Vector]


class Word(NamedTuple):
    """A word as it meets one trace."""

    symbols: int
    """The first is in the lowest bits."""
    first: int
    width: int
    received: Pointer
    """The received symbol that symbol 0 of the frame meets in cell 0."""
    column: int
    """The tail column of cell 0."""


@inline
def has_bursts(model: BandModel) -> bool:
    return len(model.tails) > 1


@inline
def load_planes(model: BandModel, cells: Pointer, stride: int) -> Planes:
    first = load(cells, 0, BAND)
    if has_bursts(model):
        return first, load(cells, stride, BAND), load(cells, 2 * stride, BAND)
    return first, first, first


@inline
def store_planes(model: BandModel, cells: Pointer, planes: Planes) -> None:
    store(cells, 0, planes[0])
    if has_bursts(model):
        store(cells, BAND, planes[1])
        store(cells, 2 * BAND, planes[2])


@inline
def dot(model: BandModel, left: Pointer, right: Pointer, stride: int) -> np.float32:
    """Return the sum of the products of two sets of planes. Those on the right lie `stride` apart."""
    cells = product(load(left, 0, BAND), load(right, 0, BAND))
    if has_bursts(model):
        cells = cells + product(load(left, BAND, BAND), load(right, stride, BAND))
        cells = cells + product(load(left, 2 * BAND, BAND), load(right, 2 * stride, BAND))
    return np.float32(total(cells))


@inline
def symbol_at(model: BandModel, word: Word, place: int) -> int:
    return word.symbols >> place * (model.letters >> 1) & (model.letters - 1)


@inline
def arrival_weights(model: BandModel, word: Word, place: int, like: Vector) -> Vector:
    """Return, for each cell, the weight of the word's symbol arriving as the one that was received there."""
    weights, received = pointer(model.weights), load(word.received, word.first + place, BAND)
    match, mismatch = weights[MATCH], weights[SUBSTITUTION]
    cells = where(received == symbol_at(model, word, place), filled(like, match), filled(like, mismatch))
    return where(received == UNKNOWN, filled(like, np.float32(0.25) * match + np.float32(0.75) * mismatch), cells)


@inline
def scan_back(model: BandModel, cells: Vector) -> Vector:
    """Let any run of insertions come first: h(j) = cells(j) + w·h(j+1), where w is the weight of an insertion."""
    powers = pointer(model.powers)
    cells = cells + product(shifted(cells, -1), powers[0])
    cells = cells + product(shifted(cells, -2), powers[1])
    if model.scan_steps > 2:
        cells = cells + product(shifted(cells, -4), powers[2])
    if model.scan_steps > 3:
        cells = cells + product(shifted(cells, -8), powers[3])
    if model.scan_steps > 4:
        cells = cells + product(shifted(cells, -16), powers[4])
    return cells


@inline
def weigh_events(weights: Pointer, last: int, events: Planes) -> Vector:
    """Add up what follows a match, a substitution and a deletion, each with its weight after the event `last`."""
    row = moved(weights, 4 * last)
    return product(events[0], row[MATCH]) + product(events[1], row[SUBSTITUTION]) + product(events[2], row[DELETION])


@inline
def send_back(model: BandModel, word: Word, place: int, after: Planes) -> Planes:
    """Turn the worth of each cell after a symbol into its worth before that symbol."""
    weights = pointer(model.weights)
    if not has_bursts(model):
        arrived = product(after[0], arrival_weights(model, word, place, after[0]))
        cells = scan_back(model, arrived + product(shifted(after[0], 1), weights[DELETION]))
        return cells, cells, cells
    received = load(word.received, word.first + place, BAND)
    matched, replaced = arrivals(model, after[0], after[1], received, symbol_at(model, word, place))
    events, first = (matched, replaced, shifted(after[2], 1)), MATCH if word.first + place else START
    inserted = shifted(scan_back(model, weigh_events(weights, INSERTION, events)), -1)
    return (
        weigh_events(weights, first, events) + product(inserted, weights[4 * first + INSERTION]),
        weigh_events(weights, SUBSTITUTION, events) + product(inserted, weights[4 * SUBSTITUTION + INSERTION]),
        weigh_events(weights, DELETION, events) + product(inserted, weights[4 * DELETION + INSERTION]),
    )


@inline
def look_ahead(model: BandModel, word: Word, numbers: Vector, likelihoods: Pointer, moments: Pointer) -> None:
    """Store each cell's likelihood of the word and the tail; and the same, weighed by the number of the last cell."""
    tails, stride = tails_at(model, word.first + word.width, word.column)
    plain = load_planes(model, tails, stride)
    weighed = product(plain[0], numbers), product(plain[1], numbers), product(plain[2], numbers)
    for place in range(word.width - 1, -1, -1):
        plain, weighed = send_back(model, word, place, plain), send_back(model, word, place, weighed)
    store_planes(model, likelihoods, plain)
    store_planes(model, moments, weighed)


@inline
def add_cells(cells: Vector, slide: int, share: np.float32, target: Pointer) -> None:
    """Add a share of some cells to a plane whose first drift is higher by `slide`."""
    while slide > 0:
        cells, slide = shifted(cells, STEP_DOWN), slide - PLACE_STEP
    while slide < 0:
        cells, slide = shifted(cells, PLACE_STEP), slide + PLACE_STEP
    store(target, 0, load(target, 0, BAND) + product(cells, share))


@inline
def send_into(
    model: BandModel, word: Word, band: Pointer, slide: int, share: np.float32, target: Pointer, spare: Pointer
) -> None:
    """Move a band past a word, and add a share of the result to `target`. `spare` has room for three planes."""
    if not has_bursts(model):
        cells = load(band, 0, BAND)
        for place in range(word.width):
            waiting = scan(model, cells)
            deleted = shifted(product(waiting, pointer(model.weights)[DELETION]), -1)
            cells = product(waiting, arrival_weights(model, word, place, cells)) + deleted
        add_cells(cells, slide, share, target)
        return
    matched, replaced, deleted = load_planes(model, band, BAND)
    for place in range(word.width):
        spread(model, matched, replaced, deleted, word.first + place, spare)
        same, other, deleted = load(spare, SAME, BAND), load(spare, OTHER, BAND), load(spare, GONE, BAND)
        received = load(word.received, word.first + place, BAND)
        matched, replaced = arrivals(model, same, other, received, symbol_at(model, word, place))
    add_cells(matched, slide, share, target)
    add_cells(replaced, slide, share, moved(target, BAND))
    add_cells(deleted, slide, share, moved(target, 2 * BAND))
