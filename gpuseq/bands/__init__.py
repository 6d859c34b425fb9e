"""Bands: each trace's drift, summed out as a word is sent symbol by symbol (docs/method.md, "summed").

The decoders `summed`, `meet` and `beam` search with them, and the channel's information is measured with them. `model`
has the channel as a band sees it, `band` moves one band, and `cluster` those of all traces of a frame.
"""

from gpuseq.model.code import Tree
from gpuseq.model.point import Point
from gpuseq.theory.sizes import MARGIN

BAND = 32  # A band follows this many drifts of its trace, with one cell for each.
BAND_FLOATS = 3 * BAND + 16  # A band takes three vectors of cells, and a cache line of scalars.
FOLDED_FLOATS = BAND + 8  # A folded band keeps only the first vector, and the scalars that are in use.
MOST_FOLDED_P_SUB = 0.9  # Unfolding divides by the weight of a match, which must not be near zero.


def tail_span(point: Point) -> int:
    """Return the largest |drift − final drift| in the tail table."""
    return 2 * point.window + BAND + MARGIN


def band_slots(code: Tree) -> int:
    """Count the sets of bands at a node of a path: its own, and in blocks of several symbols one for each input."""
    return 1 if code.widths[-1] == code.symbol_bits else 1 + code.successors


def folds(point: Point) -> bool:
    """Say whether a band's three vectors are multiples of one, so that FOLDED_FLOATS can hold it."""
    return point.decoder.setting("bursts") is None and point.assumed.p_sub <= MOST_FOLDED_P_SUB
