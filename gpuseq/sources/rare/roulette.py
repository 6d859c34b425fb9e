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
from gpuseq.sources.rare import EFFORT, MOST_WEIGHT, PILOT_SEED, WEIGHTS
from gpuseq.sources.rare.sampler import LURE, STORM, Drawn
from gpuseq.support.arrays import Array

FIRST_STAGE, STAGE_GROWTH = 4, 4  # steps for each section of the tree; and the factor from stage to stage
PILOT_ROUNDS, PILOT_ERRORS = (32, 64, 128, 256, 512, 1024, 2048, 4096), 15  # it ends with so many effective errors
BOLDNESS = 4.0
STORM_BITS = 0.15
LEAST_ODDS = 1 / 32


class Scale(NamedTuple):
    """What a pilot found, for each frame. Zero stands for nothing seen."""

    wrong_bits: float = 0.0
    lost_stake: float = 0.0
    """The mean stake of the frames that are given up."""
    frames_an_error: float = 1.0
    """The frames that make one effective error."""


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

    @property
    def lost_stakes(self) -> Array:
        """The stake of each frame that could count as given up and was, over its chance."""
        stakes = self._drawn.stakes
        return np.where(
            (stakes["bits"] <= LURE) & (self._frames.records[:, GAVE_UP] > 0), stakes["weight"] / self.chances, 0
        )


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
    takes_rival = np.clip(np.sqrt(4 * stakes["odds"]), LEAST_ODDS, 1)
    # Each stake as a multiple of what the mean frame adds. Give-ups that are far rarer than errors matter little.
    lost_stake = max(scale.lost_stake, 2 * scale.wrong_bits / point.code.message_bits)
    with np.errstate(divide="ignore", invalid="ignore"):
        if_wrong = np.where(
            bits == LURE, 0, weight * np.where(bits == STORM, STORM_BITS, bits * takes_rival) / scale.wrong_bits
        )
        if_lost = np.where(bits <= LURE, weight / lost_stake, 0) * point.decoder.counts_steps
    chances: list[Array] = []
    for stage in _stages(point):
        steps = (stage.decoder.setting("max_steps") or sections) if chances else sections
        cost = point.decoder.microseconds(point, steps) / _drawing(point)
        stake = np.fmax(if_wrong, if_lost) / (BOLDNESS * math.sqrt(scale.frames_an_error * cost))
        chances.append(np.clip(stake, weight / MOST_WEIGHT, 1))
    return np.array(chances)


@cachetools.cached(cachetools.LRUCache(4096), lambda point, run: point, condition=threading.Condition())
def _scale(point: Point, run: RunKernel) -> Scale:
    """Run a pilot, whose frames are not counted. Each round plays by what the earlier ones have found."""
    scale, wrong, lost = Scale(), np.zeros(0), np.zeros(0)
    for size in PILOT_ROUNDS:
        frames = tables.empty_frames(point, size)
        batch = RareBatch(point, range(len(wrong), len(wrong) + size), frames)
        batch.play(scale, run)
        count_errors(frames, point.code.message_bits)
        wrong, lost = np.append(wrong, batch.weights()["wrong_bits"]), np.append(lost, batch.lost_stakes)
        (wrong_bits, wrong_errors), (lost_stake, lost_errors) = _trimmed(wrong), _trimmed(lost)
        errors = wrong_errors or lost_errors
        scale = Scale(wrong_bits, lost_stake, len(wrong) / errors if errors else 1.0)
        if errors >= PILOT_ERRORS:
            break
    return scale


def _trimmed(values: Array) -> tuple[float, float]:
    """Return the mean and the effective number of the values, with the largest cut down to the second largest.

    A scale that is too high would drop frames that matter, while one that is too low only costs time.
    """
    ordered = np.sort(values).tolist()
    ordered[-1] = ordered[-2]
    total, squared = math.fsum(ordered), math.fsum(value * value for value in ordered)
    return (total / len(values), total * total / squared) if squared else (0.0, 0.0)
