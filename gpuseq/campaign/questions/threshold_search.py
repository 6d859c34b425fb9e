"""The search for the p at which an error rate meets a target (docs/questions.md).

It has two stages. `_approach` takes secant steps on rough estimates until it is near the answer. `_refine` then
measures ever more precise pairs of points around the answer, and fits a line through them. Both work on logarithms:
`log_p`, and `excess`, which is the logarithm of the rate over the target. A rate in bits falls with p, so for it
the odds of a bit being lost take the place of the rate.

A search is a generator: it yields the points that it wants, and is sent their results. What it asks for depends on
nothing but those results, so the same command finds its earlier points in a results file, and so resumes.
"""

import itertools
import math
from collections.abc import Generator
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from gpuseq.model.stop import StopRule
from gpuseq.results.result import Result
from gpuseq.theory.crossing import Crossing, Sample, crossing
from gpuseq.theory.intervals import Z

PROBE_ERRORS = 20  # The first stage counts this many frame errors at each p.
FIRST_ROUND_ERRORS = 50  # The second stage starts with this many at each p.
PROBE_FRAMES = {"plain": math.inf, "auto": 2**17, "rare": 2**15}  # Each kind of sampling limits the frames of a probe.
BITS_IN_AN_ERROR = 10  # A frame that finishes wrong is generously assumed to have this many wrong bits.
NEAR = 0.6  # A point is near the target if the size of its excess is below this.
FIRST_SLOPE, LEAST_SLOPE, MOST_SLOPE = 5.0, 0.3, 40.0  # A slope is the change of the excess over that of log p.
MOST_PROBES, MOST_ROUNDS = 60, 40
# Every frame tells of a rate in bits. So it gets this many frames in place of an error, and its points can lie closer.
FRAMES_FOR_BITS, SPACING_FOR_BITS = 4, 0.15
T = TypeVar("T")
Asking = Generator[list[tuple[float, StopRule]], list[Result], T]
"""It yields values of p, each with its stop rule. It is sent their results, and returns a T in the end."""


class _Probe(NamedTuple):
    """A rough estimate at one p."""

    log_p: float
    excess: float
    """It is −inf if no error came, and inf if most frames gave up."""


