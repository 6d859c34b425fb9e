"""Where the cells of the (state, drift) trellis lie, for Viterbi and BCJR on every back end.

On a GPU, the cell for a state, the second trace's drift d2 (if there is one) and the first trace's drift d1 is at
`starts[depth] + (state · height + window + d2) · row + MARGIN + window + d1`. The CPU shortens the rows (planes.py).
"""

from typing import NamedTuple

import numpy as np

from gpuseq.decoders.trellis import trellis_planes, trellis_row
from gpuseq.model.point import Point
from gpuseq.support.arrays import Array

SMALLEST_CELL = 2.0**-80  # BCJR sets cells below this share of the largest to zero


class Layout(NamedTuple):
    starts: Array
    """int64 [depth + 2]: the forward planes, and then the first of two planes for the backward pass."""
    widest: int
    """The largest plane has this many cells."""
    row: int
    height: int
    window: int
    max_del: int
    max_ins: int

    @property
    def cells(self) -> int:
        return int(self.starts[-1]) + 2 * self.widest


def layout(point: Point) -> Layout:
    planes = trellis_planes(point)
    height = (2 * point.window + 1) ** (point.traces - 1)
    starts, window = np.cumsum([0, *planes]), point.window
    return Layout(starts, max(planes), trellis_row(point), height, window, *point.drift_changes)
