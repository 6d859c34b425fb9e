"""Joint soft output for any number of traces: a beam whose prefixes merge into a graph (docs/method.md, "graph")."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

from gpuseq.decoders.beam import WithBeam
from gpuseq.decoders.graph.sizes import frame_bytes, most_arcs
from gpuseq.decoders.shapes import check_has_trellis, section_shapes
from gpuseq.errors import check_range
from gpuseq.model import limits
from gpuseq.model.decoder import Decode, RunKernel
from gpuseq.model.part import Json
from gpuseq.model.point import Point

if TYPE_CHECKING:
    from gpuseq.model.layout import Frames

# Where the decoder's model may be wrong, the right node dips deeper, and so the default margin is wider.
MARGIN, WIDE_MARGIN = 24, 32
READS_CORRELATION = 0.2  # The reads of one strand tend to err at the same places. This was fitted to nanopore reads.
# The default beam grows with the encoder's states, unless they are so many that no beam could hold a fair share.
USUAL_BEAM, WIDE_BEAM, NODES_A_STATE, MOST_STATES = 256, 4096, 16, 2**14
SHORT_MEMORY_BITS = 10  # With a state of up to so many bits, the default beam does as well as BCJR.


@dataclass(frozen=True, kw_only=True)
class Graph(WithBeam):
    name = "graph"
    needs = None
    takes_priors = gives_llr = gives_confidence = counts_steps = has_cuda_kernel = True

    expects_strays: bool | None = None
    """A trace may well be an outlier. That is so unless the decoder knows the channel."""
    correlation: float | None = None
    """It takes M traces to say as much as M / (1 + correlation · (M − 1)) independent ones."""

    def defaults(self, point: Point) -> dict[str, Any]:
        states = section_shapes(point.code.inner).most_states
        beam = min(max(NODES_A_STATE * states, USUAL_BEAM), WIDE_BEAM) if states <= MOST_STATES else USUAL_BEAM
        is_known, is_recorded = self.knows_channel(point), point.source.nominal is None and not point.source.plugins
        return super().defaults(point) | {
            "beam": beam,
            "beam_margin": MARGIN if is_known or is_recorded else WIDE_MARGIN,  # A correlation widens it by itself.
            "expects_strays": not is_known,
            "correlation": READS_CORRELATION * is_recorded,
        }

    def settled(self, point: Point) -> Self:
        check_has_trellis(self.name, point.code)
        return super().settled(point)

    def belief_shape(self, point: Point) -> tuple[int, int]:
        sizes = self.symbol_sizes(point) if point.code.outer_code is None else ()
        return (len(sizes), 1 << max(sizes)) if sizes else (0, 0)

    def symbol_sizes(self, point: Point) -> tuple[int, ...]:
        return section_shapes(point.code).symbol_sizes

    def frame_memory(self, point: Point) -> int:
        return frame_bytes(point)

    def check(self, point: Point) -> None:
        super().check(point)
        check_range("beam times the inputs of the code's sections", most_arcs(point)[1], 1, limits.STEPS)

    def decode(self, point: Point, frames: "Frames", run_kernel: RunKernel) -> None:
        from gpuseq.decoders.posteriors import decode_symbols

        decode_symbols(point, frames, run_kernel)

    def cpu_kernel(self, point: Point) -> Decode:
        from gpuseq.decoders.graph import cpu

        return cpu.prepare(point)

    def cuda_plans(self, point: Point, stream: Any) -> dict[str, Any]:
        from gpuseq.decoders.graph import cuda

        return cuda.plans(point, stream)

    @property
    def stored(self) -> Json:
        """Leave out what follows from the point's other parts."""
        return super(Graph, replace(self, expects_strays=None, correlation=None)).stored
