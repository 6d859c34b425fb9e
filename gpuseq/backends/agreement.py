"""Comparing a back end's counts with the CPU's."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gpuseq.backends.base import Counted
from gpuseq.backends.cpu import CpuBackend
from gpuseq.frames import tables
from gpuseq.frames.cpu import score_frames
from gpuseq.frames.outer import decode_concatenated
from gpuseq.measurements.errors import ErrorCount
from gpuseq.model.layout import Frames
from gpuseq.model.point import Point
from gpuseq.model.tally import RECORD, Batch, Tally
from gpuseq.sources.given import decoding_point
from gpuseq.sources.memoryless import Memoryless
from gpuseq.support.arrays import Array
from gpuseq.support.stop_flag import StopFlag

# In a trial, a search gives up after this many steps for each block of the code.
TRIAL_STEPS = 8


def trial_point(point: Point) -> Point:
    """Return a point that runs the very same compiled kernels, with frames that cannot take long."""
    blocks = len(point.code.tree.sections) if point.code.tree else point.code.symbols
    decoder = point.decoder.limited_to(TRIAL_STEPS * blocks).with_settings({"max_drift": point.window})
    measurement = ErrorCount(ml_bound=point.measurement.ml_bound)
    source = point.source if point.source.drawn_on_device else Memoryless(point.nominal)
    return replace(decoding_point(point, point.traces, decoder), source=source, measurement=measurement)


def disagreement(point: Point, counted: Counted) -> str | None:
    """Say how the records and the tally of a point's first frames differ from the CPU's, if they do."""
    assert counted.records is not None
    numbers, frames = range(len(counted.records)), tables.empty_frames(point, len(counted.records))
    point.source.draw(point, numbers, frames)
    if point.code.outer_code is None:
        CpuBackend(1).decode(point, frames, StopFlag())
    else:
        decode_concatenated(point, frames, _decode_on_the_cpu, StopFlag())
    score_frames(point, frames, StopFlag())
    expected = frames.records.view(RECORD)[:, 0]
    expected[counted.undecided] = counted.records[counted.undecided]
    if problem := difference(point, counted.records, expected):
        return problem
    tally = Tally.of(Batch(np.delete(expected, counted.undecided), {}), numbers)
    return None if replace(tally, failures=counted.tally.failures) == counted.tally else "the sums of its frames differ"


def _decode_on_the_cpu(point: Point, frames: Frames) -> None:
    point.decoder.decode(point, frames, lambda part, batch: CpuBackend(1).decode(part, batch, StopFlag()))


def difference(point: Point, records: Array, expected: Array) -> str | None:
    """Say how many records differ, and which is the first, if any do."""
    if not len(wrong := np.flatnonzero(records != expected)):
        return None
    frame = wrong[0]
    first = f"frame {frame} gives {records[frame]}, not {expected[frame]}"
    return f"{point.decoder.name}: {len(wrong)} of {len(records)} frames differ; {first}"


def disagreement_in_beliefs(point: Point, count: int, decode: Callable[[Frames], None]) -> str | None:
    """Say how the posteriors of a point's first frames differ from the CPU's, if they do."""
    expected = tables.empty_frames(point, count)
    point.source.draw(point, range(count), expected)
    decode(found := Frames(*map(np.copy, expected)))
    CpuBackend(1).decode(point, expected, StopFlag())
    wrong = (found.beliefs != expected.beliefs).any(axis=(1, 2)) | (found.outcomes != expected.outcomes).any(axis=1)
    return f"{point.decoder.name}: the posteriors of {wrong.sum()} of {count} frames differ" if wrong.any() else None
