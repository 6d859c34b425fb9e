"""The CUDA back end: each calling thread takes a free stream of one GPU."""

import queue
import re
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial, reduce
from typing import Any, TypeVar

import cupy

from gpuseq.backends.agreement import disagreement, disagreement_in_beliefs, trial_point
from gpuseq.backends.base import CardUnavailable, Counted, Timing, Wanted, lost_frames
from gpuseq.backends.cuda import device, launches
from gpuseq.backends.cuda.device import Device, Prepared
from gpuseq.backends.cuda.launches import Room, Selection
from gpuseq.backends.cuda.plan import BLOCK
from gpuseq.backends.cuda.probe import DeviceInfo
from gpuseq.errors import InputError, RunError
from gpuseq.frames import tables
from gpuseq.frames.packing import part_of
from gpuseq.model import limits
from gpuseq.model.layout import Frames
from gpuseq.model.point import Point
from gpuseq.model.tally import RECORD
from gpuseq.sources.given import decoding_point
from gpuseq.support.stop_flag import StopFlag, Stopped
from gpuseq.theory.sizes import check_memory

# A launch must not be too short, so a batch has at least this many slots for each search, and this many in all.
SLOTS_A_SEARCH, USUAL_SLOTS = 16, 2**20
# One launch sends at most this many symbols through the channel.
MOST_SYMBOLS = 2**31
# A new kernel is compared with the CPU on this many frames: a twelfth of them if it is no search, and so is slow there.
TRIAL_FRAMES = 48
# If a point has several kernels, each is timed for at least this long.
TIMED_SECONDS = 0.1
# Under --ml-bound, one thread may have to fill this many lattice cells in one launch.
LONGEST_LIKELIHOOD = 10**7
T = TypeVar("T")
# The libraries keep an error's code in different attributes, or in none, but all their messages have its name.
BUSY_OR_FULL = re.compile(
    "CUDA_ERROR_(OUT_OF_MEMORY|DEVICE_UNAVAILABLE)|cudaError(MemoryAllocation|DevicesUnavailable)"
)


