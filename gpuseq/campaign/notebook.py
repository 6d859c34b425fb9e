"""A table of progress under the notebook cell that runs a campaign."""

import html
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from gpuseq.campaign.execution.status import Status
from gpuseq.support.records import html_table

PAUSE_SECONDS, MOST_ROWS = 1.0, 20


@contextmanager
def notebook_progress() -> Iterator[Callable[[Status], None]]:
    """Give a function that shows a run's status, if this is a Jupyter kernel. The table goes when the run ends."""
    ipython: Any = sys.modules.get("IPython")
    if ipython is None or not hasattr(ipython.get_ipython(), "kernel"):
        yield lambda status: None
        return
    handle, due = None, time.monotonic() + PAUSE_SECONDS

    def report(status: Status) -> None:
        nonlocal handle, due
        if (now := time.monotonic()) < due:
            return
        unfinished = [index for index, point in enumerate(status.points) if not point.done]
        table = html_table([status.row(index) for index in unfinished[:MOST_ROWS]])
        content = {"text/html": f"{table}<p>{html.escape(status.summary)}</p>", "text/plain": status.summary}
        if handle is None:
            handle = ipython.display.display(content, raw=True, display_id=True)
        else:
            handle.update(content, raw=True)
        due = now + max(PAUSE_SECONDS, 50 * (time.monotonic() - now))

    try:
        yield report
    finally:
        if handle is not None:
            handle.update({"text/html": "", "text/plain": ""}, raw=True)
