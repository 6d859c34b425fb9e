"""The rules of a race among candidates: who leads, and who needs more frames (docs/questions.md, "rank").

They look at nothing but the counts so far. So a race resumes from its results file, and a candidate that was dropped
comes back if the leader turns out to have been lucky.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from gpuseq.model.stop import StopRule
from gpuseq.results.result import Result

ROUGH_PRECISION, FIRST_FRAMES = 0.5, 4096  # The first round measures each candidate so roughly, in so many frames.
ROUGH_GROWTH = 8  # Until a candidate has that precision, each round may multiply its frames by this.


class Loss(NamedTuple):
    """A candidate's estimate and its 95% interval, with the sign that makes the lowest the best."""

    value: float
    low: float
    high: float

    @classmethod
    def of(cls, result: Result, quantity: str) -> "Loss":
        """A candidate that has no estimate, as when none of its frames has finished, gets an infinite loss."""
        rate = result.estimate(quantity)
        value, low, high = rate.guess.value, rate.low, rate.high  # A rough value may steer, but not its rough ends.
        if value is None or low is None or high is None:
            return cls(math.inf, math.inf, math.inf)
        return cls(-value, -high, -low) if quantity == "air" else cls(value, low, high)


def leaders(losses: Sequence[Loss], count: int) -> list[int]:
    """Return the indices of the best candidates. They go by the worse ends, so that a lucky start does not lead."""
    return sorted(range(len(losses)), key=lambda index: (losses[index].high, losses[index].value))[:count]


def tolerance(precision: float) -> float:
    """Return the share by which a rival may still beat a leader when the race ends.

    At a fine precision, the race then takes about a sixth of the frames that measuring every candidate would.

    >>> tolerance(0.05), tolerance(0.1)
    (0.125, 0.2)
    """
    return min(2.5 * precision, precision + 0.1)


def contenders(losses: Sequence[Loss], count: int, precision: float) -> list[int]:
    """List the candidates that need more frames before the `count` leaders are settled.

    A rival contends while the interval of its lead over a leader reaches above the tolerance. Of such a pair, each one
    gets more frames unless its own interval is much the narrower.
    """
    leading, wanted = leaders(losses, count), set()
    weakest = max(leading, key=lambda index: losses[index].value)
    for index in dict.fromkeys([weakest, leading[-1]]):
        leader = losses[index]
        for other in set(range(len(losses))).difference(leading):
            rival = losses[other]
            lead = leader.value - rival.value + math.hypot(leader.high - leader.value, rival.value - rival.low)
            own_width, rivals_width = leader.high - leader.low, rival.high - rival.low
            if math.isfinite(rival.value) and lead > tolerance(precision) * abs(leader.value):
                wanted |= {index} if 2 * own_width >= rivals_width else set()
                wanted |= {other} if 1.5 * rivals_width >= own_width else set()
    return sorted(wanted)


def next_rule(final: StopRule, so_far: Result | None) -> StopRule | None:
    """Return a candidate's rule for its next round; or None if it has used up what the `final` rule allows."""
    frames = so_far.frames if so_far else 0
    most = min(max(ROUGH_GROWTH * frames, FIRST_FRAMES), final.budget)
    rough = replace(final, max_frames=most, precision=ROUGH_PRECISION, least_errors=10)
    doubling = replace(final, max_frames=min(2 * frames, final.budget), precision=None)
    if not (so_far and frames):
        return rough
    return next((rule for rule in (rough, doubling) if not rule.met_by(so_far.tally, so_far.point)), None)