class _Slot:
    """One stream of one device."""

    def __init__(self, gpu: Device, stream: Any, forced: str | None, sharers: int = 1) -> None:
        """`sharers` is the number of slots that share the memory of one stream."""
        self.gpu, self.stream, self.forced = gpu, stream, forced
        self.memory = gpu.memory_for_stream // sharers

    def ready(self, point: Point, stop: StopFlag) -> Prepared:
        """Prepare the point for the kernel that the user chose, or else the one that a short timing finds quicker."""
        options = self.gpu.prepare(point, self.stream)
        programs = *(option.program for option in options.values()), self.forced, point.source.burst_law[0] is None
        with self.gpu.lock:
            if programs not in self.gpu.quickest:
                keys = [self.forced if self.forced in options else BLOCK] if self.forced else list(options)
                trials = self.gpu.prepare(trial_point(point), self.stream)
                for key in keys:
                    stop.check()
                    self._check_against_cpu(trials[key], stop)
                timed = len(keys) > 1
                self.gpu.quickest[programs] = max(keys, key=lambda key: timed and self._speed(trials[key], stop))
        return options[self.gpu.quickest[programs]]

    def width(self, ready: Prepared) -> int:
        return self._blocks(ready) * ready.plan.frames_a_block

    def count(self, ready: Prepared, chosen: Selection, wanted: Wanted, stop: StopFlag) -> Counted:
        work = partial(launches.count, ready, chosen, wanted=wanted, gpu=self.gpu, stream=self.stream, stop=stop)
        return self._within_memory(ready, chosen.size, work)

    def decode(self, ready: Prepared, frames: Frames, stop: StopFlag) -> None:
        done = 0

        def work(room: Room) -> None:
            nonlocal done
            while done < len(frames.lengths):  # a second try must not repeat a piece, whose priors are gone
                launches.decode(ready, part_of(frames, slice(done, done + room.slots)), room.blocks, stop)
                done += room.slots

        self._within_memory(ready, len(frames.lengths), work)

    def _blocks(self, ready: Prepared) -> int:
        return max(min(ready.resident_blocks, self.memory * 5 // 8 // sum(ready.plan.scratch.values())), 1)

    def _within_memory(self, ready: Prepared, count: int, work: Callable[[Room], T]) -> T:
        """Do the work, with half as much memory each time that the device runs out of it."""
        point, block_bytes = ready.point, sum(ready.plan.scratch.values())
        frame_bytes = tables.frame_bytes(point) + 8 * point.measurement.ml_bound * tables.likelihood_cells(point)
        while True:
            most = min(MOST_SYMBOLS // (point.code.symbols * point.traces), self.memory // 4 // frame_bytes)
            size = max(min(most, max(SLOTS_A_SEARCH * self.width(ready), USUAL_SLOTS), count), 1)
            blocks = min(self._blocks(ready), -(-size // ready.plan.frames_a_block))
            try:
                return work(Room(size, blocks))
            except cupy.cuda.memory.OutOfMemoryError:
                if size == 1:
                    raise
            self.memory = min(self.memory, max(4 * size * frame_bytes, blocks * block_bytes * 8 // 5)) // 2
            self.stream.synchronize()
            cupy.get_default_memory_pool().free_all_blocks()

    def _check_against_cpu(self, trial: Prepared, stop: StopFlag) -> None:
        """Check that a compiled kernel gives the CPU's counts, before it may count anything."""
        count = TRIAL_FRAMES if trial.point.decoder.counts_steps else -(-TRIAL_FRAMES // 12)
        if trial.point.stays_on_device:
            counted = self.count(trial, Selection(trial.point, range(count)), Wanted.RECORDS, stop)
            problem = disagreement(trial.point, counted)
        else:
            problem = disagreement_in_beliefs(trial.point, count, lambda frames: self.decode(trial, frames, stop))
        if problem:
            raise RunError(
                f"{self.gpu.info} disagrees with the CPU ({problem}), so it is not used: "
                "type --backend cpu, and report what `gpuseq doctor` prints"
            )

    def _speed(self, trial: Prepared, stop: StopFlag) -> float:
        """Time ever more frames, until they take so long that the host's own time does not count."""
        count = self.width(trial)
        while True:
            count, started = 4 * count, time.perf_counter()
            self.count(trial, Selection(trial.point, range(count)), Wanted.TALLY, stop)
            if (seconds := time.perf_counter() - started) >= TIMED_SECONDS or 4 * count > limits.TASK_FRAMES:
                return count / seconds


class CudaBackend:
    name = "cuda"
    slots = device.STREAMS

    def __init__(self, info: DeviceInfo, kernel: str | None = None) -> None:
        """`kernel` is the key of the plan to take wherever a decoder has it."""
        self._free: queue.SimpleQueue[_Slot] = queue.SimpleQueue()
        with _reported(str(info)), device.FIRST_USE:
            gpu = device.device_for(info)
        for stream in gpu.streams:
            self._free.put(_Slot(gpu, stream, kernel))
        self.description, self._memory = f"cuda: {info}", gpu.memory_for_stream

    def check(self, point: Point) -> None:
        point.decoder.check(point)
        check_memory(point, 1, min(self._memory * 5 // 8, 2**34))  # the second keeps cell indices within 31 bits
        if point.measurement.ml_bound and tables.likelihood_work(point) > LONGEST_LIKELIHOOD:
            raise InputError(
                "with frames this long, --ml-bound would keep one GPU launch running for seconds: type --backend cpu"
            )

    def width(self, point: Point, stop: StopFlag | None = None) -> int:
        decodings = [point] if point.stays_on_device else point.kernel_points
        if point.sizes_vary:  # each size has a kernel of its own, so take a usual one
            usual = max(round(point.coverage.mean), 1) if point.coverage else 1
            decodings = [decoding_point(decoding, min(usual, decoding.traces)) for decoding in decodings]
        with self._slot() as slot:
            return max(slot.width(slot.ready(decoding, stop or StopFlag())) for decoding in decodings)

    def count(self, point: Point, frames: range, wanted: Wanted, stop: StopFlag) -> Counted | None:
        if not point.stays_on_device:
            return None
        with self._slot() as slot:
            if point.coverage is None:
                return slot.count(slot.ready(point, stop), Selection(point, frames), wanted, stop)
            return self._count_by_size(slot, point, frames, wanted, stop)

    def _count_by_size(self, slot: _Slot, point: Point, frames: range, wanted: Wanted, stop: StopFlag) -> Counted:
        """Count clusters that differ in size. Each size has a kernel of its own, and several sizes run at once."""
        empty, *by_size = launches.sorted_by_size(point, frames, slot.stream)
        lost = lost_frames(point, frames, empty.get(), wanted)
        slot.stream.synchronize()  # the side streams read the places
        sizes = [size for size, places in enumerate(by_size, 1) if places.size]
        waiting, counts = deque(sorted(sizes, key=lambda size: by_size[size - 1].size)), {}

        def work_on(stream: Any, take_size: Callable[[], int]) -> None:
            side = _Slot(slot.gpu, stream, slot.forced, device.SIDE_STREAMS)
            while True:
                try:
                    size = take_size()
                except IndexError:  # none is left
                    return
                try:
                    with side.gpu.using(stream):
                        self.check(sized := decoding_point(point, size))
                        chosen = Selection(point, frames, by_size[size - 1])
                        counts[size] = side.count(side.ready(sized, stop), chosen, wanted, stop)
                except Exception:
                    waiting.clear()  # the task is lost, so the other streams need not finish it
                    raise

        # A rare size is all tail. One stream starts from the most common size, so the device has work meanwhile.
        takers = [waiting.pop, *[waiting.popleft] * (device.SIDE_STREAMS - 1)]
        with ThreadPoolExecutor(device.SIDE_STREAMS, "gpuseq") as pool:
            list(pool.map(work_on, slot.gpu.side_streams[slot.stream.ptr], takers))
        counted = reduce(Counted.plus, (counts[size] for size in sizes), lost)
        return counted._replace(timing=Timing(counted.timing.bulk, counted.timing.tail / device.SIDE_STREAMS))

    def most_frames(self, point: Point, wanted: Wanted) -> int:
        if not point.stays_on_device:
            return point.measurement.most_frames(point)
        frame_bytes = RECORD.itemsize * (wanted == Wanted.RECORDS) + 4 * (point.coverage is not None)
        return max(min(self._memory // 8 // frame_bytes, limits.TASK_FRAMES), 1) if frame_bytes else limits.TASK_FRAMES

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
        if isinstance(error, cupy.cuda.memory.OutOfMemoryError) or BUSY_OR_FULL.search(cause):
            raise CardUnavailable(f"{where} is busy or full ({type(error).__name__}: {cause})") from error
        raise RunError(
            f"{where} failed with {type(error).__name__}: {cause}; --backend cpu gives the same counts"
        ) from error
