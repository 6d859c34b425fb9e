"""What stands in for a decoder when the channel's own limit is measured (docs/limits.md).

It finds no message. It computes each frame's information density, and gives that as the frame's score.
"""

from dataclasses import dataclass

from gpuseq.decoders.summed import BAND_FLOATS, WithBands
from gpuseq.model import limits
from gpuseq.model.decoder import Decode, declared
from gpuseq.model.point import Point
from gpuseq.model.setting import Setting
from gpuseq.support.values import integer, items


@dataclass(frozen=True, kw_only=True)
class Limit(WithBands):
    name = "limit"
    needs = None
    decides = False
    to_save_memory = "lower --particles"

    particles: int = declared(
        Setting(integer, "N", "The inputs that limit follows at a time.", 128, items, bounds=(1, limits.BEAM))
    )

    def frame_memory(self, point: Point) -> int:
        return self.particles * (2 * 4 * BAND_FLOATS * point.traces + 48)

    def cpu_kernel(self, point: Point) -> Decode:
        from gpuseq.decoders.limit import cpu

        return cpu.prepare(point)
