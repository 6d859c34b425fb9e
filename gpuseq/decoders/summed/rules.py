"""The settings of `summed` as its kernels take them, on every back end."""

from typing import NamedTuple

from gpuseq.bands import band_slots
from gpuseq.decoders.shared_settings import WithThreshold
from gpuseq.frames import tables
from gpuseq.model.point import Point
from gpuseq.support.exact import UNIT


class Rules(NamedTuple):
    slots: int
    """A node keeps this many sets of bands."""
    bias: int
    delta: int
    """The bias and Δ are in the units of a metric."""
    max_steps: int


def rules_of(point: Point) -> Rules:
    decoder = WithThreshold.of(point)
    bias, delta = round((decoder.setting("bias") or 0) * UNIT), tables.threshold_step(decoder.delta)
    return Rules(band_slots(point.tree), bias, delta, decoder.max_steps)
