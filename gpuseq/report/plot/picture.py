"""Drawing a chart with matplotlib."""

import io
import textwrap
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.ticker import NullFormatter

from gpuseq.report.formats import printable
from gpuseq.report.plot.chart import SOLID_MARKERS, Chart, Mathematics, Series, Style

DEFAULT_SIZE, WIDE = (9.5, 5.8), 7.5  # inches; a narrower figure has its legend below
_MARKERS: dict[str | None, dict[str, Any]] = {
    None: {},
    **{name: {"marker": sign} for name, sign in zip(SOLID_MARKERS, "os^Dp<>v", strict=True)},
    "cross": {"marker": "x", "markersize": 6},
    "plus": {"marker": "+", "markersize": 7},
    "star": {"marker": (5, 2, 0), "markersize": 7},
    "open": {"marker": "o", "markerfacecolor": "white"},
    "ring": {"marker": "o", "markersize": 11, "fillstyle": "none", "markeredgewidth": 0.7},
    "arrow": {"marker": r"$\downarrow$", "markersize": 8, "markeredgewidth": 0.3},
}


def figure_of(chart: Chart, size: tuple[float, float] | None) -> Axes:
    """Draw the chart on a figure of its own, with the legend outside."""
    width, height = size or DEFAULT_SIZE
    figure, points = Figure(figsize=(width, height), layout="constrained"), 10 if width >= WIDE else 8
    axes = figure.add_subplot()
    handles = _draw(chart.laid_out(0.75 * width, 0.75 * height), axes)
    axes.title.set_fontsize(points)
    if not isinstance(chart.title, Mathematics):  # a line break would cut a formula in two
        axes.title.set_text(textwrap.fill(axes.get_title(), int(min(width * 14, 80))))
    axes.tick_params(labelsize=points)
    for label in (axes.xaxis.label, axes.yaxis.label):
        label.set_fontsize(points)
    if handles:
        columns = max(int(width * 72 / (3.9 * max(len(label) for _, label in handles) + 38)), 1)
        place: dict[str, Any] = {"loc": "outside lower center", "ncols": min(columns, len(handles)), "fontsize": 7}
        if width >= WIDE:
            place = {"loc": "outside right upper", "fontsize": 8}
        _as_text(figure.legend(*zip(*handles, strict=True), frameon=False, handlelength=3, **place), chart)
    return axes


def draw_on(chart: Chart, axes: Axes) -> None:
    """Draw the chart on the caller's axes, which keep what they already show."""
    earlier = list(zip(*axes.get_legend_handles_labels(), strict=True))
    limits = (axes.get_xlim(), axes.get_ylim()) if axes.has_data() else None
    chart = chart.laid_out(axes.bbox.width / axes.figure.dpi, axes.bbox.height / axes.figure.dpi)
    handles = {label: handle for handle, label in (*earlier, *_draw(chart, axes))}
    if limits:
        axes.set(xlim=_spanning(limits[0], chart.x_limits), ylim=_spanning(limits[1], chart.y_limits))
    if handles:
        _as_text(axes.legend(handles.values(), handles, fontsize="small", handlelength=3), chart)


def _spanning(earlier: tuple[float, float], ours: tuple[float, float]) -> tuple[float, float]:
    return min(earlier[0], ours[0]) if earlier[0] > 0 else ours[0], max(earlier[1], ours[1])


def picture_bytes(axes: Axes, kind: str) -> bytes:
    """Render the figure as PNG, SVG or PDF.

    Text stays text in SVG, and PDF has no Type 3 font, which publishers refuse.
    """
    buffer, figure = io.BytesIO(), axes.figure.figure
    assert isinstance(figure, Figure)
    with matplotlib.rc_context({"svg.fonttype": "none", "pdf.fonttype": 42}):
        figure.savefig(buffer, format=kind, dpi=120 if figure.get_figwidth() >= WIDE else 300)
    return buffer.getvalue()


def _draw(chart: Chart, axes: Axes) -> list[tuple[Any, str]]:
    """Draw the chart, and return the legend's entries."""
    axes.set(xscale="log" if chart.log_x else "linear", yscale="log" if chart.log_y else "linear")
    axes.set_autoscale_on(False)  # the chart has its own limits, and scaling to a single point would warn
    handles = [(_draw_series(series, axes), printable(series.label)) for series in chart.series]
    for x, style in chart.verticals:
        axes.axvline(x, alpha=0.7, **_look(style) | {"linewidth": 0.8})
    handles += [(axes.plot([], [], label=label, **_look(style))[0], label) for label, style in chart.keys.items()]
    if ticks := chart.x_ticks:
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set(xlim=chart.x_limits, ylim=chart.y_limits)
    for setter, text in (
        (axes.set_title, chart.title),
        (axes.set_xlabel, chart.xlabel),
        (axes.set_ylabel, chart.ylabel),
    ):
        setter(printable(text), parse_math=isinstance(text, Mathematics), usetex=False)
    axes.grid(which="major", alpha=0.35)
    axes.grid(which="minor", alpha=0.12)
    return [(handle, label) for handle, label in handles if label]


def _draw_series(series: Series, axes: Axes) -> Any:
    look, seen = _look(series.style), [mark for mark in series.marks if not mark.bound]
    colour, alone = look["color"], _look(series.style._replace(dashes=None))
    [line] = axes.plot([mark.x for mark in seen], [mark.y for mark in seen], label=printable(series.label), **look)
    if bars := [(mark.bar_x, mark.low, mark.high) for mark in seen if None not in (mark.low, mark.high)]:
        axes.vlines(*zip(*bars, strict=True), color=colour, linewidth=0.9, zorder=1.9)
    for mark in series.marks:
        x = mark.bar_x if mark.bound else mark.x
        if mark.bound:
            arrow = {"arrowstyle": "->", "color": colour, "linewidth": 0.9, "shrinkA": 0, "shrinkB": 0}
            axes.annotate("", (x, mark.low or 0), (x, mark.y), arrowprops=arrow | {"mutation_scale": 7})
        if mark.bound or mark.hollow:
            axes.plot(x, mark.y, markerfacecolor="white" if mark.hollow else colour, zorder=3.1, **alone)
        if mark.ringed:
            axes.plot(x, mark.y, **alone | _MARKERS["ring"])
    return line


def _look(style: Style) -> dict[str, Any]:
    line: Any = "" if style.dashes is None else (0, style.dashes) if style.dashes else "-"
    return {"color": f"#{style.colour}", "linestyle": line, "linewidth": 1.1, "markersize": 4.5} | _MARKERS[
        style.marker
    ]


def _as_text(legend: Legend, chart: Chart) -> None:
    formulas = {series.label for series in chart.series if isinstance(series.label, Mathematics)}
    for text in legend.get_texts():
        text.set(parse_math=text.get_text() in formulas, usetex=False)
