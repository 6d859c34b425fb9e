"""What a campaign will cost, projected from short pilot runs (docs/planning.md)."""

import math
import time
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from gpuseq.campaign.execution.accumulator import TallyAccumulator
from gpuseq.campaign.jobs.expansion import Job, jobs_of
from gpuseq.campaign.jobs.sampling import ENOUGH_ERRORS, PILOT_FRAMES, rare_is_quicker, sampled
from gpuseq.campaign.plan.projection import (
    DRAWS,
    FEW_ERRORS,
    Guess,
    guesses_from_neighbours,
    project,
    quantiles,
    wrong_frames,
)
from gpuseq.campaign.runner import CampaignFile, Ending, called_from_python, listing
from gpuseq.campaign.session import Caller, Session, open_session
from gpuseq.errors import InputError
from gpuseq.measurements.weighted import weighted_rate
from gpuseq.model.shard import WHOLE
from gpuseq.model.stop import StopRule
from gpuseq.model.tally import Tally
from gpuseq.results.ledger import Ledger
from gpuseq.results.result import SETTINGS, Result, result_of
from gpuseq.results.results_file import Entry
from gpuseq.settings.declared import CAMPAIGN, PLAN
from gpuseq.settings.parsing import Settings
from gpuseq.sources.rare import why_not_rare
from gpuseq.support.arrays import Array
from gpuseq.support.notes import Note, log_note
from gpuseq.support.records import Record, Records, with_fields

SECONDS_A_POINT, MOST_SECONDS = 1.0, 36.0  # of all pilots together, by default
WELL_KNOWN = 60  # errors, after which more of a pilot says little new
TIMING_SPREAD = 0.22  # of the logarithm of a frame's time, from one run to another
TIMING_JITTER = 0.003  # seconds that cold caches and a task's own cost may add to any timing
FAR_QUICKER = 10
USED_SHARE = 0.8  # of a task's wall time; the rest is for starting, and for being unlucky


@dataclass(frozen=True, kw_only=True, repr=False)
@with_fields(*SETTINGS)
class Planned(Record):
    """The fields are those of `gpuseq plan --format json`, which docs/planning.md explains."""

    shown = (
        "code",
        "decoder",
        "traces",
        "p_ins",
        "p_del",
        "cpu_seconds",
        "cpu_seconds_low",
        "cpu_seconds_high",
        "ends_by",
    )

    id: str
    cpu_seconds: float | None
    cpu_seconds_low: float
    cpu_seconds_high: float | None
    ends_by: str
    frames: int | None
    judged_by: str
    sees_no_error: bool
    rare_speedup: float | None

    @property
    def result(self) -> Result:
        """The pilot's counts."""
        return self.behind[0]  # type: ignore[no-any-return]


class Plan(Records[Planned]):
    """The points of a campaign, and what they cost together. An unbounded number is None."""

    def __init__(self, points: Sequence[Planned], wall_time: float) -> None:
        super().__init__(points)
        total = sum((point.behind[1] for point in points), np.zeros(DRAWS))
        self.cpu_seconds, self.cpu_seconds_low, self.cpu_seconds_high = map(_bounded, quantiles(total))
        self.wall_time = wall_time
        to_cover = self.cpu_seconds and min(self.cpu_seconds_high or math.inf, 2 * self.cpu_seconds)
        self.array_size = None if to_cover is None else max(math.ceil(to_cover / (USED_SHARE * wall_time)), 1)
        """The tasks of one core each that finish within `wall_time`."""


@listing(PLAN)
def plan(
    campaign: CampaignFile = None,
    *,
    executor: Executor | None = None,
    note: Note = log_note,
    **settings: Any,
) -> Plan:
    """Project the processor time of a campaign, as `gpuseq plan` does. Nothing is written.

    Args:
        campaign: A campaign file.
        executor: As for `run`.
        note: Gets each remark that is not a result.
        **settings: As for `run`, and `pilot_time` and `wall_time`. Frames that `output` already has are allowed for.

    Returns:
        A list with a `Planned` for each point. It has the total `cpu_seconds`, and the `array_size` for `wall_time`.

    >>> [point] = plan(code="CC1", p=0.001, max_errors=10**6, pilot_time=0.5)
    >>> point.ends_by, point.cpu_seconds_low < point.cpu_seconds < point.cpu_seconds_high
    ('max_errors', True)
    """
    found = called_from_python("plan", plan_curves, campaign, settings, executor, note, CAMPAIGN | PLAN)
    assert isinstance(found, Plan)
    return found


