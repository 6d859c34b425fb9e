"""One GPU, and the work of one batch on one of its streams.

CuPy owns all memory and streams. numba.cuda sees both through the device's primary context, which the two libraries
share. A batch's copies and kernels are all on one stream, so they run in order without events.
"""

import threading
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import cupy
import numpy as np
from numba import cuda

from gpuseq.backends import tables
from gpuseq.backends.base import Recorded, StopFlag
from gpuseq.backends.common.types import Encoder, Frames, Noise
from gpuseq.backends.cuda import frames as kernels
from gpuseq.backends.cuda import raw
from gpuseq.backends.cuda.decoders import Plan, plan_for
from gpuseq.backends.cuda.probe import DeviceInfo
from gpuseq.model.point import Point
from gpuseq.support.arrays import Array
from gpuseq.support.notes import announce_compiling

STREAMS = 2  # so that one batch is copied and tallied while another runs
MEMORY_SHARE = 0.8  # of what is free at the start
LAUNCH_CYCLES = 250_000_000  # a quarter of a second at 1 GHz
LIKELIHOOD_CELLS = 2 * 10**9  # lattice cells in one launch, if every frame needs them
KEPT_POINTS = 8


@dataclass(frozen=True)
class Prepared:
    """A point's tables on the device."""

    point: Point
    encoder: Encoder
    noise: Noise
    sections: Any
    masks: Any
    plan: Plan
    kernel: Any
    resident_blocks: int


class Device:
    def __init__(self, info: DeviceInfo) -> None:
        self.info = info
        self.lock = threading.RLock()
        self._kernels: dict[str, Any] = {}
        self._prepared: OrderedDict[Point, Prepared] = OrderedDict()
        with cupy.cuda.Device(info.number):
            self.streams = [cupy.cuda.Stream(non_blocking=True) for _ in range(STREAMS)]
            self.memory_for_stream = int(MEMORY_SHARE * cupy.cuda.runtime.memGetInfo()[0] / STREAMS)

    @contextmanager
    def using(self, stream: Any) -> Iterator[None]:
        with cupy.cuda.Device(self.info.number), cuda.gpus[self.info.number], stream:
            try:
                yield
            finally:
                stream.synchronize()

    def prepare(self, point: Point, stream: Any) -> Prepared:
        with self.lock:
            if point not in self._prepared:
                self._prepared[point] = self._upload(point, stream)
                stream.synchronize()  # the other stream reads these tables too
                if len(self._prepared) > KEPT_POINTS:
                    self._prepared.popitem(last=False)
            self._prepared.move_to_end(point)
            return self._prepared[point]

    def _upload(self, point: Point, stream: Any) -> Prepared:
        name = point.decoder.name
        if name not in self._kernels:
            announce_compiling()
            self._kernels[name] = cupy.RawKernel(raw.source_of(name), name, options=raw.OPTIONS)
        kernel, plan = self._kernels[name], plan_for(point, stream)
        resident = cupy.cuda.driver.occupancyMaxActiveBlocksPerMultiprocessor(
            kernel.kernel.ptr, raw.THREADS[name], plan.shared_bytes
        )
        encoder, noise = (
            tables.encoder(point.code),
            tables.noise(point.channel, point.code.alphabet, point.code.symbols),
        )
        sections, masks = map(cupy.asarray, tables.sections(point.code, point.decoder.max_ins))
        return Prepared(
            point,
            _on_device(encoder),
            _on_device(noise),
            sections,
            masks,
            plan,
            kernel,
            max(resident, 1) * self.info.multiprocessors,
        )


def _on_device(values: Any) -> Any:
    return type(values)(*(cupy.asarray(value) if isinstance(value, np.ndarray) else value for value in values))


def simulate(
    ready: Prepared, numbers: range, recorded: Recorded | None, blocks: int, stream: Any, stop: StopFlag
) -> Array:
    """The records, int32 [frame, 4]: all that crosses the bus."""
    point, source = ready.point, tables.source(ready.point, numbers)
    frames = _frames(point, len(numbers), {} if recorded is None else recorded._asdict())
    kernels.launch(kernels.draw_frames, len(numbers), stream, source, ready.encoder, frames)
    if recorded is None:
        kernels.launch(kernels.draw_traces, frames.lengths.size, stream, source, ready.noise, frames)
    _run_decoder(ready, frames, blocks, stop)
    kernels.launch(kernels.count_errors, len(numbers), stream, frames, point.code.message_bits)
    if point.ml_bound:
        size = max(min(LIKELIHOOD_CELLS // tables.likelihood_work(point), len(numbers)), 2)
        scratch = (
            cupy.zeros((frames.sent.shape[1], size), np.uint64),
            cupy.zeros((tables.likelihood_cells(point), size), np.float64),
        )
        edges = tables.lattice(point.channel, point.code.alphabet)
        for first in range(0, len(numbers), size):
            kernels.launch(kernels.mark_ml_errors, size, stream, ready.encoder, edges, frames, first, *scratch)
            stream.synchronize()
            stop.check()
    return _fetch(frames.records)


def decode(ready: Prepared, host: Frames, blocks: int, stop: StopFlag) -> None:
    frames = _frames(
        ready.point, len(host.lengths), {name: getattr(host, name) for name in ("offset", "traces", "lengths")}
    )
    _run_decoder(ready, frames, blocks, stop)
    for name in ("decoded", "outcomes", "llr"):
        getattr(host, name)[:] = _fetch(getattr(frames, name))


def _fetch(array: Any) -> Array:
    """Waits for the current stream."""
    return np.asarray(array.get())


def _frames(point: Point, count: int, given: dict[str, Array]) -> Frames:
    fields = zip(Frames._fields, tables.frame_shapes(point), strict=True)
    return Frames(
        *(
            cupy.asarray(given[name]) if name in given else cupy.zeros((count, *shape), dtype)
            for name, (shape, dtype) in fields
        )
    )


def _run_decoder(ready: Prepared, frames: Frames, blocks: int, stop: StopFlag) -> None:
    """Launch until every frame is done. A launch ends after LAUNCH_CYCLES, and the next goes on from there."""
    code, (count, traces, trace_words) = ready.point.code, frames.traces.shape
    scratch = {name: cupy.empty(blocks * size, np.uint8) for name, size in ready.plan.scratch.items()}
    counters, progress = cupy.zeros(2, np.int32), cupy.zeros(blocks * raw.struct_dtype("Progress").itemsize, np.uint8)
    arguments = (
        raw.struct(
            "Frames", offset=frames.offset, traces=frames.traces, lengths=frames.lengths,
            decoded=frames.decoded, outcomes=frames.outcomes, llr=frames.llr,
            count=count, trace_count=traces, trace_words=trace_words,
            message_words=frames.decoded.shape[1], strand_words=frames.offset.shape[1],
        ),
        raw.struct(
            "Code", sections=ready.sections, masks=ready.masks, last_depth=len(code.sections),
            mask_count=ready.masks.shape[1], symbols=code.symbols, message_bits=code.message_bits,
        ),
        raw.struct("Queue", counters=counters, progress=progress, cycles=LAUNCH_CYCLES),
        *ready.plan.arguments(scratch),
    )  # fmt: skip
    done = 0
    while done < count:
        stop.check()
        ready.kernel((blocks,), (raw.THREADS[ready.point.decoder.name],), arguments, shared_mem=ready.plan.shared_bytes)
        done = int(counters.get()[1])
