"""The stack algorithm of Zigangirov and Jelinek, on the tree and the metric of `fano` (docs/method.md, "stack")."""

from dataclasses import dataclass

from gpuseq.decoders.fano import WithFanoMetric
from gpuseq.decoders.shared_settings import WithStepLimit
from gpuseq.model import limits
from gpuseq.model.decoder import Decode
from gpuseq.model.point import Point
from gpuseq.model.setting import Setting, declared
from gpuseq.support.values import integer, items


@dataclass(frozen=True, kw_only=True)
class Stack(WithStepLimit, WithFanoMetric):
    name = "stack"
    to_save_memory = "lower --max-steps"

    stack_size: int = declared(
        Setting(integer, "N", "The most paths that stack keeps.", 10_000, items, bounds=(2, limits.STEPS))
    )

    def frame_memory(self, point: Point) -> int:
        """Count the bytes of the nodes with their drifts, and of the heap with its spare room."""
        return (self.max_steps + 1) * (40 + 4 * point.traces) + 48 * min(self.stack_size, self.max_steps + 2)

    def cpu_kernel(self, point: Point) -> Decode:
        from gpuseq.decoders.stack import cpu

        return cpu.prepare(point)
