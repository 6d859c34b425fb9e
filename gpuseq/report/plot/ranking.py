"""Draws many candidates on one channel as a ranked list."""

import json
from collections.abc import Callable, Sequence

from gpuseq.report.curves import title_and_labels
from gpuseq.report.plot.chart import Chart, Mark, Series, Style
from gpuseq.report.results import distinct_settings
from gpuseq.results.result import SETTINGS, Result

_OF_THE_METHOD = "race", "sampling", "revision"


def share_a_channel(results: Sequence[Result]) -> bool:
    return len({(own.p_ins, own.p_del, own.p_sub, own.channel, own.channel_settings) for own in results}) == 1


def ranked_quantity(results: Sequence[Result]) -> str | None:
    """Return what `rank` went by, if some of these results come from its race."""
    for result in results:
        if result.race:
            return "air" if result.air is not None else str(json.loads(result.entries[0].rule).get("stop_on", "fer"))
    return None


def ranked_list(results: Sequence[Result], mark: Callable[[Result, float], Mark], ylabel: str, log_y: bool) -> Chart:
    """List the candidates, best first. One that was measured again after a race shows only that value, and leads."""

    def candidate(result: Result) -> tuple[object, ...]:
        return tuple(getattr(result, name) for name in (*SETTINGS, "code_hash") if name not in _OF_THE_METHOD)

    def standing(result: Result) -> tuple[bool, float, float]:
        own, sign = mark(result, 0), 1 if log_y else -1  # On a linear axis stand rates in bits, where more is better.
        return result.race, sign * own.y, own.low or 0

    confirmed = {candidate(result) for result in results if not result.race}
    listed = [result for result in results if not (result.race and candidate(result) in confirmed)]
    listed.sort(key=standing)
    title, names = title_and_labels([own | dict.fromkeys(_OF_THE_METHOD) for own in distinct_settings(listed)])
    has_race = any(result.race for result in results)
    groups: dict[str, list[Mark]] = {}
    for place, result in enumerate(listed, 1):
        label = "in the race" if result.race else "on fresh frames" if result.point.decoder.decides else "limit"
        groups.setdefault(label * has_race, []).append(mark(result, place))
    series = [
        Series(label, Style.of_curve(index)._replace(dashes=None), marks)
        for index, (label, marks) in enumerate(groups.items())
    ]
    return Chart(title, f"candidates, best first (of {len(listed)})", ylabel, series, False, log_y, names=names)
