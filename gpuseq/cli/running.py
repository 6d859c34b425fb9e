"""What the commands that simulate share: the live display, the history's command line, and how they end."""

import shlex
import sys
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import typer

from gpuseq.cli.output import checked_format, note, results_alone_on_stdout
from gpuseq.settings.parsing import Settings, campaign_curves, read_campaign
from gpuseq.support.notes import announcing

if TYPE_CHECKING:
    from gpuseq.campaign.runner import Ending, Work

typed: list[str] = []
"""The arguments of the command that is running."""
started = time.monotonic()


def displayed(work: "Work[Any]", curves: list[Settings], settings: Settings) -> "Ending[Any]":
    from gpuseq.campaign.session import Caller
    from gpuseq.report.live import Display

    with results_alone_on_stdout(), closing(Display()) as display, announcing(display.note):
        caller = Caller(shlex.join(["gpuseq", *typed]), display.note, display.report, started=started)
        return work(curves, settings, caller)


def run_and_print(
    work: "Work[Any]",
    campaign: Path | None,
    options: Settings,
    write: Callable[[Any, str, TextIO], None],
    saves: bool = True,
) -> None:
    file = read_campaign(campaign, options.declared)
    settings = file.under(options)
    format = checked_format(settings.format, "latex")
    ending = displayed(work, campaign_curves(file, options), settings)
    write(ending.results, format, sys.stdout)
    finish(ending, saved=saves and settings.output is not None)


def finish(ending: "Ending[Any]", saved: bool) -> None:
    if ending.error is not None:
        raise ending.error
    if ending.signal is not None:
        note("interrupted" + ("; the results are saved, and the same command resumes" if saved else ""))
        raise typer.Exit(128 + ending.signal)
