"""A campaign from its settings to its results."""

import os
import signal
import time
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

from gpuseq.backends.choose import BACKENDS, choose_backend
from gpuseq.campaign.execution.coordinator import Coordinator, Status
from gpuseq.campaign.execution.progress import Progress
from gpuseq.campaign.execution.signals import deferred_signals
from gpuseq.campaign.execution.workers import Workers, executor_workers, local_workers
from gpuseq.campaign.plan.jobs import Job, curves_of, jobs_of
from gpuseq.campaign.plan.shards import output_for, parse_shard
from gpuseq.campaign.results.result import Result
from gpuseq.campaign.results.store import open_store, versions
from gpuseq.errors import InputError, RunError, check_choice, check_range
from gpuseq.io.settings import Curve, Settings, overlaid, parse_settings, read_campaign
from gpuseq.model import limits
from gpuseq.support.machine import usable_cores
from gpuseq.support.notes import Note, announcing, log_note
from gpuseq.theory.cutoff import past_cutoff
from gpuseq.theory.distance import catastrophe_warning
from gpuseq.theory.sizes import check_tables

MOST_CUTOFF_NOTES = 5


class Ending(NamedTuple):
    results: list[Result]
    signal: int | None = None
    error: RunError | None = None
    """The results are then those counted so far, saved or not."""


def run(
    campaign: str | os.PathLike[str] | None = None,
    *,
    executor: Executor | None = None,
    note: Note = log_note,
    **settings: Any,
) -> list[Result]:
    """Simulate a grid of points, as `gpuseq run` does. Keywords are its options, and override the `campaign` file.

    With an `executor`, its workers do the work; `threads` then says how many it has.

    >>> [result] = run(code="CC1", p=0.01, max_frames=1000)
    >>> result.frames, result.ber_low < 0.00253 < result.ber_high
    (1000, True)
    """
    file, options = Settings() if campaign is None else read_campaign(os.fspath(campaign)), parse_settings(settings)
    ending = run_curves(curves_of(file, options), overlaid(file, options), time.monotonic(), note, executor=executor)
    if ending.error is not None:
        raise ending.error
    if ending.signal is not None:
        signal.raise_signal(ending.signal)  # all is saved, so the caller's own handler may have it now
    return ending.results


def run_curves(
    curves: list[Curve],
    settings: Settings,
    started: float,
    note: Note,
    report: Callable[[Status], None] = lambda status: None,
    executor: Executor | None = None,
) -> Ending:
    """`settings` says how to run; `started` is when `max_time` began, on the clock of time.monotonic."""
    _check(settings)
    shard = parse_shard(settings.shard)
    with announcing(note):
        jobs = jobs_of(curves, note)
        hired = _hire(settings, jobs, executor, note)
        path = None if settings.output is None else output_for(settings.output, shard, settings.shard == "auto")
        with open_store(path, note, bool(settings.keep_frames)) as store:
            points = [Progress(job, store.ledger.resume(job.point, shard)) for job in jobs]
            _forewarn(points, note)
            if path is None:
                note("nothing will be saved: give -o FILE.h5 to keep the results")
            elif counted := sum(point.entry.tally.frames for point in points):
                note(f"resuming {path}, which has {counted:,} frames of these points")
            deadline = None if settings.max_time is None else started + settings.max_time
            failure = None
            with hired as workers, deferred_signals() as heard:
                note(f"back end {workers.description}")
                store.ledger.versions[versions(workers.description)] = None
                try:
                    Coordinator(points, workers, store, settings.batch, deadline, lambda: bool(heard), report).run()
                except RunError as error:
                    failure = error
    return Ending([store.ledger.result(job.point.id) for job in jobs], heard[0] if heard else None, failure)


def _check(settings: Settings) -> None:
    check_choice("backend", settings.backend or "auto", BACKENDS)
    for name, most in (("threads", limits.THREADS), ("batch", limits.BATCH)):
        if getattr(settings, name) is not None:
            check_range(name, getattr(settings, name), 1, most)
    if settings.max_time is not None and settings.max_time <= 0:
        raise InputError(f"max_time is {settings.max_time:g} s, but must be above 0")
    if settings.output == "" or (settings.keep_frames and settings.output is None):
        raise InputError("there is no file to write to: give -o FILE.h5")
    if settings.scheduler and settings.cluster and settings.cluster.kind:
        raise InputError("--scheduler joins a running cluster and --cluster starts one: give only one of them")


def _hire(
    settings: Settings, jobs: list[Job], executor: Executor | None, note: Note
) -> AbstractContextManager[Workers]:
    """Refuses what cannot run. Workers start only when the context is entered."""
    backend = settings.backend or "auto"
    for job in jobs:
        check_tables(job.point)
    if executor is not None:
        slots = settings.threads or getattr(executor, "_max_workers", None) or usable_cores()
        return nullcontext(
            executor_workers(executor, backend, lambda: slots, f"{backend}, on a {type(executor).__name__}")
        )
    if settings.scheduler or (settings.cluster and settings.cluster.kind):
        from gpuseq.campaign.execution.cluster import cluster_workers

        return cluster_workers(settings, note)
    choice = choose_backend(backend, settings.threads)
    for job in jobs:
        choice.backend.check(job.point)
    return local_workers(choice.backend, f"{choice.backend.name}: {choice.reason}")


def _forewarn(points: list[Progress], note: Note) -> None:
    waiting = [progress.job.point for progress in points if not progress.done]
    for warning in dict.fromkeys(map(catastrophe_warning, dict.fromkeys(point.code for point in waiting))):
        if warning:
            note(warning)
    past = [point for point in waiting if past_cutoff(point)]
    for point in past[:MOST_CUTOFF_NOTES]:
        channel = ", ".join(f"{name} {value:g}" for name, value in vars(point.channel).items())
        note(f"past cutoff, so expect slow frames and give-ups: {point.code.name}, {point.traces} trace(s), {channel}")
    if len(past) > MOST_CUTOFF_NOTES:
        note(f"{len(past) - MOST_CUTOFF_NOTES} more points are past cutoff")
    if any(point.decoder.name == "fano" and point.traces > 3 for point in waiting):
        note("above three traces, wrong paths can climb under fano's metric: --decoder summed does better")
