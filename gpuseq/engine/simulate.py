"""Simulating a range of frames. What comes out depends on nothing but the point and the frame numbers."""

import time
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from gpuseq.backends.base import Backend, Counted, Wanted
from gpuseq.backends.cpu import CpuBackend
from gpuseq.frames import tables
from gpuseq.frames.cpu import score_frames
from gpuseq.frames.outer import decode_concatenated
from gpuseq.frames.packing import part_of, trace_words
from gpuseq.model.layout import ABSENT, BIT_ERRORS, GAVE_UP, NO_SCORE, OUTPUTS, Frames
from gpuseq.model.plugin import PluginFailure
from gpuseq.model.point import Point
from gpuseq.model.source import WeightedBatch
from gpuseq.model.tally import RECORD, Batch, FailedFrames, Tally, Values
from gpuseq.sources.coverage import clusters_by_size, mark_absent
from gpuseq.support.notes import tell_once
from gpuseq.support.stop_flag import StopFlag

CHUNK_BYTES = 16 * 2**20  # One thread holds this many bytes of frames at a time.
GPU_CHUNKS = 8  # A GPU needs this many times more frames at once to stay busy.


def simulate(point: Point, numbers: range, backend: Backend, stop: StopFlag) -> Batch:
    sides = point.measurement.sides(point)
    return point.measurement.combined([_simulate_side(side, numbers, backend, stop) for side in sides])


def count_on_device(point: Point, numbers: range, wanted: Wanted, backend: Backend, stop: StopFlag) -> Counted | None:
    """Have a GPU tally the frames, and simulate here the few that it leaves. Return None if it cannot take them."""
    counted = backend.count(point, numbers, wanted, stop)
    if counted is None or not len(places := counted.undecided):
        return counted
    on_the_cpu = (_simulate_side(point, numbers[place : place + 1], CpuBackend(1), stop) for place in places.tolist())
    batch = Batch.joined(list(on_the_cpu))
    is_wrong = batch.records["bit_errors"] > 0
    has_failed = is_wrong | (batch.records["gave_up"] > 0)
    tally = replace(Tally.of(batch, numbers), failures=numbers.start + numbers.step * places[is_wrong])
    whole = counted.plus(Counted(tally, FailedFrames(places[has_failed], batch.records[has_failed]), places[:0], None))
    if counted.records is not None:
        counted.records[places] = batch.records
    return whole._replace(undecided=places[:0], records=counted.records)


def _simulate_side(point: Point, numbers: range, backend: Backend, stop: StopFlag) -> Batch:
    width = backend.width(point, stop)
    started = time.perf_counter()
    if (counted := count_on_device(point, numbers, Wanted.RECORDS, backend, stop)) and counted.records is not None:
        return Batch(counted.records, {}, time.perf_counter() - started)
    _compile_host_kernels(point, backend)
    started, chunks = time.perf_counter(), []
    for part, room in _chunks(point, len(numbers), width):
        try:
            frames, weighted = draw(point, numbers[part], room)
            if weighted is None:
                decode(point, frames, backend, stop)
            else:
                weighted.decode(partial(decode, backend=backend, stop=stop))
        except PluginFailure as failure:
            failure.slot = None if failure.slot is None else part.start + failure.slot
            raise
        values = score(point, frames, weighted, stop)
        chunks.append(Batch(frames.records.copy().view(RECORD)[:, 0], values))
    return Batch.joined(chunks)._replace(seconds=time.perf_counter() - started)


def draw(point: Point, numbers: range, frames: Frames, whole: bool = False) -> tuple[Frames, WeightedBatch | None]:
    """Fill everything that comes before the decoder.

    A trace far outside the drift window is cut short, unless the caller or the decoder needs it `whole`. Then a larger
    batch than `frames` is returned.
    """
    mark_absent(point.coverage, np.uint64(point.key), numbers, frames.lengths)
    frames.beliefs[:] = 1
    weighted = point.source.draw(point, numbers, frames)
    if whole or point.decoder.takes_whole_traces:
        longest = int(frames.lengths.max(initial=0))
        if trace_words(point, longest) > frames.traces.shape[2]:
            return draw(point, numbers, tables.empty_frames(point, len(numbers), longest))
    return frames, weighted


def decode(point: Point, frames: Frames, backend: Backend, stop: StopFlag) -> None:
    """Fill the OUTPUTS of a batch."""
    if point.code.outer_code is not None:
        if backend.name == "cuda":
            tell_once(f"the inner decoder runs on the GPU, and the channel and {point.code.outer_code.name} on the CPU")
        decode_concatenated(point, frames, partial(decode, backend=backend, stop=stop), stop)
    else:
        point.decoder.decode(point, frames, partial(_run_kernel, backend=backend, stop=stop))


def score(point: Point, frames: Frames, weighted: WeightedBatch | None, stop: StopFlag) -> Values:
    """Fill the records of a decoded batch, and return its further values."""
    if point.decoder.decides:
        score_frames(point, frames, stop)
    else:  # A decoder that makes no decision loses only the frames without a trace.
        is_empty = frames.lengths[:, 0] == ABSENT
        frames.records[:, BIT_ERRORS], frames.records[:, GAVE_UP] = is_empty * point.code.message_bits, is_empty
    values = {**(weighted.weights() if weighted else {}), **point.measurement.values(point, frames, stop.cell)}
    stop.check()
    return values


def _run_kernel(point: Point, frames: Frames, backend: Backend, stop: StopFlag) -> None:
    """Decode a batch. If its clusters differ in size, each size is decoded on its own, and an empty one is lost."""
    if not point.sizes_vary or point.decoder.takes_whole_traces:
        backend.decode(point, frames, stop)
        return
    frames.outcomes[:], frames.scores[:] = 0, NO_SCORE
    for slots, sized, clusters in clusters_by_size(point, frames) if len(frames.lengths) else ():
        _check_once(backend, sized)
        backend.decode(sized, clusters, stop)
        for name in OUTPUTS:
            getattr(frames, name)[slots] = getattr(clusters, name)


@lru_cache(maxsize=1024)
def _check_once(backend: Backend, point: Point) -> None:
    backend.check(point)


def _chunks(point: Point, count: int, width: int) -> Iterator[tuple[slice, Frames]]:
    frame_bytes = max(map(tables.frame_bytes, (point, point.inner_point, *point.kernel_points)))
    size = max(min(CHUNK_BYTES * (1 if width == 1 else GPU_CHUNKS) // frame_bytes, count), 1)
    room = tables.empty_frames(point, size)
    for first in range(0, count, size):
        yield slice(first, first + size), part_of(room, slice(min(size, count - first)))


@lru_cache(maxsize=256)
def _compile_host_kernels(point: Point, backend: Backend) -> None:
    """Draw and score no frames at all, which keeps compiling out of the measured time."""
    nothing, weighted = draw(point, range(0), tables.empty_frames(point, 0))
    if point.decoder.takes_priors:  # Posteriors and belief propagation have kernels of their own.
        decode(point, nothing, backend, StopFlag())
    score(point, nothing, weighted, StopFlag())
