"""Writes a chart as a picture for LaTeX's pgfplots, to be read with \\input."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

from gpuseq.report.latex import escaped
from gpuseq.report.plot.chart import Chart, Mathematics, Series, Style

DEFAULT_SIZE = 3.4, 2.9  # In inches, this fits one column of a two-column paper.
LETTER, LEGEND_KEY = 3.7, 32  # A letter and a legend's sample line are about so many points wide.
FARTHEST = 3  # TeX cannot compute with a mark that lies more than this many lengths of an axis outside it.
_MARKERS = {
    None: ("none", ""),
    "circle": ("*", ""),
    "square": ("square*", ""),
    "up": ("triangle*", "scale=1.3"),
    "diamond": ("diamond*", "scale=1.3"),
    "pentagon": ("pentagon*", "scale=1.15"),
    "left": ("triangle*", "scale=1.3, rotate=90"),
    "right": ("triangle*", "scale=1.3, rotate=270"),
    "down": ("triangle*", "scale=1.3, rotate=180"),
    "cross": ("x", "scale=1.6"),
    "plus": ("+", "scale=1.6"),
    "star": ("star", "scale=1.6"),
    "open": ("*", "fill=white"),
    "ring": ("o", "scale=2.6, thin"),
    "arrow": (r"text, text mark={$\downarrow$}", ""),
}


def pgfplots_text(chart: Chart, size: tuple[float, float] | None) -> str:
    width, height = size or DEFAULT_SIZE
    chart = chart.laid_out(width - 0.6, height - 0.6)
    entries = [(series.label, series.style) for series in chart.series if series.label] + list(chart.keys.items())
    # The legend is centred under the axes, which start about 0.3 inches right of the middle. Widths are in points.
    room, longest = (width - 0.6) * 72, LETTER * max((len(label) for label, _ in entries), default=0) + LEGEND_KEY
    wrapping = f", nodes={{text width={room - LEGEND_KEY:.0f}pt, text depth=, align=left}}" * (longest > room)
    options = [
        f"width={width:.4g}in, height={height:.4g}in",
        f"xmode={'log' if chart.log_x else 'normal'}, ymode={'log' if chart.log_y else 'normal'}",
        "xmin={:.6g}, xmax={:.6g}, ymin={:.6g}, ymax={:.6g}".format(*chart.x_limits, *chart.y_limits),
        *(f"{name}={{{_typeset(getattr(chart, name))}}}" for name in ("title", "xlabel", "ylabel")),
        f"title style={{align=center, text width={width - 0.65:.3g}in}}",
        r"font=\footnotesize, xlabel near ticks, ylabel near ticks, scaled ticks=false",
        f"ylabel style={{align=center, text width={height - 0.4:.3g}in}}",
        "grid=major, grid style={black!12}, mark size=1.6pt",
        r"legend style={font=\scriptsize, draw=none, at={(0.5,0)}, anchor=north, yshift=-2.8em" + wrapping + "}",
        "legend style={/tikz/every even column/.append style={column sep=4pt}}",
        f"legend cell align=left, legend columns={max(int(room / longest), 1)}",
    ]
    if ticks := chart.x_labels:
        texts = (f"{{{escaped(text)}}}" if chart.names else text for text in ticks.values())
        options.append(f"xtick={{{','.join(f'{tick:g}' for tick in ticks)}}}, xticklabels={{{','.join(texts)}}}")
    if chart.names:  # The names hang under the axes, so the legend goes under the label that follows them.
        options.append(r"x tick label style={rotate=90, anchor=east, font=\tiny}")
        options.append("legend style={at={(xticklabel cs:0.5)}, yshift=1.2em}")
    lines = [
        r"% Needs \usepackage{pgfplots}.",
        r"\begin{tikzpicture}",
        r"\begin{axis}[",
        *(f"  {option}," for option in options),
        "]",
    ]
    for label, style in entries:
        lines += [rf"\addlegendimage{{{_look(style)}}}", rf"\addlegendentry{{{_typeset(label)}}}"]
    for x, style in chart.verticals:
        if _is_near(x, chart.x_limits, chart.log_x):
            lines.append(_plot(_look(style) + ", thin", [(x, end) for end in chart.y_limits]))
    for series in chart.series:
        near = [
            mark
            for mark in series.marks
            if _is_near(mark.x, chart.x_limits, chart.log_x) and _is_near(mark.y, chart.y_limits, chart.log_y)
        ]
        lines += _series_lines(replace(series, marks=near), *chart.y_limits)
    return "\n".join([*lines, r"\end{axis}", r"\end{tikzpicture}"]) + "\n"


def _is_near(value: float, limits: tuple[float, float], logarithmic: bool) -> bool:
    at, low, high = (math.log(end) if logarithmic else end for end in (value, *limits))
    return -FARTHEST <= (at - low) / (high - low) <= 1 + FARTHEST


def _typeset(text: str) -> str:
    if not isinstance(text, Mathematics):
        return escaped(text)
    parts = re.split(r"(?<!\\)\$", text)
    return "".join(f"${part}$" if index % 2 else escaped(part.replace("\\$", "$")) for index, part in enumerate(parts))


def _series_lines(series: Series, bottom: float, top: float) -> Iterator[str]:
    """Yield the commands that draw a curve's bars, its line and its special marks."""
    style, colour = series.style, _colour(series.style)
    for mark in series.marks:
        if mark.low is not None and mark.high is not None and mark.low < top and mark.high > bottom:
            ends = (f"(axis cs:{mark.x:.6g},{min(max(end, bottom), top):.6g})" for end in (mark.high, mark.low))
            yield rf"\draw[{colour}{', ->' * mark.bound}] {' -- '.join(ends)};"
    alone = style._replace(dashes=None)
    for look, marks in (
        (_look(style), [mark for mark in series.marks if not mark.bound]),
        (_look(alone), [mark for mark in series.marks if mark.bound]),
        (_look(alone, "fill=white"), [mark for mark in series.marks if mark.hollow]),
        (_look(alone._replace(marker="ring")), [mark for mark in series.marks if mark.ringed]),
    ):
        if marks:
            yield _plot(look, ((mark.x, mark.y) for mark in marks))


def _plot(look: str, places: Iterable[tuple[float, float]]) -> str:
    return rf"\addplot[{look}, forget plot] coordinates {{{' '.join(f'({x:.6g},{y:.6g})' for x, y in places)}}};"


def _colour(style: Style) -> str:
    return "color={{rgb,255:red,{};green,{};blue,{}}}".format(*bytes.fromhex(style.colour))


def _look(style: Style, filling: str = "") -> str:
    marker, options = _MARKERS[style.marker]
    pattern = " ".join(f"{('on', 'off')[index % 2]} {length:g}pt" for index, length in enumerate(style.dashes or ()))
    line = "only marks" if style.dashes is None else f"dash pattern={pattern}" if pattern else "solid"
    options = ", ".join(filter(None, ("solid", options, filling)))
    return f"{_colour(style)}, semithick, {line}, mark={marker}, mark options={{{options}}}"
