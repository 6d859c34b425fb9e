"""How many traces each frame has, where that is random."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from gpuseq.frames.bits import Word
from gpuseq.frames.packing import some_traces
from gpuseq.frames.philox import COVERAGE_STREAM, random_pair
from gpuseq.model.coverage import Coverage, count_thresholds
from gpuseq.model.layout import ABSENT, Frames
from gpuseq.model.point import Point
from gpuseq.sources.given import decoding_point
from gpuseq.support.arrays import Array
from gpuseq.support.jit import kernel


def mark_absent(coverage: Coverage | None, key: Word, numbers: range, lengths: Array) -> int:
    """Mark in `lengths` [frame, trace] the traces that a frame does not have. Return the most that any frame has."""
    lengths[:] = 0
    if coverage is None:
        return int(lengths.shape[1])
    most = lengths.shape[1]
    counts = trace_counts(coverage, key, numbers, most)
    lengths[np.arange(most) >= counts[:, None]] = ABSENT
    return int(counts.max(initial=0))


def trace_counts(coverage: Coverage, key: Word, numbers: range, most: int) -> Array:
    """Return the number of traces of each frame."""
    words = np.empty(len(numbers), np.uint64)
    _draw_words(key, numbers.start, numbers.step, words)
    return np.searchsorted(_thresholds(coverage, most), words, "right")


def clusters_by_size(point: Point, frames: Frames) -> Iterator[tuple[Array, Point, Frames]]:
    """Yield, for each number of traces above 0, the slots that have so many, a point of that size, and their copy."""
    sizes = np.count_nonzero(frames.lengths != ABSENT, axis=1)
    # An empty batch is passed on too, because that is how the kernels get compiled.
    for size in np.unique(sizes[sizes > 0]).tolist() if len(sizes) else [point.traces]:
        slots = np.flatnonzero(sizes == size)
        yield slots, _point_of_size(point, size), some_traces(frames, slots, slice(size))


_point_of_size = lru_cache(maxsize=1024)(decoding_point)


@lru_cache(maxsize=64)
def _thresholds(coverage: Coverage, most: int) -> Array:
    return np.array(count_thresholds(coverage, most), np.uint64)


@kernel
def _draw_words(key: Word, first_frame: int, frame_step: int, words: Array) -> None:
    for slot in range(len(words)):
        words[slot] = random_pair(key, first_frame + slot * frame_step, COVERAGE_STREAM, 0)[0]
