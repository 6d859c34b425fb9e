"""Draws figures of results: as pictures, as pgfplots for LaTeX, or on the caller's axes."""

import os
import re
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.mathtext import MathTextParser

from gpuseq.errors import InputError, check_choice, check_range
from gpuseq.files.atomic import replace_file
from gpuseq.files.outputs import check_output
from gpuseq.report.plot.chart import (
    COLOURS,
    GREY,
    MOST_CURVES,
    SOLID_MARKERS,
    Chart,
    Limits,
    Mathematics,
    Series,
    Style,
)
from gpuseq.report.plot.content import QUANTITIES, chart_of
from gpuseq.report.plot.overlay import read_overlay
from gpuseq.report.plot.pgfplots import pgfplots_text
from gpuseq.report.plot.picture import draw_on, figure_of, picture_bytes
from gpuseq.report.plot.ranking import ranked_quantity
from gpuseq.results.result import Result, in_one_spelling
from gpuseq.results.saving import Paths, as_paths, load
from gpuseq.results.where import Where, chosen, conditions
from gpuseq.support.notes import Note, log_note
from gpuseq.support.values import joined, named, number

SUFFIXES = (".png", ".svg", ".pdf", ".tex")
_INCHES = {"in": 1, "cm": 1 / 2.54, "mm": 1 / 25.4, "pt": 1 / 72.27}
_OVERLAY_MARKERS = "cross", "plus", "star"


def plot(
    results: Result | Iterable[Result] | Paths,
    ax: Axes | None = None,
    *,
    output: str | os.PathLike[str] | None = None,
    y: str | None = None,
    x: str | None = None,
    where: Where = None,
    size: str | Sequence[float] | None = None,
    xlim: str | Sequence[float | None] | None = None,
    ylim: str | Sequence[float | None] | None = None,
    overlay: Paths = (),
    labels: str | Sequence[str] | None = None,
    title: str | None = None,
    xlabel: str | None = None,
    ylabel: str | None = None,
    math: bool = False,
    normal: bool = False,
    note: Note = log_note,
) -> Axes:
    """Draw results as curves, as `gpuseq plot` does. Without `math`, every text is shown as it is.

    Args:
        results: Results, or the files and folders that hold them.
        ax: The matplotlib axes to draw on; by default those of a new figure.
        output: A file to write: PNG, SVG, PDF, or TEX for pgfplots.
        y: "ber", "ber_finished", "fer", "air", "gmi", "nu" or "effort". By default "ber", or what `rank` went by.
        x: The numeric setting along the axis, perhaps a plug-in's; by default the one that gives the fewest curves.
            With "rank", the points are listed, best first.
        where: As for `load`.
        size: Of a new figure: (width, height) in inches, or text such as "8.8x6.5cm".
        xlim: The range of the horizontal axis, such as (0.01, 0.1) or "0.01,0.1". An end may be None or "auto".
        ylim: That of the vertical one.
        overlay: CSV files with others' points.
        labels: For the legend, one for each curve.
        title: By default, the settings that all points share.
        xlabel: The name of the horizontal axis.
        ylabel: The name of the vertical one.
        math: In `labels`, `title`, `xlabel` and `ylabel`, what stands between two `$` is mathematics.
        normal: Draw the normal approximation beside each bound.
        note: Gets remarks, such as which points are left out.

    Returns:
        The axes.
    """
    quantity = (y or "ber").lower().replace("-", "_")
    check_choice("--y", quantity, QUANTITIES)
    path, inches, overlays = None if output is None else Path(output), parse_size(size), as_paths(overlay)
    if path is not None:
        if path.suffix.lower() not in SUFFIXES:
            raise InputError(f"the picture {path} must end in .png, .svg, .pdf or .tex")
        check_output(path, overlays)
    given: list[Any] = [results] if isinstance(results, Result | str | os.PathLike) else list(results)
    loaded = in_one_spelling(given) if all(isinstance(item, Result) for item in given) else load(given, note=note)
    quantity = quantity if y else ranked_quantity(loaded) or quantity
    chart, axis = chart_of(chosen(loaded, conditions(where)), quantity, x, note, normal=normal)
    for_latex = path is not None and path.suffix.lower() == ".tex"
    as_text: Callable[[str], str] = partial(_mathematics, for_latex=for_latex) if math else str
    if labels is not None:
        _relabel(chart, list(map(as_text, [labels] if isinstance(labels, str) else labels)))
    _add_overlays(chart, overlays, axis, quantity, note)
    for name, text in (("title", title), ("xlabel", xlabel), ("ylabel", ylabel)):
        if text is not None:
            setattr(chart, name, as_text(text))
    chart.xlim, chart.ylim = _limits("--xlim", xlim, chart.log_x), _limits("--ylim", ylim, chart.log_y)
    (left, right), (bottom, top) = chart.x_limits, chart.y_limits
    if not any(left <= mark.x <= right and bottom <= mark.y <= top for mark in chart.marks):
        raise InputError("no point lies within the ranges of --xlim and --ylim")
    return rendered(chart, path, inches, ax)


