"""What sources take and give."""

from collections.abc import Callable
from typing import NamedTuple

from gpuseq.frames.layout import Frames
from gpuseq.support.arrays import Array

Values = dict[str, Array]
"""Numbers for each frame, which a tally keeps as named counters."""
Weigh = Callable[[Frames], Values]


class Recorded(NamedTuple):
    """The part of a data set that a batch needs: for each frame, a strand and its reads."""

    strands: Array
    clusters: list[list[Array]]

    def part(self, slots: slice) -> "Recorded":
        return Recorded(self.strands[slots], self.clusters[slots])
