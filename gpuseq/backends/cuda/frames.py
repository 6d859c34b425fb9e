"""numba.cuda kernels around the functions that the CPU shares: one thread for each frame or table row."""

import threading
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import cuda, float64, uint64

from gpuseq.backends.cuda.counting import Counters, count_frame, device_function
from gpuseq.frames import bursts, channel, lattice, philox, score
from gpuseq.frames import codewords as source
from gpuseq.frames.lattice import LONGEST_WINDOW
from gpuseq.model import layout
from gpuseq.model.layout import FINISHED, ML_ERROR, PENDING, Draws, Encoder, Frames, Lattice
from gpuseq.support.arrays import Array
from gpuseq.support.exact import times

THREADS = 64
# Drawing a string rewrites each word many times, and in global memory each thread's access is a transfer of its own.
# So a frame is drawn in shared memory and then copied, if its sent word and one more string fit this many words.
# The number is odd, so that the rows of neighbouring threads start in different banks.
SHARED_WORDS = 41
device_kernel: Callable[[Any], Any] = cuda.jit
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
    """int32 [slot] has the place of the slot's frame among the numbers of `Draws`, or −1."""
    fresh: Array
    """int32 [slot] is true if no search has taken the slot's frame yet."""
    drawn: Array
    """int64 [1] counts how many of the task's frames have been given a slot."""
    places: Array
    """int32 [frame of the task] has its place among the numbers of `Draws`. If this is empty, the task has them all."""
    task_size: int


class Drawing(NamedTuple):
    """The tables that a point's frames are drawn from."""

    encoder: Encoder
    """For a concatenated code, `encoder` encodes nothing, and only has the sizes."""
    noise: layout.Noise
    bursts: layout.BurstNoise


class OuterDrawing(NamedTuple):
    """The further tables that a concatenated code is drawn from."""

    code: layout.Concatenation
    inner: Encoder


class _Strings(NamedTuple):
    """The fields of `Frames` that `draw_frame` fills."""

    message: Array
    offset: Array
    sent: Array