def rendered(
    chart: Chart, path: Path | None, size: tuple[float, float] | None = None, axes: Axes | None = None
) -> Axes:
    """Draw a chart on these axes or on a new figure, and write it to `path` if there is one."""
    if axes is None:
        axes = figure_of(chart, size)
    else:
        draw_on(chart, axes)
    if path is not None:
        kind = path.suffix[1:].lower()
        replace_file(path, pgfplots_text(chart, size).encode() if kind == "tex" else picture_bytes(axes, kind))
    return axes


def parse_size(size: str | Sequence[float] | None) -> tuple[float, float] | None:
    """Return the width and the height in inches.

    >>> parse_size("3.5x2.5"), [round(side, 2) for side in parse_size("88 × 65 mm")]
    ((3.5, 2.5), [3.46, 2.56])
    """
    if size is None:
        return None
    side = r"\s*(\d{1,4}(?:\.\d{0,20})?)\s*(in|cm|mm|pt)?\s*"
    if not (found := re.fullmatch(f"{side}[x×,]{side}", joined(size).lower())):
        raise InputError(f"size {joined(size)!r} must be a width and a height, such as 3.5x2.5 (inches) or 8.8x6.5cm")
    width = float(found[1]) * _INCHES[found[2] or found[4] or "in"]
    height = float(found[3]) * _INCHES[found[4] or found[2] or "in"]
    for name, inches in (("width", width), ("height", height)):
        check_range(f"the figure's {name} in inches", round(inches, 2), 1.5, 40)
    return width, height


def _limits(option: str, given: str | Sequence[float | None] | None, logarithmic: bool) -> Limits:
    """Read the two ends of an axis. None stands for an automatic end.

    >>> _limits("--ylim", "1e-6, 1", True), _limits("--xlim", (None, 0.1), True)
    ((1e-06, 1.0), (None, 0.1))
    """
    if given is None:
        return None, None
    if len(ends := re.split(r"\s*[,:]\s*|\s+", joined(given).strip(" []()").lower())) != 2:
        raise InputError(f"{option} {joined(given)!r} must be the two ends of the axis, such as 1e-6,1")
    low, high = (None if end in ("", "auto", "none") else named(option, number, end) for end in ends)
    for end in (low, high):
        if end is not None and logarithmic and end <= 0:
            raise InputError(f"{option} has {end:g}, which a logarithmic axis cannot show")
        if end is not None:
            check_range(f"an end of {option}", end, 1e-100 if logarithmic else -1e100, 1e100)
    if low is not None and high is not None and low >= high:
        raise InputError(f"{option} must go from the lower end to the higher, not from {low:g} to {high:g}")
    return low, high


def _mathematics(text: str, for_latex: bool) -> Mathematics:
    """Check a text with formulas. LaTeX knows more commands than matplotlib, so for it only the `$` are counted."""
    if len(re.findall(r"(?<!\\)\$", text)) % 2:
        raise InputError(f"with --math, each $ in {text!r} needs a partner: write \\$ for the sign itself")
    try:
        if not for_latex:
            MathTextParser("path").parse(text)
    except ValueError as error:
        raise InputError(f"cannot typeset {text!r}: {str(error).strip().splitlines()[-1]}") from None
    return Mathematics(text)


def _relabel(chart: Chart, labels: list[str]) -> None:
    named_curves = [series for series in chart.series if series.style.marker in (None, *SOLID_MARKERS)]
    if len(labels) != len(named_curves):
        curves = "; ".join(series.label or chart.title for series in named_curves)
        raise InputError(f"there are {len(labels)} label(s) for {len(named_curves)} curve(s), which are: {curves}")
    for series, label in zip(named_curves, labels, strict=True):
        series.label = label


def _add_overlays(chart: Chart, paths: list[Path], axis: str, quantity: str, note: Note) -> None:
    overlaid = [curve for path in paths for curve in read_overlay(path, axis, quantity).items()]
    check_range("the number of curves in the overlays", len(overlaid), 0, MOST_CURVES)
    if overlaid and len(chart.series) == 1 and not chart.series[0].label:
        chart.series[0].label = "simulated"
    for index, (label, marks) in enumerate(overlaid):
        shown = [mark for mark in marks if min(mark.x, mark.y) > 0 or not chart.log_y]
        if len(shown) < len(marks):
            note(f"{len(marks) - len(shown)} point(s) of {label} are left out: a logarithmic axis cannot show 0")
        turn, marker = divmod(index, len(_OVERLAY_MARKERS))
        colour = (GREY, *reversed(COLOURS))[turn % (len(COLOURS) + 1)]
        chart.series.append(Series(label, Style(colour, _OVERLAY_MARKERS[marker], (0.6 + 2 * turn, 1.6)), shown))
