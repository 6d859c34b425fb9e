"""The launches that simulate or decode one batch, on the current stream.

A decoder's launch ends when the last fresh frame is taken, or after LAUNCH_CYCLES. The searches that are under way stay
on their stacks and go on in the next launch, beside new frames. So a slow frame holds up one search, and no launch.
While a batch waits for its last slow frames, those of other streams fill the device.
"""

import itertools
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import cupy
import numpy as np

from gpuseq.backends.base import Counted, Timing, Wanted
from gpuseq.backends.cuda import frames as kernels
from gpuseq.backends.cuda.counting import COLUMNS, LISTED, STRIPES, Counters, tally_of
from gpuseq.backends.cuda.device import Device, Prepared, common_constants
from gpuseq.backends.cuda.frames import Slots
from gpuseq.frames import tables
from gpuseq.frames.cpu import encode_messages
from gpuseq.frames.packing import words_for
from gpuseq.model.coverage import count_thresholds
from gpuseq.model.layout import BIT_ERRORS, GAVE_UP, OUTPUTS, Frames
from gpuseq.model.point import Point
from gpuseq.model.tally import KEPT_FAILURES, RECORD, FailedFrames
from gpuseq.support.arrays import Array
from gpuseq.support.stop_flag import StopFlag

# A launch ends after this many clock cycles, which is a quarter of a second at 1 GHz.
LAUNCH_CYCLES = 250_000_000
# A launch for --ml-bound fills at most this many lattice cells, even if every frame needs its likelihoods.
LIKELIHOOD_CELLS = 2 * 10**9


class Selection(NamedTuple):
    """Frames of a point that one kernel decodes. Where clusters differ in size, each size has a kernel of its own."""

    point: Point
    numbers: range
    places: Any = None
    """If only some of `numbers` are meant, this int32 array on the device has their places."""

    @property
    def size(self) -> int:
        return len(self.numbers) if self.places is None else int(self.places.size)


class Room(NamedTuple):
    """How much of the device a batch takes."""

    slots: int
    blocks: int


def count(
    ready: Prepared, chosen: Selection, room: Room, wanted: Wanted, gpu: Device, stream: Any, stop: StopFlag
) -> Counted:
    """Run the frames through the slots, and return their tally. Little else crosses the bus."""
    batch, searches, bulk_seconds = (
        _Batch(ready, chosen, room, wanted, stream),
        room.blocks * ready.plan.frames_a_block,
        0.0,
    )
    if chosen.size > searches:
        with gpu.filling:  # whoever has it stops at the same flag, or within a task's time
            bulk_seconds = batch.work_until(searches, stop)
    return batch.counts.counted(Timing(bulk_seconds, batch.work_until(0, stop)))


class _Batch:
    """Slots on the device, which the frames of one task pass through. The first frames are drawn at once."""

    def __init__(self, ready: Prepared, chosen: Selection, room: Room, wanted: Wanted, stream: Any) -> None:
        point, size = chosen.point, room.slots
        self.counts, self._left, self._stream = _Counts(chosen.numbers, size, wanted), chosen.size, stream
        offset = {} if point.fixed_offset is None else {"offset": np.tile(tables.fixed_offset(point), (size, 1))}
        frames = _frames(ready.point, size, offset)
        places = cupy.zeros(0, np.int32) if chosen.places is None else chosen.places
        holds = cupy.empty(size, np.int32)
        holds.fill(-1)
        slots = Slots(holds, cupy.zeros(size, np.int32), cupy.zeros(1, np.int64), places, chosen.size)
        kernel, draws = kernels.refill, tables.draws(point, chosen.numbers)
        arguments: list[Any] = [draws, ready.drawing, frames, slots, self.counts.counters]
        if ready.outer is not None:
            kernel = kernels.refill_concatenated
            arguments += [ready.outer, cupy.zeros((size, words_for(point.code.inner.message_bits)), np.uint64)]
        self._refill = kernels.launcher(kernel, size, stream, *arguments)
        self._mark_ml_errors = _ml_launchers(ready, frames, slots, stream) if point.measurement.ml_bound else []
        self._run_decoder = _launcher(ready, frames, slots.fresh, room.blocks)
        self._refill()

    def work_until(self, frames_left: int, stop: StopFlag) -> float:
        """Decode and refill in turn, until at most so many frames are left. Return the seconds that this took."""
        started = time.perf_counter()
        while self._left > frames_left:
            stop.check()
            self._left -= self._run_decoder(frames_left > 0)
            for launch in self._mark_ml_errors:
                launch()
                self._stream.synchronize()
                stop.check()
            self._refill()
            self.counts.collect()
        return time.perf_counter() - started


