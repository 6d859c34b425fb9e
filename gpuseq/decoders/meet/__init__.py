"""Two best-first searches, one from each end of the frame, which stop where they meet (docs/method.md, "meet").

The effort of a sequential search grows exponentially with the depth of a dip in the metric. Two searches that meet
inside the worst dip each climb only their own side of it. See Kallel and Li, "Bidirectional sequential decoding", and
the bidirectional stack decoder of Banerjee, Welter, Graell i Amat, Wachter-Zeh and Rosnes (arXiv 2410.07120).

The modules build on each other in this order. `trees` has the code as each search sees it, `stacks` the nodes and their
open successors, and `hashing` the table in which nodes find each other. `branches` weighs a branch against the traces,
`meeting` scores the message of two nodes that meet, and `cpu` runs the searches and decides when to stop.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

from gpuseq.bands import BAND_FLOATS, FOLDED_FLOATS, folds
from gpuseq.decoders.meet.sizes import NODE_BYTES, ROOTS, SUCCESSOR_BYTES, TABLE_BYTES, most_inputs
from gpuseq.decoders.shared_settings import WithBands, WithStepLimit
from gpuseq.errors import InputError, check_range
from gpuseq.model import limits
from gpuseq.model.code import Tree
from gpuseq.model.decoder import Decode
from gpuseq.model.point import Point
from gpuseq.model.sections import leaving_bits, state_bits

# A block may end this many more message bits than it sends bits. Their values all look alike to the backward search, so
# with more it would branch blindly.
SPARE_LEAVING_BITS = 2


@dataclass(frozen=True, kw_only=True)
class Meet(WithStepLimit, WithBands):
    name = "meet"
    gives_confidence = gives_list = True  # Its list has just the decision, with its score.
    to_save_memory = "lower --max-steps or --traces"

    def settled(self, point: Point) -> Self:
        decoder = super().settled(point)
        _check_both_ends(point.tree, point.code.name)
        return decoder

    def check(self, point: Point) -> None:
        super().check(point)
        most_nodes = 2**31 >> most_inputs(point.tree)  # A node's number and an input must fit an int32 together.
        check_range("for meet, max_steps", self.max_steps, 1, most_nodes - ROOTS)

    def microseconds(self, point: Point, steps: Any) -> Any:
        """Estimate the time of the steps and of one scoring pass, at about 0.25 µs for each symbol of each trace."""
        return 0.25 * point.traces * point.code.symbols / len(point.tree.sections) * (steps + point.code.symbols)

    def frame_memory(self, point: Point) -> int:
        bands = 4 * point.traces * (FOLDED_FLOATS if folds(point) else BAND_FLOATS)
        successors = SUCCESSOR_BYTES << most_inputs(point.tree)
        return (self.max_steps + ROOTS) * (NODE_BYTES + successors + bands + TABLE_BYTES)

    def cpu_kernel(self, point: Point) -> Decode:
        from gpuseq.decoders.meet import cpu

        return cpu.prepare(point)


@lru_cache(maxsize=64)
def _check_both_ends(code: Tree, name: str) -> None:
    """Raise InputError unless the code can be searched from either end."""
    sections = code.sections
    for section, bits in zip(sections, leaving_bits(sections), strict=True):
        if bits > min(max(len(section.masks), section.inputs) + SPARE_LEAVING_BITS, limits.SECTION_INPUTS):
            raise InputError(
                f"decoder meet cannot read code {name} backwards: {bits} message bits end in one block, "
                f"whose {len(section.masks)} bit(s) cannot tell them apart. "
                "Use --code twoway:SEED, or --decoder summed"
            )
    touching = max(old + section.inputs for old, section in zip(state_bits(sections), sections, strict=False))
    check_range("for meet, the number of message bits that touch one block", touching, 0, limits.TOUCHING_BITS)
