"""The (state, drift) trellis, which `viterbi` and `bcjr` pass over (docs/method.md, "viterbi and bcjr")."""

from dataclasses import dataclass, replace
from typing import Any

from gpuseq.decoders.shared_settings import WithBranchTable
from gpuseq.model import limits
from gpuseq.model.point import Point
from gpuseq.model.sections import trellis_state_bits
from gpuseq.theory.sizes import MARGIN, check_branch_table


def trellis_row(point: Point) -> int:
    """Count the cells in a row of the trellis: a margin, then the first trace's drifts, in whole vectors."""
    return MARGIN + -(-(2 * point.window + 1) // MARGIN) * MARGIN


def trellis_planes(point: Point) -> list[int]:
    """Count the cells at each depth: a row for each state and each drift of the second trace, and a last margin."""
    rows = (2 * point.window + 1) ** (point.traces - 1)
    return [2**bits * rows * trellis_row(point) + MARGIN for bits in trellis_state_bits(point.tree.sections)]


@dataclass(frozen=True, kw_only=True)
class TrellisDecoder(WithBranchTable):
    has_cuda_kernel = True

    def check(self, point: Point) -> None:
        check_branch_table(point)

    def frame_memory(self, point: Point) -> int:
        planes = trellis_planes(point)
        return 4 * (sum(planes) + 2 * max(planes))

    def microseconds(self, point: Point, steps: Any) -> Any:
        kernel_point = self.kernel_point(point)
        return point.traces**2 * (point.code.symbols / 6 + kernel_point.decoder.frame_memory(kernel_point) / 4000)

    def takes_the_likeliest(self, point: Point) -> bool:
        """It does if its trellis holds the paths that matter, and weighs them by the true channel.

        The answer decides which frames rare-event sampling decodes, so it must stay the same for an id. It therefore
        goes by the paper's drift changes, and not by the default, which follows the channel.
        """
        change = limits.DEFAULT_DRIFT_CHANGE
        usual = replace(self, max_drift=None, max_ins=change, max_del=change).settled(point)
        return self == usual and point.assumed == point.nominal and self.kernel_point(point).traces == point.traces