class _Counts:
    """The device's counters of one batch, and the frames that they have listed so far."""

    def __init__(self, numbers: range, slots: int, wanted: Wanted) -> None:
        self._numbers, self._wanted, self._list_below = numbers, wanted, len(numbers)
        self._listed = [np.zeros((0, 5), np.int32)]
        self.counters: Any = Counters(
            cupy.zeros((STRIPES, COLUMNS), np.int64),
            cupy.empty((slots, 5), np.int32),
            cupy.asarray(np.array([0, self._list_below], np.int64)),
            cupy.zeros((len(numbers) * (wanted == Wanted.RECORDS), 4), np.int32),
        )

    def collect(self) -> None:
        """Fetch the frames that the last launch has listed. Once a tally has its first failures, it needs no later."""
        if not (entries := int(self.counters.listing.get()[LISTED])):
            return
        self._listed.append(self.counters.listed[:entries].get())
        if self._wanted == Wanted.TALLY:
            self._listed = [listed := np.concatenate(self._listed)]
            if len(wrong := listed[(listed[:, BIT_ERRORS] > 0) & (listed[:, GAVE_UP] >= 0), -1]) >= KEPT_FAILURES:
                self._list_below = int(np.partition(wrong, KEPT_FAILURES - 1)[KEPT_FAILURES - 1])
        self.counters.listing.set(np.array([0, self._list_below], np.int64))

    def counted(self, timing: Timing) -> Counted:
        listed = np.concatenate(self._listed)
        listed = listed[np.argsort(listed[:, -1])]
        places, is_decided = listed[:, -1].astype(np.int64), listed[:, GAVE_UP] >= 0
        failed = FailedFrames(places[is_decided], _as_records(listed[is_decided, :-1]))
        failures = self._numbers.start + self._numbers.step * failed.places[failed.records["bit_errors"] > 0]
        records = _as_records(self.counters.records.get()) if self._wanted == Wanted.RECORDS else None
        return Counted(tally_of(self.counters.sums.get(), failures), failed, places[~is_decided], records, timing)


def _as_records(rows: Array) -> Array:
    return np.ascontiguousarray(rows).view(RECORD)[:, 0]


def sorted_by_size(point: Point, numbers: range, stream: Any) -> list[Any]:
    """Draw each frame's number of traces. Return, on the device, the places of the frames of each size from 0 on."""
    assert point.coverage is not None
    thresholds = cupy.asarray(np.array(count_thresholds(point.coverage, point.traces), np.uint64))
    arguments = kernels.sort_by_size, len(numbers), stream, tables.draws(point, numbers), len(numbers), thresholds
    ends, places = cupy.zeros(point.traces + 1, np.int64), cupy.empty(len(numbers), np.int32)
    kernels.launcher(*arguments, ends, cupy.zeros(0, np.int32))()
    bounds = np.append(0, np.cumsum(ends.get()))
    ends.set(bounds[:-1])
    kernels.launcher(*arguments, ends, places)()
    return [places[first:end] for first, end in itertools.pairwise(bounds.tolist())]


def decode(ready: Prepared, host: Frames, blocks: int, stop: StopFlag) -> None:
    size = left = len(host.lengths)
    given = {name: getattr(host, name) for name in ("offset", "traces", "lengths", "beliefs")}
    if ready.plan.takes_hints:  # a kernel trusts a hint's codeword, so that is not taken from the batch
        given |= {"message": host.message, "sent": np.empty_like(host.sent)}
        encode_messages(tables.encoder(ready.point.tree), host.message, given["sent"])
        given["sent"] ^= host.offset
    frames = _frames(ready.point, size, given)
    run_decoder = _launcher(ready, frames, cupy.asarray(np.ones(size, np.int32)), blocks)
    while left:
        stop.check()
        left -= run_decoder(False)
    outputs = {name: getattr(frames, name).get() for name in OUTPUTS}  # all or none, for `beliefs` has the priors
    for name, values in outputs.items():
        getattr(host, name)[:] = values


def _ml_launchers(ready: Prepared, frames: Frames, slots: Slots, stream: Any) -> list[Callable[[], None]]:
    """Return the launches that mark the errors which any decoder would make. None of them takes long."""
    point, (total, words) = ready.point, frames.sent.shape
    size = max(min(LIKELIHOOD_CELLS // tables.likelihood_work(point), total), 2)
    scratch = cupy.zeros((words, size), np.uint64), cupy.zeros((tables.likelihood_cells(point), size), np.float64)
    arguments = ready.drawing.encoder, tables.lattice(point.nominal, point.code.alphabet), frames, slots
    firsts = range(0, total, size)
    return [kernels.launcher(kernels.mark_ml_errors, size, stream, *arguments, first, *scratch) for first in firsts]


def _frames(point: Point, size: int, given: dict[str, Array]) -> Frames:
    fields = zip(Frames._fields, tables.frame_shapes(point), strict=True)
    return Frames(
        *(
            cupy.asarray(given[name]) if name in given else cupy.zeros((size, *shape), dtype)
            for name, (shape, dtype) in fields
        )
    )


def _launcher(ready: Prepared, frames: Frames, fresh: Any, blocks: int) -> Callable[[bool], int]:
    """Return a function that launches the decoder once. It is told whether more frames wait, and counts those done."""
    plan, program, batch = ready.plan, ready.program, frames._asdict()
    common = common_constants(ready.point)
    scratch = {name: cupy.empty(blocks * size, np.uint8) for name, size in plan.scratch.items()}
    progress = cupy.zeros(blocks * plan.frames_a_block * program.dtype("Progress").itemsize, np.uint8)
    queue = {"counters": cupy.zeros(2, np.int32), "fresh": fresh, "progress": progress, "cycles": LAUNCH_CYCLES}
    words = {"message_words": frames.decoded, "strand_words": frames.offset, "trace_words": frames.traces}
    sizes = {name: array.shape[-1] for name, array in words.items()} | {"count": frames.outcomes.shape[0]}
    members = {
        "Frames": batch | common["Frames"] | sizes,
        "Code": common["Code"] | ready.code,
        "Queue": queue,
    }
    for name in program.parameters[len(members) :]:
        members[name] = batch | plan.tables | scratch | plan.constants.get(name, {}) | plan.values.get(name, {})

    def launch(refilled: bool) -> int:
        queue["counters"].fill(0)
        queue["refilled"] = refilled
        arguments = tuple(program.struct(name, given) for name, given in members.items())
        ready.kernel((blocks,), (plan.threads,), arguments, shared_mem=plan.shared_bytes)
        return int(queue["counters"].get()[1])

    return launch
