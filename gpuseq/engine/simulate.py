"""Simulating a range of frames. What comes out depends on nothing but the point and the frame numbers."""

import time
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from importlib import import_module
from typing import NamedTuple

import numpy as np

from gpuseq.backends.base import Backend, StopFlag
from gpuseq.backends.cpu.frames import score_frames
from gpuseq.engine.soft import decode_each_trace, information_lost
from gpuseq.frames import tables
from gpuseq.frames.layout import ABSENT, Frames
from gpuseq.frames.packing import part_of, some_traces, trace_words
from gpuseq.model.bursts import BurstChannel
from gpuseq.model.channel import Channel
from gpuseq.model.plugin import Plugin, PluginFailure
from gpuseq.model.point import Point, RecordedReads
from gpuseq.model.tally import DIFFERS, INFORMATION_LOST, RECORD
from gpuseq.sources.base import Recorded, Values, Weigh
from gpuseq.sources.coverage import mark_absent
from gpuseq.support.arrays import Array

CHUNK_BYTES = 16 * 2**20  # of frames that one thread holds at a time
GPU_CHUNKS = 8  # a GPU needs more frames at once to stay busy
SOURCES = {Channel: "memoryless", BurstChannel: "bursts", RecordedReads: "recorded", Plugin: "plugin"}


class Batch(NamedTuple):
    records: Array
    """dtype model.tally.RECORD, one for each frame."""
    values: Values
    seconds: float
    """Without compiling and building tables."""
    width: int
    """Frames that the back end works on at once."""


def simulate(point: Point, numbers: range, backend: Backend, stop: StopFlag, recorded: Recorded | None = None) -> Batch:
    if point.versus is not None:
        pair = replace(point, versus=None), point.versus
        return _paired(*(simulate(own, numbers, backend, stop, recorded) for own in pair))
    width = 1 if point.sizes_vary else backend.width(point.decodings[0])
    started = time.perf_counter()
    if (whole := backend.simulate(point, numbers, stop)) is not None:
        return Batch(whole, {}, time.perf_counter() - started, width)
    _compile_source(point)
    started = time.perf_counter()
    records, values = np.empty((len(numbers), 4), np.int32), []
    for part, room in _chunks(point, len(numbers), width):
        try:
            frames, weigh = draw(point, numbers[part], room, recorded and recorded.part(part))
            decode(point, frames, backend, stop)
        except PluginFailure as failure:
            failure.slot = None if failure.slot is None else part.start + failure.slot
            raise
        values.append(score(point, frames, weigh, stop))
        records[part] = frames.records
    joined = {name: np.concatenate([own[name] for own in values]) for name in (values or [{}])[0]}
    return Batch(records.view(RECORD)[:, 0], joined, time.perf_counter() - started, width)


def score(point: Point, frames: Frames, weigh: Weigh | None, stop: StopFlag) -> Values:
    """Fill the records of a decoded batch, and give its further values."""
    score_frames(point, frames, stop)
    return (weigh(frames) if weigh else {}) | ({INFORMATION_LOST: information_lost(frames)} if point.soft else {})


def _paired(first: Batch, second: Batch) -> Batch:
    """The first decoder's records, with the second's as further values."""
    lost = [batch.records["bit_errors"] > 0 for batch in (first, second)]
    values = {
        DIFFERS: lost[0] != lost[1],
        "both_lost": lost[0] & lost[1],
        "second_gave_up": second.records["gave_up"] > 0,
        "second_bit_errors": second.records["bit_errors"],
        "second_steps": second.records["steps"],
    }
    return Batch(first.records, values, first.seconds + second.seconds, max(first.width, second.width))


def draw(
    point: Point, numbers: range, frames: Frames, recorded: Recorded | None = None, whole: bool = False
) -> tuple[Frames, Weigh | None]:
    """Fill everything that comes before the decoder.

    A trace far outside the drift window is cut short, unless it must be `whole` or a user's decoder gets it. Then a
    larger batch than `frames` is returned.
    """
    mark_absent(point.coverage, np.uint64(point.key), numbers, frames.lengths)
    source = "rare" if point.rare else SOURCES[type(point.source)]
    weigh = import_module(f"gpuseq.sources.{source}").draw(point, numbers, frames, recorded)
    if whole or point.decoder.plugin is not None:
        longest = int(frames.lengths.max(initial=0))
        if trace_words(point, longest) > frames.traces.shape[2]:
            return draw(point, numbers, tables.empty_frames(point, len(numbers), longest), recorded)
    return frames, weigh


def decode(point: Point, frames: Frames, backend: Backend, stop: StopFlag) -> None:
    """Where clusters differ in size, each size is decoded as if it were the only one. An empty cluster is given up."""
    if point.decoder.kind.each_trace:
        decode_each_trace(point, frames, backend, stop)
        return
    if not point.sizes_vary or point.decoder.plugin is not None:
        backend.decode(point, frames, stop)
        return
    sizes = np.count_nonzero(frames.lengths != ABSENT, axis=1)
    frames.outcomes[:] = 0
    for size in np.unique(sizes[sizes > 0]).tolist():
        slots = np.flatnonzero(sizes == size)
        own = some_traces(frames, slots, slice(size))
        backend.decode(point.of_size(size), own, stop)
        frames.decoded[slots], frames.outcomes[slots], frames.llr[slots] = own.decoded, own.outcomes, own.llr


def _chunks(point: Point, count: int, width: int) -> Iterator[tuple[slice, Frames]]:
    size = max(min(CHUNK_BYTES * (1 if width == 1 else GPU_CHUNKS) // tables.frame_bytes(point), count), 1)
    room = tables.empty_frames(point, size)
    for first in range(0, count, size):
        yield slice(first, first + size), part_of(room, slice(min(size, count - first)))


@lru_cache(maxsize=256)
def _compile_source(point: Point) -> None:
    """A run over no frames, which keeps compiling out of the measured time."""
    nothing, weigh = draw(point, range(0), tables.empty_frames(point, 0))
    score(point, nothing, weigh, StopFlag())
