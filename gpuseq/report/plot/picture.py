"""Draws a chart with matplotlib."""

import io
import textwrap
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.ticker import NullFormatter

from gpuseq.report.formats import printable
from gpuseq.report.plot.chart import SOLID_MARKERS, Chart, Mathematics, Series, Style

DEFAULT_SIZE = 9.5, 5.8  # All sizes of figures are in inches.
WIDE = 7.5  # A narrower figure has its legend below the axes.
MOST_FOR_LEGEND = 0.38  # A legend below the axes takes at most this share of the height.
LEAST_FOR_AXES = 1.2  # A figure grows until its axes and their ticks have this height.
NAME_POINTS = 7  # The names in a ranked list have this size.
LETTER, LEGEND_KEY = 0.56, 4.6  # A letter and a legend's sample line are about so wide, in units of the font size.
_LEGEND_SPACING: dict[str, Any] = {"handlelength": 2.8, "labelspacing": 0.3, "columnspacing": 1, "borderaxespad": 0.1}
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
    chart = chart.laid_out(0.75 * width, 0.75 * height)
    handles = _draw(chart, axes)
    axes.tick_params(labelsize=points)
    if chart.names:
        axes.tick_params(axis="x", labelsize=NAME_POINTS)
        longest = max(len(name) for name in (chart.x_labels or {0: ""}).values())
        figure.set_figheight(max(height, longest * LETTER * NAME_POINTS / 72 + 2 * LEAST_FOR_AXES))
    for text in (axes.title, axes.xaxis.label, axes.yaxis.label):
        text.set_fontsize(points)
    FigureCanvasAgg(figure)  # Texts can be measured only on a canvas.
    if handles:
        _add_legend(figure, handles, chart)
    _fit_texts(axes, chart)
    return axes


def _add_legend(figure: Figure, handles: list[tuple[Any, str]], chart: Chart) -> None:
    """Put the legend beside a wide figure's axes, or else below them, in the largest type that leaves them room.

    If no type does, the figure grows by as much as the legend needs.
    """
    (width, height), formulas = figure.get_size_inches(), _formulas(chart)
    lines = [line for line, _ in handles]

    def legend(size: float, columns: int, most_width: float, place: Any) -> Legend:
        letters = max(int((most_width / columns * 72 / size - LEGEND_KEY) / LETTER), 12)
        labels = [label if label in formulas else _wrapped(label, letters) for _, label in handles]
        made = figure.legend(lines, labels, loc=place, ncols=columns, fontsize=size, frameon=False, **_LEGEND_SPACING)
        _as_text(made, chart)
        return made

    def inches(*layout: Any) -> tuple[float, float]:
        box = (made := legend(*layout)).get_window_extent()
        made.remove()
        return box.width / figure.dpi, box.height / figure.dpi

    for size in (8, 7) if width >= WIDE else ():
        beside = size, 1, 0.36 * width, "outside right upper"
        if (needed := inches(*beside))[0] <= 0.42 * width and needed[1] <= height - 0.1:
            legend(*beside)
            return
    for size in (7, 6):
        layouts = [(size, columns, width - 0.15, "outside lower center") for columns in range(1, 7)]
        sizes = {layout: inches(*layout) for layout in layouts[: len(handles)]}
        best = min(sizes, key=lambda layout: (sizes[layout][0] > width - 0.05, round(sizes[layout][1], 2)))
        if sizes[best][1] <= MOST_FOR_LEGEND * height:
            break
    legend(*best)
    figure.set_figheight(max(height, (1 - MOST_FOR_LEGEND) * height + sizes[best][1]))


