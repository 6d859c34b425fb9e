"""How many more frames a point will need, judged from the frames that it has (docs/planning.md, "Method").

A projection is a set of DRAWS equally likely outcomes. So the projections of a campaign's points add up draw by draw.
"""

import json
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpuseq.measurements.rates import Sums, error_rate
from gpuseq.model.point import Point
from gpuseq.model.stop import StopRule
from gpuseq.model.tally import Tally
from gpuseq.support.arrays import Array
from gpuseq.theory.intervals import TAIL, Z

DRAWS = 1000
FEW_ERRORS = 10  # with fewer, other evidence of the error rate is worth having
CHECKPOINT_SURPLUS = 1.1  # a rule that is judged at checkpoints is met so much later on average
USUAL_DISPERSION = 2.0  # the mean square of a wrong frame's bit errors over their squared mean, if they are exponential


class Guess(NamedTuple):
    """An error rate that is known from elsewhere, as a normal law of its logarithm."""

    log_rate: float
    spread: float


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
        # Weights have a heavy tail, so a short run tends to promise too much.
        mean, spread = (0.3, 0.35) if point.source.is_weighted else (0.0, 0.2)
        noise = random.lognormal(mean, math.hypot(spread, 1 / math.sqrt(errors + 0.5)), DRAWS)
        for goal, factor in point.measurement.shortfalls(point, tally, rule).items():
            totals[goal] = tally.frames * np.maximum(factor * noise, 1) * CHECKPOINT_SURPLUS
    first = np.argmin(list(totals.values())[::-1], axis=0)  # of rules that are never met, a goal is named
    ends_by = list(totals)[::-1][np.bincount(first).argmax()]
    return Projection(np.min(list(totals.values()), axis=0) - tally.frames, ends_by, rates)


def wrong_frames(point: Point, tally: Tally, rule: StopRule) -> int:
    return Sums.of(tally, rule.stop_on, point.code.message_bits).wrong_frames


def _error_rates(errors: int, frames: int, guess: Guess | None, random: np.random.Generator) -> Array:
    """Draw the share of wrong frames, given that so many of these were wrong."""
    if guess is not None and errors < FEW_ERRORS:
        candidates = np.minimum(random.lognormal(*guess, 20 * DRAWS), 1)
        log_likelihoods = errors * np.log(candidates) - frames * candidates
        weights = np.exp(log_likelihoods - log_likelihoods.max())
        if weights.sum() > 100:  # or else these frames contradict the guess
            return random.choice(candidates, DRAWS, p=weights / weights.sum())
    rates = random.beta(errors + 0.5, frames - errors + 0.5, DRAWS)
    return rates if errors else np.where(np.arange(DRAWS) <= DRAWS / 2, 0.0, rates)  # there may be none at all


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


def guesses_from_neighbours(points: Sequence[tuple[Point, Tally, StopRule]]) -> list[Guess | None]:
    """Guess the error rate of each point with few errors from the two nearest on its curve that have enough.

    A curve is the points that differ only in a scale of the channel. Its logarithms are extended in a straight line.
    """
    curves: dict[str, list[tuple[float, float, int]]] = defaultdict(list)
    places = [_place_on_curve(point, rule) for point, _, rule in points]
    for (point, tally, rule), place in zip(points, places, strict=True):
        if place and (errors := wrong_frames(point, tally, rule)) >= FEW_ERRORS / 2:
            curves[place[0]].append((place[1], math.log(errors / tally.frames), errors))
    guesses: list[Guess | None] = []
    for place in places:
        known = sorted(curves[place[0]], key=lambda other: abs(other[0] - place[1]))[:2] if place else []
        if not place or len(known) < 2 or known[0][0] == known[1][0]:
            guesses.append(None)
            continue
        (near, log_rate, errors), (far, far_log_rate, far_errors) = known
        reach = (place[1] - near) / (near - far)
        change = reach * (log_rate - far_log_rate)
        sampling = math.hypot((1 + reach) / math.sqrt(errors), reach / math.sqrt(far_errors))
        guesses.append(Guess(log_rate + change, math.hypot(sampling, 0.3 * change, 0.1)))  # a curve bends
    return guesses


def _place_on_curve(point: Point, rule: StopRule) -> tuple[str, float] | None:
    """Return a name for the point's curve, and the logarithm of its channel's scale."""
    channel = point.nominal
    if not point.source.is_memoryless or not (scale := channel.p_ins + channel.p_del or channel.p_sub):
        return None
    shape = round(channel.p_ins / scale, 6), channel.p_sub if channel.p_ins + channel.p_del else None
    follows_channel = ("max_drift", "bias")  # their defaults do
    decoder = {name: value for name, value in point.decoder.stored.items() if name not in follows_channel}
    others = {name: value for name, value in point.stored.items() if name not in ("code", "channel", "decoder", "seed")}
    curve = json.dumps([point.code.digest, decoder, vars(point.outer_decoder), others, shape, rule.stop_on])
    return curve, math.log(scale)
