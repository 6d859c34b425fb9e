"""Error rates from importance-sampled frames (docs/rare.md, "Intervals")."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from gpuseq.measurements.decoding import DecodingErrors
from gpuseq.measurements.rates import error_rate
from gpuseq.model.measurement import RATES, Rate
from gpuseq.model.part import Json
from gpuseq.model.point import Point
from gpuseq.model.stop import StopRule
from gpuseq.model.tally import COUNTERS, Tally
from gpuseq.sources.rare.constants import MOST_WEIGHT, PLAIN
from gpuseq.theory.intervals import gamma_interval

# These are the weights that add up to each rate. A frame adds to one of them only, so their squares add too.
PARTS = {
    "fer": ("wrong_frames", "lost_frames"),
    "ber": ("wrong_bits", "lost_bits"),
    "ber_finished": ("wrong_bits",),
    "gave_up_share": ("lost_frames",),
}
# The high end of an interval allows for an unseen frame that weighs HEAVIER times the heaviest one so far. A part with
# fewer than FEW_ERRORS effective errors has probably not met its heavy frames, so its allowance grows in proportion.
HEAVIER, FEW_ERRORS = 3, 20
# A rate is unsure with fewer effective errors than LEAST_EFFECTIVE, or if that allowance is over MOST_SHARE of it.
LEAST_EFFECTIVE, MOST_SHARE = 100, 0.2


@dataclass(frozen=True, kw_only=True)
class WeightedErrors(DecodingErrors):
    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Self | None:
        return cls(ml_bound=settings["ml_bound"]) if settings["sampling"] == "rare" else None

    @classmethod
    def from_stored(cls, stored: Json, read_point: Callable[[Json], Point]) -> Self | None:
        return cls() if "rare" in stored else None

    def rates(self, point: Point, tally: Tally) -> dict[str, Rate]:
        return consistent_rates(point, tally)

    def result_fields(self, point: Point, tally: Tally, stop_on: str) -> Json:
        watched = weighted_rate(tally, stop_on, point.code.message_bits)
        spread = {"effective_errors": watched.effective_errors, "largest_share": watched.largest_share}
        return super().result_fields(point, tally, stop_on) | spread

    def frame_fields(self, point: Point, tally: Tally) -> Json:
        """Return the share of give-ups.

        There is no mean effort, for the sampler's frames are harder than true ones.
        """
        return {"gave_up_share": weighted_rate(tally, "gave_up_share", 1).value}

    def shortfalls(self, point: Point, tally: Tally, rule: StopRule) -> dict[str, float]:
        return weighted_shortfalls(weighted_rate(tally, rule.stop_on, point.code.message_bits), rule)


def weighted_shortfalls(rate: Rate, rule: StopRule) -> dict[str, float]:
    """Return the `Measurement.shortfalls` of a weighted rate. No goal is met while it has no value."""
    errors = rate.effective_errors or 0
    to_be_sure = max(LEAST_EFFECTIVE / max(errors, 1), 1.01) if rate.value is None else 0.0
    factors = rule.shortfalls(errors, rate.guess.relative_half_width)
    return {goal: max(factor, to_be_sure) for goal, factor in factors.items()}


def weighted_rate(tally: Tally, name: str, message_bits: int) -> Rate:
    """Return one rate from the weighted sums alone. Stop rules go by this, and results by `consistent_rates`."""
    if not tally.frames:
        return Rate()
    size = 1 if name == "fer" else message_bits
    frames = tally.frames - (tally.value("lost_frames") if name == "ber_finished" else 0)
    if frames <= 0:
        return Rate(effective_errors=0.0, unsure=True)
    return weighted_mean(tally, PARTS[name], frames, size, MOST_WEIGHT)


def weighted_mean(tally: Tally, counters: tuple[str, ...], frames: float, size: int, most_weight: float) -> Rate:
    """Return the sum of these counters over `frames` times `size`. No importance weight is above `most_weight`."""
    parts = [tally.moments(counter) for counter in counters]
    totals, squares, heaviest = zip(*parts, strict=True)
    total, squared = sum(totals), sum(squares)
    if not squared:
        high = min(gamma_interval(0, 0, most_weight)[1] / frames, 1)
        return Rate(None, 0.0, high, 0.0, None, True, (0.0, 0.0, high))
    unseen = HEAVIER * max(most * max(FEW_ERRORS * square / weight**2, 1) for weight, square, most in parts if square)
    variance, effective = max(squared - total**2 / tally.frames, 0), total**2 / squared
    value, low, high = (
        min(errors / (frames * size), 1) for errors in (total, *gamma_interval(total, variance, unseen))
    )
    if effective >= LEAST_EFFECTIVE and unseen <= MOST_SHARE * total:
        return Rate(value, low, high, effective, max(heaviest) / total)
    # The frames that matter may not have been drawn yet. All that is known of them is the sampler's largest weight.
    bound = min(gamma_interval(total, variance, most_weight * size)[1] / (frames * size), 1)
    return Rate(None, low, bound, effective, max(heaviest) / total, True, (value, low, high))


def consistent_rates(point: Point, tally: Tally) -> dict[str, Rate]:
    """Return the three error rates, each narrowed by what the plain frames and the other rates imply.

    With K message bits and a share s of finished frames, s · ber_finished ≤ ber ≤ fer ≤ K · ber, and 1 − s ≤ fer.
    """
    bits, plain = point.code.message_bits, plain_tally(tally)
    rates = {name: weighted_rate(tally, name, bits) for name in RATES}
    if rates["ber_finished"].high is None:
        return rates
    for name, rate in rates.items():
        if rate.unsure:
            rates[name] = rate.within(high=error_rate(point, plain, name).high or 1)
    fer, ber, ber_finished = (rates[name] for name in RATES)
    gave_up, finished = weighted_rate(tally, "gave_up_share", 1), 1 - tally.value("lost_frames") / tally.frames
    ber = ber.within(max((ber_finished.low or 0) * finished, (fer.low or 0) / bits), fer.high or 1)
    fer = fer.within(max(ber.low or 0, gave_up.low or 0), (ber.high or 1) * bits)
    ber_finished = ber_finished.within(high=min(fer.high or 1, (ber.high or 1) / finished))
    return {"fer": fer, "ber": ber, "ber_finished": ber_finished}


def plain_tally(tally: Tally) -> Tally:
    """Return the counts of the plain frames that were decoded beside the sampler's. A stored tally may have none.

    The squares are those of each group's sum, which can only widen an interval.
    """
    histogram = np.array([tally.value(f"{PLAIN}histogram_{index}") for index in range(len(tally.histogram))], np.int64)
    counters: Json = {name: int(tally.value(PLAIN + name)) for name in COUNTERS}
    return Tally(**counters, histogram=histogram)
