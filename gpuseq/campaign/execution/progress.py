"""How far a running campaign has come, and how long it will still take."""

import html
import math
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpuseq.campaign.execution.accumulator import TallyAccumulator
from gpuseq.campaign.plan.projection import DRAWS, guesses_from_neighbours, project_point, quantiles
from gpuseq.model.measurement import Rate
from gpuseq.support.arrays import Array
from gpuseq.support.records import html_table
from gpuseq.support.values import clock

NOTEBOOK_PAUSE_SECONDS, NOTEBOOK_ROWS = 1.0, 20


@dataclass(frozen=True)
class CampaignProgress:
    """A snapshot of a running campaign, as rows of a table and one line that sums them up."""

    points: Sequence[TallyAccumulator]
    speeds: Sequence[float]
    """For each point, the frames a second of all workers together; 0 while that is not known."""
    deadline: float | None
    """The run ends when `time.monotonic` reaches this."""

    @cached_property
    def _seconds_left(self) -> float:
        return math.inf if self.deadline is None else max(self.deadline - time.monotonic(), 0)

    @cached_property
    def _projections(self) -> dict[int, tuple[Array, str]]:
        """Draw the seconds that each point under way still needs, and name what will end it."""
        found = {}
        for index, (own, guess) in enumerate(zip(self.points, guesses_from_neighbours(self.points), strict=True)):
            if self.speeds[index] and not own.done:
                projection = project_point(own, guess)
                seconds = projection.frames / self.speeds[index]
                is_cut_short = quantiles(seconds)[0] > self._seconds_left
                found[index] = (
                    np.minimum(seconds, self._seconds_left),
                    "max_time" if is_cut_short else projection.ends_by,
                )
        return found

    def row(self, index: int) -> dict[str, Any]:
        progress, (seconds, ends_by) = self.points[index], self._projections.get(index, (None, None))
        point, tally = progress.job.point, progress.entry.tally
        measured = defaultdict(Rate, point.measurement.rates(point, tally))
        effective, chances = measured[progress.rule.stop_on].effective_errors, vars(point.nominal).values()
        return {
            "point": f"{point.code.name} {point.decoder.name} x{point.traces}" + " rare" * point.source.is_weighted,
            "pi/pd/ps": "/".join(f"{value:g}".removeprefix("0" if value else "") for value in chances),
            "frames": tally.frames,
            "errors": tally.frame_errors if effective is None else round(effective),
            **{name: None if (value := measured[name].value) is None else f"{value:.1e}" for name in ("ber", "fer")},
            "frames/s": round(tally.frames / tally.seconds) if tally.seconds else None,
            "left": "done" if progress.done else None if seconds is None else _span(seconds, with_ends=False),
            "ends by": progress.met or ends_by,
        }

    @property
    def summary(self) -> str:
        done = sum(progress.done for progress in self.points)
        seconds = sum((draws for draws, _ in self._projections.values()), np.zeros(DRAWS))
        if done + len(self._projections) < len(self.points):  # Some have not been timed, so there is no upper end.
            seconds = np.where(seconds > quantiles(seconds)[1], math.inf, seconds)
        seconds = np.minimum(seconds, self._seconds_left)
        left = f", {_span(seconds, with_ends=True)} left" if quantiles(seconds)[1] >= 1 else ""
        return f"{done} of {len(self.points)} points done{left}"


def _span(seconds: Array, with_ends: bool) -> str:
    median, low, high = quantiles(seconds)
    if median == math.inf:
        return "no end in sight" if low == math.inf else f"at least {clock(low)}"
    if not with_ends or clock(low) == clock(high):
        return f"about {clock(median)}"
    return f"about {clock(median)} ({clock(low)} {'or more' if high == math.inf else f'to {clock(high)}'})"


@contextmanager
def notebook_progress() -> Iterator[Callable[[CampaignProgress], None]]:
    """Give a function that shows a run's status, if this is a Jupyter kernel. The table goes when the run ends."""
    ipython: Any = sys.modules.get("IPython")
    if ipython is None or not hasattr(ipython.get_ipython(), "kernel"):
        yield lambda status: None
        return
    handle, due = None, time.monotonic() + NOTEBOOK_PAUSE_SECONDS

    def report(status: CampaignProgress) -> None:
        nonlocal handle, due
        if (now := time.monotonic()) < due:
            return
        unfinished = [index for index, point in enumerate(status.points) if not point.done]
        table = html_table([status.row(index) for index in unfinished[:NOTEBOOK_ROWS]])
        content = {"text/html": f"{table}<p>{html.escape(status.summary)}</p>", "text/plain": status.summary}
        if handle is None:
            handle = ipython.display.display(content, raw=True, display_id=True)
        else:
            handle.update(content, raw=True)
        # Drawing the table may take at most a fiftieth of the time.
        due = now + max(NOTEBOOK_PAUSE_SECONDS, 50 * (time.monotonic() - now))

    try:
        yield report
    finally:
        if handle is not None:
            handle.update({"text/html": "", "text/plain": ""}, raw=True)
