"""The sizes that are needed to check a point of `graph` before numba is loaded."""

from gpuseq.bands import BAND
from gpuseq.decoders.shapes import section_shapes
from gpuseq.model.point import Point

SCALAR_FLOATS = 16  # The scalars of a node's band take one cache line after its cells.
STORED_ARC_BYTES = 8  # The backward pass needs an arc's target and its share.
WORKING_ARC_BYTES = 128  # This bounds what an arc of the present depth takes, with its child.


def band_floats(point: Point) -> int:
    """Count the floats of a node's band. With bursts, it has a plane of cells for each kind of last event."""
    return BAND * (1 if point.decoder.setting("bursts") is None else 3) + SCALAR_FLOATS


def most_arcs(point: Point) -> tuple[int, int]:
    """Return the most arcs at one depth, and in a whole frame."""
    inputs, width = section_shapes(point.code.inner).inputs, point.decoder.setting("beam")
    return width << max(inputs), sum(width << count for count in inputs)


def frame_bytes(point: Point) -> int:
    at_a_depth, in_all = most_arcs(point)
    bands: int = 2 * 4 * band_floats(point) * point.decoder.setting("beam") * point.traces
    return bands + at_a_depth * (WORKING_ARC_BYTES + 8 * point.traces) + in_all * STORED_ARC_BYTES