def plan_curves(curves: list[Settings], settings: Settings, caller: Caller) -> Ending[Planned]:
    jobs = jobs_of([curve.updated(shard=None) for curve in curves], caller.note)
    seconds = (
        min(SECONDS_A_POINT * (len(jobs) + 3), MOST_SECONDS) if settings.pilot_time is None else settings.pilot_time
    )
    for name, value in (("pilot_time", seconds), ("wall_time", settings.wall_time)):
        if value <= 0:
            raise InputError(f"{name} is {value:g} s, but must be above 0")
    stored = _stored_tallies(settings.output)
    elsewhere = dict.fromkeys(("output", "shard", "scheduler", "cluster", "keep_frames", "max_time"))
    with open_session(settings.updated(**elsewhere, backend="cpu"), [job.point for job in jobs], caller) as session:
        points = [_Pilots(job, stored) for job in jobs]
        _run_pilots(points, session, seconds)
    if session.ended:
        return Ending(Plan([], settings.wall_time), session.signal, session.error)
    neighbours = guesses_from_neighbours([(own.job.point, own.first.entry.tally, own.job.rule) for own in points])
    return Ending(Plan([own.planned(guess) for own, guess in zip(points, neighbours, strict=True)], settings.wall_time))


def _stored_tallies(output: str | None) -> dict[str, Tally]:
    path = Path(output or "").expanduser()
    if not output or not (path.is_file() or any(path.glob("*.h5"))):
        return {}
    return {result.id: result.tally for result in Ledger.read([path]).results()}


def _run_pilots(points: list["_Pilots"], session: Session, seconds: float) -> None:
    """Give every point some time; then rare-event sampling those with few errors; and the rest to the least certain."""
    spent = 0.0

    def run(pilots: list[TallyAccumulator], share: float) -> None:
        nonlocal spent
        session.run_pilots([_first_frame(pilot.job) for pilot in pilots if not pilot.done])  # compiling takes no share
        started = time.monotonic()
        session.run_pilots(pilots, share * (seconds - spent))
        spent += time.monotonic() - started

    run([own.first for own in points], 0.4)
    run([own.start_rare() for own in points if own.has_few_errors and not why_not_rare(own.job.point)], 0.5)
    run([own.chosen for own in points if own.is_uncertain], 1.0)
    # A frame that is slower than all this must still be timed.
    untimed = [own.chosen for own in points if not own.chosen.done and not own.chosen.timed_frames]
    timings = [_first_frame(pilot.job) for pilot in untimed]
    session.run_pilots(timings)
    for pilot, timing in zip(untimed, timings, strict=True):
        pilot.timed_frames, pilot.worker_seconds = timing.timed_frames, timing.worker_seconds


def _first_frame(job: Job) -> TallyAccumulator:
    return TallyAccumulator(Job(job.point, StopRule(1)), Entry(job.point, WHOLE), "{}")


