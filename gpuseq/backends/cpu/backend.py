"""The CPU back end: each calling thread draws, decodes and counts a batch of its own."""

import threading
import time
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from gpuseq.backends import tables
from gpuseq.backends.base import Batch, Recorded, StopFlag
from gpuseq.backends.common.types import Frames
from gpuseq.backends.cpu import bcjr, fano, fano_lanes, summed, trellis, viterbi
from gpuseq.backends.cpu import frames as kernels
from gpuseq.model.point import Point
from gpuseq.model.tally import RECORD
from gpuseq.support.arrays import Array
from gpuseq.support.machine import usable_cores, usable_memory
from gpuseq.theory.sizes import check_tables, check_trellis

CHUNK_BYTES = 16 * 2**20  # of frames that one thread holds at a time
Decode = Callable[[Frames, Array], None]
_preparing = threading.Lock()


class CpuBackend:
    name = "cpu"

    def __init__(self, threads: int | None = None) -> None:
        self.slots = threads or usable_cores()

    def check(self, point: Point) -> None:
        check_tables(point)
        if not point.decoder.sequential:
            check_trellis(point, self.slots, usable_memory() // 2)

    def simulate(self, point: Point, frames: range, stop: StopFlag, recorded: Recorded | None = None) -> Batch:
        with _preparing:
            decode = _compiled(point)
        started = time.perf_counter()
        records = np.empty((len(frames), 4), np.int32)
        size = max(min(CHUNK_BYTES // tables.frame_bytes(point), len(frames)), 1)
        room = tables.empty_frames(point, size)
        for first in range(0, len(frames), size):
            part = slice(first, first + size)
            chunk = Frames(*(array[: len(frames[part])] for array in room))
            draw(point, frames[part], chunk, recorded and Recorded(*(array[part] for array in recorded)))
            decode(chunk, stop.cell)
            stop.check()
            count(point, chunk, stop)
            records[part] = chunk.records
        return Batch(records.view(RECORD)[:, 0], time.perf_counter() - started, self.name)

    def decode(self, point: Point, frames: Frames, stop: StopFlag) -> None:
        with _preparing:
            decode = _decoder(point)
        decode(frames, stop.cell)
        stop.check()


def draw(point: Point, numbers: range, frames: Frames, recorded: Recorded | None) -> None:
    """Fill everything that comes before the decoder."""
    source = tables.source(point, numbers)
    if recorded is not None:
        frames.sent[:], frames.traces[:], frames.lengths[:] = recorded
    kernels.draw_frames(source, tables.encoder(point.code), frames)
    if recorded is None:
        kernels.draw_traces(source, tables.noise(point.channel, point.code.alphabet, point.code.symbols), frames)


def count(point: Point, frames: Frames, stop: StopFlag) -> None:
    kernels.count_errors(frames, point.code.message_bits)
    if point.ml_bound:
        scratch = np.empty(frames.sent.shape[1], np.uint64), np.empty(tables.likelihood_cells(point))
        lattice = tables.lattice(point.channel, point.code.alphabet)
        kernels.mark_ml_errors(tables.encoder(point.code), lattice, frames, *scratch, stop.cell)
        stop.check()


@lru_cache(maxsize=8)
def _decoder(point: Point) -> Decode:
    """The one place where a decoder is chosen."""
    match point.decoder.name:
        case "fano" if fano_lanes.fits(point):
            return partial(fano_lanes.decode, fano_lanes.prepare(point))
        case "fano":
            return partial(fano.decode, fano.prepare(point))
        case "summed":
            return partial(summed.decode, summed.prepare(point))
        case "viterbi":
            return partial(viterbi.decode, trellis.prepare(point))
        case _:
            return partial(bcjr.decode, trellis.prepare(point))


@lru_cache(maxsize=8)
def _compiled(point: Point) -> Decode:
    """The decoder, after a run over no frames, which keeps compiling out of the measured time."""
    decode, nothing, stop = _decoder(point), tables.empty_frames(point, 0), StopFlag()
    draw(point, range(0), nothing, None)
    decode(nothing, stop.cell)
    count(point, nothing, stop)
    return decode
