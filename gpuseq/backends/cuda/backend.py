"""The CUDA back end: each calling thread takes a free stream of any visible GPU."""

import queue
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import cupy
import numpy as np

from gpuseq.backends.agreement import disagreement, disagreement_in_beliefs, trial_point
from gpuseq.backends.cuda import device, launches
from gpuseq.backends.cuda.device import Device, Prepared
from gpuseq.backends.cuda.launches import Selection
from gpuseq.backends.cuda.plan import BLOCK
from gpuseq.backends.cuda.probe import DeviceInfo
from gpuseq.errors import InputError, RunError
from gpuseq.frames import tables
from gpuseq.frames.packing import part_of
from gpuseq.model.layout import Frames
from gpuseq.model.point import Point
from gpuseq.model.tally import RECORD
from gpuseq.sources.coverage import trace_counts
from gpuseq.sources.given import decoding_point
from gpuseq.support.arrays import Array
from gpuseq.support.stop_flag import StopFlag, Stopped
from gpuseq.theory.sizes import check_memory

SLOTS_A_SEARCH = 16  # frames that a search gets through in one launch, so that launches are not too short
MOST_SYMBOLS = 2**31  # sent through the channel in one launch
TRIAL_FRAMES = 48  # of a sequential decoder; a twelfth as many of the others, which are slow on the CPU
TIMED_FRAMES = 4  # for each search that a kernel runs at once
LONGEST_LIKELIHOOD = 10**7  # lattice cells that one thread may have to fill in one launch


