"""Importance sampling of rare errors on the memoryless channel (docs/rare.md).

`sampler` has the method for a decoder's errors, and `tilted` that for the bound of `limit`.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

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

BOUNDS = "information", "full_rate_bound", "code_information"  # These measurements take `NoisierFrames`.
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
    def from_request(cls, request: Request) -> RareEvents | None:
        settings = request.settings
        if settings["sampling"] != "rare":
            return None
        if settings["reads"] or settings["channel_model"] or not isinstance(settings["channel"], Channel | None):
            raise InputError(f"--sampling rare {_NEEDS_THE_LAW}")
        source = super().from_request(request)
        return NoisierFrames(source.channel) if source and settings["measure"] in BOUNDS else source

    @classmethod
    def from_stored(cls, stored: Json) -> tuple[RareEvents, Channel] | None:
        if "rare" not in stored or not (found := super().from_stored(stored)):
            return None
        return (NoisierFrames(found[0].channel), found[1]) if any(name in stored for name in BOUNDS) else found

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

    def channel_errors(self, point: Point, frame: int, traces: int) -> list[list[ChannelError]] | None:
        from gpuseq.frames.tables import empty_frames
        from gpuseq.sources.rare.sampler import Drawn

        drawn = Drawn(point, range(frame, frame + 1), empty_frames(point, 1))
        return [errors.tolist() for errors in drawn.channel_errors()]


@dataclass(frozen=True)
class NoisierFrames(RareEvents):
    """This source draws frames that have more errors, whatever a decoder would make of them."""

    def revision(self, point: Point) -> int:
        return 0

    def drift_window(self, symbols: int, traces: int) -> int:
        """Double the window, since frames that leave it count as lost, and the bound may be far below 1e-12."""
        return 2 * super().drift_window(symbols, traces)

    def draw(self, point: Point, numbers: range, frames: Frames) -> WeightedBatch:
        from gpuseq.sources.rare.tilted import TiltedBatch

        return TiltedBatch(point, numbers, frames)

    def channel_errors(self, point: Point, frame: int, traces: int) -> None:
        return None


def why_not_rare(point: Point) -> str | None:
    """Say why this point cannot be sampled as rare events, if it cannot."""
    if not isinstance(point.source, Memoryless):
        return _NEEDS_THE_LAW
    measurement, channel = point.measurement, point.source.channel
    of_a_decoder = {
        "plants errors of one code, so it cannot work under an outer code": point.code.outer_code,
        f"plants rival codewords by the code's tree, and code {point.code.name!r} has none": point.code.tree is None,
        "draws rare codewords by their offset, so it needs --offset random": point.offset != "random",
        "does not weigh the count of --ml-bound": measurement.ml_bound,
        f"weighs errors alone, not {measurement.subject}": measurement.name != "errors",
    }
    of_a_bound = {"weighs the terms of a bound, so it needs --bits": not measurement.has_bound(point)}
    causes: dict[str, object] = {
        **(of_a_bound if measurement.name in BOUNDS else of_a_decoder),
        "needs a fixed number of traces: the rare small clusters of --coverage would be missed": point.coverage,
        "makes errors more frequent, but this channel has none": channel.noiseless,
        f"is for Pi + Pd + Ps up to {MOST_ERRORS}": sum(vars(channel).values()) > MOST_ERRORS,
    }
    return next((cause for cause, holds in causes.items() if holds), None)
