"""A progress bar on a terminal, and a line now and then elsewhere."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from gpuseq.report.formats import print_note
from gpuseq.support.notes import Progress, Ticker


@contextmanager
def progress_bar() -> Iterator[Progress]:
    if not sys.stderr.isatty():
        ticker = Ticker()

        def line(task: str, done: int, total: int | None) -> None:
            if ticker.due():
                print_note(f"{task}: {done:,}" + (f" of {total:,}" if total else ""))

        yield line
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
    )
    with progress.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        shown: dict[str, progress.TaskID] = {}

        def draw(task: str, done: int, total: int | None) -> None:
            if task not in shown:
                for other in list(shown):
                    bar.remove_task(shown.pop(other))
                shown[task] = bar.add_task(task, total=total)
            bar.update(shown[task], completed=done)

        yield draw
