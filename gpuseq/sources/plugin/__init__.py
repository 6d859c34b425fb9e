"""Users' own channels (docs/plugins.md)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

from gpuseq.model.channel import Channel
from gpuseq.model.part import Json, PluginPart, stored_form
from gpuseq.model.plugin import Plugin
from gpuseq.model.plugin_loading import plugin_of
from gpuseq.model.point import Point
from gpuseq.model.setting import Setting
from gpuseq.model.source import Request
from gpuseq.sources.simulated import SimulatedChannel
from gpuseq.support.values import as_given, objects

if TYPE_CHECKING:
    from gpuseq.model.layout import Draws, Frames


@dataclass(frozen=True)
class PluginChannel(PluginPart, SimulatedChannel):
    """Its law is not known, so options such as `--p` only say what the decoder assumes."""

    settings: ClassVar[Mapping[str, Setting]] = {
        "channel": Setting(as_given, "NAME", "A plug-in channel: an entry point, or module:Class.", split=objects)
    }
    decides_trace_count = True

    plugin: Plugin

    @classmethod
    def from_request(cls, request: Request) -> Self | None:
        given = request.settings["channel"]
        return None if given is None or isinstance(given, Channel) else cls(plugin_of("channel", given))

    @classmethod
    def from_stored(cls, stored: Json) -> tuple[Self, Channel] | None:
        if "channel_plugin" not in stored:
            return None
        return cls(Plugin.from_stored("channel", stored["channel_plugin"])), Channel(**stored["assumed"])

    def stored(self, assumed: Channel) -> Json:
        return {"channel_plugin": self.plugin.stored, "assumed": stored_form(assumed)}

    @property
    def noise_key(self) -> Any:
        return self.plugin.stored

    def campaign_keys(self, point: Point) -> Json:
        return {"channel": self.plugin.name}

    def result_fields(self, point: Point) -> Json:
        return {"channel": self.plugin.name, "channel_settings": self.plugin.settings}

    def draw_traces(self, draws: Draws, frames: Frames, symbols: int, alphabet: str) -> None:
        from gpuseq.sources.plugin import cpu

        cpu.draw_traces(self.plugin, draws, frames, symbols, alphabet)
