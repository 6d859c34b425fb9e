"""The built-in decoders, and what the rest of the engine may ask about a decoder."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gpuseq.codes.convolutional import Code
    from gpuseq.model.channel import Channel
    from gpuseq.model.decoder import Decoder
    from gpuseq.model.point import Point

# Each is a folder of gpuseq/decoders, with its KIND in __init__.py, its kernel in cpu.py, and perhaps one in cuda.py.
BUILT_IN = (
    "fano",
    "summed",
    "viterbi",
    "bcjr",
    "bcjr_product",
)
PLUGIN = "plugin"  # the folder that runs users' decoders


@dataclass(frozen=True)
class DecoderKind:
    package: str
    most_traces: int
    settle: Callable[["Decoder", "Code", "Channel", int], dict[str, Any]]
    """The settings that it uses besides the drift window, defaults filled in, for an assumed channel and traces."""
    check: Callable[["Point"], None] = lambda point: None
    """Raises InputError if the point's tables are past a limit."""
    frame_memory: Callable[["Point"], int] = lambda point: 0
    """Bytes for each frame in progress, where that can be much."""
    remarks: Callable[["Point"], Iterable[str]] = lambda point: ()
    """What a user should know before the point runs."""
    alphabets: tuple[str, ...] = ("bits",)
    sequential: bool = False
    """It searches a tree, and counts its steps."""
    has_cutoff: bool = False
    gives_confidence: bool = False
    gives_llr: bool = False
    skips_absent_traces: bool = False
    """Its kernel takes a batch whose clusters differ in size."""
    each_trace: str | None = None
    """It has no kernel, but adds up the log-likelihood ratios that this decoder gives for each trace alone."""

    def runs_on(self, backend: str) -> bool:
        return (
            kind_of(self.each_trace).runs_on(backend) if self.each_trace else _has_module(f"{self.package}.{backend}")
        )

    def kernels(self, backend: str) -> Any:
        """The module for a back end. It is imported only now, for it loads numba or CuPy."""
        return import_module(f"{self.package}.{backend}")


@cache
def kind_of(name: str) -> DecoderKind:
    kind: DecoderKind = import_module(f"gpuseq.decoders.{name}").KIND
    return kind


@cache
def _has_module(name: str) -> bool:
    return find_spec(name) is not None
