"""The launches that simulate or decode one batch, on the current stream.

A decoder's launch ends when the last fresh frame is taken, or after LAUNCH_CYCLES. The searches that are under way stay
on their stacks and go on in the next launch, beside new frames. So a slow frame holds up one search, and no launch.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import cupy
import numpy as np

from gpuseq.backends.cuda import frames as kernels
from gpuseq.backends.cuda.device import Prepared, code_sizes
from gpuseq.backends.cuda.frames import Slots
from gpuseq.frames import tables
from gpuseq.frames.cpu import encode_messages
from gpuseq.model.layout import OUTPUTS, Frames
from gpuseq.model.point import Point
from gpuseq.support.arrays import Array
from gpuseq.support.stop_flag import StopFlag

LAUNCH_CYCLES = 250_000_000  # a quarter of a second at 1 GHz
LIKELIHOOD_CELLS = 2 * 10**9  # lattice cells in one launch, if every frame needs them


class Selection(NamedTuple):
    """Frames of a point that one kernel decodes. Where clusters differ in size, each size has a kernel of its own."""

    point: Point
    numbers: range
    places: Array | None = None
    """int32: which of `numbers` are meant, if not all."""

    @property
    def size(self) -> int:
        return len(self.numbers if self.places is None else self.places)

    def part(self, frames: slice) -> "Selection":
        if self.places is None:
            return self._replace(numbers=self.numbers[frames])
        return self._replace(places=self.places[frames])


def simulate(ready: Prepared, chosen: Selection, size: int, blocks: int, stream: Any, stop: StopFlag) -> Array:
    """Run the frames through `size` slots, and return their records. Little else crosses the bus."""
    point, draws = chosen.point, tables.draws(chosen.point, chosen.numbers)
    offset = {} if point.fixed_offset is None else {"offset": np.tile(tables.fixed_offset(point), (size, 1))}
    frames, records = _frames(ready.point, size, offset), cupy.zeros((chosen.size, 4), np.int32)
    places = cupy.asarray(np.zeros(0, np.int32) if chosen.places is None else chosen.places)
    slots = Slots(
        cupy.asarray(np.full(size, -1, np.int32)), cupy.zeros(size, np.int32), cupy.zeros(1, np.int64), places
    )
    run_decoder, done = _launcher(ready, frames, slots.fresh, blocks), 0
    while True:
        kernels.launch(
            kernels.refill, size, stream, draws, ready.encoder, ready.noise, ready.bursts, frames, slots, records
        )
        if done == chosen.size:
            return np.asarray(records.get())
        stop.check()
        done += run_decoder(done + size < chosen.size)
        kernels.launch(kernels.count_errors, size, stream, frames, slots, point.code.message_bits)
        if point.measurement.ml_bound:
            _mark_ml_errors(ready, frames, stream, stop)


def decode(ready: Prepared, host: Frames, blocks: int, stop: StopFlag) -> None:
    count = left = len(host.lengths)
    given = {name: getattr(host, name) for name in ("offset", "traces", "lengths", "beliefs")}
    if "sent" in ready.plan.frame_fields:  # a kernel trusts a hint's codeword, so that is not taken from the batch
        given |= {"message": host.message, "sent": np.empty_like(host.sent)}
        encode_messages(tables.encoder(ready.point.tree), host.message, given["sent"])
        given["sent"] ^= host.offset
    frames = _frames(ready.point, count, given)
    run_decoder = _launcher(ready, frames, cupy.asarray(np.ones(count, np.int32)), blocks)
    while left:
        stop.check()
        left -= run_decoder(False)
    for name in OUTPUTS:
        getattr(host, name)[:] = getattr(frames, name).get()


def _mark_ml_errors(ready: Prepared, frames: Frames, stream: Any, stop: StopFlag) -> None:
    point, (count, words) = ready.point, frames.sent.shape
    size = max(min(LIKELIHOOD_CELLS // tables.likelihood_work(point), count), 2)
    scratch = cupy.zeros((words, size), np.uint64), cupy.zeros((tables.likelihood_cells(point), size), np.float64)
    edges = tables.lattice(point.nominal, point.code.alphabet)
    for first in range(0, count, size):
        kernels.launch(kernels.mark_ml_errors, size, stream, ready.encoder, edges, frames, first, *scratch)
        stream.synchronize()
        stop.check()


def _frames(point: Point, count: int, given: dict[str, Array]) -> Frames:
    fields = zip(Frames._fields, tables.frame_shapes(point), strict=True)
    return Frames(
        *(
            cupy.asarray(given[name]) if name in given else cupy.zeros((count, *shape), dtype)
            for name, (shape, dtype) in fields
        )
    )


def _launcher(ready: Prepared, frames: Frames, fresh: Any, blocks: int) -> Callable[[bool], int]:
    """Return a function that launches the decoder once. It is told whether more frames wait, and counts those done."""
    plan, program, (count, traces, trace_words) = ready.plan, ready.program, frames.traces.shape
    arrays = (
        {name: getattr(frames, name) for name in plan.frame_fields}
        | plan.tables
        | {name: cupy.empty(blocks * size, np.uint8) for name, size in plan.scratch.items()}
    )
    progress = cupy.zeros(blocks * plan.frames_a_block * program.dtype("Progress").itemsize, np.uint8)

    def launch(refilled: bool) -> int:
        counters = cupy.zeros(2, np.int32)
        arguments = (
            program.struct(
                "Frames", offset=frames.offset, traces=frames.traces, lengths=frames.lengths,
                decoded=frames.decoded, outcomes=frames.outcomes, llr=frames.llr,
                count=count, trace_count=traces, trace_words=trace_words,
                message_words=frames.decoded.shape[1], strand_words=frames.offset.shape[1],
            ),
            program.struct("Code", sections=ready.sections, masks=ready.masks, **code_sizes(ready.point)),
            program.struct(
                "Queue", counters=counters, fresh=fresh, progress=progress, cycles=LAUNCH_CYCLES, refilled=refilled
            ),
            *plan.arguments(program, arrays),
        )  # fmt: skip
        ready.kernel((blocks,), (program.threads,), arguments, shared_mem=plan.shared_bytes)
        return int(counters.get()[1])

    return launch
