"""A breadth-first search that keeps the likeliest message prefixes of each length (docs/method.md, "beam")."""

from dataclasses import dataclass, replace
from typing import Any, Self

from gpuseq.decoders.summed import BAND_FLOATS, WithBands
from gpuseq.errors import check_range
from gpuseq.model import limits
from gpuseq.model.decoder import Decode, declared
from gpuseq.model.point import Point
from gpuseq.model.setting import Setting
from gpuseq.support.values import integer, items

PREFIX_BYTES = 24


@dataclass(frozen=True, kw_only=True)
class Beam(WithBands):
    name = "beam"
    counts_steps = gives_confidence = gives_list = has_cuda_kernel = True
    to_save_memory = "lower --beam or --traces"

    beam: int = declared(Setting(integer, "N", "The prefixes that beam keeps.", 256, items, bounds=(1, limits.BEAM)))
    keeps_list: bool = False

    def with_list(self) -> Self:
        return replace(self, keeps_list=True)

    @property
    def list_size(self) -> int:
        return self.beam if self.keeps_list else 0

    def frame_memory(self, point: Point) -> int:
        bands, links = 2 * 4 * BAND_FLOATS * point.traces, 4 * len(point.tree.sections)
        return self.beam * (bands + links + (PREFIX_BYTES + 4) * (2 + point.tree.successors))

    def check(self, point: Point) -> None:
        super().check(point)
        check_range("beam times the code's sections", self.beam * len(point.tree.sections), 1, limits.STEPS)

    def cpu_kernel(self, point: Point) -> Decode:
        from gpuseq.decoders.beam import cpu

        return cpu.prepare(point)

    def cuda_plans(self, point: Point, stream: Any) -> dict[str, Any]:
        from gpuseq.decoders.beam import cuda

        return cuda.plans(point, stream)
