"""Users' own decoders (docs/plugins.md)."""

from dataclasses import dataclass

from gpuseq.model.decoder import BaseDecoder, Decode
from gpuseq.model.part import Json, PluginPart
from gpuseq.model.plugin import Plugin
from gpuseq.model.point import Point


@dataclass(frozen=True, kw_only=True)
class PluginDecoder(PluginPart, BaseDecoder):
    """It gets whole traces, of any length and number. Whether it gives steps and soft output shows when it runs."""

    most_traces = 256
    alphabets = ("bits", "dna")
    needs = None
    skips_absent_traces = takes_whole_traces = gives_llr = True

    plugin: Plugin

    @property
    def name(self) -> str:
        return self.plugin.name

    @property
    def stored(self) -> Json:
        return {"name": self.name, "plugin": self.plugin.stored}

    def result_fields(self, point: Point) -> Json:
        return {"bursts": False, "decoder_settings": self.plugin.settings}

    def cpu_kernel(self, point: Point) -> Decode:
        from gpuseq.decoders.plugin import cpu

        return cpu.prepare(point)
