"""The sources that pass a codeword through a simulated channel. `run` and `transmit` both use them."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING

from gpuseq.model.point import Point
from gpuseq.model.source import Source, WeightedBatch

if TYPE_CHECKING:
    from gpuseq.model.layout import Draws, Frames


class SimulatedChannel(Source):
    @abstractmethod
    def draw_traces(self, draws: Draws, frames: Frames, symbols: int, alphabet: str) -> None:
        """Fill a batch's traces and their lengths from its sent words, which have so many symbols."""

    def draw(self, point: Point, numbers: range, frames: Frames) -> WeightedBatch | None:
        from gpuseq.frames import cpu, tables

        cpu.draw_codewords(point, numbers, frames)
        self.draw_traces(tables.draws(point, numbers), frames, point.code.symbols, point.code.alphabet)
        return None
