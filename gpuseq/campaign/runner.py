"""A campaign from its settings to its results."""

import inspect
import os
import shlex
import signal
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import Any, Generic, NamedTuple, TypeVar

from gpuseq.campaign.execution.progress import notebook_progress
from gpuseq.campaign.jobs.expansion import jobs_of
from gpuseq.campaign.session import Caller, open_session
from gpuseq.errors import InputError, RunError
from gpuseq.model.coverage import Coverage
from gpuseq.model.setting import Setting
from gpuseq.results.result import Result
from gpuseq.settings.declared import CAMPAIGN
from gpuseq.settings.parsing import Settings, campaign_curves, parse_settings, read_campaign
from gpuseq.support.notes import Note, announcing, log_note
from gpuseq.support.records import Record, Records

T = TypeVar("T", bound=Record)
F = TypeVar("F", bound=Callable[..., Any])
CampaignFile = str | os.PathLike[str] | None


class Ending(NamedTuple, Generic[T]):
    """What a command found, and the signal or the error that cut it short, if one did."""

    results: list[T]
    signal: int | None = None
    error: RunError | None = None


Work = Callable[[list[Settings], Settings, Caller], Ending[T]]
"""A command's work takes the settings of each curve, the settings that say how to run, and its caller."""


def _keywords(declared: Mapping[str, Setting]) -> dict[str, Setting]:
    """Return the settings that Python takes as keywords. It has no `format`, since it prints nothing."""
    return {name: setting for name, setting in declared.items() if name != "format"}


def listing(declared: Mapping[str, Setting]) -> Callable[[F], F]:
    """Put the settings that a function takes as `**settings` into its signature and its docstring."""

    def decorate(function: F) -> F:
        *own, rest = (signature := inspect.signature(function)).parameters.values()
        listed = _keywords(declared)
        keywords = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None) for name in listed]
        vars(function)["__signature__"] = signature.replace(parameters=[*own, *keywords, rest])
        lines = "".join(f"    {name}: {setting.described}\n" for name, setting in listed.items())
        function.__doc__ = f"{inspect.cleandoc(function.__doc__ or '')}\n\nKeywords:\n{lines}"
        return function

    return decorate


@listing(CAMPAIGN)
def run(
    campaign: CampaignFile = None,
    *,
    executor: Executor | None = None,
    note: Note = log_note,
    **settings: Any,
) -> list[Result]:
    """Simulate a grid of points, as `gpuseq run` does. On Ctrl-C it saves, then raises KeyboardInterrupt.

    Args:
        campaign: A campaign file.
        executor: Its workers do the work; `threads` then says how many it has.
        note: Gets each remark that is not a result.
        **settings: The options of `gpuseq run`, which override the file. Lists make a grid. `code`, `decoder` and
            `channel` may also be objects, and `curve` is a list of dicts.

    Returns:
        A result for each point, in the order of the grid.

    >>> [result] = run(code="CC1", p=0.01, max_frames=1000)
    >>> result.frames, result.ber_low < 0.00253 < result.ber_high
    (1000, True)
    """
    return called_from_python("run", run_curves, campaign, settings, executor, note)


def run_curves(curves: list[Settings], settings: Settings, caller: Caller) -> Ending[Result]:
    jobs = jobs_of(curves, caller.note)
    with open_session(settings, [job.point for job in jobs], caller) as session:
        return Ending(session.run(jobs), session.signal, session.error)


def refuse_other_settings(curves: list[Settings], declared: Mapping[str, Setting], reason: str) -> None:
    """Refuse those keys of a campaign file that this command does not take."""
    for curve in curves:
        if unfit := [name for name in curve.given if name not in declared and curve.given[name]]:
            raise InputError(f"{reason}: leave out {unfit[0]}")


def called_from_python(
    name: str,
    work: Work[T],
    campaign: CampaignFile,
    keywords: Mapping[str, Any],
    executor: Executor | None,
    note: Note,
    declared: Mapping[str, Setting] = CAMPAIGN,
) -> list[T]:
    """Do a command's work for the Python function `name`, with exceptions in place of exit statuses."""
    path = None if campaign is None else os.fspath(campaign)
    file, options = read_campaign(path, declared), parse_settings(keywords, declared=_keywords(declared))
    arguments = [*([repr(path)] if path else []), *(f"{key}={value!r}" for key, value in keywords.items())]
    call, line = f"gpuseq.{name}({', '.join(arguments)})"[:2000], _command_line(name, path, options)
    with announcing(note), notebook_progress() as report:
        caller = Caller(call, note, report, executor, command_line=line)
        ending = work(campaign_curves(file, options), file.under(options), caller)
    if ending.error is not None:
        raise ending.error
    if ending.signal is not None:
        signal.raise_signal(ending.signal)  # All is saved, so the caller's own handler may have it now.
    return ending.results if isinstance(ending.results, Records) else Records(ending.results)


def _command_line(name: str, path: str | None, options: Settings) -> str | None:
    """Spell a call as a command line, so that `status` can print it. Objects and curves have no such spelling."""
    words = ["gpuseq", name, *filter(None, [path])]
    for key, given in options.given.items():
        for value in given if options.declared[key].split else [given]:
            if not isinstance(value, str | int | float | Coverage | None):
                return None
            option = "--" + key.replace("_", "-")
            if value is not False:
                words += [option] if value is True else [option, "auto" if value is None else str(value)]
    return None if options.curves else shlex.join(words)
