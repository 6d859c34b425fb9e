"""What every source of traces offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol, Self

from gpuseq.model.bursts import Bursts
from gpuseq.model.channel import Channel
from gpuseq.model.part import Json, Part
from gpuseq.model.setting import Setting
from gpuseq.support.notes import Note

if TYPE_CHECKING:
    from gpuseq.model.decoder import RunKernel
    from gpuseq.model.layout import Frames
    from gpuseq.model.point import Point
    from gpuseq.model.tally import Values

ChannelError = tuple[int, int, int]
"""The position in the codeword, the kind of event (as in model.bursts), and the symbol that it inserts or adds."""


class Request(NamedTuple):
    """What the user asked for at one place of a grid, from which a source builds itself."""

    settings: Mapping[str, Any]
    """One value for each setting; None where it is not given and has no default."""
    typed: Channel | None
    """The channel of `--p`, `--p-ins`, `--p-del` and `--p-sub`."""
    modelled: tuple[Channel, Bursts] | None
    """The estimate in the file that `--bursts` names."""
    once: Callable[..., Any]
    """`once(function, *arguments)` calls the function once for the whole grid, and remembers what it returned."""
    note: Note


class Assumption(NamedTuple):
    """What a decoder takes the channel to be."""

    channel: Channel | None
    bursts: Bursts | None = None


class WeightedBatch(Protocol):
    """A batch that was drawn from another law than the channel's."""

    def decode(self, run: RunKernel) -> None:
        """Have its frames decoded, as far as they are worth it. `run` decodes any frames as those of a point."""

    def weights(self) -> Values:
        """Give the importance weights, once the frames are decoded and their errors are counted."""


class Source(Part, ABC):
    """Where a frame's traces come from."""

    settings: ClassVar[Mapping[str, Setting]] = {}
    """The options that select and describe this kind of source."""
    is_memoryless: ClassVar[bool] = False
    """Its frames follow the law of `channel` exactly, so likelihoods can be computed."""
    drawn_on_device: ClassVar[bool] = False
    """A GPU can draw its frames: from `burst_law` if it has one, or else from `nominal`."""
    is_weighted: ClassVar[bool] = False
    """It draws from another law than the channel's, and gives each frame an importance weight."""
    decides_trace_count: ClassVar[bool] = False
    """It gives any number of traces, so `traces` is only the most that are used, by default the decoder's limit."""
    default_decoder: ClassVar[str | None] = None

    @classmethod
    @abstractmethod
    def from_request(cls, request: Request) -> Self | None:
        """Build the source that the user asked for, if it is of this kind."""

    @classmethod
    @abstractmethod
    def from_stored(cls, stored: Json) -> tuple[Self, Channel] | None:
        """Rebuild the source and the assumed channel from a point's stored form, if the source is of this kind."""

    @abstractmethod
    def stored(self, assumed: Channel) -> Json:
        """Return the keys of a point's stored form that hold this source and the channel that the decoder assumes."""

    @property
    @abstractmethod
    def noise_key(self) -> Any:
        """The JSON value that keys the random numbers, together with the seed and the code."""

    @abstractmethod
    def draw(self, point: Point, numbers: range, frames: Frames) -> WeightedBatch | None:
        """Fill a batch's messages, offsets, sent words and traces, as a function of the frame numbers alone.

        `frames.lengths` arrives marked with the traces that the coverage leaves out.
        """

    @abstractmethod
    def campaign_keys(self, point: Point) -> Json:
        """Return the keys of a campaign file that give this source."""

    @property
    def nominal(self) -> Channel | None:
        """The memoryless channel that it is, or comes nearest to; None if that is not known."""
        return None

    @property
    def burst_law(self) -> tuple[Bursts | None, float]:
        """The burst model that it draws from, if any, and the chance that a read follows its strand's events."""
        return None, 0.0

    def drift_window(self, symbols: int, traces: int) -> int:
        """Return a bound on |drift| that next to no frame passes, or 0 if none is known."""
        return 0

    def assumption(self, request: Request, overridden: bool) -> Assumption:
        """Return what the decoder assumes by default. With `overridden`, an `--assume-` option will change it."""
        channel, bursts = request.modelled or (None, None)
        return Assumption(request.typed or channel, bursts)

    def implied_settings(self, request: Request) -> Json:
        """Return the settings that follow from this source where the user gave none, such as a strand's length."""
        return {}

    def check(self, point: Point) -> None:
        """Raise InputError if the point's other parts do not go with this source."""

    def why_law_differs(self, point: Point) -> str | None:
        """Say why the channel that the point's decoder assumes is not exactly this source's law, if it is not."""
        return "that of recorded reads or of a plug-in is not known: simulate --p or --channel-model"

    def sizes_vary(self, point: Point) -> bool:
        """Say whether the point's clusters must be decoded size by size."""
        return self.decides_trace_count

    @property
    def frame_count(self) -> int | None:
        """How many different frames it has, if it is a finite data set."""
        return None

    @property
    def files(self) -> Json | None:
        """Where its data lies. A results file keeps that beside the point, outside its id."""
        return None

    def with_files(self, files: Json | None) -> Self:
        """Return a copy that can draw, for a source that was read from a results file."""
        return self

    def for_frames(self, point: Point, numbers: range) -> Self:
        """Return a copy with just the data that these frames need, which is sent to a worker."""
        return self

    def result_fields(self, point: Point) -> Json:
        """Return the JSON fields that describe it. By default, these are the probabilities of the point."""
        return dict(vars(point.nominal))

    def channel_errors(self, point: Point, frame: int, traces: int) -> list[list[ChannelError]] | None:
        """List the errors in each trace of one frame, for `replay`; None if they are not known."""
        return None
