"""BCJR on each trace alone, with the posteriors of each message bit multiplied. Its cost is linear in the traces."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from gpuseq.decoders.bcjr import Bcjr
from gpuseq.decoders.symbol_bcjr import SymbolBcjrProduct
from gpuseq.model import limits
from gpuseq.model.decoder import RunKernel
from gpuseq.model.point import Point
from gpuseq.sources.memoryless import Memoryless

if TYPE_CHECKING:
    from gpuseq.model.layout import Frames


@dataclass(frozen=True, kw_only=True)
class BcjrProduct(Bcjr):
    name = "bcjr_product"
    most_traces = limits.SUMMED_TRACES
    on_symbols = SymbolBcjrProduct

    def kernel_point(self, point: Point) -> Point:
        from gpuseq.measurements.errors import ErrorCount

        return Point(point.code, Memoryless(point.nominal), Bcjr(**vars(self)), ErrorCount(), point.assumed)

    def decode(self, point: Point, frames: "Frames", run_kernel: RunKernel) -> None:
        from gpuseq.decoders.bcjr_product import cpu

        cpu.decode_each_trace(self.kernel_point(point), frames, run_kernel)