def launcher(kernel: Any, count: int, stream: Any, *arguments: Any) -> Callable[[], None]:
    """Return a function that enqueues `count` threads on a CuPy stream, with the same arguments at each call.

    CuPy arrays may be arguments, or members of named tuples. Wrapping and typing them takes far longer than a launch,
    so that is done once.
    """

    def converted(value: Any) -> Any:
        if isinstance(value, tuple):
            return type(value)(*map(converted, value))
        # Everything is on this one stream, so there is nothing to wait for.
        return cuda.as_cuda_array(value, sync=False) if hasattr(value, "__cuda_array_interface__") else value

    with _launching:
        wrapped = tuple(map(converted, arguments))
        configured = kernel.specialize(*wrapped)[-(-count // THREADS), THREADS, cuda.external_stream(stream.ptr)]

    def launch() -> None:
        with _launching:
            configured(*wrapped)

    return launch


@device_function
def next_frame(message_bits: int, frames: Frames, slots: Slots, counters: Counters) -> int:
    """Count the frame in this thread's slot if it is done, and give the slot to the task's next frame.

    Returns that frame's place among the numbers of `Draws`, or −1 if the slot gets none.
    """
    slot = cuda.grid(1)
    if slot >= len(frames.message) or frames.outcomes[slot, FINISHED] == PENDING:
        return -1
    if slots.holds[slot] >= 0:
        ml_error = frames.records[slot, ML_ERROR]
        score.count_errors(frames, message_bits, slot)
        frames.records[slot, ML_ERROR] = ml_error
        count_frame(counters, slot, slots.holds[slot], frames.records[slot])
    index = int(cuda.atomic.add(slots.drawn, 0, 1))
    place = -1 if index >= slots.task_size else int(slots.places[index]) if len(slots.places) else index
    slots.holds[slot] = place
    return place


@device_function
def copy_words(built: Array, target: Array) -> None:
    for word in range(len(target)):
        target[word] = built[word]


@device_function
def send(draws: Draws, drawing: Drawing, frames: Frames, slots: Slots, place: int, sent: Array, room: Array) -> None:
    """Send this thread's word through the channel, and offer the frame to the decoder. `room` is scratch."""
    slot, frame = cuda.grid(1), draws.first_frame + place * draws.frame_step
    for trace in range(frames.lengths.shape[1]):
        if len(drawing.bursts.chain):
            bursts.draw_trace(draws, drawing.bursts, frames, slot, place, trace)
        else:
            stored = frames.traces[slot, trace]
            received = room[: len(stored)] if len(stored) <= len(room) else stored
            length = channel.transmit(drawing.noise, draws.key, frame, trace, sent, received)
            frames.lengths[slot, trace] = min(length, 2**31 - 1)
            copy_words(received, stored)
    frames.outcomes[slot, FINISHED], slots.fresh[slot] = PENDING, 1


@device_kernel
def refill(draws: Draws, drawing: Drawing, frames: Frames, slots: Slots, counters: Counters) -> None:
    """Count each slot's frame that is done, and draw the next of the task's frames into that slot."""
    shared, row, slot = cuda.shared.array((THREADS, SHARED_WORDS), uint64), cuda.threadIdx.x, cuda.grid(1)
    place = next_frame(drawing.encoder.message_bits, frames, slots, counters)
    if place < 0:
        return
    message, sent, words = frames.message[slot : slot + 1], frames.sent[slot : slot + 1], frames.sent.shape[1]
    if words + message.shape[1] <= SHARED_WORDS:
        sent, message = shared[row : row + 1, :words], shared[row : row + 1, words : words + message.shape[1]]
    strings: Any = _Strings(message, frames.offset[slot : slot + 1], sent)
    source.draw_frame(draws, drawing.encoder, strings, 0, place)
    copy_words(message[0], frames.message[slot])
    copy_words(sent[0], frames.sent[slot])
    send(draws, drawing, frames, slots, place, sent[0], shared[row, words:])


@device_kernel
def refill_concatenated(
    draws: Draws, drawing: Drawing, frames: Frames, slots: Slots, counters: Counters, outer: OuterDrawing, words: Array
) -> None:
    """Do as `refill` does, through an outer and an inner code. `words` is scratch for each slot's outer codeword."""
    place, slot = next_frame(drawing.encoder.message_bits, frames, slots, counters), cuda.grid(1)
    if place >= 0:
        source.draw_frame(draws, drawing.encoder, frames, slot, place)
        source.encode_concatenated(outer.code, outer.inner, frames.message[slot], words[slot], frames.sent[slot])
        source.add_offset(frames.sent[slot], frames.offset[slot], outer.inner.packed_bits)
        send(draws, drawing, frames, slots, place, frames.sent[slot], frames.sent[slot, :0])


@device_kernel
def sort_by_size(draws: Draws, count: int, thresholds: Array, ends: Array, places: Array) -> None:
    """Draw each frame's number of traces, and add 1 to that size's end. If there are `places`, list the frame there."""
    place = cuda.grid(1)
    if place < count:
        word = philox.random_pair(draws.key, draws.first_frame + place * draws.frame_step, philox.COVERAGE_STREAM, 0)[0]
        size = 0
        while size < len(thresholds) and thresholds[size] <= word:
            size += 1
        index = cuda.atomic.add(ends, size, 1)
        if len(places):
            places[index] = place


@device_kernel
def mark_ml_errors(
    encoder: Encoder, edges: Lattice, frames: Frames, slots: Slots, first: int, rivals: Array, cells: Array
) -> None:
    """Compare the likelihoods of decoded frames. A thread's scratch is a column, so that a warp reads a row."""
    thread = cuda.grid(1)
    slot = first + thread
    is_taken = thread < cells.shape[1] and slot < len(frames.message) and slots.holds[slot] >= 0
    if is_taken and frames.outcomes[slot, FINISHED] != PENDING:
        score.count_errors(frames, encoder.message_bits, slot)
        score.mark_ml_error(encoder, edges, frames, slot, rivals[:, thread], cells[:, thread])


@device_kernel
def fill_rows(edges: Lattice, width: int, max_del: int, metrics: Array, weights: Array) -> None:
    row = cuda.grid(1)
    cells = cuda.local.array(LONGEST_WINDOW, float64)
    if row < len(metrics):
        lattice.branch_row(edges, width, max_del, row, cells, metrics[row], weights[row])
