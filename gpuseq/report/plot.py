"""Log-log plots of results."""

import io
import math
import textwrap
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from gpuseq.campaign.results.result import Result
from gpuseq.errors import InputError, check_choice
from gpuseq.io.atomic import replace_file
from gpuseq.io.outputs import check_output
from gpuseq.report.curves import AXES, describe, group_curves, position
from gpuseq.report.results import chosen_settings, split_settings
from gpuseq.support.notes import Note
from gpuseq.theory.cutoff import cutoff
from gpuseq.theory.intervals import Z

QUANTITIES = {
    "ber": "bit error rate, all frames",
    "ber_finished": "bit error rate, finished frames",
    "fer": "frame error rate",
    "nu": "effort ratio ν = trellis nodes / forward steps",
    "effort": "share of frames that take at least so many steps",
}
SUFFIXES = (".png", ".svg", ".pdf")
MANY_GIVE_UPS = 0.01
MOST_CURVES = 40
MARKERS = "os^Dv"
Published = Callable[[Result], float | None]


def check_picture(path: Path, quantity: str, axis: str | None) -> None:
    check_choice("--y", quantity, QUANTITIES)
    check_choice("--x", axis or "p", AXES)
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"the picture {path} must end in .png, .svg or .pdf")
    check_output(path)


def plot(
    results: Sequence[Result],
    path: Path,
    quantity: str,
    note: Note,
    axis: str | None = None,
    title: str | None = None,
    published: Published | None = None,
) -> None:
    """`published` gives the paper's value for a result, to be drawn beside it."""
    check_picture(path, quantity, axis)
    shown = [result for result in results if getattr(result, "steps" if quantity == "effort" else quantity) is not None]
    if not shown:
        raise InputError(f"no point has a value of {quantity}")
    figure = Figure(figsize=(9.5, 5.8), layout="constrained")
    axes = figure.add_subplot(xscale="log", yscale="log", ylabel=QUANTITIES[quantity])
    shared = (
        _draw_effort(axes, shown)
        if quantity == "effort"
        else _draw_curves(axes, shown, quantity, axis, published, note)
    )
    axes.set_title(textwrap.fill(shared if title is None else title, 80), fontsize=10, parse_math=False)
    axes.grid(which="major", alpha=0.35)
    axes.grid(which="minor", alpha=0.12)
    if axes.get_legend_handles_labels()[0]:
        for text in figure.legend(loc="outside right upper", fontsize=8, frameon=False).get_texts():
            text.set_parse_math(False)
    buffer = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(buffer, format=path.suffix[1:].lower(), dpi=120)
    replace_file(path, buffer.getvalue())


def _style(index: int, count: int) -> dict[str, Any]:
    if count > MOST_CURVES:
        raise InputError(
            f"these results make {count} curves; the limit is {MOST_CURVES}: plot fewer files, or give --x"
        )
    return {
        "color": f"C{index % 10}",
        "linestyle": ("-", "-.", (0, (6, 1)), (0, (3, 1, 1, 1, 1, 1)))[index // 10],
        "linewidth": 1.2,
    }


def _draw_curves(
    axes: Axes, results: list[Result], quantity: str, axis: str | None, published: Published | None, note: Note
) -> str:
    curves = group_curves(results, axis)
    placed = [place for result in results if (place := position(result, curves.axis)) > 0]
    if not placed:
        raise InputError(f"every point has {curves.axis} = 0, which a logarithmic axis cannot show")
    if len(placed) < len(results):
        note(f"{len(results) - len(placed)} point(s) at {curves.axis} = 0 are left out: the axis is logarithmic")
    keys: dict[str, dict[str, Any]] = {}
    if min(placed) == max(placed):
        axes.set_xlim(placed[0] / 3, placed[0] * 3)
    for index, (label, members) in enumerate(curves.members.items()):
        style, marker = _style(index, len(curves.members)), MARKERS[index % len(MARKERS)]
        members = [result for result in members if position(result, curves.axis) > 0]
        x = np.array([position(result, curves.axis) for result in members])
        y, low, high = np.array([_with_ends(result, quantity) for result in members]).reshape(-1, 3).T
        seen, color = y > 0, style["color"]
        axes.plot(x[seen], y[seen], marker=marker, markersize=4, label=label, **style)
        axes.vlines(x[seen], low[seen], high[seen], color=color, linewidth=1)
        if not seen.all():
            axes.errorbar(x[~seen], high[~seen], high[~seen] / 2, uplims=True, linestyle="", marker="_", color=color)
            keys["no errors: upper bound"] = {"marker": "v", "linestyle": ""}
        if (failed := np.array([result.gave_up > MANY_GIVE_UPS * result.frames for result in members], bool)).any():
            ring: dict[str, Any] = {"marker": "o", "markersize": 11, "fillstyle": "none", "linestyle": ""}
            axes.plot(x[failed], np.where(seen, y, high)[failed], color=color, **ring)
            keys["over 1% of frames gave up"] = ring
        if published is not None:
            theirs: dict[str, Any] = {"marker": "x", "markersize": 6, "linestyle": ":", "linewidth": 0.8}
            axes.plot(x, [published(result) or math.nan for result in members], color=color, **theirs)
            keys["the paper"] = theirs
        limit = _cutoff(members[0]) if members and curves.axis == "p" else None
        if limit is not None and min(placed) / 2 <= limit <= 2.5 * max(placed):
            axes.axvline(limit, color=color, linestyle=(index * 2.5, (4, 4)), linewidth=0.9, alpha=0.7)
            keys["cutoff"] = {"linestyle": "--", "linewidth": 0.9}
    for label, key in keys.items():
        axes.plot([], [], color="0.3", label=label, **key)
    axes.set_xlabel(AXES[curves.axis])
    if max(placed) < 300 * min(placed):
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5) if max(placed) > 3 * min(placed) else range(1, 10)))
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
    return curves.title


def _with_ends(result: Result, quantity: str) -> tuple[float, float, float]:
    if quantity != "nu":
        return getattr(result, quantity), getattr(result, quantity + "_low"), getattr(result, quantity + "_high")
    assert result.nu and result.steps
    spread = Z * (result.steps_se or 0) / result.steps
    return result.nu, result.nu / (1 + spread), result.nu / max(1 - spread, 0.1)


def _cutoff(result: Result) -> float | None:
    """On the curve's own axis: the larger of Pi and Pd."""
    if (
        not result._point.decoder.kind.has_cutoff
        or result._point.sizes_vary
        or result.p_ins is None
        or result.p_del is None
    ):
        return None
    alpha = result.p_del / result.p_ins if result.p_ins else math.inf
    changes = {"max_ins": result.max_ins, "max_del": result.max_del}
    found = cutoff(result._point.code, traces=result.traces, alpha=alpha, p_sub=result.p_sub or 0, **changes)  # type: ignore[arg-type]
    return None if found.p is None else max(found.p_ins or 0, found.p_del or 0)


def _draw_effort(axes: Axes, results: list[Result]) -> str:
    settings = [chosen_settings(result) for result in results]
    shared, differing = split_settings(settings)
    for index, (result, own) in enumerate(zip(results, settings, strict=True)):
        counts, edges = result.step_histogram
        at_least = counts[::-1].cumsum()[::-1] / result.frames
        used = (at_least > 0) & (edges[:-1] >= max(edges[np.flatnonzero(counts[1:])[:1] + 1].sum(), 1))
        label = describe({name: own[name] for name in differing})
        axes.plot(
            edges[:-1][used], at_least[used], marker=".", markersize=3, label=label, **_style(index, len(results))
        )
    axes.set_xlabel("forward steps")
    return describe(shared)
