"""How many more frames a point will need, judged from the frames that it has (docs/planning.md, "Method").

A projection is a set of DRAWS equally likely outcomes. So the projections of a campaign's points add up draw by draw.
"""

import json
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpuseq.campaign.execution.accumulator import TallyAccumulator
from gpuseq.measurements.rates import Sums, error_rate
from gpuseq.model.point import Point
from gpuseq.model.stop import StopRule
from gpuseq.model.tally import Tally
from gpuseq.support.arrays import Array
from gpuseq.theory.intervals import TAIL, Z

DRAWS = 1000
FEW_ERRORS = 10  # A point with fewer errors than this gains from other evidence of its error rate.
CHECKPOINT_SURPLUS = 1.1  # A rule that is judged only at checkpoints takes on average this many times the frames.
# If the bit errors of a wrong frame are exponential, their mean square is twice their squared mean.
USUAL_DISPERSION = 2.0


class Guess(NamedTuple):
    """An error rate that is known from elsewhere, as a normal law of its logarithm."""

    log_rate: float
    spread: float


class _Neighbour(NamedTuple):
    log_scale: float
    log_rate: float
    errors: int


class Projection(NamedTuple):
    frames: Array
    """float [DRAWS]: the frames that are still needed. They may be infinite."""
    ends_by: str
    error_rates: Array | None = None
    """float [DRAWS]: the share of frames that count as errors for the rule, where a point counts those."""


def quantiles(draws: Array) -> tuple[float, float, float]:
    """Return the median and the ends of the middle 95%."""
    median, low, high = np.quantile(draws, [0.5, TAIL, 1 - TAIL], method="nearest").tolist()
    return median, low, high


def project(point: Point, tally: Tally, rule: StopRule, guess: Guess | None = None) -> Projection:
    """Project the frames until one rule is met. `guess` is a prior for the error rate of a point with few errors."""
    random = np.random.default_rng(int(point.id, 16))
    if met := rule.met_by(tally, point):
        return Projection(np.zeros(DRAWS), met)
    totals = {"max_frames": np.full(DRAWS, math.inf if rule.max_frames is None else float(rule.max_frames))}
    rates = None
    if point.measurement.ends_inside_a_batch:
        rates = _error_rates(wrong_frames(point, tally, rule), tally.frames, guess, random)
        with np.errstate(divide="ignore"):
            for goal, to_come in _errors_to_come(point, tally, rule, random).items():
                totals[goal] = tally.frames + random.gamma(to_come) / rates
    elif rule.has_goal and tally.frames:
        watched = point.measurement.rates(point, tally).get(rule.stop_on)
        errors = tally.frame_errors if watched is None or watched.effective_errors is None else watched.effective_errors
        # The frames that a goal needs get a lognormal error. Importance weights have a heavy tail, so a short
        # weighted run tends to promise too much, and its error has a mean above 0.
        mean, spread = (0.3, 0.35) if point.source.is_weighted else (0.0, 0.2)
        noise = random.lognormal(mean, math.hypot(spread, 1 / math.sqrt(errors + 0.5)), DRAWS)
        for goal, factor in point.measurement.shortfalls(point, tally, rule).items():
            totals[goal] = tally.frames * np.maximum(factor * noise, 1) * CHECKPOINT_SURPLUS
    # The budget goes last, so that a tie between rules that are never met names a goal.
    names = list(reversed(totals))
    ends_by = names[np.bincount(np.argmin([totals[name] for name in names], axis=0)).argmax()]
    return Projection(np.min(list(totals.values()), axis=0) - tally.frames, ends_by, rates)


def project_point(running: TallyAccumulator, guess: Guess | None = None) -> Projection:
    """Project the frames until a point has met all its rules. The rule that probably takes longest is named."""
    if running.met:
        return Projection(np.zeros(DRAWS), running.met)
    projections = [project(running.job.point, running.entry.tally, rule, guess) for rule in running.rules]
    slowest = max(projections, key=lambda own: quantiles(own.frames)[0])
    return slowest._replace(frames=np.max([own.frames for own in projections], axis=0))


def wrong_frames(point: Point, tally: Tally, rule: StopRule) -> int:
    return Sums.of(tally, rule.stop_on, point.code.message_bits).wrong_frames


