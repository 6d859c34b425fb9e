"""The best of many candidates on one channel."""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any

from gpuseq.campaign.jobs.expansion import Job, jobs_of, measuring_air
from gpuseq.campaign.jobs.sampling import sampled
from gpuseq.campaign.questions import race
from gpuseq.campaign.questions.race import Loss
from gpuseq.campaign.runner import CampaignFile, Ending, called_from_python, listing, refuse_other_settings
from gpuseq.campaign.session import Caller, Session, open_session
from gpuseq.errors import InputError
from gpuseq.model.point import Point
from gpuseq.model.shard import WHOLE
from gpuseq.model.stop import DEFAULT_FRAMES, StopRule
from gpuseq.results.completion import RULES, read_rules
from gpuseq.results.result import Result, result_of
from gpuseq.results.results_file import Entry
from gpuseq.settings.declared import CAMPAIGN, RANK
from gpuseq.settings.parsing import Settings
from gpuseq.support.notes import Note, log_note
from gpuseq.theory.intervals import TAIL, Z

DEFAULT_PRECISION, DEFAULT_AIR_PRECISION = 0.05, 0.005


@dataclass(frozen=True, kw_only=True, repr=False)
class Candidate(Result):
    """The fields are those of `gpuseq rank --format json`: a result's, and four that docs/questions.md explains."""

    shown = ("rank", "confirmed", "tied", *Result.shown)

    rank: int
    confirmed: bool
    tied: bool
    stop_on: str


@listing(RANK)
def rank(
    campaign: CampaignFile = None,
    *,
    executor: Executor | None = None,
    note: Note = log_note,
    **settings: Any,
) -> list[Candidate]:
    """Find the best of many candidates on one channel, as `gpuseq rank` does.

    Args:
        campaign: A campaign file.
        executor: As for `run`.
        note: Gets each remark that is not a result.
        **settings: `top`, and those of `run`. The points of the grid are the candidates.

    Returns:
        The candidates, best first. Those that are `confirmed` have values from frames that had no say in the race.

    >>> first, second = rank(code=["CC1", "7,7,5"], blocks=50, p=0.02)
    >>> first.code, first.confirmed, second.tied
    ('7,7,5', True, False)
    """
    return called_from_python("rank", rank_candidates, campaign, settings, executor, note, CAMPAIGN | RANK)


def rank_candidates(curves: list[Settings], settings: Settings, caller: Caller) -> Ending[Candidate]:
    refuse_other_settings(curves, RANK, "candidates are ranked on fresh simulated frames, by one race")
    if len(quantities := {curve.stop_on for curve in curves}) > 1:
        raise InputError(f"the candidates must be ranked by one rate, not by {' and '.join(sorted(quantities))}")
    jobs, quantity = jobs_of([_with_defaults(curve) for curve in curves], caller.note), quantities.pop()
    _check_candidates([job.point for job in jobs])
    with open_session(settings, [job.point for job in jobs], caller) as session:
        session.remark_if_unsaved()
        results = _race(jobs, quantity, settings.top, session)
        leading = race.leaders([Loss.of(result, quantity) for result in results], settings.top)
        # The leaders run as the very points that the user gave, whose frames are not those of the race.
        fresh = [] if session.ended else session.run_each([jobs[index] for index in leading], announce=True)
    confirmed = {index: result for index, result in zip(leading, fresh, strict=False) if result and result.frames}
    if len(confirmed) < len(leading):
        caller.note("warning: the run ended before its leaders were confirmed, and values from the race flatter them")
    return Ending(_ranking(results, confirmed, quantity), session.signal, session.error)


def _with_defaults(curve: Settings) -> Settings:
    by_air = curve.stop_on == "air"
    curve = measuring_air(curve) if by_air else curve
    if curve.precision is None and curve.max_errors is None:
        curve = curve.updated(precision=DEFAULT_AIR_PRECISION if by_air else DEFAULT_PRECISION)
    return curve.updated(max_frames=DEFAULT_FRAMES) if curve.max_frames is None else curve


