"""The paper's decoder: Fano's search over the encoder state and one drift for each trace (docs/method.md, "fano")."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from gpuseq.decoders.shared_settings import WithBranchTable, WithThreshold
from gpuseq.model import limits
from gpuseq.model.decoder import Decode
from gpuseq.model.point import Point
from gpuseq.model.setting import Setting, declared
from gpuseq.support.values import choice, items
from gpuseq.theory.sizes import check_branch_table, check_size, check_tail_table, fano_tail_span, length_option


@dataclass(frozen=True, kw_only=True)
class WithFanoMetric(WithBranchTable):
    """A decoder that searches the paper's tree, whose nodes have an encoder state and one drift for each trace."""

    most_traces = 8
    has_cutoff = True

    tail: str = declared(Setting(choice("exact", "asymptotic"), "KIND", "exact or asymptotic.", "exact", items))

    def check(self, point: Point) -> None:
        check_branch_table(point)
        depths = len(point.tree.sections)
        terms = 4 * limits.DRIFT_CHANGES * point.traces * point.tree.successors * (depths + 1)
        check_size(terms, "the stack of terms", f"lower --traces, --merge or {length_option(point)}")
        check_tail_table(point, depths, fano_tail_span(point))

    def remarks(self, point: Point) -> Iterator[str]:
        from gpuseq.theory.cutoff import past_cutoff

        if not point.sizes_vary and past_cutoff(point):
            channel = ", ".join(f"{name} {value:g}" for name, value in vars(point.nominal).items())
            where = f"{point.code.name}, {point.traces} trace(s), {channel}"
            yield f"past cutoff, so expect slow frames and give-ups: {where}"


@dataclass(frozen=True, kw_only=True)
class Fano(WithThreshold, WithFanoMetric):
    name = "fano"
    has_cuda_kernel = True

    def microseconds(self, point: Point, steps: Any) -> Any:
        return 0.011 * point.traces**2 * steps

    def cpu_kernel(self, point: Point) -> Decode:
        from gpuseq.decoders.fano import cpu

        return cpu.prepare(point)

    def cuda_plans(self, point: Point, stream: Any) -> dict[str, Any]:
        from gpuseq.decoders.fano import cuda

        return cuda.plans(point, stream)
