"""Russian roulette: a frame that could add little to a rate is decoded only by chance (docs/rare.md, "Method").

A frame is decoded with a chance in proportion to its *stake*, which is the most that it could add, and a failure in it
counts for 1 / that chance. A search goes through *stages* of ever more steps, and each has a lower chance. A frame that
drops out counts as decoded rightly. A pilot says what stake is large for the point.

All arithmetic is exactly rounded, so every machine plays alike.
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
from gpuseq.model.layout import FINISHED, GAVE_UP, KNOWN_BITS, OUTPUTS, STEPS, Frames
from gpuseq.model.plugin import PluginFailure
from gpuseq.model.point import Point
from gpuseq.model.tally import Values
from gpuseq.sources.rare.constants import EFFORT, MOST_WEIGHT, PILOT_SEED, WEIGHTS
from gpuseq.sources.rare.mixture import has_long_memory
from gpuseq.sources.rare.sampler import LURE, STORM, Drawn
from gpuseq.support.arrays import Array

FIRST_STAGE, STAGE_GROWTH = 4, 4  # steps for each section of the tree; and the factor from stage to stage
PILOT_ROUNDS, PILOT_ERRORS = (32, 64, 128, 256, 512, 1024, 2048, 4096), 15  # it ends with so many effective errors
PILOT_MICROSECONDS = 1e6  # or after this long, as decoders estimate it
BOLDNESS = 4  # a pilot misses the heaviest frames, whose variance lets so many times more frames be dropped
STORM_BITS = 0.15, 4  # that a storm is taken to risk, if it is mild and if it is harsh, which its weight shows
LEAST_TAKEN = 1 / 256  # of its stake is left to a rival that is too unlikely to be taken


class Scale(NamedTuple):
    """What a pilot found. Each is the stake that a frame must have to be worth as much time as drawing it took.

    Zero stands for nothing seen, and then no frame is dropped on that account.
    """

    wrong_bits: float = 0.0
    lost_in_storm: float = 0.0
    lost_to_lure: float = 0.0
    """The stake of a lure is far above its weight, so lures have a scale of their own."""


class RareBatch:
    def __init__(self, point: Point, numbers: range, frames: Frames) -> None:
        self._point, self._frames, self._drawn = point, frames, Drawn(point, numbers, frames)
        self.chances, self.effort = np.ones(len(numbers)), np.zeros(len(numbers))
        """For each frame: the chance that it got as far as it did, and the estimated microseconds that it took."""

    def decode(self, run: RunKernel) -> None:
        self.play(_scale(replace(self._point, seed=PILOT_SEED), run), run)

    def play(self, scale: Scale, run: RunKernel) -> None:
        point, frames, stages = self._point, self._frames, _stages(self._point)
        chances = _chances(point, self._drawn.stakes, scale)
        allowed = (self._drawn.stakes["luck"] < chances).sum(axis=0)
        frames.outcomes[:] = 0
        for count, stage in enumerate(stages, 1):
            _decode_some(stage, frames, np.flatnonzero(allowed == count), run)
        steps = frames.outcomes[:, STEPS]
        reached = np.searchsorted([stage.decoder.setting("max_steps") for stage in stages[:-1]], steps, "right")
        self.chances, dropped = chances[reached, np.arange(len(steps))], reached >= allowed
        self.effort = _drawing(point) + (allowed > 0) * point.decoder.microseconds(point, steps)
        frames.decoded[dropped], frames.erased[dropped] = frames.message[dropped], 0
        frames.outcomes[dropped, KNOWN_BITS], frames.outcomes[dropped, FINISHED] = point.code.message_bits, 1

    def weights(self) -> Values:
        weights = self._drawn.weights() / self.chances[:, None]
        return dict(zip(WEIGHTS, weights.T, strict=True)) | {EFFORT: self.effort.astype(np.int32)}

    def pilots_values(self) -> Array:
        """Return float64 [row, frame]: for each field of Scale, what a frame adds to its rate; and last the chances."""
        weights, stakes = self.weights(), self._drawn.stakes
        is_lost_lure = (stakes["bits"] == LURE) & (self._frames.records[:, GAVE_UP] > 0)
        lures = is_lost_lure * stakes["weight"] / self.chances
        return np.array([weights["wrong_bits"], weights["lost_frames"], lures, self.chances])


def _decode_some(point: Point, frames: Frames, slots: Array, run: RunKernel) -> None:
    if not len(slots):
        return
    chosen = Frames(*(field[slots] for field in frames))
    try:
        run(point, chosen)
    except PluginFailure as failure:
        failure.slot = None if failure.slot is None else int(slots[failure.slot])
        raise
    for name in (*OUTPUTS, "erased"):
        getattr(frames, name)[slots] = getattr(chosen, name)


@cachetools.cached(cachetools.LRUCache(256), lock=threading.Lock())
def _stages(point: Point) -> list[Point]:
    """Return the point with ever higher limits on its steps, and last the point itself."""
    stages, limit = [], FIRST_STAGE * len(point.tree.sections)
    while point.decoder.limited_to(2 * limit) != point.decoder:
        stages.append(replace(point, decoder=point.decoder.limited_to(limit), seed=0))
        limit *= STAGE_GROWTH
    return [*stages, point]


def _drawing(point: Point) -> float:
    """Estimate the microseconds of drawing a frame and finding its stake."""
    return 8 * point.traces + point.code.symbols * point.traces / 250


def _chances(point: Point, stakes: Array, scale: Scale) -> Array:
    """Return float64 [stage, frame]: the chance that a frame may go through the whole stage.

    The product of variance and time is least if the chance goes with the stake over the root of the stage's cost.
    """
    weight, bits, sections = stakes["weight"], stakes["bits"], len(point.tree.sections)
    in_storm = 0 if has_long_memory(point.tree) else np.clip(np.sqrt(scale.wrong_bits / weight), *STORM_BITS)
    risked = np.select([bits == STORM, bits == LURE], [in_storm, 0], bits * np.clip(4 * stakes["odds"], LEAST_TAKEN, 1))
    # Give-ups that cost far fewer bits than the wrong answers do matter little.
    least_lost = scale.wrong_bits / point.code.message_bits
    lost = np.maximum(np.where(bits == LURE, scale.lost_to_lure, scale.lost_in_storm), least_lost)
    with np.errstate(divide="ignore", invalid="ignore"):
        worth = weight * np.fmax(risked / scale.wrong_bits, (bits <= LURE) * point.decoder.counts_steps / lost)
    chances: list[Array] = []
    for stage in _stages(point):
        steps = stage.decoder.setting("max_steps") if chances else sections
        cost = math.sqrt(point.decoder.microseconds(point, steps) / _drawing(point))
        chances.append(np.minimum(np.fmax(worth / cost, weight / MOST_WEIGHT), 1))
    return np.array(chances)


@cachetools.cached(cachetools.LRUCache(4096), lambda point, run: point, condition=threading.Condition())
def _scale(point: Point, run: RunKernel) -> Scale:
    """Run a pilot, whose frames are not counted. Each round plays by what the earlier ones have found."""
    scale, values, effort = Scale(), np.zeros((len(Scale._fields) + 1, 0)), 0.0
    for size in PILOT_ROUNDS:
        frames = tables.empty_frames(point, size)
        batch = RareBatch(point, range(values.shape[1], values.shape[1] + size), frames)
        batch.play(scale, run)
        count_errors(frames, point.code.message_bits)
        values, effort = np.hstack([values, batch.pilots_values()]), effort + math.fsum(batch.effort)
        wrong, lost, lures = (_moments(row, values[-1]) for row in values[:-1])
        looseness = lures.mean / lost.mean if lost.mean else 0.0
        scale = Scale(BOLDNESS * wrong.spread, lost.spread, max(looseness, 1) * lost.spread)
        if (errors := max(wrong.errors, lost.errors)) >= PILOT_ERRORS or (errors and effort > PILOT_MICROSECONDS):
            break
    return scale


class _Moments(NamedTuple):
    mean: float
    spread: float
    """The root of the mean square that the values would have without roulette."""
    errors: float
    """Their effective number."""


def _moments(values: Array, chances: Array) -> _Moments:
    """Cut the largest value down to the second largest, and take the moments.

    A scale that is too high would drop frames that matter, while one that is too low only costs time.
    """
    values = np.minimum(values, np.sort(values)[-2])
    total, squared, unplayed = map(math.fsum, (values, values * values, values * values * chances))
    return _Moments(total / len(values), math.sqrt(unplayed / len(values)), total * total / squared if squared else 0.0)
