"""A simulated channel with memory, as real reads have (docs/method.md, "Bursts and coverage")."""

from __future__ import annotations

import json
import zlib
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

from gpuseq.errors import InputError
from gpuseq.model.bursts import DELETION, INSERTION, Bursts
from gpuseq.model.channel import Channel
from gpuseq.model.coverage import MODEL
from gpuseq.model.part import Json, stored_form
from gpuseq.model.point import Point
from gpuseq.model.setting import Setting
from gpuseq.model.source import Assumption, Request
from gpuseq.sources.simulated import SimulatedChannel
from gpuseq.support.values import joined

if TYPE_CHECKING:
    from gpuseq.model.layout import Draws, Frames

LONGEST_BURSTS = 0.95  # An insertion may follow another with at most this probability.


@dataclass(frozen=True)
class BurstChannel(SimulatedChannel):
    """The fields are stored with a point and key its random numbers, so they must keep their names."""

    settings: ClassVar[Mapping[str, Setting]] = {
        "channel_model": Setting(joined, "FILE", "Simulate the channel in the JSON from `estimate`.", file=True)
    }
    label: ClassVar[str] = "bursts"
    drawn_on_device = True

    bursts: Bursts
    average: Channel
    """The memoryless channel that fits it best."""
    shared: float = 0.0
    """The chance, at each symbol, that a read follows the events which all reads of its strand have in common."""

    def __post_init__(self) -> None:
        if not 0 <= self.shared <= 1:
            raise InputError(f"the share of a strand's own events is {self.shared}, but must be from 0 to 1")
        if self.bursts.chain[INSERTION][INSERTION] > LONGEST_BURSTS:
            raise InputError(f"to be simulated, an insertion may follow another with at most {LONGEST_BURSTS}")

    @classmethod
    def from_request(cls, request: Request) -> Self | None:
        from gpuseq.files.code_file import read_estimate

        if request.settings["channel_model"] is None:
            return None
        if request.typed:
            raise InputError("--channel-model is the channel: leave out --p and its kin, or give them as --assume-p")
        average, bursts, shared, *_ = request.once(read_estimate, request.settings["channel_model"])
        return cls(bursts, average, shared)

    @classmethod
    def from_stored(cls, stored: Json) -> tuple[Self, Channel] | None:
        if (model := stored.get("channel_model")) is None:
            return None
        source = cls(Bursts(**model["bursts"]), Channel(**model["average"]), model["shared"])
        return source, Channel(**stored["assumed"])

    def implied_settings(self, request: Request) -> Json:
        from gpuseq.files.code_file import read_estimate

        if request.settings["coverage"] != MODEL:
            return {}
        if (coverage := request.once(read_estimate, request.settings["channel_model"]).coverage) is None:
            raise InputError("--coverage model needs `coverage_mean` in the model's file: run `gpuseq estimate` again")
        return {"coverage": coverage}

    def stored(self, assumed: Channel) -> Json:
        return {"channel_model": stored_form(self), "assumed": stored_form(assumed)}

    @property
    def noise_key(self) -> Any:
        return stored_form(self)

    @property
    def nominal(self) -> Channel:
        return self.average

    @property
    def burst_law(self) -> tuple[Bursts | None, float]:
        return self.bursts, self.shared

    def drift_window(self, symbols: int, traces: int) -> int:
        """Bound the drift. Errors that come in runs spread it as if the frame were longer."""
        again = min(max(self.bursts.chain[event][event] for event in (INSERTION, DELETION)), LONGEST_BURSTS)
        return self.average.drift_window(round(symbols * (1 + again) / (1 - again)), traces)

    def assumption(self, request: Request, overridden: bool) -> Assumption:
        return Assumption(*request.modelled or (self.average, None if overridden else self.bursts))

    def why_law_differs(self, point: Point) -> str | None:
        if self.shared and point.traces > 1:
            return "the errors that reads share are not in it: take one trace, or set `shared` to 0 in the model's file"
        return None if point.decoder.setting("bursts") == self.bursts else "another is assumed: leave out --bursts"

    def campaign_keys(self, point: Point) -> Json:
        return {"channel_model": estimate_text(self.average, self.bursts, self.shared)}

    def result_fields(self, point: Point) -> Json:
        model = self.campaign_keys(point)["channel_model"]
        return super().result_fields(point) | {"channel": f"{self.label}:{zlib.crc32(model.encode()):08x}"}

    def draw_traces(self, draws: Draws, frames: Frames, symbols: int, alphabet: str) -> None:
        from gpuseq.frames import cpu, tables

        cpu.draw_burst_traces(draws, tables.burst_noise(*self.burst_law, alphabet, symbols), frames)


def estimate_text(average: Channel, bursts: Bursts, shared: float = 0.0) -> str:
    """Write a burst model as `gpuseq estimate --format json` does."""
    return json.dumps({**vars(average), "bursts": asdict(bursts), "shared": shared})
