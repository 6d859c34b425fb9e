"""A results file and workers, held open while one or several sets of points run."""

import itertools
import json
import os
import signal
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path

from gpuseq.backends.choose import choose_backend, why_not_on_gpu
from gpuseq.campaign.execution.accumulator import TallyAccumulator
from gpuseq.campaign.execution.coordinator import Coordinator
from gpuseq.campaign.execution.plugin_check import check_plugins
from gpuseq.campaign.execution.progress import CampaignProgress
from gpuseq.campaign.execution.workers import Workers, executor_workers, local_workers, why_unsendable
from gpuseq.campaign.jobs.expansion import Job, merged
from gpuseq.campaign.jobs.rounding import with_known_points
from gpuseq.campaign.jobs.sampling import with_sampling
from gpuseq.campaign.jobs.shards import output_for, parse_shard, slurm_resources
from gpuseq.errors import InputError, RunError
from gpuseq.model.point import Point
from gpuseq.model.shard import WHOLE, Shard
from gpuseq.model.tally import Tally
from gpuseq.results.ledger import Ledger
from gpuseq.results.result import Result
from gpuseq.results.results_file import Entry
from gpuseq.results.saving import OpenResults, open_results, versions
from gpuseq.settings.parsing import Settings, backend_name
from gpuseq.support.cache import build_digest
from gpuseq.support.machine import usable_cores
from gpuseq.support.notes import Note, log_note
from gpuseq.theory.distance import catastrophe_warning
from gpuseq.version import __version__

MOST_REMARKS = 6


@dataclass(frozen=True)
class Caller:
    """Who asked for the work, and how they hear of it."""

    command: str
    """The history of the points records this."""
    note: Note = log_note
    report: Callable[[CampaignProgress], None] = lambda status: None
    executor: Executor | None = None
    started: float = field(default_factory=time.monotonic)
    """The time limit counts from this moment."""
    command_line: str | None = None
    """For a call from Python, this is a command line that does the same, if there is one."""


