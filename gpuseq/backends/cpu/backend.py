"""The CPU back end: each calling thread decodes a batch of its own."""

from gpuseq.backends.base import Decode, StopFlag
from gpuseq.frames import tables
from gpuseq.frames.layout import Frames
from gpuseq.model.point import Point
from gpuseq.support.machine import usable_cores, usable_memory
from gpuseq.support.sized_cache import SizedCache, array_bytes
from gpuseq.theory.sizes import check_memory

_decoders: SizedCache[Decode] = SizedCache(min(usable_memory() // 8, 2**30), array_bytes)


class CpuBackend:
    name = "cpu"

    def __init__(self, threads: int | None = None) -> None:
        self.slots = threads or usable_cores()

    def check(self, point: Point) -> None:
        point.decoder.kind.check(point)
        if point.decoder.kind.frame_memory(point):
            check_memory(point, self.slots, usable_memory() // 2)

    def width(self, point: Point) -> int:
        _decoder(point)
        return 1

    def decode(self, point: Point, frames: Frames, stop: StopFlag) -> None:
        _decoder(point)(frames, stop.cell)
        stop.check()

    def simulate(self, point: Point, frames: range, stop: StopFlag) -> None:
        return None


def _decoder(point: Point) -> Decode:
    def build() -> Decode:
        decode: Decode = point.decoder.kind.kernels("cpu").prepare(point)
        if point.decoder.plugin is None:
            decode(tables.empty_frames(point, 0), StopFlag().cell)  # compiles
        return decode

    return _decoders.get(point, build)
