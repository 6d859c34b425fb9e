"""A simulated sequencer whose errors depend on the letters around them (docs/consensus.md, "Simulating reads")."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar, Self

from gpuseq.model.bursts import Bursts
from gpuseq.model.channel import Channel
from gpuseq.model.context import Context
from gpuseq.model.part import Json, stored_form
from gpuseq.model.point import Point
from gpuseq.model.setting import Setting
from gpuseq.model.source import Request
from gpuseq.sources.bursts import BurstChannel

if TYPE_CHECKING:
    from gpuseq.model.layout import Draws, Frames


@dataclass(frozen=True)
class ContextChannel(BurstChannel):
    """Decoders assume the burst model of the same reads. Bits have no letters, so they pass through that model."""

    settings: ClassVar[Mapping[str, Setting]] = {}
    label = "context"
    drawn_on_device = False

    context: Context = field(kw_only=True)

    @classmethod
    def from_request(cls, request: Request) -> Self | None:
        from gpuseq.files.code_file import read_estimate

        # Measuring the channel's information needs exact likelihoods, which only the burst model gives.
        if request.settings["measure"] == "information" or (plain := BurstChannel.from_request(request)) is None:
            return None
        if (context := request.once(read_estimate, request.settings["channel_model"]).context) is None:
            return None
        from gpuseq.lab.context.tables import unpacked

        unpacked(context)  # This refuses a damaged file now, and not in a worker.
        return cls(plain.bursts, plain.average, plain.shared, context=context)

    @classmethod
    def from_stored(cls, stored: Json) -> tuple[Self, Channel] | None:
        if "context" not in (model := stored.get("channel_model") or {}):
            return None
        parts = Bursts(**model["bursts"]), Channel(**model["average"]), model["shared"]
        return cls(*parts, context=Context(**model["context"])), Channel(**stored["assumed"])

    def why_law_differs(self, point: Point) -> str | None:
        return "that of a context model is not known to it"

    def campaign_keys(self, point: Point) -> Json:
        model = json.loads(super().campaign_keys(point)["channel_model"])
        return {"channel_model": json.dumps(model | {"context": stored_form(self.context)})}

    def _has_copies(self, point: Point) -> bool:
        return self.context.molecules is not None and point.code.alphabet == "dna" and point.traces > 1

    def sizes_vary(self, point: Point) -> bool:
        return self._has_copies(point) and not point.decoder.skips_absent_traces

    def draw(self, point: Point, numbers: range, frames: Frames) -> None:
        """Give the decoder one read for each group of near copies, as it gets of recorded reads."""
        from gpuseq.lab.context.draw import drop_copies

        super().draw(point, numbers, frames)
        if self._has_copies(point):
            drop_copies(frames)

    def draw_traces(self, draws: Draws, frames: Frames, symbols: int, alphabet: str) -> None:
        from gpuseq.lab.context.draw import draw_traces

        if alphabet == "dna":
            draw_traces(self.context, draws, frames, symbols)
        else:
            super().draw_traces(draws, frames, symbols, alphabet)
