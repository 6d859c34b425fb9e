"""Russian roulette: a frame that could add little to a rate is decoded only by chance (docs/rare.md, "Roulette").

Before a frame is decoded, a bound on its importance weight is known. The frame *survives* with a probability q that
grows with that bound. An error in a survivor counts 1/q times, and a frame that is dropped counts as decoded rightly,
so the estimates stay unbiased. A search plays in stages: each allows more steps than the last, and has a lower q.

A pilot run tells which bounds are large for the point. All arithmetic is exactly rounded, so every machine drops the
same frames.
"""

import math
import threading
from dataclasses import replace
from typing import NamedTuple

import cachetools
import numpy as np

from gpuseq.frames import tables
from gpuseq.frames.cpu import count_errors
from gpuseq.model.decoder import RunKernel
from gpuseq.model.layout import FINISHED, GAVE_UP, KNOWN_BITS, STEPS, Frames
from gpuseq.model.point import Point
from gpuseq.model.tally import Values
from gpuseq.sources.rare import plain
from gpuseq.sources.rare.constants import EFFORT, MOST_WEIGHT, PILOT_SEED, WEIGHTS
from gpuseq.sources.rare.mixture import has_long_memory
from gpuseq.sources.rare.sampler import WRONG_PATH, Drawn
from gpuseq.sources.rare.weighing import NOTHING_PLANTED
from gpuseq.support.arrays import Array

# The first stage of a search allows so many steps for each section of the tree, and each later one so many times more.
FIRST_STAGE_STEPS, STAGE_GROWTH = 4, 4
# The pilot runs rounds of these sizes, until it has PILOT_ERRORS effective errors, or has used its estimated time.
PILOT_ROUNDS = (32, 64, 128, 256, 512, 1024, 2048, 4096)
PILOT_ERRORS, PILOT_MICROSECONDS = 15, 1e6
# A pilot misses the heaviest frames, so the true spread of the wrong bits is taken to be so many times what it saw.
UNSEEN_SPREAD = 4
# A frame with a noisy segment is assumed to risk between these numbers of wrong bits. The lower its weight, the more
# channel errors it has, and the more bits it risks.
FEWEST_BITS_AT_RISK, MOST_BITS_AT_RISK = 0.15, 4
# A rival that is at least RISKY_ODDS times as likely as the sent word risks all of its wrong bits. A less likely one
# risks proportionally fewer, but never less than the share LEAST_RISK of them.
RISKY_ODDS, LEAST_RISK = 1 / 4, 1 / 256


class Thresholds(NamedTuple):
    """The thresholds in a frame's chance to survive: q = min(1, what it can add to a rate / threshold / √cost).

    The cost is the time of decoding the frame, over that of drawing it.
    A threshold is 0 if the pilot saw no such failure. No frame that could fail in that way is then dropped.
    """

    wrong_bits: float = 0.0
    """This is compared with the weight bound times the bits at risk."""
    give_up: float = 0.0
    """This is compared with the weight bound of a frame with a noisy segment."""
    give_up_on_wrong_path: float = 0.0
    """The bound of a frame with a planted wrong path is far above its weight, so it has a threshold of its own."""


