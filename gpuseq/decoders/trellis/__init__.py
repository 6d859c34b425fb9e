"""The (state, drift) trellis, which `viterbi` and `bcjr` pass over (docs/method.md, "viterbi and bcjr")."""

from gpuseq.model.point import Point
from gpuseq.model.registry import DecoderKind
from gpuseq.model.sections import trellis_state_bits
from gpuseq.theory.sizes import MARGIN, check_branch_table


def trellis_row(point: Point) -> int:
    """Cells in a row of the trellis: a margin, then the first trace's drifts, in whole vectors."""
    return MARGIN + -(-(2 * point.window + 1) // MARGIN) * MARGIN


def trellis_planes(point: Point) -> list[int]:
    """Cells at each depth: a row for each state and each drift of the second trace, and a last margin."""
    rows = (2 * point.window + 1) ** (point.traces - 1)
    return [2**bits * rows * trellis_row(point) + MARGIN for bits in trellis_state_bits(point.code.sections)]


def _memory(point: Point) -> int:
    planes = trellis_planes(point)
    return 4 * (sum(planes) + 2 * max(planes))


def trellis_kind(package: str, soft: bool) -> DecoderKind:
    return DecoderKind(
        package,
        most_traces=2,
        settle=lambda decoder, code, *_: decoder.drift_changes(code),
        check=check_branch_table,
        frame_memory=_memory,
        gives_llr=soft,
        gives_confidence=soft,
    )
