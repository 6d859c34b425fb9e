"""numba.cuda kernels around the functions that the CPU shares: one thread for each frame or table row."""

import threading
import warnings
from typing import Any, NamedTuple

import numpy as np
from numba import cuda, float64

from gpuseq.frames import bursts, channel, lattice, score
from gpuseq.frames import codewords as source
from gpuseq.frames.lattice import LONGEST_WINDOW
from gpuseq.model.layout import BIT_ERRORS, FINISHED, BurstNoise, Draws, Encoder, Frames, Lattice, Noise
from gpuseq.support.arrays import Array
from gpuseq.theory.exact import times

THREADS = 64
PENDING = -1  # in place of an outcome's FINISHED, until the decoder is done with the frame
_launching = threading.Lock()

warnings.filterwarnings("ignore", message=".*Grid size .* will likely result in GPU under-utilization")

# numba-cuda 0.30 compiles nothing without this old name of vstack, which NumPy 2.5 has dropped.
vars(np).setdefault("row_stack", np.vstack)

if hasattr(cuda, "libdevice"):  # the simulator has none, and runs the CPU's functions
    from numba.cuda.extending import overload

    # NVVM fuses a product with a following sum unless the product names its rounding.
    overload(times, target="cuda", strict=False)(
        lambda left, right: lambda left, right: cuda.libdevice.dmul_rn(left, right)
    )


class Slots(NamedTuple):
    """The slots of a batch are used again and again, while a slow frame keeps its own."""

    holds: Array
    """int32 [slot]: which of the task's frames it holds, or −1."""
    fresh: Array
    """int32 [slot], as in `struct Queue`."""
    drawn: Array
    """int64 [1]: the next of the task's frames."""
    places: Array
    """int32 [frame of the task]: its place among the numbers of `Draws`. If this is empty, the task has them all."""


def launch(kernel: Any, count: int, stream: Any, *arguments: Any) -> None:
    """Enqueue `count` threads on a CuPy stream. CuPy arrays may be arguments, or members of named tuples."""

    def converted(value: Any) -> Any:
        if isinstance(value, tuple):
            return type(value)(*map(converted, value))
        # Everything is on this one stream, so there is nothing to wait for.
        return cuda.as_cuda_array(value, sync=False) if hasattr(value, "__cuda_array_interface__") else value

    with _launching:
        kernel[-(-count // THREADS), THREADS, cuda.external_stream(stream.ptr)](*map(converted, arguments))


def _refill(
    draws: Draws, encoder: Encoder, noise: Noise, burst_noise: BurstNoise, frames: Frames, slots: Slots, records: Array
) -> None:
    """Take the record out of each slot whose frame is done, and draw the task's next frame into that slot."""
    slot = cuda.grid(1)
    if slot >= len(frames.message) or frames.outcomes[slot, FINISHED] == PENDING:
        return
    if slots.holds[slot] >= 0:
        for field in range(records.shape[1]):
            records[slots.holds[slot], field] = frames.records[slot, field]
    index = int(cuda.atomic.add(slots.drawn, 0, 1))
    slots.holds[slot] = index if index < len(records) else -1
    if index < len(records):
        place = int(slots.places[index]) if len(slots.places) else index
        source.draw_frame(draws, encoder, frames, slot, place)
        for trace in range(frames.lengths.shape[1]):
            if len(burst_noise.chain):
                bursts.draw_trace(draws, burst_noise, frames, slot, place, trace)
            else:
                channel.draw_trace(draws, noise, frames, slot, place, trace)
        frames.outcomes[slot, FINISHED], slots.fresh[slot] = PENDING, 1


def _count_errors(frames: Frames, slots: Slots, message_bits: int) -> None:
    slot = cuda.grid(1)
    if slot < len(frames.message):
        frames.records[slot, BIT_ERRORS] = 0
        if slots.holds[slot] >= 0 and frames.outcomes[slot, FINISHED] != PENDING:
            score.count_errors(frames, message_bits, slot)


def _mark_ml_errors(encoder: Encoder, edges: Lattice, frames: Frames, first: int, rivals: Array, cells: Array) -> None:
    """Compare whole-frame likelihoods. A thread's scratch is a column, so neighbours touch neighbouring addresses."""
    thread = cuda.grid(1)
    if thread < cells.shape[1] and first + thread < len(frames.message):
        score.mark_ml_error(encoder, edges, frames, first + thread, rivals[:, thread], cells[:, thread])


def _fill_rows(edges: Lattice, width: int, max_del: int, metrics: Array, weights: Array) -> None:
    row = cuda.grid(1)
    cells = cuda.local.array(LONGEST_WINDOW, float64)
    if row < len(metrics):
        lattice.branch_row(edges, width, max_del, row, cells, metrics[row], weights[row])


refill, count_errors, mark_ml_errors, fill_rows = map(cuda.jit, (_refill, _count_errors, _mark_ml_errors, _fill_rows))
