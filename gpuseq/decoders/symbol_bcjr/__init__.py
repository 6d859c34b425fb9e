"""`bcjr` on whole symbols, with priors in and extrinsic posteriors out (docs/concatenated.md).

`bcjr` and `bcjr_product` turn into these decoders for block codes, for DNA, under an LDPC code, and when they are given
priors. The folder `bcjr` holds the quicker kernel for binary convolutional codes without priors.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

from gpuseq.decoders.shared_settings import WithDriftWindow, WithRounds
from gpuseq.decoders.symbol_bcjr.sizes import check_trellis, plane_of, section_shapes
from gpuseq.errors import InputError
from gpuseq.model import limits
from gpuseq.model.decoder import Decode, RunKernel
from gpuseq.model.point import Point
from gpuseq.sources.memoryless import Memoryless

if TYPE_CHECKING:
    from gpuseq.model.layout import Frames


@dataclass(frozen=True, kw_only=True)
class SymbolBcjr(WithRounds, WithDriftWindow):
    name = "bcjr"
    most_traces = limits.SUMMED_TRACES
    alphabets = ("bits", "dna")
    needs = None
    takes_priors = gives_llr = gives_confidence = has_cuda_kernel = True
    to_save_memory = "lower --max-drift, or use --decoder bcjr_product"

    most_joint_traces: ClassVar[int] = 2
    """A cluster of more traces is decoded trace by trace, and the extrinsic posteriors are multiplied."""

    def _check_inputs(self, point: Point) -> None:
        if point.code.inner.tree is None and point.code.inner.books is None:
            raise InputError(
                f"decoder {self.name} needs a code with a trellis, and code {point.code.name!r} has none: "
                "give a decoder that is made for it"
            )
        super()._check_inputs(point)

    def belief_shape(self, point: Point) -> tuple[int, int]:
        if point.code.outer_code is not None:
            return 0, 0
        shapes = section_shapes(point.code)
        return len(shapes.symbol_sizes), 1 << max(shapes.symbol_sizes)

    def symbol_sizes(self, point: Point) -> tuple[int, ...]:
        return section_shapes(point.code).symbol_sizes

    def check(self, point: Point) -> None:
        check_trellis(point.code)

    def frame_memory(self, point: Point) -> int:
        return 4 * plane_of(point).pitch * section_shapes(point.code).planes(point.traces)

    def kernel_point(self, point: Point) -> Point:
        if point.traces <= self.most_joint_traces:
            return point
        return self.joint_point(point) if point.sizes_vary else self.single_point(point)

    def joint_point(self, point: Point) -> Point:
        """Return the point for those clusters of varying size that are small enough to be decoded jointly."""
        return replace(point, traces=self.most_joint_traces)

    def single_point(self, point: Point) -> Point:
        from gpuseq.measurements.errors import ErrorCount

        return Point(point.code, Memoryless(point.nominal), self, ErrorCount(), point.assumed)

    def decode(self, point: Point, frames: "Frames", run_kernel: RunKernel) -> None:
        from gpuseq.decoders.symbol_bcjr import posteriors

        posteriors.decode(point, frames, run_kernel)

    def cpu_kernel(self, point: Point) -> Decode:
        from gpuseq.decoders.symbol_bcjr import cpu

        return cpu.prepare(point)

    def cuda_plans(self, point: Point, stream: Any) -> dict[str, Any]:
        from gpuseq.decoders.symbol_bcjr import cuda

        return cuda.plans(point, stream)


@dataclass(frozen=True, kw_only=True)
class SymbolBcjrProduct(SymbolBcjr):
    name = "bcjr_product"
    most_joint_traces = 1
