"""What a back end is."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from gpuseq.frames.layout import Frames
from gpuseq.model.point import Point
from gpuseq.support.arrays import Array

Decode = Callable[[Frames, Array], None]
"""A decoder's CPU kernel with its tables: it takes a batch, and the cell of a StopFlag."""


class Stopped(Exception):
    """The work was called off, so its counts mean nothing."""


class StopFlag:
    """Set by one thread, and polled by the kernels of others."""

    def __init__(self) -> None:
        self.cell = np.zeros(1, np.int32)

    def set(self) -> None:
        self.cell[0] = 1

    def check(self) -> None:
        if self.cell[0]:
            raise Stopped


class Backend(Protocol):
    """Its methods may be called from `slots` threads at once."""

    name: str
    slots: int

    def check(self, point: Point) -> None:
        """Raise InputError if the point is too large."""

    def width(self, point: Point) -> int:
        """Frames that it works on at once; a smaller batch leaves some of it idle. Also compiles and builds tables."""

    def decode(self, point: Point, frames: Frames, stop: StopFlag) -> None:
        """Fill `decoded`, `outcomes` and `llr` from `offset`, `traces` and `lengths`, all on the host."""

    def simulate(self, point: Point, frames: range, stop: StopFlag) -> Array | None:
        """The records of frames that it draws, decodes and counts all by itself; None if the host must do part."""
