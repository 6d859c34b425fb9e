"""Fano's search over message prefixes alone, with each trace's drift summed out (docs/method.md, "summed")."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

from gpuseq.bands import BAND_FLOATS, band_slots
from gpuseq.decoders.shared_settings import WithBands, WithThreshold
from gpuseq.model.channel import Channel
from gpuseq.model.code import Tree
from gpuseq.model.decoder import Decode
from gpuseq.model.point import Point
from gpuseq.model.setting import Setting, declared
from gpuseq.support.values import items, number, or_auto
from gpuseq.theory.sizes import check_size, length_option


def default_bias(code: Tree, channel: Channel, traces: int) -> float:
    """Return the bits that `summed` subtracts for each block.

    A bias makes the search more thorough and slower, so the default spends what margin there is between the code's rate
    and the cutoff rate, and at most half of the code's redundancy.

    The cutoff rate is taken as that of M looks at a symmetric channel whose error probability is 1.15·(Pi + Pd) + Ps.
    That factor is fitted to simulated frames. The value enters a point's id, so this rule must not change.

    >>> from gpuseq import Code
    >>> [default_bias(Code("CC2"), Channel(p, p), traces) for p, traces in ((0.04, 1), (0.06, 2), (0.1, 1))]
    [0.03, 0.32, 0.0]
    """
    q = 2**code.symbol_bits
    error = min(1.15 * (channel.p_ins + channel.p_del) + channel.p_sub, 1 - 1 / q)
    # This is Bhattacharyya's parameter.
    overlap = 2 * math.sqrt((1 - error) * error / (q - 1)) + error * (q - 2) / (q - 1)
    cutoff_rate = 1 - math.log(1 + (q - 1) * overlap**traces, q)
    sent, inputs = code.mean_block
    return round(max(min(sent * cutoff_rate - inputs, (sent - inputs) / 2, 2.0), 0.0), 2)


@dataclass(frozen=True, kw_only=True)
class Summed(WithThreshold, WithBands):
    name = "summed"
    gives_confidence = has_cuda_kernel = True
    defaults_by_size = ("max_drift", "bias")

    bias: float | None = declared(
        Setting(or_auto(number), "BITS", "What summed subtracts for a block (auto).", None, items, bounds=(-2, 2))
    )

    def defaults(self, point: Point) -> dict[str, Any]:
        return super().defaults(point) | {"bias": default_bias(point.tree, point.assumed, point.traces)}

    def settled(self, point: Point) -> Self:
        decoder = super().settled(point)
        return replace(decoder, bias=0.0) if decoder.bias == 0 else decoder  # -0.0 would give another id

    def check(self, point: Point) -> None:
        bands = 4 * BAND_FLOATS * point.traces * band_slots(point.tree) * (len(point.tree.sections) + 1)
        check_size(bands, "the stack of bands", f"lower --traces, --merge or {length_option(point)}")
        super().check(point)

    def cpu_kernel(self, point: Point) -> Decode:
        from gpuseq.decoders.summed import general, lanes

        kernel = lanes if lanes.fits(point) else general  # The two give the same results.
        return partial(kernel.decode, general.prepare(point))

    def cuda_plans(self, point: Point, stream: Any) -> dict[str, Any]:
        from gpuseq.decoders.summed import cuda

        return cuda.plans(point, stream)