class _Pilots:
    """The pilots of one point: the start of its own run, and perhaps of its twin that samples rare events."""

    def __init__(self, job: Job, stored: dict[str, Tally]) -> None:
        self.job, self._stored = job, stored
        self.first = self._pilot(job)
        self.rare: TallyAccumulator | None = None

    def _pilot(self, job: Job) -> TallyAccumulator:
        return TallyAccumulator(job, Entry(job.point, WHOLE, self._stored.get(job.point.id, Tally())), "{}")

    def start_rare(self) -> TallyAccumulator:
        self.rare = self._pilot(replace(self.job, point=sampled(self.job.point, rare=True)))
        return self.rare

    @property
    def errors(self) -> int:
        return wrong_frames(self.job.point, self.first.entry.tally, self.job.rule)

    @property
    def has_few_errors(self) -> bool:
        """Whether a plain count has too few to go by, or so few that `--sampling auto` would look further."""
        is_rare = self.errors * PILOT_FRAMES < ENOUGH_ERRORS * self.first.entry.tally.frames
        is_open = (self.job.auto and is_rare) or (not self.first.done and self.errors < FEW_ERRORS)
        return is_open and self.job.point.measurement.ends_inside_a_batch

    @property
    def chosen(self) -> TallyAccumulator:
        """The pilot of the point that a run would take."""
        if (
            not self.job.auto
            or self.rare is None
            or not (self.rare.entry.tally.frames and self.first.entry.tally.frames)
        ):
            return self.first
        return self.rare if rare_is_quicker(self.job, self.first.entry.tally, self.rare.entry.tally) else self.first

    @property
    def is_uncertain(self) -> bool:
        pilot = self.chosen
        _, low, high = quantiles(project(pilot.job.point, pilot.entry.tally, self.job.rule).frames)
        return not pilot.timed_frames or (high > 1.5 * low and (self.errors < WELL_KNOWN or high > 2 * low))

    def planned(self, by_neighbours: Guess | None) -> Planned:
        pilot, rule = self.chosen, self.job.rule
        point, tally, by_rare = pilot.job.point, pilot.entry.tally, self._guess_of_rare_pilot()
        guesses = {name: own for name, own in (("rare", by_rare), ("neighbours", by_neighbours)) if own}
        judged_by = "pilot"
        if guesses and pilot is self.first and not pilot.done and self.errors < FEW_ERRORS:
            judged_by = min(guesses, key=lambda name: guesses[name].spread)
        projection = project(point, tally, rule, guesses.get(judged_by))
        piloted_frames = tally.frames - self._stored.get(point.id, Tally()).frames
        seconds = (piloted_frames + projection.frames) * _seconds_a_frame(pilot)
        median, low, high = quantiles(seconds)
        frames, rates = _bounded(tally.frames + quantiles(projection.frames)[0]), projection.error_rates
        sees_no_error = pilot is self.first and not self.errors and point.measurement.ends_inside_a_batch
        if rates is not None and sees_no_error:
            sees_no_error = projection.ends_by == "max_frames" and np.exp(-rates * projection.frames).mean() > 0.5
        result = result_of([pilot.entry])
        return Planned(
            id=point.id,
            cpu_seconds=_bounded(median),
            cpu_seconds_low=low if math.isfinite(low) else pilot.worker_seconds,
            cpu_seconds_high=_bounded(high),
            ends_by=projection.ends_by,
            frames=None if frames is None else round(frames),
            judged_by=judged_by,
            sees_no_error=bool(sees_no_error),
            rare_speedup=self._rare_speedup(by_rare) if pilot is self.first else None,
            sources=(result, seconds),
            **{name: getattr(result, name) for name in SETTINGS},
        )

    def _guess_of_rare_pilot(self) -> Guess | None:
        if self.rare is None:
            return None
        tally, part = self.rare.entry.tally, "wrong_frames"
        rate = weighted_rate(tally, "fer", 1)
        value, errors = rate.guess.value, rate.effective_errors
        if self.job.rule.stop_on == "ber_finished" and tally.value(part):
            total, squared, _ = tally.moments(part)
            value, errors = total / tally.frames, total**2 / squared
        if not value or not errors:
            return None
        return Guess(math.log(value) + 1 / (errors + 1), math.hypot(0.2, 1.5 / math.sqrt(errors)))  # it reads low

    def _rare_speedup(self, guess: Guess | None) -> float | None:
        """Return how many times quicker rare-event sampling finds an error's worth of precision, if that is far."""
        if guess is None or self.rare is None or not (self.rare.timed_frames and self.first.timed_frames):
            return None
        errors = weighted_rate(self.rare.entry.tally, self.job.rule.stop_on, 1).effective_errors or 0
        errors_a_second = errors / self.rare.entry.tally.frames * self.rare.timed_frames / self.rare.worker_seconds
        rate = max(math.exp(guess.log_rate), self.errors / self.first.entry.tally.frames)
        speedup = errors_a_second * self.first.worker_seconds / self.first.timed_frames / rate
        return speedup if speedup >= FAR_QUICKER and errors >= 3 else None


def _seconds_a_frame(pilot: TallyAccumulator) -> Array:
    """Draw the time of a frame. It is less certain after a brief pilot, or where a few slow frames make much of it."""
    tally, spread = pilot.entry.tally, TIMING_SPREAD
    if tally.steps:
        spread = math.hypot(spread, math.sqrt(max(tally.steps_squared / tally.steps**2 - 1 / tally.frames, 0)))
    jitter = TIMING_JITTER / (pilot.worker_seconds + 2 * TIMING_JITTER)
    spread = math.hypot(spread, jitter, 0.5 / math.sqrt(pilot.timed_frames + 1))
    pace = max(pilot.worker_seconds / max(pilot.timed_frames, 1), 1e-9)
    return pace * np.random.default_rng(int(pilot.job.point.id, 16) + 1).lognormal(0, spread, DRAWS)


def _bounded(value: float) -> float | None:
    return value if math.isfinite(value) else None