def _check_candidates(points: list[Point]) -> None:
    if len(points) < 2:
        raise InputError("there is only one candidate: give a family such as --code all:2,4, or a list of settings")

    def channel(point: Point) -> dict[str, Any]:
        return vars(point.source.nominal or point.source) | {
            "the channel's model": point.source.noise_key,
            "alphabet": point.code.alphabet,
            "coverage": point.coverage and str(point.coverage),
            "traces": None if point.sizes_vary else point.traces,
        }

    first = channel(points[0])
    for other in map(channel, points):
        if name := next((name for name in first if first[name] != other.get(name)), None):
            raise InputError(
                f"the candidates must share one channel, but they differ in {name} ({first[name]} and "
                f"{other.get(name)}): rank them for each channel in turn"
            )


def _race(jobs: list[Job], quantity: str, top: int, session: Session) -> list[Result]:
    """Give the contenders more frames, round by round, and return what the race has counted of each candidate."""
    racing = [replace(job, point=replace(job.point, race=True), further_rules=()) for job in jobs]
    results = [result_of([Entry(job.point, WHOLE)]) for job in racing]
    losses = [Loss.of(result, quantity) for result in results]
    rule = jobs[0].rule
    precision = rule.precision or Z / math.sqrt(rule.max_errors or 1)
    rules = {index: _first_rule(job, session) for index, job in enumerate(racing)} if top < len(jobs) else {}
    while rules and not session.ended:
        asked = [replace(racing[index], rule=rule) for index, rule in rules.items()]
        for index, result in zip(rules, session.run_each(asked), strict=True):
            results[index] = result or results[index]
            losses[index] = Loss.of(results[index], quantity)
        wanted = race.contenders(losses, top, precision)
        rules = {index: own for index in wanted if (own := race.next_rule(jobs[index].rule, results[index]))}
        if wanted and not rules:
            session.caller.note(
                f"warning: {len(wanted)} candidate(s) used up max_frames or max_errors before the race was settled"
            )
    return results


def _first_rule(job: Job, session: Session) -> StopRule:
    """Return the rule of the first round; or of the round that the results file has reached, if it has the point."""
    for point in (job.point, sampled(job.point, job.auto)):
        if entry := session.results.ledger.points.get(point.id, {}).get(WHOLE):
            [rule, *_] = read_rules(entry.rule)
            frames = entry.tally.frames if entry.stopped_by in RULES else rule.budget
            return replace(rule, max_frames=min(frames, job.rule.budget), stop_on=job.rule.stop_on)
    return race.next_rule(job.rule, None) or job.rule


def _ranking(raced: Sequence[Result], confirmed: dict[int, Result], quantity: str) -> list[Candidate]:
    """Put the confirmed candidates first, and the others after them, each by its own value."""
    results = [confirmed.get(index, result) for index, result in enumerate(raced)]
    losses = [Loss.of(result, quantity) for result in results]
    order = sorted(range(len(results)), key=lambda index: (index not in confirmed, losses[index]))
    widened = {index: _joint_interval(result, quantity, len(confirmed)) for index, result in confirmed.items()}
    rows = [results[index].as_dict() | widened.get(index, {}) for index in order]
    ends = [(row[quantity + "_low"], row[quantity + "_high"]) for row in rows]
    return [
        Candidate(
            **row,
            rank=place + 1,
            confirmed=index in confirmed,
            tied=_overlap(ends[place], ends[0]),
            stop_on=quantity,
            sources=results[index].entries,
        )
        for place, (index, row) in enumerate(zip(order, rows, strict=True))
    ]


def _overlap(first: tuple[float, float], second: tuple[float, float]) -> bool:
    """Say whether two intervals overlap. One that is not known overlaps any other."""
    return None in (*first, *second) or (first[0] <= second[1] and second[0] <= first[1])


def _joint_interval(result: Result, quantity: str, count: int) -> dict[str, Any]:
    """Widen an interval so that `count` of them hold together (Bonferroni), since the lowest of several is lucky."""
    value, low, high = result.estimate(quantity)[:3]
    if count == 1 or not (value and low and high):
        return {}
    power = NormalDist().inv_cdf(1 - TAIL / count) / Z
    most = result.point.measurement.ceiling(result.point) if quantity == "air" else 1
    return {
        quantity + "_low": value * (low / value) ** power,
        quantity + "_high": min(value * (high / value) ** power, most),
    }
