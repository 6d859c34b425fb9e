"""BCJR: the posteriors of the message on the (state, drift) trellis (docs/method.md, "viterbi and bcjr").

It has two kernels. `bits` is the quicker, and takes binary convolutional codes without priors. `symbols` takes every
code with a trellis, and priors. Both decode one or two traces jointly. With more, the name `bcjr` means `graph`.
`product` has the baseline that multiplies the posteriors of single traces.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

from gpuseq.decoders.bcjr.symbols.sizes import check_trellis, plane_of, shapes_of
from gpuseq.decoders.graph import Graph
from gpuseq.decoders.shapes import books_of, check_has_trellis, section_shapes
from gpuseq.decoders.trellis import TrellisDecoder
from gpuseq.model import limits
from gpuseq.model.code import BaseCode
from gpuseq.model.decoder import BaseDecoder, Decode, RunKernel
from gpuseq.model.part import Json
from gpuseq.model.point import Point
from gpuseq.sources.given import decoding_point
from gpuseq.theory.drift_changes import has_room_for_branches

if TYPE_CHECKING:
    from gpuseq.model.layout import Frames

JOINT_TRACES = 2


@dataclass(frozen=True, kw_only=True)
class Bcjr(TrellisDecoder):
    alphabets = ("bits", "dna")
    needs = None
    gives_llr = gives_confidence = runs_outer_rounds = True
    most_traces = limits.SUMMED_TRACES

    never_joint: bool = False
    """Even two traces are decoded one by one. The decoder's name is then `bcjr_product`."""
    takes_priors: bool = False
    """It runs the kernel for symbols."""
    in_words: bool = False
    """That kernel takes each run of uncoded symbols, such as the data between two markers, as one word."""
    above_two: Graph | None = field(default_factory=Graph, compare=False)
    """It takes over a point with more than two traces. A stored point has none, for it must stay what it is."""

    @property
    def name(self) -> str:
        return "bcjr_product" if self.never_joint else "bcjr"

    @property
    def most_joint_traces(self) -> int:
        return 1 if self.never_joint else JOINT_TRACES

    @property
    def has_branch_table(self) -> bool:
        return not self.takes_priors

    @property
    def to_save_memory(self) -> str:
        return "lower --max-drift, or use --decoder graph" if self.takes_priors else super().to_save_memory

    def with_settings(self, settings: Mapping[str, Any]) -> Self:
        above_two = self.above_two and self.above_two.with_settings(settings)
        return replace(super().with_settings(settings), above_two=above_two)

    def with_priors(self) -> Self:
        return replace(self, takes_priors=True)

    def for_code(self, code: BaseCode) -> Self:
        is_plain = code.inner.books is None and code.alphabet == "bits" and not code.exchanges_priors
        return self if is_plain else self.with_priors()

    def settled(self, point: Point) -> BaseDecoder:  # type: ignore[override]
        check_has_trellis(self.name, point.code)
        is_past_joint = not self.never_joint and point.traces > JOINT_TRACES
        if is_past_joint and self.above_two:
            return self.above_two.settled(point)
        if self.has_branch_table and self.max_ins is None and not has_room_for_branches(point.tree, point.nominal):
            return self.with_priors().settled(point)
        return replace(super().settled(point), above_two=None if is_past_joint else self.above_two or Graph())

    def revision(self, point: Point) -> int:
        if point.traces <= self.most_joint_traces and (self.takes_priors or not self.never_joint):
            return 0
        if not self.never_joint:  # Only a stored point has so many traces under this name, and it cannot go on.
            return 2
        code = point.code.inner
        multiplies_words = len(books_of(code, True)) < len(code.books or ())
        has_window_of_bursts = self.max_drift is None and point.source.burst_law[0] is not None
        return int(multiplies_words or has_window_of_bursts)

    def result_fields(self, point: Point) -> Json:
        """Name the decoder of a stored point for what it did with more than two traces."""
        multiplied = "bcjr+bcjr_product" if point.sizes_vary else "bcjr_product"
        return super().result_fields(point) | {"decoder": self.name if self.above_two else multiplied}

    def belief_shape(self, point: Point) -> tuple[int, int]:
        sizes = self.symbol_sizes(point) if point.code.outer_code is None else ()
        return (len(sizes), 1 << max(sizes)) if sizes else (0, 0)

    def symbol_sizes(self, point: Point) -> tuple[int, ...]:
        return section_shapes(point.code, self.in_words).symbol_sizes if self.takes_priors else ()

    def check(self, point: Point) -> None:
        (check_trellis if self.takes_priors else super().check)(point)

    def frame_memory(self, point: Point) -> int:
        if self.takes_priors:
            return 4 * plane_of(point).pitch * shapes_of(point).planes(point.traces)
        return super().frame_memory(point)

    def kernel_point(self, point: Point) -> Point:
        if self.takes_priors and point.traces <= self.most_joint_traces:
            return point
        if self.takes_priors and point.sizes_vary:
            return replace(point, traces=1)
        return self.single_point(point) if self.never_joint else point

    def single_point(self, point: Point) -> Point:
        """Return the point that decodes one trace of a larger cluster."""
        return decoding_point(point, 1, replace(self, never_joint=False, in_words=self.takes_priors))

    def decode(self, point: Point, frames: "Frames", run_kernel: RunKernel) -> None:
        from gpuseq.decoders.bcjr import product
        from gpuseq.decoders.posteriors import decode_symbols

        if self.takes_priors and point.traces > self.most_joint_traces:
            decode_symbols(point, frames, partial(product.multiply_symbols, self.single_point(point), run_kernel))
        elif self.takes_priors:
            decode_symbols(point, frames, run_kernel)
        elif self.never_joint:
            product.decode_bits(self.single_point(point), frames, run_kernel)
        else:
            run_kernel(point, frames)

    def cpu_kernel(self, point: Point) -> Decode:
        from gpuseq.decoders.bcjr import bits
        from gpuseq.decoders.bcjr.symbols import cpu

        return cpu.prepare(point) if self.takes_priors else bits.prepare(point)

    def cuda_plans(self, point: Point, stream: Any) -> dict[str, Any]:
        from gpuseq.decoders.bcjr import cuda as concatenated
        from gpuseq.decoders.bcjr.symbols import cuda as symbols
        from gpuseq.decoders.trellis.cuda import trellis_plans

        if self.takes_priors:
            return symbols.plans(point, stream) if point.code.outer_code is None else concatenated.plans(point, stream)
        return trellis_plans(point, stream, file="bcjr.cu", weighted=True)

    @property
    def stored(self) -> Json:
        """Leave out what follows from the name and the code."""
        implied = "never_joint", "takes_priors", "above_two"
        return {name: value for name, value in super().stored.items() if name not in implied}
