"""The channel of Davey and MacKay (docs/method.md, "Channel")."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from gpuseq.errors import InputError
from gpuseq.model.channel import Channel
from gpuseq.model.part import Json, stored_form
from gpuseq.model.point import Point
from gpuseq.model.source import Assumption, ChannelError, Request
from gpuseq.sources.simulated import SimulatedChannel

if TYPE_CHECKING:
    from gpuseq.model.layout import Draws, Frames


@dataclass(frozen=True)
class Memoryless(SimulatedChannel):
    is_memoryless = drawn_on_device = True

    channel: Channel

    @classmethod
    def from_request(cls, request: Request) -> Self | None:
        if isinstance(given := request.settings["channel"], Channel):
            if request.typed:
                raise InputError("the channel is given twice: leave out p and its kin, or give them as assume_p")
            return cls(given)
        channel = request.typed or (request.modelled and request.modelled[0])
        return cls(channel) if channel else None

    @classmethod
    def from_stored(cls, stored: Json) -> tuple[Self, Channel] | None:
        channel = Channel(**stored["channel"])
        return cls(channel), Channel(**stored["assumed"]) if "assumed" in stored else channel

    def stored(self, assumed: Channel) -> Json:
        return {"channel": self.noise_key} | ({} if assumed == self.channel else {"assumed": stored_form(assumed)})

    @property
    def noise_key(self) -> Any:
        return stored_form(self.channel)

    @property
    def nominal(self) -> Channel:
        return self.channel

    def drift_window(self, symbols: int, traces: int) -> int:
        return self.channel.drift_window(symbols, traces)

    def assumption(self, request: Request, overridden: bool) -> Assumption:
        return super().assumption(request, overridden)._replace(channel=self.channel)

    def why_law_differs(self, point: Point) -> str | None:
        differs = point.assumed != self.channel or point.decoder.setting("bursts")
        return "another is assumed: leave out --assume-p, its kin, and --bursts" if differs else None

    def campaign_keys(self, point: Point) -> Json:
        return stored_form(self.channel)

    def draw_traces(self, draws: Draws, frames: Frames, symbols: int, alphabet: str) -> None:
        from gpuseq.frames import lanes, tables

        lanes.draw_traces(draws, tables.noise(self.channel, alphabet, symbols), frames)

    def channel_errors(self, point: Point, frame: int, traces: int) -> list[list[ChannelError]] | None:
        from gpuseq.frames import cpu

        return [list(cpu.channel_errors(point, frame, trace)) for trace in range(traces)]
