"""One GPU: its streams, its compiled kernels, and the tables of the points that it works on.

CuPy owns all memory and streams. numba.cuda sees both through the device's primary context, which the two libraries
share. A batch's copies and kernels are all on one stream, so they run in order without events.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import cupy
import numpy as np
from numba import cuda

from gpuseq.backends.cuda import raw
from gpuseq.backends.cuda.plan import Plan
from gpuseq.backends.cuda.probe import DeviceInfo
from gpuseq.backends.cuda.raw import Program
from gpuseq.frames import tables
from gpuseq.frames.layout import Encoder, Noise
from gpuseq.model.point import Point
from gpuseq.support.notes import announce_compiling
from gpuseq.support.sized_cache import SizedCache, array_bytes

STREAMS = 4  # so that the last slow frames of one task, and the tallying of another, leave the device no gap
MEMORY_SHARE = 0.75  # of what is free at the start, for the streams
TABLE_SHARE = 0.1  # and for the tables of points


class Prepared(NamedTuple):
    """A point's tables on the device, and one kernel for it."""

    point: Point
    encoder: Encoder
    noise: Noise
    sections: Any
    masks: Any
    plan: Plan
    program: Program
    kernel: Any
    resident_blocks: int


class Device:
    def __init__(self, info: DeviceInfo) -> None:
        self.info = info
        self.lock = threading.RLock()
        self.quickest: dict[tuple[Program, ...], str] = {}
        """For the programs that fit a point, the key of the one to take. It has given the CPU's counts here."""
        self._kernels: dict[Program, Any] = {}
        with cupy.cuda.Device(info.number):
            self.streams = [cupy.cuda.Stream(non_blocking=True) for _ in range(STREAMS)]
            free = cupy.cuda.runtime.memGetInfo()[0]
        self.memory_for_stream = int(MEMORY_SHARE * free / STREAMS)
        self._prepared: SizedCache[dict[str, Prepared]] = SizedCache(int(TABLE_SHARE * free), _table_bytes)

    @contextmanager
    def using(self, stream: Any) -> Iterator[None]:
        with cupy.cuda.Device(self.info.number), cuda.gpus[self.info.number], stream:
            try:
                yield
            finally:
                stream.synchronize()

    def prepare(self, point: Point, stream: Any) -> dict[str, Prepared]:
        """For each kernel that fits the point, by the keys of its plans."""
        return self._prepared.get(point, lambda: self._upload(point, stream))

    def _upload(self, point: Point, stream: Any) -> dict[str, Prepared]:
        code, prepared = point.code, {}
        encoder, noise = map(
            _on_device, (tables.encoder(code), tables.noise(point.nominal, code.alphabet, code.symbols))
        )
        sections, masks = map(cupy.asarray, tables.sections(code, point.decoder.max_ins))
        for key, plan in point.decoder.kind.kernels("cuda").plans(point, stream).items():
            program = specialised(plan.program, point)
            if program not in self._kernels:
                announce_compiling()
                self._kernels[program] = cupy.RawKernel(program.source, program.name, options=raw.OPTIONS)
            kernel = self._kernels[program]
            resident = cupy.cuda.driver.occupancyMaxActiveBlocksPerMultiprocessor(
                kernel.kernel.ptr, program.threads, plan.shared_bytes
            )
            blocks = max(resident, 1) * self.info.multiprocessors
            prepared[key] = Prepared(point, encoder, noise, sections, masks, plan, program, kernel, blocks)
        stream.synchronize()  # the other streams read these tables too
        return prepared


def code_sizes(point: Point) -> dict[str, int]:
    code, mask_count = point.code, tables.sections(point.code, point.decoder.max_ins)[1].shape[1]
    return {
        "last_depth": len(code.sections),
        "mask_count": mask_count,
        "symbols": code.symbols,
        "message_bits": code.message_bits,
    }


def specialised(program: Program, point: Point) -> Program:
    """With the sizes that all decoders share compiled in as well."""
    return program.specialised(Code=code_sizes(point), Frames={"trace_count": point.traces})


def _table_bytes(prepared: dict[str, Prepared]) -> int:
    return max(array_bytes((*own, own.plan.tables)) for own in prepared.values())


def _on_device(values: Any) -> Any:
    return type(values)(*(cupy.asarray(value) if isinstance(value, np.ndarray) else value for value in values))
