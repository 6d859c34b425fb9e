"""What a back end is."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from gpuseq.backends.common.types import Frames
from gpuseq.model.point import Point
from gpuseq.support.arrays import Array


class Recorded(NamedTuple):
    """Strands and their reads in place of the simulated channel: those fields of `Frames`, one row for each frame."""

    sent: Array
    traces: Array
    lengths: Array


class Batch(NamedTuple):
    records: Array
    """dtype model.tally.RECORD, one for each frame."""
    seconds: float
    """Without compiling and building tables."""
    backend: str
    width: int = 1
    """Frames that the back end works on at once. A batch of fewer leaves some of it idle."""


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

    def simulate(self, point: Point, frames: range, stop: StopFlag, recorded: Recorded | None = None) -> Batch:
        """The unit of work. Its records depend on nothing but the point and the frame numbers."""

    def decode(self, point: Point, frames: Frames, stop: StopFlag) -> None:
        """Fill `decoded`, `outcomes` and `llr` from `offset`, `traces` and `lengths`, all on the host."""


@dataclass(frozen=True)
class Choice:
    backend: Backend
    reason: str
