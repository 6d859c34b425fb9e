"""Holding a back end's counts against the CPU's."""

from dataclasses import replace

import numpy as np

from gpuseq.backends.base import StopFlag
from gpuseq.backends.cpu.backend import CpuBackend
from gpuseq.backends.cpu.frames import draw_codewords, draw_noise, score_frames
from gpuseq.frames import tables
from gpuseq.model.point import Point
from gpuseq.model.tally import RECORD
from gpuseq.support.arrays import Array

TRIAL_STEPS = 8  # for each block


def trial_point(point: Point) -> Point:
    """A point that runs the very same compiled kernels, with frames that cannot take long."""
    steps = min(point.decoder.max_steps or 1, TRIAL_STEPS * len(point.code.sections))
    decoder = replace(point.decoder, max_steps=steps, max_drift=point.window)
    return Point(point.code, point.nominal, point.traces, decoder, ml_bound=point.ml_bound, assumed=point.assumed)


def disagreement(point: Point, records: Array) -> str | None:
    """How the records of a point's first frames differ from the CPU's, if they do."""
    numbers, frames = range(len(records)), tables.empty_frames(point, len(records))
    draw_codewords(point, numbers, frames)
    draw_noise(point, numbers, frames)
    CpuBackend(1).decode(point, frames, StopFlag())
    score_frames(point, frames, StopFlag())
    expected = frames.records.view(RECORD)[:, 0]
    if not len(wrong := np.flatnonzero(records != expected)):
        return None
    frame = wrong[0]
    first = f"frame {frame} gives {records[frame]}, not {expected[frame]}"
    return f"{point.decoder.name}: {len(wrong)} of {len(records)} frames differ; {first}"
