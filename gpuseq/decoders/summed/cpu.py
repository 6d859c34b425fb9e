"""Which of the two CPU kernels of `summed` decodes a point. They give the same results."""

from functools import partial

from gpuseq.decoders.summed import general, lanes
from gpuseq.model.decoder import Decode
from gpuseq.model.point import Point


def prepare(point: Point) -> Decode:
    return partial((lanes if lanes.fits(point) else general).decode, general.prepare(point))