def _error_rates(errors: int, frames: int, guess: Guess | None, random: np.random.Generator) -> Array:
    """Draw the share of wrong frames, given that so many of these were wrong."""
    if guess is not None and errors < FEW_ERRORS:
        # Draw from the guess, and resample by the Poisson likelihood of the errors that were seen.
        candidates = np.minimum(random.lognormal(*guess, 20 * DRAWS), 1)
        log_likelihoods = errors * np.log(candidates) - frames * candidates
        weights = np.exp(log_likelihoods - log_likelihoods.max())
        if weights.sum() > 100:  # If fewer candidates fit, these frames contradict the guess.
            return random.choice(candidates, DRAWS, p=weights / weights.sum())
    rates = random.beta(errors + 0.5, frames - errors + 0.5, DRAWS)  # This is the posterior under Jeffreys' prior.
    # A point that has had no error may never have one, so just over half of its draws are 0.
    return rates if errors else np.where(np.arange(DRAWS) <= DRAWS / 2, 0.0, rates)


def _errors_to_come(point: Point, tally: Tally, rule: StopRule, random: np.random.Generator) -> dict[str, Array]:
    """Draw, for each goal of the rule, how many more wrong frames meet it."""
    seen, needed = wrong_frames(point, tally, rule), {}
    if rule.max_errors is not None:
        needed["max_errors"] = np.full(DRAWS, float(rule.max_errors))
    if rule.precision is not None:
        if seen >= FEW_ERRORS:
            usual = seen * (error_rate(point, tally, rule.stop_on).relative_half_width / rule.precision) ** 2
        else:
            usual = (Z / rule.precision) ** 2 * (1 if rule.stop_on == "fer" else USUAL_DISPERSION)
        # A few frames with very many bit errors can raise the variance at any time.
        spread = {"fer": 0.05, "ber_finished": 0.2, "ber": 0.4}[rule.stop_on] * (1 + 3 / math.sqrt(seen + 3))
        needed["precision"] = np.maximum(usual * random.lognormal(0, spread, DRAWS), rule.least_errors)
    return {goal: np.maximum(errors - seen, 1) for goal, errors in needed.items()}


def guesses_from_neighbours(points: Sequence[TallyAccumulator]) -> list[Guess | None]:
    """Guess the error rate of each point with few errors from the two nearest on its curve that have enough.

    A curve is the points that differ only in a scale of the channel. Its logarithms are extended in a straight line.
    """
    curves: dict[str, list[_Neighbour]] = defaultdict(list)
    places = [_place_on_curve(own.job.point, own.job.rule) for own in points]
    for own, place in zip(points, places, strict=True):
        if place and (errors := wrong_frames(own.job.point, own.entry.tally, own.job.rule)) >= FEW_ERRORS / 2:
            curve, log_scale = place
            curves[curve].append(_Neighbour(log_scale, math.log(errors / own.entry.tally.frames), errors))
    return [_extrapolated(curves[place[0]], place[1]) if place else None for place in places]


def _extrapolated(curve: Sequence[_Neighbour], log_scale: float) -> Guess | None:
    """Extend the line through the two points of a curve that are nearest to this scale of the channel."""
    if len(curve) < 2:
        return None
    near, far = sorted(curve, key=lambda other: abs(other.log_scale - log_scale))[:2]
    if near.log_scale == far.log_scale:
        return None
    reach = (log_scale - near.log_scale) / (near.log_scale - far.log_scale)
    change = reach * (near.log_rate - far.log_rate)
    sampling_error = math.hypot((1 + reach) / math.sqrt(near.errors), reach / math.sqrt(far.errors))
    # A real curve bends, so 30% of the change is uncertain too, and the guess is never better than 10%.
    return Guess(near.log_rate + change, math.hypot(sampling_error, 0.3 * change, 0.1))


def _place_on_curve(point: Point, rule: StopRule) -> tuple[str, float] | None:
    """Return a name for the point's curve, and the logarithm of its channel's scale."""
    channel = point.nominal
    if not point.source.is_memoryless or not (scale := channel.p_ins + channel.p_del or channel.p_sub):
        return None
    shape = round(channel.p_ins / scale, 6), channel.p_sub if channel.p_ins + channel.p_del else None
    follows_channel = ("max_drift", "bias")  # The defaults of these settings change along a curve.
    decoder = {name: value for name, value in point.decoder.stored.items() if name not in follows_channel}
    others = {name: value for name, value in point.stored.items() if name not in ("code", "channel", "decoder", "seed")}
    curve = json.dumps([point.code.digest, decoder, vars(point.outer_decoder), others, shape, rule.stop_on])
    return curve, math.log(scale)
