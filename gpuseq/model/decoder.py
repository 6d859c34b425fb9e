"""What every kind of decoder offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

from gpuseq.errors import InputError
from gpuseq.model import limits
from gpuseq.model.part import Json, Part, stored_form
from gpuseq.model.setting import WithSettings

if TYPE_CHECKING:
    from gpuseq.model.code import BaseCode
    from gpuseq.model.layout import Frames
    from gpuseq.model.point import Point
    from gpuseq.support.arrays import Array

Decode = Callable[["Frames", "Array"], None]
"""A decoder's CPU kernel with its tables: it takes a batch, and the cell of a StopFlag."""
RunKernel = Callable[["Point", "Frames"], None]
"""Decodes a batch with the kernel of a point's decoder, on whichever back end is in use."""


@dataclass(frozen=True, kw_only=True)
class BaseDecoder(WithSettings, Part, ABC):
    """A decoder with its settings, which are its fields. A setting is None until `settled` gives it its default."""

    # What it takes
    alphabets: ClassVar[tuple[str, ...]] = ("bits",)
    needs: ClassVar[str | None] = "tree"
    """What it asks of the code: a "tree", a "trellis", or nothing."""
    skips_absent_traces: ClassVar[bool] = False
    """Its kernel takes a batch whose clusters differ in size."""
    takes_whole_traces: ClassVar[bool] = False
    """It has no drift window, so it gets every trace uncut, and clusters of all sizes in one batch."""

    # What it gives besides a decision
    counts_steps: ClassVar[bool] = False
    gives_confidence: ClassVar[bool] = False
    gives_llr: ClassVar[bool] = False
    gives_list: ClassVar[bool] = False
    """It gives the decision's score, and if it is asked through `with_list`, a list of alternatives with theirs."""
    decides: ClassVar[bool] = True
    """It finds a message. One that does not serves a measurement of the channel itself."""

    has_cuda_kernel: ClassVar[bool] = False
    runs_outer_rounds: ClassVar[bool] = False
    """It has a CUDA kernel that also runs the rounds of an outer code."""
    has_cutoff: ClassVar[bool] = False
    """The paper's cutoff analysis applies to it."""
    defaults_by_size: ClassVar[tuple[str, ...]] = ("max_drift",)
    """The settings whose defaults depend on the number of traces, and so stay open where that number varies."""

    @property
    @abstractmethod
    def name(self) -> str:
        """A built-in decoder gives this as a class attribute."""

    @property
    @abstractmethod
    def most_traces(self) -> int: ...

    @property
    def takes_priors(self) -> bool:
        """Whether it reads priors from a batch's `beliefs`, and leaves extrinsic posteriors there."""
        return False

    @property
    def to_save_memory(self) -> str:
        return "lower --max-drift, or use --decoder summed"

    @classmethod
    def of(cls, point: Point) -> Self:
        """Return the decoder of a point that is known to have one of this class."""
        assert isinstance(point.decoder, cls)
        return point.decoder

    def microseconds(self, point: Point, steps: Any) -> Any:
        """Estimate roughly how long a frame of so many steps takes; `steps` may be an array.

        Rare-event sampling reckons with this and not with a clock, so that every machine draws the same frames.
        """
        return 0.25 * point.traces * (steps if self.counts_steps else point.code.symbols)

    def takes_the_likeliest(self, point: Point) -> bool:
        """Say whether it next to never prefers a word that is clearly less likely than the sent one."""
        return False

    def limited_to(self, steps: int) -> Self:
        """Return a copy that gives up after at most so many steps, if this decoder can give up for its effort."""
        return self

    def with_list(self) -> Self:
        """Return a copy that keeps its list of alternatives, if it `gives_list`."""
        return self

    def with_priors(self) -> Self:
        """Return the form of this decoder that takes priors, if it has one."""
        return self

    def for_code(self, code: BaseCode) -> Self:
        """Return the form of this decoder that suits a code, if it has several."""
        return self

    @property
    def list_size(self) -> int:
        """The most alternatives that it keeps for a frame."""
        return 0

    def belief_shape(self, point: Point) -> tuple[int, int]:
        """Return the symbols and values of a frame's priors, if it takes them."""
        return 0, 0

    def symbol_sizes(self, point: Point) -> tuple[int, ...]:
        """Return the message bits of each symbol that it has a belief about, if it takes priors."""
        return ()

    def defaults(self, point: Point) -> dict[str, Any]:
        """Return the value that each setting takes if it is not given."""
        return self.declared_defaults() | {"max_drift": point.default_window}

    def usual(self, point: Point) -> dict[str, Any]:
        """Return the value that each setting would have if none were given."""
        return replace(self, **dict.fromkeys(self.declared_settings())).defaults(point)

    def settled(self, point: Point) -> Self:
        """Give every setting its value for this point. Raises InputError if the decoder cannot take the point."""
        self._check_inputs(point)
        defaults = self.defaults(point)
        if point.sizes_vary:
            defaults |= dict.fromkeys(self.defaults_by_size)
        return self.with_settings(defaults)

    def _check_inputs(self, point: Point) -> None:
        if self.needs and point.code.inner.tree is None:
            raise InputError(
                f"decoder {self.name} needs a code with a {self.needs}, and code {point.code.name!r} has none: "
                + ("use --decoder bcjr" if point.code.inner.books else "give a decoder that is made for it")
            )
        if not 1 <= point.traces <= self.most_traces:
            more = self.most_traces < min(point.traces, limits.SUMMED_TRACES)
            raise InputError(
                f"traces is {point.traces}, but decoder {self.name} takes 1 to {self.most_traces}"
                + f"; summed takes up to {limits.SUMMED_TRACES}" * more
            )
        if point.code.alphabet not in self.alphabets:
            raise InputError(
                f"decoder {self.name} does not support the {point.code.alphabet} alphabet: use --decoder summed"
            )
        if not self.takes_whole_traces and self.setting("max_drift") is None and point.default_window > limits.DRIFT:
            raise InputError(
                f"this channel needs a drift window of ±{point.default_window:,}; the limit is ±{limits.DRIFT:,}"
            )

    @property
    def drift_changes(self) -> tuple[int, int] | None:
        """The most that a block may lower and raise the drift (d_max, i_max), if the decoder limits that."""
        return None

    @property
    def stored(self) -> Json:
        return {"name": self.name, **stored_form(self)}

    def result_fields(self, point: Point) -> Json:
        """Return the JSON fields that describe it."""
        settings = {name: self.setting(name) for name in self.declared_settings()}
        return settings | {"max_drift": point.window, "bursts": self.setting("bursts") is not None}

    def check(self, point: Point) -> None:
        """Raise InputError if the point's tables would be past a limit."""

    def frame_memory(self, point: Point) -> int:
        """Return the bytes that each frame in progress takes, where that can be much."""
        return 0

    def remarks(self, point: Point) -> Iterable[str]:
        """Yield what a user should know before the point runs."""
        return ()

    def kernel_point(self, point: Point) -> Point:
        """Return the point whose kernel does the work. A decoder that is built on another one gives that one's."""
        return point

    def decode(self, point: Point, frames: Frames, run_kernel: RunKernel) -> None:
        """Fill a batch's `decoded`, `outcomes` and `llr`. A decoder that is built on another one overrides this."""
        run_kernel(point, frames)

    def cpu_kernel(self, point: Point) -> Decode:
        """Build the point's tables and compile. The kernel's module is imported only now, for it loads numba."""
        raise NotImplementedError

    def cuda_plans(self, point: Point, stream: Any) -> dict[str, Any]:
        """Upload the point's tables, and return a `backends.cuda.plan.Plan` for each CUDA kernel that fits it."""
        raise NotImplementedError
