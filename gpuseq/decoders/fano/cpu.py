"""Which of the two CPU kernels of `fano` decodes a point. They give the same results."""

from functools import partial

from gpuseq.backends.base import Decode
from gpuseq.decoders.fano import general, lanes
from gpuseq.model.point import Point


def prepare(point: Point) -> Decode:
    kernel = lanes if lanes.fits(point) else general
    return partial(kernel.decode, kernel.prepare(point))
