"""The search for the p at which a rate meets a target (docs/questions.md). It works on the logarithms of both.

A search is a generator: it yields the points that it wants, and is sent their results. What it asks for depends on
nothing but those results, so the same command finds its earlier points in a results file, and so resumes.
"""

import itertools
import math
from collections.abc import Generator
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from gpuseq.campaign.results.result import Result
from gpuseq.model.stop import StopRule
from gpuseq.theory.crossing import Crossing, Sample, crossing
from gpuseq.theory.intervals import Z

PROBE_ERRORS, FIRST_ERRORS = 20, 50  # at one p: while the answer is far, and in the first round near it
PROBE_FRAMES = {"plain": math.inf, "auto": 2**17, "rare": 2**15}
BITS_IN_AN_ERROR = 10  # a generous guess at the wrong bits of a frame that finishes wrong
NEAR = 0.6  # the first round's two points are so far above and below the target
FIRST_SLOPE, SLOPES = 5.0, (0.3, 40.0)
MOST_PROBES, MOST_ROUNDS = 60, 40

T = TypeVar("T")
Asking = Generator[list[tuple[float, StopRule]], list[Result], T]


class _Probe(NamedTuple):
    x: float
    y: float
    """Above the target; −inf where no error came, and inf where most frames gave up."""


@dataclass
class Search:
    target: float
    rule: StopRule
    """The rate, the precision of the answer, and the most frames and errors at one p."""
    sampling: str
    message_bits: int
    start: float
    lowest: float
    highest: float
    found: Crossing | None = None
    stopped_by: str | None = None
    out_of_reach: str | None = None
    results: dict[str, Result] = field(default_factory=dict)

    def run(self) -> Asking[None]:
        if self.sampling == "plain" and (needed := FIRST_ERRORS * self._frames_for_an_error(1)) > self.rule.budget:
            self.out_of_reach = (
                f"plain sampling needs over {needed:.1g} frames at each p: give --sampling auto, or raise --max-frames"
            )
        elif guess := (yield from self._approach()):
            yield from self._refine(*guess)

    def _frames_for_an_error(self, wrong_bits: int) -> float:
        """At the target."""
        return (1 if self.rule.stop_on == "fer" else min(wrong_bits / self.message_bits, 1)) / self.target

    def _approach(self) -> Asking[tuple[float, float] | None]:
        """Secant steps on a few errors each, short ones towards low rates, which are dear. Gives x and the slope."""
        lowest, highest = math.log(self.lowest), math.log(self.highest)
        x, slope = min(max(math.log(self.start), lowest), highest), FIRST_SLOPE
        probes: list[_Probe] = []
        for _ in range(MOST_PROBES):
            probes.append(probe := _Probe(x, (yield from self._probe(x))))
            known = sorted((own for own in probes if math.isfinite(own.y)), key=lambda own: abs(own.x - x))
            if apart := [own for own in known[1:] if abs(own.x - known[0].x) > 0.1]:
                slope = min(max((apart[0].y - known[0].y) / (apart[0].x - known[0].x), SLOPES[0]), SLOPES[1])
            below = max((own.x for own in probes if own.y < 0), default=-math.inf)
            above = min((own.x for own in probes if own.y >= 0), default=math.inf)
            longest = math.log(2 if self.sampling == "plain" and slope > 1 else 10)
            step = min(max(-probe.y / slope, -longest), math.log(1.5) if slope > 3 else math.log(4))
            if above - below < 0.05:
                if _Probe(above, math.inf) in probes and known and known[0].y < -NEAR:
                    self.out_of_reach = f"{self._beyond(below, -1)}, beyond which most frames give up"
                    return None
                return (above + below) / 2, slope
            if abs(probe.y) < NEAR and abs(step) < 0.3 and lowest < x + step < highest:
                return x + step, slope
            if x == (lowest if probe.y >= 0 else highest):
                self.out_of_reach = self._beyond(x, probe.y)
                return None
            x = min(max(x + step, lowest), highest) if below < x + step < above else (above + below) / 2
        return x, slope

    def _beyond(self, x: float, y: float) -> str:
        side = "above it even at" if y >= 0 else "below it up to"
        return f"{self.rule.stop_on} stays {side} p = {math.exp(x):.3g}"

    def _probe(self, x: float) -> Asking[float]:
        enough = PROBE_ERRORS * self._frames_for_an_error(BITS_IN_AN_ERROR)
        budget = math.ceil(min(max(enough, 1000), PROBE_FRAMES[self.sampling], self.rule.budget))
        if self.rule.stop_on == "ber_finished":  # far above cutoff no frame finishes, however many are tried
            [first] = yield from self._ask([x], StopRule(min(budget, 256), PROBE_ERRORS))
            if (first.gave_up_share or 0) > 0.5:
                self.highest = min(self.highest, math.exp(x))
                return math.inf
        [result] = yield from self._ask([x], StopRule(budget, PROBE_ERRORS, None, self.rule.stop_on))
        rate = getattr(result, self.rule.stop_on)
        return math.inf if rate is None else math.log(rate / self.target) if rate else -math.inf

    def _refine(self, x: float, slope: float) -> Asking[None]:
        """Rounds of two fresh points around the answer so far, each round with twice the errors, and a line through
        those that are near. They close in, so that the curve's bend matters less and less beside the noise."""
        samples: dict[float, Sample] = {}
        errors, lowest, highest = FIRST_ERRORS, math.log(self.lowest), math.log(self.highest)
        for count in itertools.count(1):
            reach = min(NEAR / slope, 1.0) * (FIRST_ERRORS / errors) ** 0.25
            places = [max(x - reach, lowest), min(x + reach, highest)]
            rule = StopRule(self.rule.budget, min(errors, self.rule.max_errors or errors), None, self.rule.stop_on)
            results = yield from self._ask(places, rule)
            new = [own for own in map(self._sample, places, results) if own]
            samples |= {own.x: own for own in new}
            found = crossing([own for own in samples.values() if abs(own.x - x) <= 1.8 * reach])
            inside = found is not None and abs(found.x - x) <= 1.2 * reach and lowest <= found.x <= highest
            if found and inside:
                self.found = found
                if math.exp(found.high) - math.exp(found.low) <= 2 * (self.rule.precision or 0) * math.exp(found.x):
                    self.stopped_by = "precision"
                    return
            if any(result.stopped_by == "max_frames" for result in results) or count == MOST_ROUNDS:
                self.stopped_by = "max_frames"
                return
            if errors >= (self.rule.max_errors or math.inf) and (inside or not found):
                self.stopped_by = "max_errors"
                return
            height = sum(own.y for own in new) / max(len(new), 1)
            if x == (lowest if height > 0 else highest) and all(abs(own.y) > 3 * own.error for own in new):
                self.found, self.out_of_reach = None, self._beyond(x, height)
                return
            if not found and errors >= 2**7 * FIRST_ERRORS:
                self.found, self.out_of_reach = None, f"{self.rule.stop_on} does not rise with p near {math.exp(x):.3g}"
                return
            errors *= 2 if inside or not found else 1
            slope = min(max(found.slope if found else slope / 1.5, SLOPES[0]), SLOPES[1])
            step = found.x - x if found else -height / slope
            x = min(max(x + min(max(step, -2 * reach), 2 * reach), lowest), highest)

    def _ask(self, places: list[float], rule: StopRule) -> Asking[list[Result]]:
        results = yield [(_rounded(x), rule) for x in places]
        self.results |= {result.id: result for result in results}
        return results

    def _sample(self, x: float, result: Result) -> Sample | None:
        rate, low, high = (getattr(result, self.rule.stop_on + end) for end in ("", "_low", "_high"))
        if not low or high <= low:
            return None
        return Sample(math.log(_rounded(x)), math.log(rate / self.target), math.log(high / low) / (2 * Z))


def _rounded(x: float) -> float:
    """p, with digits that a table can show, and that no machine's last bit of a logarithm changes."""
    return float(f"{math.exp(x):.3e}")
