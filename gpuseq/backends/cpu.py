"""The CPU back end: each calling thread decodes a batch of its own."""

from dataclasses import dataclass

from gpuseq.backends.base import Wanted
from gpuseq.frames import tables
from gpuseq.model.decoder import Decode
from gpuseq.model.layout import Frames
from gpuseq.model.point import Point
from gpuseq.support.machine import usable_memory
from gpuseq.support.stop_flag import StopFlag
from gpuseq.support.table_cache import array_bytes, cached_by_point
from gpuseq.theory.sizes import check_memory


@dataclass(frozen=True)
class CpuBackend:
    slots: int
    """This many threads decode at once."""
    name = "cpu"

    @property
    def description(self) -> str:
        return f"cpu: {self.slots} thread{'s' * (self.slots > 1)}"

    def check(self, point: Point) -> None:
        point.decoder.check(point)
        if point.frame_memory:
            check_memory(point, self.slots, usable_memory() // 2)

    def width(self, point: Point, stop: StopFlag | None = None) -> int:
        for decoding in () if point.sizes_vary else point.kernel_points:  # each size is compiled as it comes
            _kernel(decoding)
        return 1

    def decode(self, point: Point, frames: Frames, stop: StopFlag) -> None:
        _kernel(point)(frames, stop.cell)
        stop.check()

    def most_frames(self, point: Point, wanted: Wanted) -> int:
        return point.measurement.most_frames(point)

    def count(self, point: Point, frames: range, wanted: Wanted, stop: StopFlag) -> None:
        return None


def _compiled_kernel(point: Point) -> Decode:
    decode = point.decoder.cpu_kernel(point)
    decode(tables.empty_frames(point, 0), StopFlag().cell)
    return decode


_kernel = cached_by_point(_compiled_kernel, min(usable_memory() // 8, 2**30), array_bytes)
