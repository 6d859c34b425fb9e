"""The best path through the (state, drift) trellis."""

from dataclasses import dataclass
from typing import Any

from gpuseq.decoders.trellis import TrellisDecoder
from gpuseq.model.decoder import Decode
from gpuseq.model.point import Point


@dataclass(frozen=True, kw_only=True)
class Viterbi(TrellisDecoder):
    name = "viterbi"
    needs = "trellis"
    most_traces = 2

    def cpu_kernel(self, point: Point) -> Decode:
        from gpuseq.decoders.viterbi import cpu

        return cpu.prepare(point)

    def cuda_plans(self, point: Point, stream: Any) -> dict[str, Any]:
        from gpuseq.decoders.trellis.cuda import trellis_plans

        return trellis_plans(point, stream, "viterbi.cu", weighted=False)
