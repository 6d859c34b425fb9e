"""A breadth-first search that keeps the likeliest message prefixes of each length (docs/method.md, "beam")."""

from dataclasses import dataclass, replace
from typing import Any, Self

from gpuseq.bands import BAND_FLOATS
from gpuseq.decoders.beam.sizes import NO_MARGIN, PREFIX_BYTES
from gpuseq.decoders.shared_settings import WithBands
from gpuseq.errors import check_range
from gpuseq.model import limits
from gpuseq.model.decoder import Decode
from gpuseq.model.point import Point
from gpuseq.model.setting import Setting, declared
from gpuseq.support.values import integer, items, or_auto

# The default margin is the bits of the beam's width, plus the first of these if the decoder knows the channel.
MARGIN_IF_KNOWN, MARGIN_OTHERWISE = 12, 31


@dataclass(frozen=True, kw_only=True)
class WithBeam(WithBands):
    """A decoder that goes breadth first, and keeps a bounded number of nodes at each depth."""

    to_save_memory = "lower --beam or --traces"

    beam: int = declared(
        Setting(integer, "N", "The nodes that beam and graph keep.", 256, items, bounds=(1, limits.BEAM))
    )
    beam_margin: int = declared(
        Setting(
            or_auto(integer), "BITS", "Drop nodes so far below the best (auto).", None, items, bounds=(1, NO_MARGIN)
        )
    )

    def knows_channel(self, point: Point) -> bool:
        return point.source.is_memoryless and point.assumed == point.nominal and self.bursts is None


@dataclass(frozen=True, kw_only=True)
class Beam(WithBeam):
    name = "beam"
    counts_steps = gives_confidence = gives_list = has_cuda_kernel = True

    keeps_list: bool = False

    def defaults(self, point: Point) -> dict[str, Any]:
        """Choose the margin. Where the decoder's model may be wrong, as on real reads, the right prefix dips deeper."""
        beam = self.beam or self.declared_settings()["beam"].default
        margin = (MARGIN_IF_KNOWN if self.knows_channel(point) else MARGIN_OTHERWISE) + beam.bit_length()
        return super().defaults(point) | {"beam_margin": margin}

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
