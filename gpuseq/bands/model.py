"""The channel as a band sees it, for every back end. docs/method.md gives the formulas."""

from typing import NamedTuple

import numpy as np

from gpuseq.bands import tail_span
from gpuseq.model.bursts import DELETION, INSERTION, MATCH, START, SUBSTITUTION, independent
from gpuseq.model.code import ALPHABETS
from gpuseq.model.point import Point
from gpuseq.support.arrays import Array
from gpuseq.theory.tails import burst_tail_probabilities, tail_probabilities

SMALLEST = np.float32(1e-30)  # Every product below this is set to zero, so subnormal numbers never matter.
PRUNE = 1e-5  # A cell with less than this share of its band's likelihood is dropped.
# A trace may be a *stray*: an outlier that says nothing about the codeword. The odds of that start at FIRST_ODDS, and
# are kept between the two bounds, so that the symbols to come can still change the verdict.
FIRST_ODDS, LEAST_ODDS, MOST_ODDS = np.float32(2.0**-10), np.float32(2.0**-20), np.float32(2.0**4)


class BandModel(NamedTuple):
    weights: Array
    """float32 [last event, next event]: its chance, relative to that of the received symbol under a random word."""
    powers: Array
    """float32: the powers 1, 2, 4, 8 and 16 of the weight of one more insertion."""
    tails: Array
    """float32 [plane, symbols sent, column]: the chance that the rest of the word makes up the rest of the drift.

    The column is the middle one plus the drift less the trace's final drift. With bursts, there is a plane each for
    after a match, a substitution and a deletion. Without, there is one plane.
    """
    root_tails: Array
    """float32 [column]: the tails before the first symbol."""
    prune: np.float32
    scan_steps: int
    """A run of insertions is followed up to a length of about 2^scan_steps."""
    letters: int
    window: int


def band_model(point: Point, prune: float = PRUNE) -> BandModel:
    letters, bursts = len(ALPHABETS[point.code.alphabet]), point.decoder.setting("bursts")
    weights = np.array((bursts or independent(point.assumed)).chain)
    weights[:, MATCH] *= letters
    weights[:, SUBSTITUTION] *= letters / (letters - 1)
    powers = np.cumprod([weights[INSERTION, INSERTION]] * 16)[[0, 1, 3, 7, 15]]
    left = np.arange(point.code.symbols, -1, -1)
    if bursts is None:
        tails = tail_probabilities(point.assumed, left, tail_span(point), SMALLEST)[None]
        root_tails = tails[0, 0]
    else:
        planes = burst_tail_probabilities(bursts, point.code.symbols, tail_span(point))
        tails, root_tails = _as_float32(planes[[MATCH, SUBSTITUTION, DELETION]]), planes[START, 0]
    return BandModel(
        weights=_as_float32(weights),
        powers=_as_float32(powers),
        tails=tails,
        root_tails=_as_float32(root_tails),
        prune=np.float32(prune),
        scan_steps=2 + int(np.count_nonzero(powers[2:] > prune)),
        letters=letters,
        window=point.window,
    )


def _as_float32(values: Array) -> Array:
    return np.where(values >= SMALLEST, values, 0).astype(np.float32, order="C")
