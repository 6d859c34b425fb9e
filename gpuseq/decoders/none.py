"""The decoder's place in a point that measures the channel itself (docs/limits.md)."""

from dataclasses import dataclass

from gpuseq.decoders.shared_settings import WithBands
from gpuseq.model.decoder import Decode
from gpuseq.model.point import Point


@dataclass(frozen=True, kw_only=True)
class NoDecoder(WithBands):
    """It decodes nothing, and only holds what is assumed of the channel: the drift window and the burst model."""

    name = "limit"
    needs = None
    decides = False
    to_save_memory = "lower --particles"

    def cpu_kernel(self, point: Point) -> Decode:
        return lambda frames, stop: None
