"""Holding a back end's counts against the CPU's."""

import numpy as np

from gpuseq.backends.base import StopFlag
from gpuseq.backends.cpu.backend import CpuBackend
from gpuseq.model.channel import Channel
from gpuseq.model.code import Code
from gpuseq.model.decoder import Decoder
from gpuseq.model.point import Point
from gpuseq.support.arrays import Array


def trial_point(point: Point) -> Point:
    """A quick point that runs the same kernels, and is noisy enough for errors and give-ups."""
    code = Code("15,17,13", blocks=32, alphabet=point.code.alphabet)
    decoder = Decoder(point.decoder.name, max_steps=400, max_drift=10, bursts=point.decoder.bursts)
    return Point(code, Channel(0.04, 0.05, 0.03), min(point.traces, 2), decoder, ml_bound=point.ml_bound)


def disagreement(point: Point, records: Array) -> str | None:
    """How the records of a point's first frames differ from the CPU's, if they do."""
    expected = CpuBackend(1).simulate(point, range(len(records)), StopFlag()).records
    if not len(wrong := np.flatnonzero(records != expected)):
        return None
    frame = wrong[0]
    first = f"frame {frame} gives {records[frame]}, not {expected[frame]}"
    return f"{point.decoder.name}: {len(wrong)} of {len(records)} frames differ; {first}"
