"""Holding a back end's counts against the CPU's."""

import numpy as np

from gpuseq.backends.cpu import CpuBackend
from gpuseq.frames import tables
from gpuseq.frames.cpu import score_frames
from gpuseq.measurements.errors import ErrorCount
from gpuseq.model.point import Point
from gpuseq.model.tally import RECORD
from gpuseq.sources.memoryless import Memoryless
from gpuseq.support.arrays import Array
from gpuseq.support.stop_flag import StopFlag

TRIAL_STEPS = 8  # for each block


def trial_point(point: Point) -> Point:
    """Return a point that runs the very same compiled kernels, with frames that cannot take long."""
    decoder = point.decoder.limited_to(TRIAL_STEPS * len(point.tree.sections)).with_settings(
        {"max_drift": point.window}
    )
    measurement = ErrorCount(ml_bound=point.measurement.ml_bound)
    source = point.source if point.source.drawn_on_device else Memoryless(point.nominal)
    return Point(point.code, source, decoder, measurement, point.assumed, point.traces)


def disagreement(point: Point, records: Array) -> str | None:
    """Say how the records of a point's first frames differ from the CPU's, if they do."""
    numbers, frames = range(len(records)), tables.empty_frames(point, len(records))
    point.source.draw(point, numbers, frames)
    CpuBackend(1).decode(point, frames, StopFlag())
    score_frames(point, frames, StopFlag())
    expected = frames.records.view(RECORD)[:, 0]
    if not len(wrong := np.flatnonzero(records != expected)):
        return None
    frame = wrong[0]
    first = f"frame {frame} gives {records[frame]}, not {expected[frame]}"
    return f"{point.decoder.name}: {len(wrong)} of {len(records)} frames differ; {first}"
