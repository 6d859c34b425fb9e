"""The channel error probability at which an error rate, a bound or a rate in bits meets a target."""

import math
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

from gpuseq.campaign.jobs.expansion import Job, every_job, measuring_air, with_plugins
from gpuseq.campaign.questions.limit import limit_curves
from gpuseq.campaign.questions.threshold_search import Search
from gpuseq.campaign.runner import CampaignFile, Ending, called_from_python, listing, refuse_other_settings
from gpuseq.campaign.session import Caller, Session, open_session
from gpuseq.errors import InputError, check_range
from gpuseq.model import limits
from gpuseq.model.channel import SMALLEST_PROBABILITY
from gpuseq.model.measurement import RATES
from gpuseq.model.shard import WHOLE
from gpuseq.model.stop import StopRule
from gpuseq.results.result import SETTINGS, Result, result_of
from gpuseq.results.results_file import Entry
from gpuseq.settings import grid
from gpuseq.settings.declared import CAMPAIGN, THRESHOLD
from gpuseq.settings.parsing import Settings
from gpuseq.sources.rare.constants import MOST_ERRORS
from gpuseq.support.notes import Note, log_note
from gpuseq.support.records import Record, Records, with_fields

DEFAULT_PRECISION, DEFAULT_FRAMES = 0.03, 10**9
# The search starts at this p, by the kind of sampling, unless the user gives one.
FIRST_GUESS = {"plain": 0.02, "auto": 0.02, "rare": 0.005}
LOWEST_P = 1e-9
IN_BITS = "air", "information"


@dataclass(frozen=True, kw_only=True, repr=False)
@with_fields(*SETTINGS)
class Threshold(Record):
    """The fields are those of `gpuseq threshold --format json`, which docs/questions.md explains."""

    settings = SETTINGS
    shown = "code", "decoder", "traces", "stop_on", "target", "p", "p_low", "p_high", "frames", "stopped_by"

    code: str
    decoder: str
    traces: int
    stop_on: str
    target: float
    p: float | None
    p_low: float | None
    p_high: float | None
    scaled: str
    slope: float | None
    frames: int
    stopped_by: str | None
    out_of_reach: str | None
    sampling: str

    @property
    def results(self) -> list[Result]:
        """The results of the points that the search ran."""
        return Records(self.behind[1:])

    @property
    def point_at_threshold(self) -> Result:
        """A point without frames at `p`, for its settings."""
        return self.behind[0]  # type: ignore[no-any-return]


@listing(THRESHOLD)
def threshold(
    campaign: CampaignFile = None,
    *,
    executor: Executor | None = None,
    note: Note = log_note,
    **settings: Any,
) -> list[Threshold]:
    """Find the p at which the rate `stop_on` equals `target`, as `gpuseq threshold` does.

    Args:
        campaign: A campaign file.
        executor: As for `run`.
        note: Gets each remark that is not a result.
        **settings: `target`, and those of `run`. `precision` is that of p.

    Returns:
        A threshold for each place of the grid. Its `p` is None if the target is out of reach.

    >>> [found] = threshold(code="CC1", target=0.01)
    >>> found.p_low < found.p < found.p_high < 0.01
    True
    """
    return called_from_python("threshold", find_thresholds, campaign, settings, executor, note, CAMPAIGN | THRESHOLD)


class _Question:
    """One place of the grid, and one target."""

    def __init__(self, curve: Settings, at: grid.Place, quantity: str, target: float) -> None:
        if quantity in IN_BITS and target <= 0:
            raise InputError(f"target is {target:g}, but must be above 0, in bits a symbol")
        if quantity not in IN_BITS and not 0 < target < 1:
            raise InputError(f"target is {target:g}, but must be a rate between 0 and 1, such as 1e-6")
        self._curve = grid.narrowed(curve, at).updated(p=None)
        self.results: dict[str, Result] = {}
        """These are the results of the points that its search has run, by their ids."""
        self._shares, guess = _scaled(at)
        fixed = 0.0 if "p_sub" in self._shares else at["p_sub"] or 0.0
        # The search stays a little inside the probabilities that the channel and the sampler accept.
        lowest = max(LOWEST_P, 1.01 * SMALLEST_PROBABILITY / min(filter(None, self._shares.values())))
        highest = 0.999 * (MOST_ERRORS - fixed * (at["sampling"] == "rare")) / sum(self._shares.values())
        start = min(max(guess or FIRST_GUESS[at["sampling"]], lowest), max(highest, lowest))
        self.first = self.job(start)
        if at["sampling"] == "auto" and not self.first.auto:
            at = at | {"sampling": "plain"}
        rule = StopRule(
            DEFAULT_FRAMES if curve.max_frames is None else curve.max_frames,
            curve.max_errors,
            DEFAULT_PRECISION if curve.precision is None else curve.precision,
            curve.stop_on,
        )
        point = self.first.point
        ceiling = point.measurement.ceiling(point) if quantity in IN_BITS else None
        self.search = Search(
            target, rule, quantity, ceiling, at["sampling"], point.code.message_bits, start, lowest, highest
        )

    def job(self, p: float) -> Job:
        """Build the job whose channel is scaled to p."""
        channel = {name: [float(f"{share * p:.6e}")] for name, share in self._shares.items()}
        return next(every_job([self._curve.updated(**channel)], log_note))

    def answer(self, unfinished: str) -> Threshold:
        search, found = self.search, self.search.found
        p, low, high = (math.exp(min(x, 0)) for x in found[:3]) if found else (None, None, None)
        at = result_of([Entry((self.job(p) if p else self.first).point, WHOLE)])
        settings: dict[str, Any] = {name: getattr(at, name) for name in SETTINGS} | {"sampling": search.sampling}
        if p is None:
            settings |= {prefix + name: None for name in ("p_ins", "p_del", "p_sub") for prefix in ("", "assume_")}
        return Threshold(
            **settings,
            stop_on=search.quantity,
            target=search.target,
            p=p,
            p_low=low,
            p_high=high,
            scaled=" ".join(name for name, share in self._shares.items() if share),
            # For a rate in bits, the search's slope is that of the odds of a lost bit.
            slope=found.slope * (search.target / search.ceiling - 1 if search.ceiling else 1) if found else None,
            frames=sum(result.frames for result in self.results.values()),
            stopped_by="out_of_reach" if search.out_of_reach else search.stopped_by or unfinished,
            out_of_reach=search.out_of_reach,
            sources=(at, *self.results.values()),
        )


