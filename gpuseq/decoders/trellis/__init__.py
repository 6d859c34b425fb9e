"""The (state, drift) trellis, which `viterbi` and `bcjr` pass over (docs/method.md, "viterbi and bcjr")."""

from dataclasses import dataclass

from gpuseq.decoders.shared_settings import WithBranchTable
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
