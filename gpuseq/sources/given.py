"""Clusters that their owner puts into a batch itself, to have them decoded. They are never drawn or stored."""

from dataclasses import dataclass

from gpuseq.model.decoder import BaseDecoder
from gpuseq.model.point import Point
from gpuseq.sources.memoryless import Memoryless


@dataclass(frozen=True)
class GivenClusters(Memoryless):
    """Clusters of any size that are taken to have come through `channel`."""

    decides_trace_count = True
    is_memoryless = drawn_on_device = False


def decoding_point(point: Point, traces: int, decoder: BaseDecoder | None = None) -> Point:
    """Return the point that decodes so many of this point's traces together.

    It leaves out the seed, the offset and the coverage, which no kernel depends on, so that such points share their
    tables. Its source only sets the default drift window.
    """
    source = point.source if point.source.nominal else Memoryless(point.assumed)
    parts = point.code, source, decoder or point.decoder, point.measurement
    return Point(*parts, point.assumed, traces, outer_decoder=point.outer_decoder)
