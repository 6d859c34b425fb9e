"""Turns results into the chart that shows them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gpuseq.errors import InputError
from gpuseq.measurements import QUANTITIES as MEASURED
from gpuseq.report.curves import AXES, axis_named, axis_title, group_curves, position, title_and_labels
from gpuseq.report.plot.chart import GREY, MOST_CURVES, Chart, Mark, Series, Style
from gpuseq.report.plot.ranking import ranked_list, share_a_channel
from gpuseq.report.results import distinct_settings, shown_value
from gpuseq.results.result import Result
from gpuseq.support.notes import Note
from gpuseq.theory.cutoff import cutoff
from gpuseq.theory.intervals import Z

QUANTITIES = {
    "ber": "bit error rate, all frames",
    "ber_finished": "bit error rate, finished frames",
    "fer": "frame error rate",
    **MEASURED,
    "nu": "effort ratio ν = trellis nodes / forward steps",
    "effort": "share of frames that take at least so many steps",
    "positions": "error rate of the bit",
}
_FIELDS = {"effort": "steps", "positions": "errors_by_position"}
_LINEAR = [name for name in MEASURED if not name.startswith("fer")]
_HOW_TO_MEASURE = {"air": "gpuseq rate", "gmi": "gpuseq rate", "positions": "gpuseq run --measure positions"}
MANY_GIVE_UPS = 0.01  # A point gets a ring if more than this share of its frames gave up.
CUTOFF_DASHES = (2.0, 3.0)
Published = Callable[[Result], float | None]
"""The paper's value for a result, to be drawn beside it."""


def chart_of(
    results: Sequence[Result],
    quantity: str,
    axis: str | None,
    note: Note,
    published: Published | None = None,
    normal: bool = False,
) -> tuple[Chart, str]:
    """Return the chart, and the setting that runs along it. Every point that is left out gets a note."""
    field = _FIELDS.get(quantity, quantity)
    shown = [result for result in results if _is_known(result, field)]
    if not shown:
        how = f"; `{_HOW_TO_MEASURE[quantity]}` measures it" if quantity in _HOW_TO_MEASURE else ""
        raise InputError(f"no point has a value of {quantity}{how}")
    _note_left_out([result for result in results if not _is_known(result, field)], f"have no value of {field}", note)
    if quantity == "effort":
        return _effort(shown), "steps"
    if quantity == "positions":
        return _positions(shown), "position"
    log_y = quantity not in _LINEAR
    if axis == "rank" or (axis is None and _is_a_list(shown)):
        chart = ranked_list(shown, partial(_mark, quantity=quantity), QUANTITIES[quantity], log_y)
        chart.keys = _keys(chart)
        return chart, "rank"
    if axis is None and not all(result.race for result in shown):
        _note_left_out([result for result in shown if result.race], "come from a race: --x rank lists them", note)
        shown = [result for result in shown if not result.race]
    curves = group_curves(shown, axis and axis_named(axis, shown))
    _check_count(len(curves.members))
    places = {result.id: x for result in shown if (x := position(result, curves.axis)) is not None}
    _note_left_out([result for result in shown if result.id not in places], f"have no known {curves.axis}", note)
    log_x = log_y and (curves.axis in AXES or min(places.values()) > 0)
    chart = Chart(curves.title, axis_title(curves.axis), QUANTITIES[quantity], [], log_x, log_y)
    placed = [x for x in places.values() if x > 0 or not log_x]
    if not placed:
        raise InputError(f"every point has {curves.axis} = 0, which a logarithmic axis cannot show")
    if len(placed) < len(places):
        note(f"{len(places) - len(placed)} point(s) at {curves.axis} = 0 are left out: the axis is logarithmic")
    published_curves, normal_curves = [], []
    for label, members in curves.members.items():
        style = Style.of_curve(len(chart.series))
        if not (members := [result for result in members if places[result.id] > 0 or not log_x]):
            continue
        marks = [_mark(result, places[result.id], quantity) for result in members]
        chart.series.append(Series(label, style, marks, is_reference=_field_for(members[0], quantity) != quantity))
        if published and (marks := [Mark(places[result.id], y) for result in members if (y := published(result))]):
            published_curves.append(Series("", Style(style.colour, "cross", (0.6, 1.6)), marks))
        if normal and (marks := [Mark(places[own.id], own.fer_normal) for own in members if own.fer_normal]):
            normal_curves.append(Series("", Style(style.colour, "plus", (0.6, 1.6)), marks, is_reference=True))
        limit = _cutoff(members[0]) if curves.axis == "p" else None
        if limit is not None and min(placed) / 2 <= limit <= 2.5 * max(placed):
            chart.verticals.append((limit, Style(style.colour, None, CUTOFF_DASHES)))
    if normal and not (normal_curves and quantity.startswith("fer")):
        raise InputError("--normal needs --y fer, and points of `gpuseq limit` that have --bits")
    chart.keys = _keys(chart)
    for label, companions in (("the paper", published_curves), ("normal approximation", normal_curves)):
        if companions:
            chart.keys[label] = companions[0].style._replace(colour=GREY)
            chart.series += companions
    chart.keys |= {"cutoff": Style(dashes=CUTOFF_DASHES)} if chart.verticals else {}
    return chart, curves.axis


