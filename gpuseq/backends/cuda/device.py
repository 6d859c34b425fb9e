"""One GPU: its streams, its compiled kernels, and the tables of the points that it works on.

CuPy owns all memory and streams. numba.cuda sees both through the device's primary context, which the two libraries
share. A batch's copies and kernels are all on one stream, so they run in order without events.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

import cupy
import numpy as np
from numba import cuda

from gpuseq.backends.cuda import raw
from gpuseq.backends.cuda.plan import Plan
from gpuseq.backends.cuda.probe import DeviceInfo
from gpuseq.backends.cuda.raw import Program
from gpuseq.frames import tables
from gpuseq.model.layout import BurstNoise, Encoder, Noise
from gpuseq.model.point import Point
from gpuseq.support.notes import announce_compiling
from gpuseq.support.table_cache import array_bytes, cached_by_point

STREAMS = 4  # so that the last slow frames of one task, and the tallying of another, leave the device no gap
MEMORY_SHARE = 0.75  # of what is free at the start, for the streams
TABLE_SHARE = 0.1  # and for the tables of points


FIRST_USE = threading.RLock()
"""Held while a device is opened or a kernel is compiled.

numba-cuda starts its driver, and fills its list of devices and their contexts, without a lock. CuPy finds its compiler
and loads a kernel on first use, also without one. So each such first use is made by one thread alone.
"""


class Prepared(NamedTuple):
    """A point's tables on the device, and one kernel for it."""

    point: Point
    encoder: Encoder | None
    """A code without a tree has no encoder here, and its `sections` and `masks` hold nothing."""
    noise: Noise
    bursts: BurstNoise
    sections: Any
    masks: Any
    plan: Plan
    program: Program
    kernel: Any
    resident_blocks: int


def device_for(info: DeviceInfo) -> "Device":
    """Return this process's one object for a GPU, so that what was compiled, checked and timed on it is kept."""
    with FIRST_USE:
        return _device_for(info)


@cache
def _device_for(info: DeviceInfo) -> "Device":
    return Device(info)


class Device:
    def __init__(self, info: DeviceInfo) -> None:
        self.info = info
        self.lock = threading.RLock()
        self.quickest: dict[tuple[Program | str | bool | None, ...], str] = {}
        """By a point's programs, the user's choice and the kind of channel: the key of the program to take, which has
        given the CPU's counts."""
        self._kernels: dict[Program, Any] = {}
        with cupy.cuda.Device(info.number), cuda.gpus[info.number]:  # this makes numba-cuda's context
            self.streams = [cupy.cuda.Stream(non_blocking=True) for _ in range(STREAMS)]
            # The driver counts the idle blocks of CuPy's pool as used, but we can have them.
            free = cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes()
        self.memory_for_stream = int(MEMORY_SHARE * free / STREAMS)
        self.prepare = cached_by_point(self._prepare, int(TABLE_SHARE * free), _table_bytes)

    @contextmanager
    def using(self, stream: Any) -> Iterator[None]:
        with cupy.cuda.Device(self.info.number), cuda.gpus[self.info.number], stream:
            try:
                yield
            finally:
                stream.synchronize()

    def _prepare(self, point: Point, stream: Any) -> dict[str, Prepared]:
        """Upload the point's tables and compile each kernel that fits it. The keys are those of its plans."""
        with FIRST_USE:
            return self._upload(point, stream)

    def _upload(self, point: Point, stream: Any) -> dict[str, Prepared]:
        code, prepared = point.code, {}
        bursts = _on_device(tables.burst_noise(*point.source.burst_law, code.alphabet, code.symbols))
        noise = _on_device(tables.noise(point.nominal, code.alphabet, code.symbols))
        encoder = _on_device(tables.encoder(code.tree)) if code.tree else None
        sections, masks = map(cupy.asarray, tables.section_table(point) if code.tree else np.zeros((2, 8), np.uint64))
        for key, plan in point.decoder.cuda_plans(point, stream).items():
            program = specialised(plan.program, point)
            if program not in self._kernels:
                announce_compiling()
                self._kernels[program] = cupy.RawKernel(program.source, program.name, options=raw.OPTIONS)
            kernel = self._kernels[program]
            resident = cupy.cuda.driver.occupancyMaxActiveBlocksPerMultiprocessor(
                kernel.kernel.ptr, program.threads, plan.shared_bytes
            )
            blocks = max(resident, 1) * self.info.multiprocessors
            prepared[key] = Prepared(point, encoder, noise, bursts, sections, masks, plan, program, kernel, blocks)
        stream.synchronize()  # the other streams read these tables too
        return prepared


def code_sizes(point: Point) -> dict[str, int]:
    code = point.code
    return {
        "last_depth": len(code.tree.sections) if code.tree else 0,
        "mask_count": tables.section_table(point)[1].shape[1] if code.tree else 0,
        "symbols": code.symbols,
        "message_bits": code.message_bits,
    }


def specialised(program: Program, point: Point) -> Program:
    """Compile in the sizes that all decoders share as well."""
    return program.specialised(Code=code_sizes(point), Frames={"trace_count": point.traces})


def _table_bytes(prepared: dict[str, Prepared]) -> int:
    return max(array_bytes((*option, option.plan.tables)) for option in prepared.values())


def _on_device(values: Any) -> Any:
    return type(values)(*(cupy.asarray(value) if isinstance(value, np.ndarray) else value for value in values))