def _scaled(at: grid.Place) -> tuple[dict[str, float], float]:
    """Return the probabilities that follow p, each as a share of it; and the first guess at p, or 0."""
    given = grid.channel_at(at)
    if largest := max(given.p_ins, given.p_del):
        return {"p_ins": given.p_ins / largest, "p_del": given.p_del / largest}, largest
    shares = {name: float(at[name] is None and at["p"] is None) for name in ("p_ins", "p_del")}
    return (shares, 0.0) if any(shares.values()) else (shares | {"p_sub": 1.0}, given.p_sub)


def _measuring(curve: Settings) -> list[Settings]:
    """Return the settings of `run` whose points give the quantity that is to meet the target."""
    if curve.stop_on in RATES:
        return [curve]
    if curve.stop_on == "air":
        return [measuring_air(curve)]
    if curve.stop_on == "fer_bound" and not curve.bits:
        raise InputError("say how many message bits the bound is for, such as --bits 100")
    # Weighted frames serve the bound alone.
    return list(limit_curves(curve.updated(stop_on=None, **{} if curve.stop_on == "fer_bound" else {"sampling": None})))


def find_thresholds(curves: list[Settings], settings: Settings, caller: Caller) -> Ending[Threshold]:
    refuse_other_settings(curves, THRESHOLD, "a threshold is found on the channel of --p, by one search")
    if not settings.target:
        raise InputError("say which rate is to be reached, such as --target 1e-6")
    check_range("the number of thresholds", sum(map(grid.grid_size, curves)) * len(settings.target), 1, limits.SEARCHES)
    questions = [
        _Question(measuring, at, curve.stop_on, target)
        for curve in map(with_plugins, curves)
        for measuring in _measuring(curve)
        for at in grid.grid_of(measuring)
        for target in settings.target
    ]
    with open_session(settings, [question.first.point for question in questions], caller) as session:
        _search_together(questions, session)
    unfinished = "error" if session.error else "interrupt" if session.signal else "max_time"
    answers = [question.answer(unfinished) for question in questions]
    for answer in answers:
        name = f"{answer.code}, {answer.decoder}, {answer.traces} trace(s)"
        if answer.out_of_reach:
            caller.note(f"warning: {name}: the target {answer.target:g} is out of reach: {answer.out_of_reach}")
        elif answer.stopped_by != "precision":
            caller.note(f"warning: {name}: {answer.stopped_by} ended the search before it had its precision")
    return Ending(answers, session.signal, session.error)


def _search_together(questions: list[_Question], session: Session) -> None:
    """Run the searches in rounds, so that the points of all of them keep the workers busy together."""
    searches = {question: question.search.run() for question in questions}
    asked = {question: wanted for question, search in searches.items() if (wanted := next(search, None))}
    if asked:
        session.remark_if_unsaved()
    while asked:
        jobs = [replace(question.job(p), rule=rule) for question, wanted in asked.items() for p, rule in wanted]
        results = iter(session.run_each(jobs))
        answered = {
            question: [result for _ in wanted if (result := next(results))] for question, wanted in asked.items()
        }
        for question, its_results in answered.items():
            question.results |= {result.id: result for result in its_results}
        if session.ended:
            return
        for question, its_results in answered.items():
            try:
                asked[question] = searches[question].send(its_results)
            except StopIteration:
                del asked[question]
