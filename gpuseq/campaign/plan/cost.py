"""What a campaign will cost, projected from short pilot runs (docs/planning.md).

A pilot is the start of a point's own run, which is timed and then thrown away. Each uncertain quantity is held as an
array of DRAWS equally likely values, so the costs of points add up draw by draw.
"""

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
from gpuseq.campaign.jobs.rounding import with_known_points
from gpuseq.campaign.jobs.sampling import ENOUGH_ERRORS, PILOT_FRAMES, rare_is_quicker, sampled
from gpuseq.campaign.plan import projection
from gpuseq.campaign.plan.projection import DRAWS, FEW_ERRORS, Guess, quantiles
from gpuseq.campaign.runner import CampaignFile, Ending, called_from_python, listing
from gpuseq.campaign.session import Caller, Session, open_session
from gpuseq.errors import InputError
from gpuseq.measurements.weighted import weighted_rate
from gpuseq.model.point import Point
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

# By default the pilots get a second for each point and three more, but no more than this in all.
MOST_PILOT_SECONDS = 36.0
ENOUGH_PILOT_ERRORS = 60  # With this many errors, a longer pilot would say little that is new.
TIMING_SPREAD = 0.22  # The logarithm of a frame's time has this standard deviation from one run to another.
TIMING_JITTER = 0.003  # Cold caches and the overhead of a task may add this many seconds to any timing.
NOTABLE_SPEEDUP = 10  # Rare-event sampling is suggested if it is at least this many times as quick.
USED_WALL_TIME = 0.8  # A task is planned to use this share of its time, which leaves room to start and to be unlucky.
NO_HISTORY = "{}"  # A pilot is not saved, so the JSON that describes its run is empty.


@dataclass(frozen=True, kw_only=True, repr=False)
@with_fields(*SETTINGS)
class Planned(Record):
    """The fields are those of `gpuseq plan --format json`, which docs/planning.md explains."""

    shown = (
        "code", "decoder", "traces", "p_ins", "p_del", "cpu_seconds", "cpu_seconds_low", "cpu_seconds_high", "ends_by",
    )  # fmt: skip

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
        return self.behind["result"]  # type: ignore[no-any-return]


class Plan(Records[Planned]):
    """The points of a campaign, and what they cost together. An unbounded number is None."""

    def __init__(self, points: Sequence[Planned], wall_time: float) -> None:
        super().__init__(points)
        total = sum((point.behind["seconds"] for point in points), np.zeros(DRAWS))
        self.cpu_seconds, self.cpu_seconds_low, self.cpu_seconds_high = map(_bounded, quantiles(total))
        self.wall_time = wall_time
        # The array covers the upper end of the total, but at most twice its median.
        to_cover = self.cpu_seconds and min(self.cpu_seconds_high or math.inf, 2 * self.cpu_seconds)
        self.array_size = None if to_cover is None else max(math.ceil(to_cover / (USED_WALL_TIME * wall_time)), 1)
        """This many tasks of one core each finish within `wall_time`."""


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
    """Run the pilots on this machine's CPU, without shards and without saving, and project each point's cost."""
    jobs = jobs_of([curve.updated(shard=None) for curve in curves], caller.note)
    seconds = min(len(jobs) + 3.0, MOST_PILOT_SECONDS) if settings.pilot_time is None else settings.pilot_time
    for name, value in (("pilot_time", seconds), ("wall_time", settings.wall_time)):
        if value <= 0:
            raise InputError(f"{name} is {value:g} s, but must be above 0")
    output = Path(settings.output or "").expanduser()
    ledger = Ledger.read([output] if settings.output and (output.is_file() or any(output.glob("*.h5"))) else [])
    stored = {result.id: result.tally for result in ledger.results()}
    left_out = dict.fromkeys(("output", "shard", "scheduler", "cluster", "keep_frames", "max_time"))
    with open_session(settings.updated(**left_out, backend="cpu"), [job.point for job in jobs], caller) as session:
        points = [_PointPilots(job, stored) for job in with_known_points(jobs, ledger)]
        _run_pilots(points, session, seconds)
    if session.ended:
        return Ending(Plan([], settings.wall_time), session.signal, session.error)
    guesses = projection.guesses_from_neighbours([own.as_listed for own in points])
    # Two jobs can turn out to be one point, as when `auto` chooses plain sampling. The costlier then sets its end.
    planned: dict[str, Planned] = {}
    for own in map(_PointPilots.planned, points, guesses):
        planned[own.id] = max(planned.get(own.id, own), own, key=lambda row: row.frames or math.inf)
    return Ending(Plan(list(planned.values()), settings.wall_time))


