"""The sizes of a code's trellis and of its planes of drifts, known before anything is built."""

import math
from typing import NamedTuple

from gpuseq.decoders.shapes import SectionShapes, section_shapes
from gpuseq.model.point import Point
from gpuseq.theory.sizes import check_size

LANES = 32  # A row of a plane is a whole number of vectors of this size, which on a GPU are warps.
BRANCH_BYTES = 40
# A run of insertions is followed until its chance is below UNLIKELY_RUN. A short frame can afford more, and follows
# runs of SHORT_FRAME_BUDGET divided by its length. No run is followed beyond LONGEST_RUN.
UNLIKELY_RUN, SHORT_FRAME_BUDGET, LONGEST_RUN = 1e-6, 256, 31


class Plane(NamedTuple):
    """The weights of one state: a column for each drift of the first trace, and a row for each of the second."""

    window: int
    longest_run: int
    row: int
    rows: int
    pitch: int
    """A plane starts this many cells after the last one. The cells between stay zero, for insertions to read."""


def shapes_of(point: Point) -> SectionShapes:
    return section_shapes(point.code, point.decoder.setting("in_words"))


def check_trellis(point: Point) -> None:
    code, shapes = point.code, shapes_of(point)
    branches = shapes.most_states << max(shapes.inputs)
    # Besides its middle, a convolutional code has a kind of section for each step of its start and its end.
    check_size(4 * BRANCH_BYTES * branches, f"the trellis of code {code.name}", "use less memory, or --decoder graph")


def plane_of(point: Point) -> Plane:
    drifts, p_ins = 2 * point.window + 1, point.assumed.p_ins
    likely_run = next((run for run in range(1, LONGEST_RUN) if math.prod([p_ins] * run) < UNLIKELY_RUN), LONGEST_RUN)
    run = min(max(likely_run, SHORT_FRAME_BUDGET // point.code.symbols), LONGEST_RUN, drifts - 1) if p_ins else 0
    if point.traces == 1:
        row = -(-drifts // LANES) * LANES
        return Plane(point.window, run, row, 1, row + LANES)
    row = -(-(drifts + max(run, 1)) // LANES) * LANES
    return Plane(point.window, run, row, drifts, row * (drifts + max(run, 1)))