@dataclass
class Session:
    """Runs sets of jobs into one results file. Its workers start when the first job needs them."""

    settings: Settings
    caller: Caller
    results: OpenResults
    shard: Shard
    _unstarted_workers: AbstractContextManager[Workers]
    _stack: ExitStack
    error: RunError | None = None

    def __post_init__(self) -> None:
        self._workers: Workers | None = None
        self._signals: list[int] = []
        self._has_said_unsaved = False
        self._checked: set[tuple[str, Shard]] = set()
        self._deadline = self.settings.max_time and self.caller.started + self.settings.max_time
        self._run = _run_record(self.caller, self.results.path)

    @property
    def signal(self) -> int | None:
        return self._signals[0] if self._signals else None

    @property
    def ended(self) -> bool:
        """Whether a signal, an error or the time limit forbids more work."""
        return bool(self._signals or self.error or (self._deadline and time.monotonic() >= self._deadline))

    def run(self, jobs: Sequence[Job]) -> list[Result]:
        """Run the jobs, and return a result for each point. After an error, these are the counts so far."""
        return list({result.id: result for result in self.run_each(jobs, announce=True) if result}.values())

    def run_each(self, jobs: Sequence[Job], announce: bool = False) -> list[Result | None]:
        """Return a result for each job; None where the run ended before `--sampling auto` had chosen its point."""
        ledger = self.results.ledger
        jobs = asked = list(with_known_points(jobs, ledger))
        if any(job.auto for job in jobs):
            # The pilots get half of the time that is left, so that the points which they leave open still get frames.
            halfway = self._deadline and (time.monotonic() + self._deadline) / 2
            jobs = with_sampling(jobs, ledger.points, lambda pilots: self._pilot(pilots, halfway))
        chosen = [
            not (given.auto and self.ended) or bool(ledger.points.get(job.point.id))
            for given, job in zip(asked, jobs, strict=True)
        ]
        if not all(chosen):
            self.caller.note("the run ended during the pilots of --sampling auto")
        elif plain := sum(given.auto and not job.auto for given, job in zip(asked, jobs, strict=True)):
            self.caller.note(f"--max-time is too short for the pilots of {plain} point(s), so they are sampled plainly")
        unique = merged(((job.point.id, self._shard_of(job)), job) for job in itertools.compress(jobs, chosen))
        _refuse_overlaps(unique)
        points = [
            TallyAccumulator(job, ledger.resume(job.point, shard), self._run) for (_, shard), job in unique.items()
        ]
        self._check_plugins([point for point in points if point.job.point.plugins])
        for point in points:
            ledger.put(point.entry)
        if points:
            if announce:
                self._remark_before(points)
            self._coordinate(points, self.results, self._deadline)
            if announce:
                self._remark_after(points)
        return [ledger.result(job.point.id) if runs else None for job, runs in zip(jobs, chosen, strict=True)]

    def remark_if_unsaved(self) -> None:
        """Say once that there is no results file, if there is none."""
        if self.results.path is None and not self._has_said_unsaved:
            self._has_said_unsaved = True
            self.caller.note("nothing will be saved: give -o FILE.h5 to keep the results")

    def _shard_of(self, job: Job) -> Shard:
        return self.shard if job.shard in (None, self.settings.shard) else parse_shard(job.shard, None)

    def _pilot(self, jobs: list[Job], deadline: float | None) -> list[Tally]:
        """Run jobs whose frames are neither saved nor shared among shards, and return their tallies."""
        points = [TallyAccumulator(job, Entry(job.point, WHOLE), self._run) for job in jobs]
        self.run_pilots(points, deadline and deadline - time.monotonic())
        return [point.entry.tally for point in points]

    def run_pilots(self, points: list[TallyAccumulator], seconds: float | None = None) -> None:
        """Take points further without saving them, until their rules are met or so many seconds are over."""
        deadline = self._deadline if seconds is None else time.monotonic() + seconds
        if points:
            self._coordinate(points, OpenResults(Ledger()), deadline)

    def _started_workers(self) -> Workers:
        if self._workers is None:
            self._workers = self._stack.enter_context(self._unstarted_workers)
            self._signals = self._stack.enter_context(deferred_signals())
            self.caller.note(f"back end {self._workers.description}")
        return self._workers

    def _check_plugins(self, points: list[TallyAccumulator]) -> None:
        """Check each point once in a session, although a search may run it several times."""
        if unchecked := [point for point in points if (point.job.point.id, point.entry.shard) not in self._checked]:
            self._checked |= {(point.job.point.id, point.entry.shard) for point in unchecked}
            try:
                check_plugins(unchecked, self._started_workers(), lambda: self.ended)
            except RunError as error:
                self.error = self.error or error

    def _coordinate(self, points: list[TallyAccumulator], results: OpenResults, deadline: float | None) -> None:
        workers = self._started_workers()
        if not all(point.done for point in points) or not results.ledger.versions:
            results.ledger.versions[versions(workers.description)] = None
        try:
            batch, report = self.settings.batch, self.caller.report
            Coordinator(points, workers, results, batch, deadline, self._interruption, report).run()
        except RunError as error:
            self.error = self.error or error

    def _interruption(self) -> str:
        return "interrupt" if self._signals else "error" if self.error else ""

    def _remark_before(self, points: list[TallyAccumulator]) -> None:
        """Tell the user what to know before these points run: doubtful settings, and what is resumed."""
        note, waiting = self.caller.note, [point for point in points if not point.done]
        for warning in filter(None, map(catastrophe_warning, dict.fromkeys(point.job.point.code for point in waiting))):
            note(warning)
        remarks = list(
            dict.fromkeys(text for point in waiting for text in point.job.point.decoder.remarks(point.job.point))
        )
        for text in remarks[:MOST_REMARKS]:
            note(text)
        if len(remarks) > MOST_REMARKS:
            note(f"and {len(remarks) - MOST_REMARKS} more such remarks")
        listed, spelling = [point.job.point for point in points], self.results.ledger.spelling
        for typed, kept in dict.fromkeys((point.code.name, spelling(point).code.name) for point in listed):
            if typed != kept:
                note(f"code {typed} is the same as {kept}, and the results keep that name")
        stored = [entry.point for shards in self.results.ledger.points.values() for entry in shards.values()]
        revised = {replace(point, stored_revision=None).id for point in stored if point.stored_revision is not None}
        if afresh := sum(point.job.point.id in revised and not point.entry.tally.frames for point in waiting):
            note(
                f"{afresh} point(s) start afresh, since their stored counts come from a method that this version does "
                "not have; the file keeps both, and `revision` tells them apart"
            )
        self.remark_if_unsaved()
        if self.results.path and (counted := sum(point.entry.tally.frames for point in points)):
            note(f"resuming {self.results.path}, which has {counted:,} frames of these points")
        spent = Counter(point.met for point in points if point.done and point.entry.tally.frames)
        for rule, count in spent.items():
            note(f"{count} point(s) already meet {rule}, so nothing is simulated for them: raise it to go on")
        runs = {run for point in waiting if point.entry.tally.frames for run in point.entry.history}
        if others := {json.loads(run).get("build") for run in runs} - {build_digest()}:
            builds = ", ".join(sorted(map(str, others)))
            note(f"build {build_digest()} adds to counts of build {builds}; `gpuseq show --history` lists both")

    def _remark_after(self, points: list[TallyAccumulator]) -> None:
        """Tell the user which points had too little time or too few frames for their goals."""
        idle = sum(not point.entry.tally.frames for point in points)
        if idle and self.ended and not (self.signal or self.error):
            self.caller.note(f"warning: max_time was over before {idle} point(s) had finished a frame")
        short = [
            rule
            for point in points
            for rule, share in zip(point.job.rules, point.rules, strict=True)
            if point.done and rule.has_goal and share.met_by(point.entry.tally, point.job.point) == "max_frames"
        ]
        if short:
            wanted = "precision" if short[0].max_errors is None else "max_errors"
            self.caller.note(
                f"{len(short)} point(s) used up max_frames ({short[0].budget:,}) before they met {wanted}: "
                "raise --max-frames to go on"
            )