def _fit_texts(axes: Axes, chart: Chart) -> None:
    """Break the title and the names of the axes into lines that are no longer than the axes. A formula shrinks."""
    figure, wholes = axes.figure.figure, [chart.title, chart.xlabel, chart.ylabel]
    assert isinstance(figure, Figure)
    below = figure.legends if figure.get_figwidth() < WIDE else []
    for _ in range(8):
        taken = sum(part.get_window_extent().height for part in (axes.title, axes.xaxis.label, *below)) / figure.dpi
        figure.set_figheight(max(figure.get_figheight(), taken + LEAST_FOR_AXES))
        figure.draw_without_rendering()
        fitted = True
        for text, whole in zip((axes.title, axes.xaxis.label, axes.yaxis.label), wholes, strict=True):
            side = "height" if text is axes.yaxis.label else "width"
            if (share := getattr(axes.bbox, side) / max(getattr(text.get_window_extent(), side), 1)) >= 1:
                continue
            fitted = False
            if isinstance(whole, Mathematics):  # A line break would cut a formula in two.
                text.set_fontsize(0.97 * share * float(text.get_fontsize()))
            else:
                longest = max(map(len, text.get_text().split("\n")))
                text.set_text(_wrapped(printable(whole), max(int(0.97 * share * longest), 10)))
        if fitted:
            return


def _wrapped(text: str, letters: int) -> str:
    """Break a text into lines, but not within a setting such as `Ps = 0.01`."""
    return textwrap.fill(text.replace(" = ", "\0=\0"), letters, break_on_hyphens=False).replace("\0", " ")


def draw_on(chart: Chart, axes: Axes) -> None:
    """Draw the chart on the caller's axes, which keep what they already show."""
    earlier = list(zip(*axes.get_legend_handles_labels(), strict=True))
    limits = (axes.get_xlim(), axes.get_ylim()) if axes.has_data() else None
    chosen = chart.xlim, chart.ylim
    chart = chart.laid_out(axes.bbox.width / axes.figure.dpi, axes.bbox.height / axes.figure.dpi)
    handles = {label: handle for handle, label in (*earlier, *_draw(chart, axes))}
    if limits:
        axes.set(xlim=_spanning(limits[0], chart.x_limits), ylim=_spanning(limits[1], chart.y_limits))
        axes.set(xlim=chosen[0], ylim=chosen[1])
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
    axes.set_autoscale_on(False)  # The chart has its own limits, and scaling to a single point would warn.
    handles = [(_draw_series(series, axes), printable(series.label)) for series in chart.series]
    for x, style in chart.verticals:
        axes.axvline(x, alpha=0.7, **_look(style) | {"linewidth": 0.8})
    handles += [(axes.plot([], [], label=label, **_look(style))[0], label) for label, style in chart.keys.items()]
    if ticks := chart.x_labels:
        turned: dict[str, Any] = {"rotation": 90, "parse_math": False, "usetex": False} if chart.names else {}
        axes.set_xticks(list(ticks), list(map(printable, ticks.values())), **turned)
        axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set(xlim=chart.x_limits, ylim=chart.y_limits)
    setters: list[Any] = [axes.set_title, axes.set_xlabel, axes.set_ylabel]
    for setter, text in zip(setters, (chart.title, chart.xlabel, chart.ylabel), strict=True):
        setter(printable(text), parse_math=isinstance(text, Mathematics), usetex=False)
    axes.grid(which="major", alpha=0.35)
    axes.grid(which="minor", alpha=0.12)
    return [(handle, label) for handle, label in handles if label]


def _draw_series(series: Series, axes: Axes) -> Any:
    look, seen = _look(series.style), [mark for mark in series.marks if not mark.bound]
    colour, alone = look["color"], _look(series.style._replace(dashes=None))
    [line] = axes.plot([mark.x for mark in seen], [mark.y for mark in seen], label=printable(series.label), **look)
    if bars := [(mark.x, mark.low, mark.high) for mark in seen if None not in (mark.low, mark.high)]:
        axes.vlines(*zip(*bars, strict=True), color=colour, linewidth=0.9, zorder=1.9)
    for mark in series.marks:
        x = mark.x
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
    look = {"color": f"#{style.colour}", "linestyle": line, "linewidth": 1.1, "markersize": 4.5}
    return look | _MARKERS[style.marker]


def _as_text(legend: Legend, chart: Chart) -> None:
    """Keep matplotlib from reading a label as mathematics, unless the user has asked for that."""
    for text in legend.get_texts():
        text.set(parse_math=text.get_text() in _formulas(chart), usetex=False)


def _formulas(chart: Chart) -> set[str]:
    return {series.label for series in chart.series if isinstance(series.label, Mathematics)}
