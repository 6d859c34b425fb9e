"""Counting errors in unweighted frames. Such a point stops at the very frame that meets its stop rule.

The one exception is the precision of a `ber` whose interval allows for unseen give-ups. That depends on the steps of
all frames, so it is judged at the checkpoints.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from gpuseq.measurements.decoding import DecodingErrors
from gpuseq.measurements.rates import Sums, error_rate, may_lose_whole_frames
from gpuseq.model.measurement import is_checkpoint
from gpuseq.model.part import Json
from gpuseq.model.point import Point
from gpuseq.model.stop import StopRule
from gpuseq.model.tally import FailedFrames, Tally
from gpuseq.support.arrays import Array
from gpuseq.theory.intervals import Z, effective_trials, interval


@dataclass(frozen=True, kw_only=True)
class ErrorCount(DecodingErrors):
    needs_only_records = ends_inside_a_batch = True

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Self | None:
        return cls(ml_bound=settings["ml_bound"])

    @classmethod
    def from_stored(cls, stored: Json, read_point: Callable[[Json], Point]) -> Self | None:
        return cls(ml_bound="ml_bound" in stored)

    def next_checkpoint(self, point: Point, rule: StopRule, frames: int) -> float:
        return super().next_checkpoint(point, rule, frames) if _needs_checkpoints(point, rule) else math.inf

    def goal_met(self, point: Point, tally: Tally, rule: StopRule) -> str | None:
        sums = Sums.of(tally, rule.stop_on, point.code.message_bits)
        if rule.max_errors is not None and sums.wrong_frames >= rule.max_errors:
            return "max_errors"
        if _needs_checkpoints(point, rule):
            is_due = is_checkpoint(tally.frames) and sums.wrong_frames >= rule.least_errors
            is_precise = is_due and error_rate(point, tally, "ber").relative_half_width <= (rule.precision or 0)
            return "precision" if is_precise else None
        frames, wrong, errors, squared = np.array(sums[:4], np.float64)[:, None]
        return None if _first_precise(rule, frames, wrong, errors, squared, sums.size) is None else "precision"

    def frames_to_goal(self, point: Point, tally: Tally, rule: StopRule, failed: FailedFrames) -> int | None:
        sums, records = Sums.of(tally, rule.stop_on, point.code.message_bits), failed.records
        left_out = records["gave_up"] * (rule.stop_on == "ber_finished")
        wrong = (records["bit_errors"] > 0) & (left_out == 0)
        taken = failed.places[wrong] + 1  # The batch has so many frames up to and including each wrong one.
        last = len(taken) if rule.max_errors is None else rule.max_errors - sums.wrong_frames - 1
        if rule.precision is not None and not _needs_checkpoints(point, rule):
            errors = np.minimum(records["bit_errors"][wrong], sums.size).astype(np.float64)
            precise = _first_precise(
                rule,
                sums.frames + taken - np.cumsum(left_out)[wrong],
                sums.wrong_frames + 1 + np.arange(len(taken)),
                float(sums.errors) + np.cumsum(errors),
                float(sums.squared) + np.cumsum(errors * errors),
                sums.size,
            )
            last = last if precise is None else min(last, precise)
        return int(taken[last]) if last < len(taken) else None

    def expected_frames(self, point: Point, tally: Tally, rule: StopRule) -> float:
        sums, guesses = Sums.of(tally, rule.stop_on, point.code.message_bits), []
        frames_an_error = (tally.frames + 1) / (sums.wrong_frames + math.sqrt(sums.wrong_frames) + 1)
        if rule.max_errors is not None:
            guesses.append(tally.frames + (rule.max_errors - sums.wrong_frames) * frames_an_error)
        if rule.precision is not None and sums.wrong_frames < rule.least_errors:
            guesses.append(tally.frames + (rule.least_errors - sums.wrong_frames) * frames_an_error)
        elif rule.precision is not None:
            width = float(_normal_half_width(sums.frames, sums.errors, sums.squared, sums.size))
            if _needs_checkpoints(point, rule):
                width = error_rate(point, tally, "ber").relative_half_width
            guesses.append(tally.frames * max(min(width / rule.precision, 1e6) ** 2, 1.05))
        return min(guesses)


def _needs_checkpoints(point: Point, rule: StopRule) -> bool:
    """Say whether the goal is the precision of a `ber` whose interval allows for unseen give-ups."""
    return rule.precision is not None and rule.stop_on == "ber" and may_lose_whole_frames(point)


def _first_precise(rule: StopRule, frames: Array, wrong: Array, errors: Array, squared: Array, size: int) -> int | None:
    """Return the index of the first of these running sums that meets the rule's precision, if any does."""
    if rule.precision is None:
        return None
    # The normal interval is cheap, and narrower than the reported one, so it sifts out most candidates.
    enough = np.flatnonzero(wrong >= rule.least_errors)
    near = enough[_normal_half_width(frames[enough], errors[enough], squared[enough], size) <= 1.01 * rule.precision]
    for first in range(0, len(near), 1024):
        candidates = near[first : first + 1024]
        low, high = interval(frames[candidates], errors[candidates], squared[candidates], size)
        met = candidates[(high - low) / 2 <= rule.precision * errors[candidates] / (frames[candidates] * size)]
        if len(met):
            return int(met[0])
    return None


def _normal_half_width(frames: Array | int, errors: Array | int, squared: Array | int, size: int) -> Array:
    rate = np.asarray(errors, np.float64) / np.asarray(frames, np.float64) / size
    return np.asarray(Z * np.sqrt((1 - rate) / (rate * effective_trials(frames, errors, squared, size))))
