"""BCJR: the posteriors of the message on the (state, drift) trellis (docs/method.md, "viterbi and bcjr").

It has two kernels. `bits` is the quicker, and takes binary convolutional codes without priors. `symbols` takes every
code with a trellis, and priors. Both decode one or two traces jointly, and `product` joins the posteriors of more.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

from gpuseq.decoders.bcjr.symbols.sizes import books_of, check_trellis, plane_of, section_shapes, shapes_of
from gpuseq.decoders.trellis import TrellisDecoder
from gpuseq.errors import InputError
from gpuseq.model import limits
from gpuseq.model.code import BaseCode
from gpuseq.model.decoder import Decode, RunKernel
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
    gives_llr = gives_confidence = True

    never_joint: bool = False
    """Even two traces are decoded one by one. The decoder's name is then `bcjr_product`."""
    takes_priors: bool = False
    """It runs the kernel for symbols."""
    in_words: bool = False
    """That kernel takes each run of uncoded symbols, such as the data between two markers, as one word."""

    @property
    def name(self) -> str:
        return "bcjr_product" if self.never_joint else "bcjr"

    @property
    def most_traces(self) -> int:
        return limits.SUMMED_TRACES if self.never_joint or self.takes_priors else JOINT_TRACES

    @property
    def most_joint_traces(self) -> int:
        return 1 if self.never_joint else JOINT_TRACES

    @property
    def has_branch_table(self) -> bool:
        return not self.takes_priors

    @property
    def to_save_memory(self) -> str:
        return "lower --max-drift, or use --decoder bcjr_product" if self.takes_priors else super().to_save_memory

    def with_priors(self) -> Self:
        return replace(self, takes_priors=True)

    def for_code(self, code: BaseCode) -> Self:
        is_plain = code.inner.books is None and code.alphabet == "bits" and not code.exchanges_priors
        return self if is_plain else self.with_priors()

    def settled(self, point: Point) -> Self:
        if point.code.inner.tree is None and point.code.inner.books is None:
            raise InputError(
                f"decoder {self.name} needs a code with a trellis, and code {point.code.name!r} has none: "
                "give a decoder that is made for it"
            )
        if self.has_branch_table and self.max_ins is None and not has_room_for_branches(point.tree, point.nominal):
            return self.with_priors().settled(point)
        if not self.never_joint and self.most_traces < point.traces <= limits.SUMMED_TRACES:
            return replace(self, never_joint=True).settled(point)
        return super().settled(point)

    def revision(self, point: Point) -> int:
        if point.traces <= self.most_joint_traces and (self.takes_priors or not self.never_joint):
            return 0
        code = point.code.inner
        multiplies_words = len(books_of(code, True)) < len(code.books or ())
        has_window_of_bursts = self.max_drift is None and point.source.burst_law[0] is not None
        return int(multiplies_words or has_window_of_bursts)

    def result_fields(self, point: Point) -> Json:
        """Name the decoder for what it does with this point's traces."""
        multiplies = not self.never_joint and point.traces > JOINT_TRACES
        name = ("bcjr+bcjr_product" if point.sizes_vary else "bcjr_product") if multiplies else self.name
        return super().result_fields(point) | {"decoder": name}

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
        if self.takes_priors:
            return self.joint_point(point) if point.sizes_vary else self.single_point(point)
        return self.single_point(point) if self.never_joint else point

    def joint_point(self, point: Point) -> Point:
        """Return the point for those clusters of varying size that are small enough to be decoded jointly."""
        return replace(point, traces=self.most_joint_traces)

    def single_point(self, point: Point) -> Point:
        """Return the point that decodes one trace of a larger cluster."""
        return decoding_point(point, 1, replace(self, never_joint=False, in_words=self.takes_priors))

    def decode(self, point: Point, frames: "Frames", run_kernel: RunKernel) -> None:
        from gpuseq.decoders.bcjr import product

        if self.takes_priors:
            product.decode_symbols(point, frames, self._parts(point), run_kernel)
        elif self.never_joint:
            product.decode_bits(self.single_point(point), frames, run_kernel)
        else:
            run_kernel(point, frames)

    def _parts(self, point: Point) -> tuple[Point, Point] | None:
        """Return the points for single traces and for small clusters; None if every cluster is decoded jointly."""
        return (self.single_point(point), self.joint_point(point)) if point.traces > self.most_joint_traces else None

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
        return {name: value for name, value in super().stored.items() if name not in ("never_joint", "takes_priors")}
