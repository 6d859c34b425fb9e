"""Which of the two CPU kernels of `fano` decodes a point. They give the same results."""

from functools import partial

from gpuseq.decoders.fano import general, lanes
from gpuseq.decoders.fano.lane_tables import lane_tables
from gpuseq.model.decoder import Decode
from gpuseq.model.point import Point


def prepare(point: Point) -> Decode:
    if (tables := lane_tables(point)) is not None:
        return partial(lanes.decode, tables)
    return partial(general.decode, general.prepare(point))
