"""numba.cuda kernels around the functions that the CPU shares: one thread for each frame, trace or table row."""

import threading
import warnings
from typing import Any

from numba import cuda, float64

from gpuseq.backends.common import channel, lattice, score, source
from gpuseq.backends.common.lattice import LONGEST_WINDOW
from gpuseq.backends.common.types import Encoder, Frames, Lattice, Noise, Source
from gpuseq.support.arrays import Array
from gpuseq.theory.exact import times

THREADS = 64
_launching = threading.Lock()

warnings.filterwarnings("ignore", message=".*Grid size .* will likely result in GPU under-utilization")

if hasattr(cuda, "libdevice"):  # the simulator has none, and runs the CPU's functions
    from numba.cuda.extending import overload

    # NVVM fuses a product with a following sum unless the product names its rounding.
    overload(times, target="cuda", strict=False)(
        lambda left, right: lambda left, right: cuda.libdevice.dmul_rn(left, right)
    )


def launch(kernel: Any, count: int, stream: Any, *arguments: Any) -> None:
    """Enqueue `count` threads on a CuPy stream. CuPy arrays may be arguments, or members of named tuples."""

    def converted(value: Any) -> Any:
        if isinstance(value, tuple):
            return type(value)(*map(converted, value))
        # Everything is on this one stream, so there is nothing to wait for.
        return cuda.as_cuda_array(value, sync=False) if hasattr(value, "__cuda_array_interface__") else value

    with _launching:
        kernel[-(-count // THREADS), THREADS, cuda.external_stream(stream.ptr)](*map(converted, arguments))


def _draw_frames(origin: Source, encoder: Encoder, frames: Frames) -> None:
    slot = cuda.grid(1)
    if slot < len(frames.message):
        source.draw_frame(origin, encoder, frames, slot)


def _draw_traces(origin: Source, noise: Noise, frames: Frames) -> None:
    thread, traces = cuda.grid(1), frames.lengths.shape[1]
    if thread < frames.lengths.size:
        channel.draw_trace(origin, noise, frames, thread // traces, thread % traces)


def _count_errors(frames: Frames, message_bits: int) -> None:
    slot = cuda.grid(1)
    if slot < len(frames.message):
        score.count_errors(frames, message_bits, slot)


def _mark_ml_errors(encoder: Encoder, edges: Lattice, frames: Frames, first: int, rivals: Array, cells: Array) -> None:
    """Whole-frame likelihoods. A thread's scratch is a column, so that neighbours touch neighbouring addresses."""
    thread = cuda.grid(1)
    if thread < cells.shape[1] and first + thread < len(frames.message):
        score.mark_ml_error(encoder, edges, frames, first + thread, rivals[:, thread], cells[:, thread])


def _fill_rows(edges: Lattice, width: int, max_del: int, metrics: Array, weights: Array) -> None:
    row = cuda.grid(1)
    cells = cuda.local.array(LONGEST_WINDOW, float64)
    if row < len(metrics):
        lattice.branch_row(edges, width, max_del, row, cells, metrics[row], weights[row])


draw_frames, draw_traces, count_errors, mark_ml_errors, fill_rows = map(
    cuda.jit, (_draw_frames, _draw_traces, _count_errors, _mark_ml_errors, _fill_rows)
)
