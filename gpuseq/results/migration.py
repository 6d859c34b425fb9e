"""Stored tallies of soft output that have the counters of `gmi` for only some of their frames, or for none."""

from dataclasses import replace
from fractions import Fraction

from gpuseq.measurements.soft import LOST, SCALE_STEPS, SCALED, UNSCALED_FRAMES
from gpuseq.model.tally import Tally

_COVERED_FRAMES = "scaled/frames"  # a stored counter of the frames that have them


def migrated(tally: Tally) -> Tally:
    """Return a stored tally with a count of the frames that lack those counters, if there are any."""
    named = dict(tally.named)
    has_scaled = SCALED.format(SCALE_STEPS[0]) in named
    if _COVERED_FRAMES not in named and (has_scaled or LOST not in named):
        return tally
    if lacking := tally.frames - named.pop(_COVERED_FRAMES, 0):
        named[UNSCALED_FRAMES] = Fraction(lacking)
    return replace(tally, named=named)


def counts_agree(first: Tally, second: Tally) -> bool:
    """Say whether two tallies of the same frames are equal, as far as both have counted the same things."""
    if first.value(UNSCALED_FRAMES) != second.value(UNSCALED_FRAMES):
        first, second = replace(first, named={}), replace(second, named={})
    return first == second