class RareBatch:
    """A batch of the sampler's frames, together with the plain frames that are decoded beside them."""

    def __init__(self, point: Point, numbers: range, frames: Frames) -> None:
        self._point, self._numbers, self._frames = point, numbers, frames
        self._drawn = Drawn(point, numbers, frames)
        self._plain_counts: Values = {}
        self.survival = np.ones(len(numbers))
        """The probability, for each frame, that the roulette let it get as far as it did."""
        self.effort = np.zeros(len(numbers))
        """The estimated microseconds that each frame took."""

    def decode(self, run: RunKernel) -> None:
        thresholds, plain_ratio = _run_pilot(replace(self._point, seed=PILOT_SEED), run)
        self.play(thresholds, run)
        self._plain_counts = plain.count_beside(self._point, self._numbers, plain_ratio, run)

    def play(self, thresholds: Thresholds, run: RunKernel) -> None:
        """Decode each frame with the limit on steps of the last stage that it survives, and drop the unfinished."""
        point, frames, stages = self._point, self._frames, _stages(self._point)
        # The previews are what is known of each frame before it is decoded. `sampler.PREVIEW` describes them.
        self._chances = _survival_chances(point, self._drawn.previews, thresholds)
        stages_allowed = (self._drawn.previews["uniform"] < self._chances).sum(axis=0)
        frames.outcomes[:] = 0
        for count, stage in enumerate(stages, 1):
            plain.decode_slots(stage, frames, np.flatnonzero(stages_allowed == count), run)
        steps = frames.outcomes[:, STEPS]
        stage_reached = np.searchsorted([stage.decoder.setting("max_steps") for stage in stages[:-1]], steps, "right")
        self.survival, dropped = self._chances[stage_reached, np.arange(len(steps))], stage_reached >= stages_allowed
        self._last_stage = np.minimum(stage_reached, np.maximum(stages_allowed - 1, 0))
        self.effort = _drawing_time(point) + (stages_allowed > 0) * point.decoder.microseconds(point, steps)
        frames.decoded[dropped], frames.erased[dropped] = frames.message[dropped], 0
        frames.outcomes[dropped, KNOWN_BITS], frames.outcomes[dropped, FINISHED] = point.code.message_bits, 1

    def weights(self) -> Values:
        weights = self._drawn.weights() / self.survival[:, None]
        return {
            **dict(zip(WEIGHTS, weights.T, strict=True)),
            EFFORT: self.effort.astype(np.int32),
            **self._plain_counts,
        }

    def pilot_values(self) -> Array:
        """Return float64 [row, frame]: a row of weighted errors for each of the Thresholds, and then `survival`."""
        weights, previews = self.weights(), self._drawn.previews
        lost_on_wrong_path = (previews["planted"] == WRONG_PATH) & (self._frames.records[:, GAVE_UP] > 0)
        bounds = lost_on_wrong_path * previews["bound"] / self.survival
        return np.array([weights["wrong_bits"], weights["lost_frames"], bounds, self.survival])

    def decoding_time_under(self, thresholds: Thresholds) -> Array:
        """Estimate the mean microseconds of decoding each frame, if it had played by other thresholds."""
        chances = _survival_chances(self._point, self._drawn.previews, thresholds)
        last_stage = self._last_stage, np.arange(len(self.effort))
        return np.asarray((self.effort - _drawing_time(self._point)) * chances[last_stage] / self._chances[last_stage])


@cachetools.cached(cachetools.LRUCache(256), lock=threading.Lock())
def _stages(point: Point) -> list[Point]:
    """Return copies of the point with ever higher limits on its steps, and last the point itself.

    The copies only decode, so they all get the seed 0, which lets the pilot and the run share their tables.
    """
    stages, limit = [], FIRST_STAGE_STEPS * len(point.tree.sections)
    while point.decoder.limited_to(2 * limit) != point.decoder:  # A stage pays only below half of the point's limit.
        stages.append(replace(point, decoder=point.decoder.limited_to(limit), seed=0))
        limit *= STAGE_GROWTH
    return [*stages, point]


def _drawing_time(point: Point) -> float:
    """Estimate the microseconds that it takes to draw a frame and to bound its weight.

    The numbers are rough timings. They decide which frames survive, so changing one changes the counts.
    """
    return 8 * point.traces + point.code.symbols * point.traces / 250