@dataclass
class Search:
    """The state of one search. When `run` has ended, `found` or `out_of_reach` holds its answer."""

    target: float
    rule: StopRule
    """It has the precision of the answer, and the most frames and errors at one p."""
    quantity: str
    ceiling: float | None
    """For a rate in bits, this is its value on a channel without errors. An error rate has none."""
    sampling: str
    message_bits: int
    start: float
    """The first guess at p. `lowest` and `highest` bound it."""
    lowest: float
    highest: float
    found: Crossing | None = None
    stopped_by: str | None = None
    out_of_reach: str | None = None
    """Why no p gives the target, if the search found that."""

    def run(self) -> Asking[None]:
        needed = FIRST_ROUND_ERRORS * self._frames_for_an_error(1)
        if self.ceiling and self.target >= self.ceiling:
            self.out_of_reach = f"{self.quantity} is only {self.ceiling:.4g} on a channel without errors"
        elif not self.ceiling and self.sampling == "plain" and needed > self.rule.budget:
            self.out_of_reach = (
                f"plain sampling needs over {needed:.1g} frames at each p: give --sampling auto, or raise --max-frames"
            )
        elif guess := (yield from self._approach()):
            yield from self._refine(*guess)

    def _frames_for_an_error(self, wrong_bits: int) -> float:
        """Return the frames for each frame error at the target, if such a frame has so many wrong bits."""
        return (1 if self.rule.stop_on == "fer" else min(wrong_bits / self.message_bits, 1)) / self.target

    def _excess(self, rate: float) -> float:
        if self.ceiling is None:
            return math.log(rate / self.target) if rate else -math.inf
        if not 0 < rate < self.ceiling:
            return -math.inf if rate else math.inf
        return math.log((self.ceiling / rate - 1) / (self.ceiling / self.target - 1))

    def _rule(self, errors: int, most_frames: float) -> StopRule:
        """Return the rule that measures the excess about as well as so many errors do, or better."""
        if self.ceiling:
            return StopRule(min(FRAMES_FOR_BITS * errors, self.rule.budget))
        return StopRule(math.ceil(min(most_frames, self.rule.budget)), errors, None, self.rule.stop_on)

    def _approach(self) -> Asking[tuple[float, float] | None]:
        """Get near the target, and return log p and the slope there; or None if the target is out of reach.

        Steps are kept short, above all towards low rates, where a probe costs the most.
        """
        lowest, highest = math.log(self.lowest), math.log(self.highest)
        log_p, slope = _clipped(math.log(self.start), lowest, highest), FIRST_SLOPE
        probes: list[_Probe] = []
        for _ in range(MOST_PROBES):
            excess = yield from self._probe(log_p)
            probes.append(_Probe(log_p, excess))
            finite = (probe for probe in probes if math.isfinite(probe.excess))
            nearest = sorted(finite, key=lambda probe: abs(probe.log_p - log_p))
            # The slope comes from the nearest two probes that lie far enough apart for their noise not to decide it.
            if apart := [probe for probe in nearest[1:] if abs(probe.log_p - nearest[0].log_p) > 0.1]:
                secant = (apart[0].excess - nearest[0].excess) / (apart[0].log_p - nearest[0].log_p)
                slope = _clipped(secant, LEAST_SLOPE, MOST_SLOPE)
            # The answer lies between the highest p that is below the target and the lowest that is above it.
            below = max((probe.log_p for probe in probes if probe.excess < 0), default=-math.inf)
            above = min((probe.log_p for probe in probes if probe.excess >= 0), default=math.inf)
            longest_down = math.log(2 if self.sampling == "plain" and slope > 1 else 10)
            step = _clipped(-excess / slope, -longest_down, math.log(1.5 if slope > 3 else 4))
            if above - below < 0.05:  # The answer is bracketed within 5%.
                # Just above this p most frames give up, while here the rate is still well below the target.
                if _Probe(above, math.inf) in probes and nearest and nearest[0].excess < -NEAR:
                    self.out_of_reach = f"{self._stays_off_target(below, -1)}, beyond which most frames give up"
                    return None
                return (above + below) / 2, slope
            if abs(excess) < NEAR and abs(step) < 0.3 and lowest <= log_p + step <= highest:
                return log_p + step, slope
            if log_p == (lowest if excess >= 0 else highest):
                self.out_of_reach = self._stays_off_target(log_p, excess)
                return None
            log_p = _clipped(log_p + step, lowest, highest) if below < log_p + step < above else (above + below) / 2
        return log_p, slope

    def _stays_off_target(self, log_p: float, excess: float) -> str:
        worse, better = ("below", "above") if self.ceiling else ("above", "below")
        side = f"{worse} it even at" if excess >= 0 else f"{better} it up to"
        return f"{self.quantity} stays {side} p = {math.exp(log_p):.3g}"

    def _probe(self, log_p: float) -> Asking[float]:
        """Measure the excess at one p roughly."""
        enough = PROBE_ERRORS * self._frames_for_an_error(BITS_IN_AN_ERROR)
        budget = math.ceil(min(max(enough, 1000), PROBE_FRAMES[self.sampling], self.rule.budget))
        if self.rule.stop_on == "ber_finished":  # Far above cutoff no frame finishes, however many are tried.
            [first] = yield from self._ask([log_p], StopRule(min(budget, 256), PROBE_ERRORS))
            if _mostly_gives_up(first):
                self.highest = min(self.highest, math.exp(log_p))
                return math.inf
        [result] = yield from self._ask([log_p], self._rule(PROBE_ERRORS, budget))
        rate = result.estimate(self.quantity).guess.value
        return math.inf if rate is None else self._excess(rate)

    def _refine(self, log_p: float, slope: float) -> Asking[None]:
        """Measure two fresh points around the answer so far, fit a line through the near ones, and repeat.

        Each round has twice the errors, and its points lie closer. So the curve's bend matters less and less.
        """
        samples: dict[float, Sample] = {}
        errors, lowest, highest = FIRST_ROUND_ERRORS, math.log(self.lowest), math.log(self.highest)
        for round_number in itertools.count(1):
            spacing = (
                min(NEAR / slope, SPACING_FOR_BITS if self.ceiling else 1.0) * (FIRST_ROUND_ERRORS / errors) ** 0.25
            )
            places = [max(log_p - spacing, lowest), min(log_p + spacing, highest)]
            results = yield from self._ask(places, self._rule(min(errors, self.rule.max_errors or errors), math.inf))
            fresh = [sample for sample in map(self._sample, places, results) if sample]
            samples |= {sample.x: sample for sample in fresh}
            # The fit takes this round's points and earlier ones near them. Its answer counts if it lies among them.
            found = crossing([sample for sample in samples.values() if abs(sample.x - log_p) <= 1.8 * spacing])
            is_near = found is not None and abs(found.x - log_p) <= 1.2 * spacing and lowest <= found.x <= highest
            if found and is_near:
                # More frames do not remove the method's own error, so it widens the answer, but not its precision.
                self.found = found._replace(low=found.low - sum(map(self._leeway, results)) / 2 / found.slope)
                if math.exp(found.high) - math.exp(found.low) <= 2 * (self.rule.precision or 0) * math.exp(found.x):
                    self.stopped_by = "precision"
                    return
            is_spent = any(own.stopped_by == "max_frames" and own.frames >= self.rule.budget for own in results)
            if is_spent or round_number == MOST_ROUNDS:
                self.stopped_by = "max_rounds" if round_number == MOST_ROUNDS else "max_frames"
                return
            if errors >= (self.rule.max_errors or math.inf) and (is_near or not found):
                self.stopped_by = "max_errors"
                return
            excess = sum(sample.y for sample in fresh) / max(len(fresh), 1)
            is_clearly_off = bool(fresh) and all(abs(sample.y) > 3 * sample.error for sample in fresh)
            if is_clearly_off and log_p == (lowest if excess > 0 else highest):
                self.found, self.out_of_reach = None, self._stays_off_target(log_p, excess)
                return
            if not found and errors >= 2**7 * FIRST_ROUND_ERRORS:  # Seven doublings have shown no slope.
                self.found = None
                self.out_of_reach = f"{self.quantity} does not get worse with p near {math.exp(log_p):.3g}"
                return
            errors *= 2 if is_near or not found else 1
            slope = _clipped(found.slope if found else slope / 1.5, LEAST_SLOPE, MOST_SLOPE)
            step = found.x - log_p if found else -excess / slope
            log_p = _clipped(log_p + _clipped(step, -2 * spacing, 2 * spacing), lowest, highest)

    def _ask(self, places: list[float], rule: StopRule) -> Asking[list[Result]]:
        """Have the points at these values of log p run, and return their results."""
        return (yield [(_rounded_p(log_p), rule) for log_p in places])

    def _sample(self, log_p: float, result: Result) -> Sample | None:
        """Return log p, the excess and its standard error; or None if the result has too few errors for those."""
        rate, low, high = result.estimate(self.quantity)[:3]
        if not (rate and low and high):
            return None
        width = abs(self._excess(high) - self._excess(low)) - self._leeway(result)
        return (
            Sample(math.log(_rounded_p(log_p)), self._excess(rate), width / (2 * Z)) if 0 < width < math.inf else None
        )

    def _leeway(self, result: Result) -> float:
        """Return by how much a particle filter may have understated the excess."""
        rate = result.estimate(self.quantity)
        gap = self._excess(rate.cautious) - self._excess(rate.value) if rate.value and rate.cautious else 0.0
        return gap if 0 < gap < math.inf else 0.0


def _mostly_gives_up(result: Result) -> bool:
    """Judge by the frames that are lost, if a short run of rare sampling has no share of give-ups."""
    share = result.estimate("fer").guess.value if result.gave_up_share is None else result.gave_up_share
    return result.gave_up > 0 and (share or 0) > 0.5


def _clipped(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


def _rounded_p(log_p: float) -> float:
    """Return p with four digits, which a table can show, and which no machine's last bit of a logarithm changes."""
    return float(f"{math.exp(log_p):.3e}")
