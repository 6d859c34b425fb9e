"""Plain frames that are decoded beside the sampler's, in about a tenth of the time (docs/rare.md, "Intervals").

Until many frames carry a weighted sum, the sampler alone says little about how high a rate can be. These frames come
from the true channel, so they bound it as plain sampling does. They never enter the estimates.
"""

import math

import numpy as np

from gpuseq.frames import tables
from gpuseq.frames.cpu import count_errors
from gpuseq.frames.packing import part_of, trace_words
from gpuseq.model.decoder import RunKernel
from gpuseq.model.layout import BIT_ERRORS, GAVE_UP, OUTPUTS, STEPS, Frames
from gpuseq.model.plugin import PluginFailure
from gpuseq.model.point import Point
from gpuseq.model.tally import STEP_EDGES, Values
from gpuseq.sources.memoryless import Memoryless
from gpuseq.sources.rare.constants import PLAIN
from gpuseq.sources.rare.mixture import has_long_memory
from gpuseq.support.arrays import Array

TIME_SHARE = 0.1
TIMED_FRAMES = 32  # A search is timed by the steps of so many frames.
SYMBOLS_A_MICROSECOND, LEAST_MICROSECONDS = 2500, 0.1  # A plain frame is drawn at this speed, but takes at least this.
MOST_RATIO = 64  # Each frame of the sampler has at most so many plain frames beside it.
# Multiples of this number, modulo 2^64, spread evenly over the frames of any shard. It is 2^64 over the golden ratio.
GOLDEN_STEP = np.uint64(0x9E3779B97F4A7C15)


def frames_for_each(point: Point, drawing: float, decoding: float, run: RunKernel) -> float:
    """Return how many plain frames take TIME_SHARE of the time of one frame of the sampler.

    That frame takes so many microseconds for `drawing` and for `decoding`. All times are estimated without a clock.
    """
    frames = _drawn(point, range(TIMED_FRAMES))
    if point.decoder.counts_steps:
        run(point, frames)
    steps = int(frames.outcomes[:, STEPS].sum()) / TIMED_FRAMES
    overestimate = 1
    if point.decoder.has_cutoff and not has_long_memory(point.tree):
        # With a short code, the paper's search leaps over stretches without errors, so only its further steps take
        # time. Those are quicker than the decoder's estimate, by about the number of traces.
        steps, overestimate = max(steps - len(point.tree.sections), 0), point.traces
    plain = max(point.code.symbols * point.traces / SYMBOLS_A_MICROSECOND, LEAST_MICROSECONDS)
    plain += point.decoder.microseconds(point, steps) / overestimate
    return float(min(TIME_SHARE * (drawing + decoding / overestimate) / plain, MOST_RATIO))


def count_beside(point: Point, numbers: range, ratio: float, run: RunKernel) -> Values:
    """Decode on average `ratio` plain frames for each of the sampler's, and return the counts of each one's group.

    With g = ⌈ratio⌉, the group of frame n is the plain frames g·n to g·n + g − 1. Only some groups have their last one.
    """
    group = math.ceil(ratio)
    lots = np.arange(numbers.start, numbers.stop, numbers.step, dtype=np.uint64) * GOLDEN_STEP / 2.0**64
    errors, gave_up, is_decoded = np.zeros((3, group, len(numbers)), np.int32)
    histogram = np.zeros((len(numbers), len(STEP_EDGES) - 1), np.uint8)
    for member in range(group):
        frames = _drawn(point, range(group * numbers.start + member, group * numbers.stop, group * numbers.step))
        slots = np.flatnonzero(lots < ratio - member)
        decode_slots(point, frames, slots, run)
        count_errors(frames, point.code.message_bits)
        errors[member, slots], gave_up[member, slots] = (
            frames.records[slots, BIT_ERRORS],
            frames.records[slots, GAVE_UP],
        )
        is_decoded[member, slots] = 1
        histogram[slots, np.searchsorted(STEP_EDGES, frames.outcomes[slots, STEPS], "right") - 1] += 1
    finished_errors = errors * (gave_up == 0)
    counts = {
        "frames": is_decoded,
        "frame_errors": errors > 0,
        "gave_up": gave_up,
        "bit_errors": errors,
        "finished_frame_errors": finished_errors > 0,
        "finished_bit_errors": finished_errors,
    }
    sums = {PLAIN + name: count.sum(axis=0, dtype=np.int32) for name, count in counts.items()}
    return sums | {PLAIN + "histogram_": histogram}


def _drawn(point: Point, numbers: range, longest: int = 0) -> Frames:
    """Draw the frames of these numbers that plain sampling has, with room for traces of `longest` symbols."""
    frames = tables.empty_frames(point, len(numbers), longest)
    frames.beliefs[:] = 1
    Memoryless(point.nominal).draw(point, numbers, frames)
    longest = int(frames.lengths.max(initial=0))
    is_cut = point.decoder.takes_whole_traces and trace_words(point, longest) > frames.traces.shape[2]
    return _drawn(point, numbers, longest) if is_cut else frames


def decode_slots(point: Point, frames: Frames, slots: Array, run: RunKernel) -> None:
    """Decode only the frames at these places of a batch."""
    if len(slots) == len(frames.lengths):
        run(point, frames)
    elif len(slots):
        chosen = part_of(frames, slots)
        try:
            run(point, chosen)
        except PluginFailure as failure:
            failure.slot = None if failure.slot is None else int(slots[failure.slot])
            raise
        for name in (*OUTPUTS, "erased"):
            getattr(frames, name)[slots] = getattr(chosen, name)