def _survival_chances(point: Point, previews: Array, thresholds: Thresholds) -> Array:
    """Return float64 [stage, frame]: the probability that a frame may go through the whole stage.

    The product of variance and time is least if that is proportional to what the frame could add to a rate, over the
    square root of the stage's cost. A floor under it keeps every weight below MOST_WEIGHT.
    """
    bound, bits = previews["bound"], previews["bits"]
    has_segment, has_wrong_path = previews["planted"] == NOTHING_PLANTED, previews["planted"] == WRONG_PATH
    risk_of_segment = np.clip(np.sqrt(thresholds.wrong_bits / bound), FEWEST_BITS_AT_RISK, MOST_BITS_AT_RISK)
    risk_of_rival = bits * np.clip(previews["odds"] / RISKY_ODDS, LEAST_RISK, 1)
    bits_at_risk = np.where(has_segment, 0 if has_long_memory(point.tree) else risk_of_segment, risk_of_rival)
    may_give_up = (has_segment | has_wrong_path) * point.decoder.counts_steps
    give_up = np.where(has_wrong_path, thresholds.give_up_on_wrong_path, thresholds.give_up)
    # A give-up loses one message at most, so it matters little if that is far less than the wrong answers cost.
    give_up = np.maximum(give_up, thresholds.wrong_bits / point.code.message_bits)
    with np.errstate(divide="ignore", invalid="ignore"):  # `fmax` ignores the NaN of no risk over no threshold
        importance = bound * np.fmax(bits_at_risk / thresholds.wrong_bits, may_give_up / give_up)
    chances: list[Array] = []
    for stage in _stages(point):
        # Most searches go straight through the first stage, with one step for each section.
        steps = stage.decoder.setting("max_steps") if chances else len(point.tree.sections)
        cost = point.decoder.microseconds(point, steps) / _drawing_time(point)
        chances.append(np.minimum(np.fmax(importance / math.sqrt(cost), bound / MOST_WEIGHT), 1))
    return np.array(chances)


@cachetools.cached(cachetools.LRUCache(4096), lambda point, run: point, condition=threading.Condition())
def _run_pilot(point: Point, run: RunKernel) -> tuple[Thresholds, float]:
    """Return a point's thresholds, and the number of plain frames to decode for each frame of the sampler.

    The pilot's frames are not counted. Each round plays by the thresholds that the earlier ones have found.
    """
    thresholds, values, effort, batches = Thresholds(), np.zeros((len(Thresholds._fields) + 1, 0)), 0.0, []
    for size in PILOT_ROUNDS:
        frames = tables.empty_frames(point, size)
        batches.append(batch := RareBatch(point, range(values.shape[1], values.shape[1] + size), frames))
        batch.play(thresholds, run)
        count_errors(frames, point.code.message_bits)
        values, effort = np.hstack([values, batch.pilot_values()]), effort + math.fsum(batch.effort)
        wrong, lost, bounds = (_moments(row, survival=values[-1]) for row in values[:-1])
        bound_over_weight = bounds.mean / lost.mean if lost.mean else 0.0
        thresholds = Thresholds(UNSEEN_SPREAD * wrong.spread, lost.spread, max(bound_over_weight, 1) * lost.spread)
        errors = max(wrong.effective_errors, lost.effective_errors)
        if errors >= PILOT_ERRORS or (errors and effort > PILOT_MICROSECONDS):
            break
    decoding = np.concatenate([batch.decoding_time_under(thresholds) for batch in batches])
    return thresholds, plain.frames_for_each(point, _drawing_time(point), math.fsum(decoding) / len(decoding), run)


class _Moments(NamedTuple):
    mean: float
    spread: float
    """The root of the mean square that the values would have without roulette."""
    effective_errors: float


def _moments(values: Array, survival: Array) -> _Moments:
    """Return the moments of a pilot's weighted errors, with the largest one cut down to the second largest.

    That errs on the safe side. A threshold that is too high drops frames that matter, and a low one only costs time.
    """
    values = np.minimum(values, np.sort(values)[-2])
    total, squared, without_roulette = map(math.fsum, (values, values * values, values * values * survival))
    effective_errors = total * total / squared if squared else 0.0
    return _Moments(total / len(values), math.sqrt(without_roulette / len(values)), effective_errors)