def _run_pilots(points: list["_PointPilots"], session: Session, seconds: float) -> None:
    """Spend the time in three stages: on all points, on rare-event pilots, and on the points that are least certain."""
    seconds_left = seconds

    def run_stage(pilots: list[TallyAccumulator], share_of_time_left: float) -> None:
        nonlocal seconds_left
        # One frame of each comes first, so that compiling takes none of the time.
        session.run_pilots([_one_frame(pilot) for pilot in pilots if not pilot.done])
        started = time.monotonic()
        session.run_pilots(pilots, share_of_time_left * seconds_left)
        seconds_left -= time.monotonic() - started

    run_stage([own.as_listed for own in points], 0.4)
    run_stage([own.start_rare_pilot() for own in points if own.needs_rare_pilot], 0.5)
    run_stage([own.chosen for own in points if own.is_uncertain], 1.0)
    # A point whose frames take longer than all the stages still needs one frame timed.
    untimed = {own.chosen: _one_frame(own.chosen) for own in points if not (own.chosen.done or own.chosen.timed_frames)}
    session.run_pilots(list(untimed.values()))
    for pilot, timed in untimed.items():
        pilot.timed_frames, pilot.worker_seconds = timed.timed_frames, timed.worker_seconds


def _counts_plain_errors(point: Point) -> bool:
    """Say whether a point counts unweighted errors. Only that measurement can stop at the very frame of an error."""
    return point.measurement.ends_inside_a_batch


def _one_frame(pilot: TallyAccumulator) -> TallyAccumulator:
    """Make a pilot of the same point that ends after its first frame."""
    return TallyAccumulator(Job(pilot.job.point, StopRule(max_frames=1)), Entry(pilot.job.point, WHOLE), NO_HISTORY)


