"""One GPU: its streams, its compiled kernels, and the tables of the points that it works on.

CuPy owns all memory and streams. numba.cuda sees both through the device's primary context, which the two libraries
share. A batch's copies and kernels are all on one stream, so they run in order without events.
"""

import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

import cupy
import numpy as np
from numba import cuda

from gpuseq.backends.cuda import raw
from gpuseq.backends.cuda.frames import Drawing, OuterDrawing
from gpuseq.backends.cuda.plan import Plan
from gpuseq.backends.cuda.probe import DeviceInfo
from gpuseq.backends.cuda.raw import Program
from gpuseq.frames import tables
from gpuseq.frames.concatenation import concatenation
from gpuseq.frames.packing import packed_bits_of
from gpuseq.model.code import BaseCode
from gpuseq.model.layout import Encoder
from gpuseq.model.point import Point
from gpuseq.support.notes import announce_compiling
from gpuseq.support.table_cache import array_bytes, cached_by_point

# A GPU has several streams, so that the last slow frames of some tasks go on beside the fresh frames of others.
STREAMS = 4
# Where clusters differ in size, each stream has this many more, so that several sizes wait for slow frames at once.
SIDE_STREAMS = 4
# Only this many streams have fresh frames at once. If all had, their tasks would reach their slow frames together.
FILLING_STREAMS = 2
# These shares of the memory that is free at the start go to the streams, to tables, and to idle blocks of CuPy's pool.
STREAM_SHARE, TABLE_SHARE, IDLE_SHARE = 0.75, 0.1, 0.05

FIRST_USE = threading.RLock()
"""This is held while a device is opened or a kernel is compiled.

numba-cuda starts its driver, and fills its list of devices and their contexts, without a lock. CuPy finds its compiler
and loads a kernel on first use, also without one. So each such first use is made by one thread alone.
"""


class Prepared(NamedTuple):
    """A point's tables on the device, and one kernel for it."""

    point: Point
    drawing: Drawing
    outer: OuterDrawing | None
    code: dict[str, Any]
    """These are the arrays of `struct Code`. For a code without a tree, they hold nothing."""
    plan: Plan
    program: Program
    kernel: Any
    resident_blocks: int


@cache
def device_for(info: DeviceInfo) -> "Device":
    """Return this process's one object for a GPU, which keeps what was compiled and timed. Hold FIRST_USE for this."""
    return Device(info)


class Device:
    def __init__(self, info: DeviceInfo) -> None:
        self.info = info
        self.lock = threading.RLock()
        self.filling = threading.Semaphore(FILLING_STREAMS)
        self.quickest: dict[tuple[Program | str | bool | None, ...], str] = {}
        """This maps a point's programs, the user's choice and the kind of channel to the key of the plan to take.
        A plan is entered only after it has given the CPU's counts."""
        self._kernels: dict[Program, Any] = {}
        self._users: list[object] = []
        with self._made_current():
            self.streams = [cupy.cuda.Stream(non_blocking=True) for _ in range(STREAMS)]
            self.side_streams = {
                stream.ptr: [cupy.cuda.Stream(non_blocking=True) for _ in range(SIDE_STREAMS)]
                for stream in self.streams
            }
            # The driver counts the idle blocks of CuPy's pool as used, but we can have them.
            free = cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes()
        self.memory_for_stream = int(STREAM_SHARE * free / STREAMS)
        self.most_idle_bytes = int(IDLE_SHARE * free)
        self.prepare = cached_by_point(self._prepare, int(TABLE_SHARE * free), _table_bytes)

    @contextmanager
    def _made_current(self) -> Iterator[None]:
        """Make this the calling thread's GPU in both libraries, and then give the thread back the context that it had.

        `with cupy.cuda.Device(n)` would end by making a context on GPU 0, which fails if another program has that card.
        """
        with cuda.gpus[self.info.number]:
            cupy.cuda.runtime.setDevice(self.info.number)
            yield

    @contextmanager
    def using(self, stream: Any) -> Iterator[None]:
        """Work on a stream. Afterwards, idle memory goes back to the driver, unless it is little and work goes on."""
        with self._made_current(), stream:
            self._users.append(stream)
            try:
                yield
            except BaseException as error:
                traceback.clear_frames(error.__traceback__)  # their variables would keep the task's arrays alive
                raise
            finally:
                self._users.remove(stream)
                stream.synchronize()
                pool = cupy.get_default_memory_pool()
                if not self._users or pool.free_bytes() > self.most_idle_bytes:
                    pool.free_all_blocks()

    def _prepare(self, point: Point, stream: Any) -> dict[str, Prepared]:
        """Upload the point's tables and compile each kernel that fits it. The keys are those of its plans."""
        # A table that was cut from a large idle block would keep that whole block from the driver.
        cupy.get_default_memory_pool().free_all_blocks()
        code, prepared = point.code, {}
        bursts = _on_device(tables.burst_noise(*point.source.burst_law, code.alphabet, code.symbols))
        noise = _on_device(tables.noise(point.nominal, code.alphabet, code.symbols))
        drawing, outer = Drawing(_on_device(_encoder(code)), noise, bursts), None
        if code.outer_code is not None:
            outer = OuterDrawing(_on_device(concatenation(code)), _on_device(_encoder(code.inner)))
        sections, masks = map(cupy.asarray, tables.section_table(point) if code.tree else np.zeros((2, 8), np.uint64))
        of_code = {"sections": sections, "masks": masks}
        with FIRST_USE:
            for key, plan in point.decoder.cuda_plans(point, stream).items():
                program = Program(plan.file).specialised(**plan.constants, **common_constants(point))
                if program not in self._kernels:
                    announce_compiling()
                    self._kernels[program] = cupy.RawKernel(program.source, program.name, options=raw.OPTIONS)
                kernel, occupancy = self._kernels[program], cupy.cuda.driver.occupancyMaxActiveBlocksPerMultiprocessor
                resident = occupancy(kernel.kernel.ptr, plan.threads, plan.shared_bytes)
                blocks = max(resident, 1) * self.info.multiprocessors
                prepared[key] = Prepared(point, drawing, outer, of_code, plan, program, kernel, blocks)
        stream.synchronize()  # the other streams read these tables too
        return prepared


def _encoder(code: BaseCode) -> Encoder:
    """Return the encoder of a code's tree. Without a tree, it gives the word of zeros."""
    if code.tree is not None:
        return tables.encoder(code.tree)
    return Encoder(
        np.zeros((0, 16, 1), np.uint64), np.zeros(0, np.int64), code.message_bits, code.symbols, packed_bits_of(code)
    )


def common_constants(point: Point) -> dict[str, dict[str, int]]:
    """Return the sizes that are compiled into every kernel, by struct."""
    code = point.code
    sizes = {"symbols": code.symbols, "message_bits": code.message_bits, "last_depth": 0, "mask_count": 0}
    if code.tree:
        sizes |= {"last_depth": len(code.tree.sections), "mask_count": tables.section_table(point)[1].shape[1]}
    return {"Code": sizes, "Frames": {"trace_count": point.traces}}


def _table_bytes(prepared: dict[str, Prepared]) -> int:
    return max(array_bytes((*option, option.plan.tables)) for option in prepared.values())


def _on_device(values: Any) -> Any:
    return type(values)(*(cupy.asarray(value) if isinstance(value, np.ndarray) else value for value in values))
