"""The rate that an outer code can reach on the inner decoder's soft output."""

from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any

from gpuseq.campaign.runner import CampaignFile, Ending, called_from_python, listing, run_curves
from gpuseq.campaign.session import Caller
from gpuseq.results.result import Result
from gpuseq.settings.declared import RATE
from gpuseq.settings.parsing import Settings
from gpuseq.support.notes import Note, log_note

DEFAULT_RULE = {"precision": 0.01, "max_frames": 10_000}


@listing(RATE)
def rate(
    campaign: CampaignFile = None,
    *,
    executor: Executor | None = None,
    note: Note = log_note,
    **settings: Any,
) -> list[Result]:
    """Measure achievable rates, as `gpuseq rate` does.

    Args:
        campaign: A campaign file.
        executor: As for `run`.
        note: Gets each remark that is not a result.
        **settings: As for `run`. The decoder is bcjr for one or two traces, and graph for more.

    Returns:
        A result for each point, with `air` and `gmi` and their intervals, in bits a channel symbol.

    >>> [result] = rate(code="1", p_sub=0.11, max_frames=200)
    >>> result.air_low < 0.5 < result.air_high
    True
    """
    return called_from_python("rate", measure_rates, campaign, settings, executor, note)


def measure_rates(curves: list[Settings], settings: Settings, caller: Caller) -> Ending[Result]:
    soft = []
    for curve in curves:
        has_rule = any(name in curve.given for name in (*DEFAULT_RULE, "max_errors"))
        soft.append(curve.updated(air=True, **{} if has_rule else DEFAULT_RULE))
    ending = run_curves(soft, settings, caller)
    if remark := scaling_remark(ending.results):
        caller.note(f"warning: {remark}")
    return ending


def scaling_remark(results: Sequence[Result]) -> str | None:
    """Point to `gmi` where its whole interval lies above that of `air`."""
    count = sum(result.gmi is not None and result.gmi_low > result.air_high for result in results)
    return (
        f"at {count} point(s) the soft output is over- or underconfident, so air understates the rate: "
        "use gmi, which an outer decoder reaches by scaling its input"
    ) * bool(count) or None
