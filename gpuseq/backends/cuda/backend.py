"""The CUDA back end: each calling thread takes a free stream of any visible GPU."""

import queue
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import cupy
import numpy as np

from gpuseq.backends import tables
from gpuseq.backends.agreement import disagreement, trial_point
from gpuseq.backends.base import Batch, Recorded, StopFlag, Stopped
from gpuseq.backends.common.types import Frames
from gpuseq.backends.cuda import device
from gpuseq.backends.cuda.device import Device, Prepared
from gpuseq.backends.cuda.probe import DeviceInfo
from gpuseq.errors import InputError, RunError
from gpuseq.model.point import Point
from gpuseq.model.tally import RECORD
from gpuseq.theory.sizes import check_tables, check_trellis

MOST_FRAMES = 2**16  # in one launch
MOST_SYMBOLS = 2**28  # sent through the channel in one launch
TRIAL_FRAMES = 48
LONGEST_LIKELIHOOD = 10**7  # lattice cells that one thread may have to fill in one launch


class _Slot:
    """One stream of one device."""

    def __init__(self, gpu: Device, stream: Any, trusted: set[Point]) -> None:
        self.gpu, self.stream, self.trusted = gpu, stream, trusted
        self.memory = gpu.memory_for_stream

    def in_pieces(self, ready: Prepared, count: int, work: Callable[[slice, int], None]) -> int:
        """Calls work(frames, blocks), with pieces that fit in memory. Returns how many blocks could run at once."""
        point, block_bytes = ready.point, sum(ready.plan.scratch.values())
        frame_bytes = tables.frame_bytes(point) + 8 * point.ml_bound * tables.likelihood_cells(point)
        first = most_blocks = 0
        while first < count:
            most = min(
                MOST_FRAMES, MOST_SYMBOLS // (point.code.symbols * point.traces), self.memory // 4 // frame_bytes
            )
            size = max(min(most, count - first), 1)
            most_blocks = max(min(ready.resident_blocks, self.memory * 3 // 4 // block_bytes), 1)
            blocks = min(most_blocks, size)
            try:
                work(slice(first, first + size), blocks)
                first += size
                continue
            except cupy.cuda.memory.OutOfMemoryError:
                if size == 1:
                    raise
            self.memory = min(self.memory, max(4 * size * frame_bytes, blocks * block_bytes * 4 // 3)) // 2
            self.stream.synchronize()
            cupy.get_default_memory_pool().free_all_blocks()
        return most_blocks

    def simulate(self, point: Point, frames: range, stop: StopFlag, recorded: Recorded | None = None) -> Batch:
        ready, records = self.gpu.prepare(point, self.stream), np.empty((len(frames), 4), np.int32)

        def work(part: slice, blocks: int) -> None:
            given = recorded and Recorded(*(array[part] for array in recorded))
            records[part] = device.simulate(ready, frames[part], given, blocks, self.stream, stop)

        started = time.perf_counter()
        width = self.in_pieces(ready, len(frames), work)
        return Batch(records.view(RECORD)[:, 0], time.perf_counter() - started, CudaBackend.name, width)

    def earn_trust(self, point: Point, stop: StopFlag) -> None:
        """The first time that a device meets a kind of point, it must give the CPU's counts."""
        trial = trial_point(point)
        with self.gpu.lock:
            if trial not in self.trusted:
                if problem := disagreement(trial, self.simulate(trial, range(TRIAL_FRAMES), stop).records):
                    raise RunError(
                        f"{self.gpu.info} disagrees with the CPU ({problem}), so it is not used: "
                        "type --backend cpu, and report what `gpuseq doctor` prints"
                    )
                self.trusted.add(trial)


class CudaBackend:
    name = "cuda"

    def __init__(self, devices: list[DeviceInfo]) -> None:
        self._free: queue.SimpleQueue[_Slot] = queue.SimpleQueue()
        with _reported("CUDA"):
            gpus: dict[Device, set[Point]] = {Device(info): set() for info in devices}
        for index in range(device.STREAMS):
            for gpu, trusted in gpus.items():
                self._free.put(_Slot(gpu, gpu.streams[index], trusted))
        self.slots = self._free.qsize()
        self._memory = min(gpu.memory_for_stream for gpu in gpus)

    def check(self, point: Point) -> None:
        check_tables(point)
        if not point.decoder.sequential:
            check_trellis(point, 1, min(self._memory * 3 // 4, 2**34))  # the second keeps cell indices within 31 bits
        if point.ml_bound and tables.likelihood_work(point) > LONGEST_LIKELIHOOD:
            raise InputError(
                "with frames this long, --ml-bound would keep one GPU launch running for seconds: type --backend cpu"
            )

    def simulate(self, point: Point, frames: range, stop: StopFlag, recorded: Recorded | None = None) -> Batch:
        with self._slot(point, stop) as slot:
            return slot.simulate(point, frames, stop, recorded)

    def decode(self, point: Point, frames: Frames, stop: StopFlag) -> None:
        with self._slot(point, stop) as slot:
            ready = slot.gpu.prepare(point, slot.stream)
            slot.in_pieces(
                ready,
                len(frames.lengths),
                lambda part, blocks: device.decode(ready, Frames(*(array[part] for array in frames)), blocks, stop),
            )

    @contextmanager
    def _slot(self, point: Point, stop: StopFlag) -> Iterator[_Slot]:
        slot = self._free.get()
        try:
            with _reported(str(slot.gpu.info)), slot.gpu.using(slot.stream):
                slot.earn_trust(point, stop)
                yield slot
        finally:
            self._free.put(slot)


@contextmanager
def _reported(where: str) -> Iterator[None]:
    """The driver, NVRTC, CuPy and numba-cuda each have errors of their own, with no common base."""
    try:
        yield
    except (Stopped, InputError, RunError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:400]
        raise RunError(
            f"{where} failed with {type(error).__name__}: {cause}; --backend cpu gives the same counts"
        ) from error
