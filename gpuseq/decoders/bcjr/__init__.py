"""Each message bit's posterior on the (state, drift) trellis."""

from dataclasses import dataclass
from typing import Any, ClassVar

from gpuseq.decoders.shared_settings import WithRounds
from gpuseq.decoders.symbol_bcjr import SymbolBcjr
from gpuseq.decoders.trellis import TrellisDecoder
from gpuseq.model.code import BaseCode
from gpuseq.model.decoder import BaseDecoder, Decode
from gpuseq.model.point import Point


@dataclass(frozen=True, kw_only=True)
class Bcjr(WithRounds, TrellisDecoder):
    name = "bcjr"
    gives_llr = gives_confidence = True
    on_symbols: ClassVar[type[SymbolBcjr]] = SymbolBcjr

    def with_priors(self) -> BaseDecoder:
        return self.on_symbols().with_settings(vars(self))

    def for_code(self, code: BaseCode) -> BaseDecoder:
        is_plain = code.inner.books is None and code.alphabet == "bits" and not code.exchanges_priors
        return self if is_plain else self.with_priors()

    def cpu_kernel(self, point: Point) -> Decode:
        from gpuseq.decoders.bcjr import cpu

        return cpu.prepare(point)

    def cuda_plans(self, point: Point, stream: Any) -> dict[str, Any]:
        from gpuseq.decoders.bcjr import cuda

        return cuda.plans(point, stream)
