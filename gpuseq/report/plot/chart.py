"""Describes what a figure shows, whichever program draws it."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

# These are Okabe and Ito's colours, which the colour-blind can tell apart. In grey, markers and dashes do that.
COLOURS = ("0072B2", "D55E00", "009E73", "000000", "CC79A7", "E69F00", "56B4E9")
SOLID_MARKERS = ("circle", "square", "up", "diamond", "pentagon", "left", "right", "down")
DASHES = ((), (5, 2), (1, 1.5), (6, 2, 1, 2), (3, 1.5, 1, 1.5, 1, 1.5))
"""Each pattern gives the lengths of line and gap in turn, in points."""
MOST_CURVES = len(SOLID_MARKERS) * len(DASHES)
GREY = "555555"
NAME_INCHES = 0.11  # Each name of a ranked list takes this much of the axis.
ARROW_INCHES = 0.22
MOST_DECADES = 16  # A logarithmic vertical axis spans no more, unless its range is given.
Limits = tuple[float | None, float | None]


class Mathematics(str):
    """A text of the user's in which `$...$` is mathematics. Any other text is shown as it is."""


class Style(NamedTuple):
    colour: str = GREY
    marker: str | None = None
    dashes: tuple[float, ...] | None = None
    """With None, no line is drawn."""

    @classmethod
    def of_curve(cls, index: int) -> "Style":
        return cls(*(choices[index % len(choices)] for choices in (COLOURS, SOLID_MARKERS, DASHES)))  # type: ignore[arg-type]


class Mark(NamedTuple):
    x: float
    y: float
    low: float | None = None
    high: float | None = None
    bound: bool = False
    """The frames give no value: y is an upper bound, with an arrow down to `low`."""
    hollow: bool = False
    ringed: bool = False


@dataclass
class Series:
    label: str
    style: Style
    marks: list[Mark]
    is_reference: bool = False
    """It is a bound beside simulated curves, and may fall far below them."""


@dataclass
class Chart:
    title: str
    xlabel: str
    ylabel: str
    series: list[Series]
    log_x: bool = True
    log_y: bool = True
    verticals: list[tuple[float, Style]] = field(default_factory=list)
    keys: dict[str, Style] = field(default_factory=dict)
    """These entries of the legend explain kinds of mark, and belong to no curve."""
    xlim: Limits = (None, None)
    ylim: Limits = (None, None)
    """The ends of the axes that the user has chosen."""
    names: list[str] = field(default_factory=list)
    """In a ranked list, these are the names of the candidates at x = 1, 2 and so on."""

    @property
    def marks(self) -> list[Mark]:
        return [mark for series in self.series for mark in series.marks]

    @property
    def x_limits(self) -> tuple[float, float]:
        places = [*(mark.x for mark in self.marks), *(x for x, _ in self.verticals)]
        return _chosen(self.xlim, _padded(places, self.log_x), self.log_x)

    @property
    def y_limits(self) -> tuple[float, float]:
        """Span the marks within `x_limits`. A bar or a bound may leave the figure, if it would shrink the curves."""
        left, right = self.x_limits
        shown = [(series, mark) for series in self.series for mark in series.marks if left <= mark.x <= right]
        marks = [mark for _, mark in shown] or self.marks
        floor = 0.0
        if self.log_y:
            lowest = min([mark.y for series, mark in shown if not series.is_reference] or [mark.y for mark in marks])
            floor = max(lowest / 10, max(mark.y for mark in marks) / 10**MOST_DECADES)
        heights = [max(y, floor) for mark in marks for y in (mark.y, mark.low, mark.high) if y is not None]
        bottom, top = _padded(heights, self.log_y)
        if self.log_y and max(heights) <= 1:  # A share cannot pass 1, but a mark at 1 needs some room.
            top = min(top, (1 / bottom) ** 0.02, 1.5)
        return _chosen(self.ylim, (bottom, top), self.log_y)

    @property
    def x_ticks(self) -> list[float] | None:
        """The ticks of the horizontal axis, or None if the usual ones, such as powers of ten, are enough."""
        low, high = self.x_limits
        places = sorted({mark.x for mark in self.marks if low <= mark.x <= high})
        if not self.log_x or (high < 10 * low and places and all(place % 1 == 0 for place in places)):
            return places if 0 < len(places) <= 12 else None
        if high > 200 * low:
            return None
        steps = (1, 3) if high > 40 * low else (1, 2, 5) if high > 6 * low else (1, 1.5, 2, 3, 4, 5, 7)
        powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)))
        ticks = [tick for power in powers for step in steps if low <= (tick := float(f"{step}e{power}")) <= high]
        return ticks if len(ticks) > 1 else [float(f"{low + (high - low) * share:.3g}") for share in (0.15, 0.5, 0.85)]

    @property
    def x_labels(self) -> dict[float, str] | None:
        """The ticks of the horizontal axis with their texts, or None for the usual ones."""
        low, high = self.x_limits
        named = {float(place): name for place, name in enumerate(self.names, 1) if low <= place <= high}
        return named or {tick: f"{tick:g}" for tick in self.x_ticks or ()} or None

    def laid_out(self, width: float, height: float) -> "Chart":
        """Give the arrows their lengths, and end a ranked list where its names no longer fit.

        `width` and `height` are about those of the axes, in inches.
        """
        chart = self
        if self.names:
            first, last = (self.xlim[0] or 0.5), self.xlim[1]
            room = max(width // NAME_INCHES, 1)
            last = last or min(first + room, len(self.names) + 0.5)
            chart = replace(self, xlim=(first, last), names=self.names if last - first <= room else [])
        bottom, top = chart.y_limits

        def with_arrow(mark: Mark) -> Mark:
            return mark._replace(low=mark.y * (bottom / top) ** (ARROW_INCHES / height), high=mark.y)

        series = [
            replace(curve, marks=[with_arrow(mark) if mark.bound else mark for mark in curve.marks])
            for curve in self.series
        ]
        return replace(chart, series=series, xlim=chart.x_limits, ylim=(bottom, top))


def _chosen(given: Limits, automatic: tuple[float, float], logarithmic: bool) -> tuple[float, float]:
    """Take the ends that are given. An automatic end gives way if the other one has passed it."""
    low, high = (end if end is not None else own for end, own in zip(given, automatic, strict=True))
    if low < high:
        return low, high
    if given[0] is None:
        return high / 10 if logarithmic else high - 1, high
    return low, low * 10 if logarithmic else low + 1


def _padded(values: list[float], logarithmic: bool) -> tuple[float, float]:
    """Return the range of some values, with a margin of a twentieth on each side."""
    low, high = min(values), max(values)
    if logarithmic:
        margin = min((high / low) ** 0.05, 3) if high > low else 2
        return low / margin, high * margin
    margin = 0.05 * (high - low) or 0.5 * abs(high) or 1
    return low - margin, high + margin
