"""The paper's decoder: Fano's search over the encoder state and one drift for each trace (docs/method.md, "fano")."""

from collections.abc import Iterator

from gpuseq.model import limits
from gpuseq.model.point import Point
from gpuseq.model.registry import DecoderKind
from gpuseq.theory.sizes import MARGIN, check_branch_table, check_size, check_tail_table


def tail_span(point: Point) -> int:
    """The largest |drift − final drift| in the tail table."""
    return 2 * point.window + MARGIN


def _check(point: Point) -> None:
    check_branch_table(point)
    depths = len(point.code.sections)
    terms = 4 * limits.DRIFT_CHANGES * point.traces * point.code.successors * (depths + 1)
    check_size(terms, "the stack of terms", "lower --traces, --merge or --blocks")
    check_tail_table(point, depths, tail_span(point))


def _remarks(point: Point) -> Iterator[str]:
    from gpuseq.theory.cutoff import past_cutoff

    if not point.sizes_vary and past_cutoff(point):
        channel = ", ".join(f"{name} {value:g}" for name, value in vars(point.nominal).items())
        yield f"past cutoff, so expect slow frames and give-ups: {point.code.name}, {point.traces} trace(s), {channel}"
    if point.traces > 3:
        yield "above three traces, wrong paths can climb under fano's metric: --decoder summed does better"


KIND = DecoderKind(
    __name__,
    most_traces=8,
    settle=lambda decoder, code, *_: decoder.with_defaults("delta", "tail", "max_steps") | decoder.drift_changes(code),
    check=_check,
    remarks=_remarks,
    sequential=True,
    has_cutoff=True,
)
