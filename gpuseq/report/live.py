"""Progress on standard error: a live table on a terminal, and plain lines elsewhere."""

import contextlib
import sys
import time
from typing import TYPE_CHECKING

from gpuseq.report.formats import aligned, cell, print_note, printable

if TYPE_CHECKING:
    from rich.live import Live

    from gpuseq.campaign.execution.progress import CampaignProgress

PLAIN_SECONDS = 5.0
PLAIN_ROWS = 12


class Display:
    """Shows a campaign's progress and remarks, so that they do not overwrite each other."""

    def __init__(self) -> None:
        self._live: Live | None = None
        self._terminal = sys.stderr.isatty()
        self._started = time.monotonic()
        self._due = self._started + (0 if self._terminal else PLAIN_SECONDS)
        self._shown: dict[str, int] = {}

    def close(self) -> None:
        if self._live is not None:
            with contextlib.suppress(OSError):
                self._live.stop()

    def note(self, text: str) -> None:
        if self._live is None:
            print_note(text)
        else:
            with contextlib.suppress(OSError):
                self._live.console.print(printable(text), markup=False, highlight=False, emoji=False)

    def report(self, status: "CampaignProgress") -> None:
        if (now := time.monotonic()) < self._due:
            return
        if self._terminal:
            self._show_table(status)
        else:
            self._show_lines(status)
        # A log gets lines ever less often. With many points, reporting may take at most a fiftieth of the time.
        pause = 0.0 if self._terminal else min(max(PLAIN_SECONDS, (now - self._started) / 10), 600)
        self._due = now + max(pause, 50 * (time.monotonic() - now) * (len(status.points) > 10))

    def _show_lines(self, status: "CampaignProgress") -> None:
        moved = [
            index
            for index, progress in enumerate(status.points)
            if not progress.done and self._shown.get(progress.job.point.id, 0) != progress.entry.tally.frames
        ]
        for index in moved[:PLAIN_ROWS]:
            self._shown[status.points[index].job.point.id] = status.points[index].entry.tally.frames
            self.note(", ".join(f"{name} {cell(value)}" for name, value in status.row(index).items()))
        self.note(status.summary)

    def _show_table(self, status: "CampaignProgress") -> None:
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
        lines = [*aligned([status.row(index) for index in shown]), status.summary]
        with contextlib.suppress(OSError):
            self._live.update(Text("\n".join(lines), no_wrap=True, overflow="crop"), refresh=True)
