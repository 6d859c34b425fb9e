"""Counting errors, and also where in the message they fall."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

from gpuseq.errors import check_range
from gpuseq.frames.packing import decoded_bits, unpack
from gpuseq.measurements.errors import ErrorCount
from gpuseq.model.layout import Frames
from gpuseq.model.part import Json
from gpuseq.model.point import Point
from gpuseq.model.tally import Tally, Values
from gpuseq.support.arrays import Array

WRONG_AT = "wrong_at_"  # The counters have this name, followed by a bit's position.
MOST_BITS = 10_000
MOST_BYTES = 2**24  # The values of one batch take at most so many bytes.


@dataclass(frozen=True, kw_only=True)
class ErrorPositions(ErrorCount):
    name = "positions"
    subject = "their positions"
    other_fields = ("errors_by_position",)
    needs_only_records = False

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Self | None:
        return super().from_settings(settings) if settings["measure"] == cls.name else None

    @classmethod
    def from_stored(cls, stored: Json, read_point: Callable[[Json], Point]) -> Self | None:
        return super().from_stored(stored, read_point) if "positions" in stored else None

    @property
    def stored(self) -> Json:
        return super().stored | {"positions": True}

    @property
    def campaign_keys(self) -> Json:
        return super().campaign_keys | {"measure": self.name}

    def check(self, point: Point) -> None:
        super().check(point)
        check_range("the number of bits whose errors are counted by position", point.code.message_bits, 1, MOST_BITS)

    def most_frames(self, point: Point) -> int:
        return min(MOST_BYTES // point.code.message_bits, super().most_frames(point))

    def values(self, point: Point, frames: Frames, stop: Array) -> Values:
        bits = point.code.message_bits
        return {WRONG_AT: decoded_bits(frames, bits) != unpack(frames.message, 1, bits)}

    def result_fields(self, point: Point, tally: Tally, stop_on: str) -> Json:
        counts = [int(tally.named.get(f"{WRONG_AT}{bit}", 0)) for bit in range(point.code.message_bits)]
        return super().result_fields(point, tally, stop_on) | {"errors_by_position": counts}