class _PointPilots:
    """The pilots of one job: one of its point as it is listed, and perhaps one with rare-event sampling."""

    def __init__(self, job: Job, stored: dict[str, Tally]) -> None:
        self.job, self._stored = job, stored
        self.as_listed = self._pilot(job)
        self.rare: TallyAccumulator | None = None

    def _pilot(self, job: Job) -> TallyAccumulator:
        """Make a pilot that goes on from the frames that the results file has."""
        return TallyAccumulator(job, Entry(job.point, WHOLE, self._stored.get(job.point.id, Tally())), NO_HISTORY)

    def start_rare_pilot(self) -> TallyAccumulator:
        self.rare = self._pilot(replace(self.job, point=sampled(self.job.point, rare=True)))
        return self.rare

    @property
    def errors(self) -> int:
        """The wrong frames that the listed point has had so far."""
        return projection.wrong_frames(self.job.point, self.as_listed.entry.tally, self.job.rule)

    @property
    def needs_rare_pilot(self) -> bool:
        """Whether a plain count has too few errors to go by, or so few that `auto` would try rare-event sampling."""
        point = self.job.point
        if not _counts_plain_errors(point) or why_not_rare(point):
            return False
        auto_would_try = (
            self.job.auto and self.errors * PILOT_FRAMES < ENOUGH_ERRORS * self.as_listed.entry.tally.frames
        )
        return auto_would_try or (not self.as_listed.done and self.errors < FEW_ERRORS)

    @property
    def chosen(self) -> TallyAccumulator:
        """The pilot of the point that a run would take."""
        plain, rare = self.as_listed, self.rare
        if self.job.auto and rare is not None and rare.entry.tally.frames and plain.entry.tally.frames:
            return rare if rare_is_quicker(self.job, plain.entry.tally, rare.entry.tally) else plain
        return plain

    @property
    def is_uncertain(self) -> bool:
        """Whether the point is untimed, or the ends of the interval of its frames differ by too large a factor."""
        _, low, high = quantiles(projection.project_point(self.chosen).frames)
        tolerated_factor = 1.5 if self.errors < ENOUGH_PILOT_ERRORS else 2
        return not self.chosen.timed_frames or high > tolerated_factor * low

    def planned(self, by_neighbours: Guess | None) -> Planned:
        """Project the cost. If the pilot has few errors, the more precise of two other guesses at its rate helps."""
        pilot, by_rare = self.chosen, self._guess_of_rare_pilot()
        point, tally = pilot.job.point, pilot.entry.tally
        guesses = {name: own for name, own in (("rare", by_rare), ("neighbours", by_neighbours)) if own}
        judged_by = "pilot"
        if guesses and pilot is self.as_listed and not pilot.done and self.errors < FEW_ERRORS:
            judged_by = min(guesses, key=lambda name: guesses[name].spread)
        to_come, ends_by, error_rates = projection.project_point(pilot, guesses.get(judged_by))
        # The pilot's frames are not saved, so a run must simulate them again.
        piloted = tally.frames - self._stored.get(point.id, Tally()).frames
        seconds = (piloted + to_come) * _seconds_per_frame(pilot)
        median, low, high = quantiles(seconds)
        frames = _bounded(tally.frames + quantiles(to_come)[0])
        sees_no_error = pilot is self.as_listed and not self.errors and _counts_plain_errors(point)
        if sees_no_error and error_rates is not None:
            chance_of_none = np.exp(-error_rates * to_come).mean()
            sees_no_error = ends_by == "max_frames" and chance_of_none > 0.5
        result = result_of([pilot.entry])
        return Planned(
            id=point.id,
            cpu_seconds=_bounded(median),
            cpu_seconds_low=low if math.isfinite(low) else pilot.worker_seconds,
            cpu_seconds_high=_bounded(high),
            ends_by=ends_by,
            frames=None if frames is None else round(frames),
            judged_by=judged_by,
            sees_no_error=bool(sees_no_error),
            rare_speedup=self._rare_speedup(by_rare) if pilot is self.as_listed else None,
            sources={"result": result, "seconds": seconds},
            **{name: getattr(result, name) for name in SETTINGS},
        )

    def _guess_of_rare_pilot(self) -> Guess | None:
        """Estimate from the rare-event pilot the share of frames that the stop rule counts as errors."""
        if self.rare is None:
            return None
        tally = self.rare.entry.tally
        fer = weighted_rate(tally, "fer", 1)
        share, effective_errors = fer.guess.value, fer.effective_errors
        if self.job.rule.stop_on == "ber_finished" and tally.value("wrong_frames"):  # That rule leaves out give-ups.
            weight, squared_weight, _ = tally.moments("wrong_frames")
            share, effective_errors = weight / tally.frames, weight**2 / squared_weight
        if not share or not effective_errors:
            return None
        # A short weighted run tends to miss its heaviest frames. So its estimate is raised, and its standard error is
        # taken as 1.5 times that of as many plain errors, and as at least 20%.
        return Guess(math.log(share) + 1 / (effective_errors + 1), math.hypot(0.2, 1.5 / math.sqrt(effective_errors)))

    def _rare_speedup(self, guess: Guess | None) -> float | None:
        """Compare the effective errors that the two kinds of sampling find in a second, and return a notable ratio."""
        plain, rare = self.as_listed, self.rare
        if guess is None or rare is None or not (rare.timed_frames and plain.timed_frames):
            return None
        errors = weighted_rate(rare.entry.tally, self.job.rule.stop_on, 1).effective_errors or 0
        rare_speed = errors / rare.entry.tally.frames * rare.timed_frames / rare.worker_seconds
        plain_share = max(math.exp(guess.log_rate), self.errors / plain.entry.tally.frames)
        speedup = rare_speed / (plain_share * plain.timed_frames / plain.worker_seconds)
        return speedup if speedup >= NOTABLE_SPEEDUP and errors >= 3 else None  # Fewer errors may be luck.


def _seconds_per_frame(pilot: TallyAccumulator) -> Array:
    """Draw the mean time of a frame from a lognormal law around the pilot's. Its relative errors add in squares."""
    tally = pilot.entry.tally
    # The time follows the decoder's steps, whose mean is uncertain where a few slow frames make up much of it.
    from_steps = math.sqrt(max(tally.steps_squared / tally.steps**2 - 1 / tally.frames, 0)) if tally.steps else 0.0
    from_brief_timing = TIMING_JITTER / (pilot.worker_seconds + 2 * TIMING_JITTER)
    from_few_frames = 0.5 / math.sqrt(pilot.timed_frames + 1)
    spread = math.hypot(TIMING_SPREAD, from_steps, from_brief_timing, from_few_frames)
    measured = max(pilot.worker_seconds / max(pilot.timed_frames, 1), 1e-9)
    # The seed differs from that of the point's frames in `projection`, so that the two draws are independent.
    return measured * np.random.default_rng(int(pilot.job.point.id, 16) + 1).lognormal(0, spread, DRAWS)


def _bounded(value: float) -> float | None:
    return value if math.isfinite(value) else None