def _is_a_list(results: Sequence[Result]) -> bool:
    """Say whether these are candidates on one channel: those of a race, or more than curves could tell apart."""
    if not share_a_channel(results):
        return False
    return any(result.race for result in results) or len(group_curves(results, None).members) > MOST_CURVES


def _keys(chart: Chart) -> dict[str, Style]:
    """Explain the kinds of mark that a chart has."""
    kinds = {
        "rare-event sampling": ("open", any(mark.hollow for mark in chart.marks)),
        "upper bound": ("arrow", any(mark.bound for mark in chart.marks)),
        "over 1% gave up": ("ring", any(mark.ringed for mark in chart.marks)),
    }
    return {label: Style(marker=marker) for label, (marker, used) in kinds.items() if used}


def _field_for(result: Result, quantity: str) -> str:
    """Return the field that a result shows on a plot of this quantity. A limit shows its bound beside error rates."""
    return result.point.measurement.stands_in_for.get(quantity, quantity)


def _is_known(result: Result, quantity: str) -> bool:
    """Say whether a result has a value of the quantity, or at least an upper bound below 1."""
    field = _field_for(result, quantity)
    return shown_value(result, field) is not None or (getattr(result, f"{field}_high", None) or 1) < 1


def _note_left_out(results: Sequence[Result], cause: str, note: Note) -> None:
    if results:
        names = dict.fromkeys(" on ".join(filter(None, (result.decoder, result.channel))) for result in results)
        note(f"warning: {len(results)} point(s) of {', '.join(names)} are left out: they {cause}")


def _check_count(curves: int) -> None:
    if curves > MOST_CURVES:
        raise InputError(f"these results make {curves} curves; the limit is {MOST_CURVES}: give --where, or --x")


def _mark(result: Result, x: float, quantity: str) -> Mark:
    """Return a result's value with its interval, or its upper bound if a logarithmic axis cannot show the value."""
    if quantity == "nu":
        assert result.nu
        assert result.steps
        spread = Z * (result.steps_se or 0) / result.steps
        y, low, high = result.nu, result.nu / (1 + spread), result.nu / max(1 - spread, 0.1)
    else:
        y, low, high = (getattr(result, _field_for(result, quantity) + end) for end in ("", "_low", "_high"))
    bound = not y and quantity not in _LINEAR
    if bound:
        y, low = high, high / 2
    ringed = (result.gave_up_share or 0) > MANY_GIVE_UPS
    return Mark(x, y, low, high, bound, hollow=result.sampling == "rare", ringed=ringed)


def _cutoff(result: Result) -> float | None:
    """Return the cutoff as the curve's axis measures it: the larger of Pi and Pd."""
    point = result.point
    if not point.decoder.has_cutoff or point.sizes_vary or result.p_ins is None or result.p_del is None:
        return None
    alpha = result.p_del / result.p_ins if result.p_ins else math.inf
    changes = {"max_ins": result.max_ins, "max_del": result.max_del}
    found = cutoff(point.code, traces=result.traces, alpha=alpha, p_sub=result.p_sub or 0, **changes)  # type: ignore[arg-type]
    return None if found.p is None else max(found.p_ins or 0, found.p_del or 0)


def _effort(results: list[Result]) -> Chart:
    def marks(result: Result) -> list[Mark]:
        counts, edges = result.step_histogram
        at_least = counts[::-1].cumsum()[::-1] / result.frames
        used = (at_least > 0) & (edges[:-1] >= max(edges[np.flatnonzero(counts[1:])[:1] + 1].sum(), 1))
        return [Mark(float(x), float(y)) for x, y in zip(edges[:-1][used], at_least[used], strict=True)]

    chart = _curve_for_each_point(results, marks, "forward steps", QUANTITIES["effort"])
    if not chart.marks:
        raise InputError("no frame took a step, so there is no effort to draw")
    return chart


def _positions(results: list[Result]) -> Chart:
    def marks(result: Result) -> list[Mark]:
        return [Mark(bit, errors / max(result.frames, 1)) for bit, errors in enumerate(result.errors_by_position)]

    chart = _curve_for_each_point(results, marks, "position in the message", QUANTITIES["positions"])
    for series in chart.series:
        series.style = series.style._replace(marker=None)
    return replace(chart, log_x=False, log_y=False)


def _curve_for_each_point(
    results: list[Result], marks: Callable[[Result], list[Mark]], xlabel: str, ylabel: str
) -> Chart:
    _check_count(len(results))
    title, labels = title_and_labels(distinct_settings(results), untitled=())
    series = [
        Series(label, Style.of_curve(index), marks(result))
        for index, (result, label) in enumerate(zip(results, labels, strict=True))
    ]
    return Chart(title, xlabel, ylabel, series)
