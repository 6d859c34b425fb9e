"""Progress on standard error: a live table on a terminal, and plain lines elsewhere."""

import contextlib
import sys
import time
from collections import defaultdict
from typing import TYPE_CHECKING, Any, Self

from gpuseq.model.measurement import Rate
from gpuseq.report.formats import aligned, cell, print_note, printable

if TYPE_CHECKING:
    from rich.live import Live

    from gpuseq.campaign.execution.coordinator import Status

PLAIN_SECONDS = 5.0
PLAIN_ROWS = 12


class Display:
    def __init__(self) -> None:
        self._live: Live | None = None
        self._terminal = sys.stderr.isatty()
        self._started = time.monotonic()
        self._due = self._started + (0 if self._terminal else PLAIN_SECONDS)
        self._shown: dict[str, int] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._live is not None:
            with contextlib.suppress(OSError):
                self._live.stop()

    def note(self, text: str) -> None:
        if self._live is None:
            print_note(text)
        else:
            with contextlib.suppress(OSError):
                self._live.console.print(printable(text), markup=False, highlight=False, emoji=False)

    def report(self, status: "Status") -> None:
        if (now := time.monotonic()) < self._due:
            return
        if self._terminal:
            self._show_table(status)
        else:
            self._show_lines(status)
        # Less often when there are very many points, or when a log has grown for long.
        pause = 0.0 if self._terminal else min(max(PLAIN_SECONDS, (now - self._started) / 10), 600)
        self._due = now + max(pause, 100 * (time.monotonic() - now) * (len(status.points) > 100))

    def _show_lines(self, status: "Status") -> None:
        moved = [
            index
            for index, progress in enumerate(status.points)
            if not progress.done and self._shown.get(progress.job.point.id, 0) != progress.entry.tally.frames
        ]
        for index in moved[:PLAIN_ROWS]:
            self._shown[status.points[index].job.point.id] = status.points[index].entry.tally.frames
            self.note(", ".join(f"{name} {cell(value)}" for name, value in _row(status, index).items()))
        self.note(_summary(status))

    def _show_table(self, status: "Status") -> None:
        from rich.console import Console
        from rich.live import Live
        from rich.text import Text

        if self._live is None:
            self._live = Live(console=Console(stderr=True), auto_refresh=False, transient=True, redirect_stdout=False)
            self._live.start()
        room = max(self._live.console.height - 4, 1)
        shown = [
            index for index, progress in enumerate(status.points) if len(status.points) <= room or not progress.done
        ][:room]
        lines = [*aligned([_row(status, index) for index in shown]), _summary(status)]
        with contextlib.suppress(OSError):
            self._live.update(Text("\n".join(lines), no_wrap=True, overflow="crop"), refresh=True)


def _row(status: "Status", index: int) -> dict[str, Any]:
    progress, left = status.points[index], status.seconds_left(index)
    point, tally = progress.job.point, progress.entry.tally
    measured = defaultdict(Rate, point.measurement.rates(point, tally))
    rates, effective = (
        {name: measured[name].value for name in ("ber", "fer")},
        measured[progress.rule.stop_on].effective_errors,
    )
    return {
        "point": f"{point.code.name} {point.decoder.name} x{point.traces}" + " rare" * point.source.is_weighted,
        "pi/pd/ps": "/".join(f"{value:g}".removeprefix("0" if value else "") for value in vars(point.nominal).values()),
        "frames": tally.frames,
        "errors": tally.frame_errors if effective is None else round(effective),
        **{rate: None if value is None else f"{value:.1e}" for rate, value in rates.items()},
        "frames/s": round(tally.frames / tally.seconds) if tally.seconds else None,
        "left": "done" if progress.done else None if left is None else _clock(left),
    }


def _summary(status: "Status") -> str:
    left = sum(status.seconds_left(index) or 0 for index in range(len(status.points)))
    if status.deadline is not None:
        left = min(left, status.deadline - time.monotonic())
    done = sum(progress.done for progress in status.points)
    return f"{done} of {len(status.points)} points done" + (f", at least {_clock(left)} left" if left >= 1 else "")


def _clock(seconds: float) -> str:
    """
    >>> _clock(59), _clock(61), _clock(7260), _clock(2e5)
    ('59s', '1m01s', '2h01m', '2d07h')
    """
    for large, small, (first, second) in ((86400, 3600, "dh"), (3600, 60, "hm"), (60, 1, "ms")):
        if seconds >= large:
            return f"{int(seconds // large)}{first}{int(seconds % large // small):02}{second}"
    return f"{int(seconds)}s"