class _Slot:
    """One stream of one device."""

    def __init__(self, gpu: Device, stream: Any, forced: str | None) -> None:
        self.gpu, self.stream, self.forced = gpu, stream, forced
        self.memory = gpu.memory_for_stream

    def ready(self, point: Point, stop: StopFlag) -> Prepared:
        """Prepare the point for the kernel that the user chose, or else the one that a short timing finds quicker."""
        options = self.gpu.prepare(point, self.stream)
        programs = *(option.program for option in options.values()), self.forced, point.source.burst_law[0] is None
        with self.gpu.lock:
            if programs not in self.gpu.quickest:
                keys = [self.forced if self.forced in options else BLOCK] if self.forced else list(options)
                trials = self.gpu.prepare(trial_point(point), self.stream)
                for key in keys:
                    self._earn_trust(trials[key], stop)
                timed = len(keys) > 1
                self.gpu.quickest[programs] = max(keys, key=lambda key: timed and self._speed(trials[key], stop))
        return options[self.gpu.quickest[programs]]

    def width(self, ready: Prepared) -> int:
        return self._blocks(ready) * ready.plan.frames_a_block

    def simulate(self, ready: Prepared, chosen: Selection, stop: StopFlag) -> Array:
        records = []
        for part in map(chosen.part, _pieces(chosen.size, self.memory // 8 // RECORD.itemsize)):

            def work(size: int, blocks: int, part: Selection = part) -> None:
                records.append(launches.simulate(ready, part, size, blocks, self.stream, stop))

            self._within_memory(ready, part.size, work)
        whole = records[0] if len(records) == 1 else np.concatenate([np.empty((0, 4), np.int32), *records])
        return np.asarray(whole.view(RECORD)[:, 0])

    def decode(self, ready: Prepared, frames: Frames, stop: StopFlag) -> None:
        def work(size: int, blocks: int) -> None:
            for part in _pieces(len(frames.lengths), size):
                launches.decode(ready, part_of(frames, part), blocks, stop)

        self._within_memory(ready, len(frames.lengths), work)

    def _blocks(self, ready: Prepared) -> int:
        return max(min(ready.resident_blocks, self.memory * 5 // 8 // sum(ready.plan.scratch.values())), 1)

    def _within_memory(self, ready: Prepared, count: int, work: Callable[[int, int], None]) -> None:
        """Calls work(slots, blocks), with half as much memory each time that the device runs out of it."""
        point, block_bytes = ready.point, sum(ready.plan.scratch.values())
        frame_bytes = tables.frame_bytes(point) + 8 * point.measurement.ml_bound * tables.likelihood_cells(point)
        while True:
            most = min(MOST_SYMBOLS // (point.code.symbols * point.traces), self.memory // 4 // frame_bytes)
            size = max(min(most, SLOTS_A_SEARCH * self.width(ready), count), 1)
            blocks = min(self._blocks(ready), -(-size // ready.plan.frames_a_block))
            try:
                return work(size, blocks)
            except cupy.cuda.memory.OutOfMemoryError:
                if size == 1:
                    raise
            self.memory = min(self.memory, max(4 * size * frame_bytes, blocks * block_bytes * 8 // 5)) // 2
            self.stream.synchronize()
            cupy.get_default_memory_pool().free_all_blocks()

    def _earn_trust(self, trial: Prepared, stop: StopFlag) -> None:
        """Check that a compiled kernel gives the CPU's counts, before it may count anything."""
        count = TRIAL_FRAMES if trial.point.decoder.counts_steps else -(-TRIAL_FRAMES // 12)
        if trial.point.decoder.takes_priors:
            problem = disagreement_in_beliefs(trial.point, count, lambda frames: self.decode(trial, frames, stop))
        else:
            problem = disagreement(trial.point, self.simulate(trial, Selection(trial.point, range(count)), stop))
        if problem:
            raise RunError(
                f"{self.gpu.info} disagrees with the CPU ({problem}), so it is not used: "
                "type --backend cpu, and report what `gpuseq doctor` prints"
            )

    def _speed(self, trial: Prepared, stop: StopFlag) -> float:
        count, started = TIMED_FRAMES * self.width(trial), time.perf_counter()
        self.simulate(trial, Selection(trial.point, range(count)), stop)
        return count / (time.perf_counter() - started)


def _pieces(count: int, size: int) -> Iterator[slice]:
    return (slice(first, first + max(size, 1)) for first in range(0, count, max(size, 1)))


class CudaBackend:
    name = "cuda"

    def __init__(self, devices: list[DeviceInfo], kernel: str | None = None) -> None:
        """`kernel` is the key of the plan to take wherever a decoder has it."""
        self._free: queue.SimpleQueue[_Slot] = queue.SimpleQueue()
        with _reported("CUDA"):
            gpus = [device.device_for(info) for info in devices]
        for index in range(device.STREAMS):
            for gpu in gpus:
                self._free.put(_Slot(gpu, gpu.streams[index], kernel))
        self.slots = self._free.qsize()
        self.description = f"cuda: {', '.join(map(str, devices))}"
        self._memory = min(gpu.memory_for_stream for gpu in gpus)

    def check(self, point: Point) -> None:
        point.decoder.check(point)
        check_memory(point, 1, min(self._memory * 5 // 8, 2**34))  # the second keeps cell indices within 31 bits
        if point.measurement.ml_bound and tables.likelihood_work(point) > LONGEST_LIKELIHOOD:
            raise InputError(
                "with frames this long, --ml-bound would keep one GPU launch running for seconds: type --backend cpu"
            )

    def width(self, point: Point) -> int:
        with self._slot() as slot:
            return slot.width(slot.ready(point, StopFlag()))

    def simulate(self, point: Point, frames: range, stop: StopFlag) -> Array | None:
        if not point.stays_on_device:
            return None
        with self._slot() as slot:
            if point.coverage is None:
                return slot.simulate(slot.ready(point, stop), Selection(point, frames), stop)
            # The host draws only the clusters' sizes, for it must know which kernels to launch.
            sizes = trace_counts(point.coverage, np.uint64(point.key), frames, point.traces)
            records = np.zeros(len(frames), RECORD)
            records["bit_errors"], records["gave_up"] = point.code.message_bits, 1  # an empty cluster is lost
            for size in (1 + np.flatnonzero(np.bincount(sizes)[1:])).tolist():
                sized, places = decoding_point(point, size), np.flatnonzero(sizes == size).astype(np.int32)
                self.check(sized)
                records[places] = slot.simulate(slot.ready(sized, stop), Selection(point, frames, places), stop)
            return records

    def decode(self, point: Point, frames: Frames, stop: StopFlag) -> None:
        with self._slot() as slot:
            slot.decode(slot.ready(point, stop), frames, stop)

    @contextmanager
    def _slot(self) -> Iterator[_Slot]:
        slot = self._free.get()
        try:
            with _reported(str(slot.gpu.info)), slot.gpu.using(slot.stream):
                yield slot
        finally:
            slot.memory = slot.gpu.memory_for_stream  # a shortage may have been another program's, and be over
            self._free.put(slot)


@contextmanager
def _reported(where: str) -> Iterator[None]:
    """Turn any error of the GPU's software into one line that says where it arose.

    The driver, NVRTC, CuPy and numba-cuda each have errors of their own, with no common base.
    """
    try:
        yield
    except (Stopped, InputError, RunError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:400]
        raise RunError(
            f"{where} failed with {type(error).__name__}: {cause}; --backend cpu gives the same counts"
        ) from error