def _run_record(caller: Caller, output: Path | None) -> str:
    """Describe this run for the history of its points, as JSON. `status` needs enough of it to run it again."""
    now = datetime.now(UTC)
    record = {
        "gpuseq": __version__,
        "build": build_digest(),
        "date": now.strftime("%Y-%m-%dT%H:%M:%SZ"),
        "microsecond": now.microsecond,
        "command": caller.command,
        "command_line": caller.command_line,
        "directory": output and os.path.relpath(Path.cwd(), output.resolve().parent),
        "slurm": output and slurm_resources(),
    }
    return json.dumps({key: value for key, value in record.items() if value is not None})


def _refuse_overlaps(parts: Iterable[tuple[str, Shard]]) -> None:
    """Refuse two curves that name overlapping shards of one point."""
    seen: dict[str, dict[int, list[Shard]]] = defaultdict(lambda: defaultdict(list))
    for point_id, shard in parts:
        others = (other for count, shards in seen[point_id].items() if count != shard.count for other in shards)
        if rival := next((other for other in others if other.first_common_frame(shard) is not None), None):
            raise InputError(f"point {point_id} is to run as shards {rival} and {shard}, which overlap: leave one out")
        seen[point_id][shard.count].append(shard)


@contextmanager
def open_session(settings: Settings, points: Sequence[Point], caller: Caller) -> Iterator[Session]:
    """Open the results file, having refused what cannot run. `points` are those to run, or are like them."""
    if settings.max_time is not None and settings.max_time <= 0:
        raise InputError(f"max_time is {settings.max_time:g} s, but must be above 0")
    if settings.output == "" or (settings.keep_frames and settings.output is None):
        raise InputError("there is no file to write to: give -o FILE.h5")
    shard = parse_shard(settings.shard, settings.output)
    workers = _workers_for(settings, points, caller)
    automatic = (settings.shard or "").startswith("auto")
    path = None if settings.output is None else output_for(settings.output, shard, automatic)
    with open_results(path, caller.note, settings.keep_frames, of_a_run=True) as results, ExitStack() as stack:
        yield Session(settings, caller, results, shard, workers, stack)


def _workers_for(settings: Settings, points: Sequence[Point], caller: Caller) -> AbstractContextManager[Workers]:
    """Choose the workers and check the points against them. They start only when the context is entered."""
    executor, cluster = caller.executor, settings.cluster and settings.cluster.kind
    if settings.scheduler and cluster:
        raise InputError("--scheduler joins a running cluster and --cluster starts one: give only one of them")
    if executor is None and not settings.scheduler and not cluster:
        choice = choose_backend(backend_name(settings), settings.threads)
        for point in points:
            choice.check(point)
        for cause in dict.fromkeys(filter(None, map(why_not_on_gpu, points))) if choice.handover else ():
            caller.note(cause)
        return local_workers(choice, points, settings.threads, caller.note)
    for decoding in (decoding for point in points for decoding in point.kernel_points):
        decoding.decoder.check(decoding)
    plugins = {plugin for point in points for plugin in point.plugins}
    for plugin in () if isinstance(executor, ThreadPoolExecutor) else plugins:
        if problem := why_unsendable(plugin):
            raise InputError(problem)
    if executor is None:
        from gpuseq.campaign.execution.dask_workers import cluster_workers

        return cluster_workers(settings, caller.note)
    slots = settings.threads or getattr(executor, "_max_workers", None) or usable_cores()
    on_one_node = slots if hasattr(executor, "_max_workers") else 1  # Other executors may span machines.
    description = f"{settings.backend}, on a {type(executor).__name__}"
    return executor_workers(executor, backend_name(settings), lambda: slots, description, lambda: on_one_node)


@contextmanager
def deferred_signals() -> Iterator[list[int]]:
    """Collect SIGINT, SIGTERM and SIGHUP in a list, and leave it to the caller to act on them."""
    heard: list[int] = []
    numbers = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # Under nohup it stays ignored.
        numbers.append(signal.SIGHUP)
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    before = {number: signal.signal(number, lambda received, _: heard.append(received)) for number in numbers}
    try:
        yield heard
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
