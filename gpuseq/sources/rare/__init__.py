"""Importance sampling of rare errors on the memoryless channel (docs/rare.md). `sampler` has the method."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Self

from gpuseq.errors import InputError
from gpuseq.model.channel import Channel
from gpuseq.model.part import Json
from gpuseq.model.point import Point
from gpuseq.model.setting import Setting
from gpuseq.model.source import ChannelError, Request, WeightedBatch
from gpuseq.sources.memoryless import Memoryless
from gpuseq.sources.rare.constants import MOST_ERRORS
from gpuseq.support.values import choice, items

if TYPE_CHECKING:
    from gpuseq.model.layout import Frames

_NEEDS_THE_LAW = "needs the law of the memoryless channel: it cannot weigh recorded reads, bursts or a plug-in channel"


@dataclass(frozen=True)
class RareEvents(Memoryless):
    """This source draws frames that are likely to be decoded wrongly, and weighs each by its likelihood ratio."""

    settings: ClassVar[Mapping[str, Setting]] = {
        "sampling": Setting(
            choice("plain", "rare", "auto"), "KIND", "plain, rare, or auto: the quicker.", "plain", items
        )
    }
    is_memoryless = drawn_on_device = False
    is_weighted = True

    @classmethod
    def from_request(cls, request: Request) -> Self | None:
        settings = request.settings
        if settings["sampling"] != "rare":
            return None
        if settings["reads"] or settings["channel_model"] or not isinstance(settings["channel"], Channel | None):
            raise InputError(f"--sampling rare {_NEEDS_THE_LAW}")
        return super().from_request(request)

    @classmethod
    def from_stored(cls, stored: Json) -> tuple[Self, Channel] | None:
        return super().from_stored(stored) if "rare" in stored else None

    def stored(self, assumed: Channel) -> Json:
        return super().stored(assumed) | {"rare": True}

    def revision(self, point: Point) -> int:
        return 1

    def check(self, point: Point) -> None:
        if cause := why_not_rare(point):
            raise InputError(f"--sampling rare {cause}")

    def campaign_keys(self, point: Point) -> Json:
        return super().campaign_keys(point) | {"sampling": "rare"}

    def result_fields(self, point: Point) -> Json:
        return super().result_fields(point) | {"sampling": "rare"}

    def draw(self, point: Point, numbers: range, frames: Frames) -> WeightedBatch:
        from gpuseq.sources.rare.roulette import RareBatch

        return RareBatch(point, numbers, frames)

    def channel_errors(self, point: Point, frame: int, traces: int) -> list[list[ChannelError]]:
        from gpuseq.frames.tables import empty_frames
        from gpuseq.sources.rare.sampler import Drawn

        drawn = Drawn(point, range(frame, frame + 1), empty_frames(point, 1))
        return [errors.tolist() for errors in drawn.channel_errors()]


def why_not_rare(point: Point) -> str | None:
    """Say why this point cannot be sampled as rare events, if it cannot."""
    if not isinstance(point.source, Memoryless):
        return _NEEDS_THE_LAW
    measurement, channel = point.measurement, point.source.channel
    causes = {
        "plants errors of one code, so it cannot work under an outer code": point.code.outer_code,
        f"plants rival codewords by the code's tree, and code {point.code.name!r} has none": point.code.tree is None,
        "draws rare codewords by their offset, so it needs --offset random": point.offset != "random",
        "needs a fixed number of traces: the rare small clusters of --coverage would be missed": point.coverage,
        "does not weigh the count of --ml-bound": measurement.ml_bound,
        f"weighs errors alone, not {measurement.subject}": measurement.name != "errors",
        "makes errors more frequent, but this channel has none": channel.noiseless,
        f"is for Pi + Pd + Ps up to {MOST_ERRORS}": sum(vars(channel).values()) > MOST_ERRORS,
    }
    return next((cause for cause, holds in causes.items() if holds), None)
