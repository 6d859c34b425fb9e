"""Adding up the log-likelihood ratios that BCJR gives for each trace alone."""

import numpy as np

from gpuseq.frames.packing import pack, some_traces
from gpuseq.model.decoder import RunKernel
from gpuseq.model.layout import ABSENT, FINISHED, KNOWN_BITS, LARGEST_LLR, Frames
from gpuseq.model.point import Point


def decode_each_trace(single: Point, frames: Frames, run_kernel: RunKernel) -> None:
    """Decode each trace as a frame of `single`. One that BCJR gives up on is skipped; if all are, the frame is lost."""
    finished = np.zeros(len(frames.lengths), np.bool_)
    frames.llr[:] = 0
    for trace in range(frames.lengths.shape[1]):
        slots = np.flatnonzero(frames.lengths[:, trace] != ABSENT)
        alone = some_traces(frames, slots, slice(trace, trace + 1))
        if len(slots):
            run_kernel(single, alone)
        done = alone.outcomes[:, FINISHED] > 0
        frames.llr[slots[done]] += alone.llr[done]
        finished[slots[done]] = True
    np.clip(frames.llr, -LARGEST_LLR, LARGEST_LLR, out=frames.llr)
    frames.decoded[:] = pack((frames.llr < 0).astype(np.uint8), 1, frames.decoded.shape[1])
    frames.outcomes[:] = 0
    frames.outcomes[:, FINISHED], frames.outcomes[:, KNOWN_BITS] = finished, finished * single.code.message_bits
