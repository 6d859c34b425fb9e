"""What a back end is."""

from collections.abc import Hashable
from typing import Protocol

from gpuseq.model.layout import Frames
from gpuseq.model.point import Point
from gpuseq.support.arrays import Array
from gpuseq.support.stop_flag import StopFlag


class Backend(Hashable, Protocol):
    """Its methods may be called from `slots` threads at once."""

    @property
    def name(self) -> str: ...
    @property
    def slots(self) -> int: ...

    @property
    def description(self) -> str:
        """Its name and its hardware, for the user and for the results file."""

    def check(self, point: Point) -> None:
        """Raise InputError if the point is too large."""

    def width(self, point: Point) -> int:
        """Compile and build the tables. Return how many frames it works on at once; fewer leave some of it idle."""

    def decode(self, point: Point, frames: Frames, stop: StopFlag) -> None:
        """Fill `decoded`, `outcomes` and `llr` from `offset`, `traces` and `lengths`, all on the host."""

    def simulate(self, point: Point, frames: range, stop: StopFlag) -> Array | None:
        """Draw, decode and count these frames, and return their records; or None if the host must do a part."""
