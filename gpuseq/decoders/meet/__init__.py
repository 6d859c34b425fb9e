"""Two best-first searches, one from each end of the frame, which stop where they meet (docs/method.md, "meet").

`trees` has the code as each search sees it, `nodes` their stacks and the table in which they find each other, `meeting`
what is done with a message that they find, and `cpu` the search itself.
"""

from dataclasses import dataclass
from typing import Any, Self

from gpuseq.bands import BAND_FLOATS, FOLDED_FLOATS, folds
from gpuseq.decoders.meet.sizes import NODE_FIELDS, TABLE_BYTES, most_inputs
from gpuseq.decoders.shared_settings import WithBands, WithStepLimit
from gpuseq.errors import InputError, check_range
from gpuseq.model import limits
from gpuseq.model.code import Tree as Tree
from gpuseq.model.decoder import Decode
from gpuseq.model.point import Point
from gpuseq.model.sections import leaving_bits, state_bits


@dataclass(frozen=True, kw_only=True)
class Meet(WithStepLimit, WithBands):
    name = "meet"
    gives_confidence = gives_list = True  # a list of just the decision, with its score
    to_save_memory = "lower --max-steps or --traces"

    def settled(self, point: Point) -> Self:
        decoder, sections = super().settled(point), point.tree.sections
        for section, bits in zip(sections, leaving_bits(sections), strict=True):
            if bits > min(max(len(section.masks), section.inputs) + 2, limits.SECTION_INPUTS):
                raise InputError(
                    f"decoder meet cannot read code {point.code.name} backwards: {bits} message bits end in one block, "
                    f"whose {len(section.masks)} bit(s) cannot tell them apart. "
                    "Use --code twoway:SEED, or --decoder summed"
                )
        touching = max(old + section.inputs for old, section in zip(state_bits(sections), sections, strict=False))
        check_range("for meet, the number of message bits that touch one block", touching, 0, limits.TOUCHING_BITS)
        return decoder

    def check(self, point: Point) -> None:
        super().check(point)
        check_range("for meet, max_steps", self.max_steps, 1, (2**31 >> most_inputs(point.tree)) - 2)

    def microseconds(self, point: Point, steps: Any) -> Any:
        return 0.25 * point.traces * point.code.symbols / len(point.tree.sections) * (steps + point.code.symbols)

    def frame_memory(self, point: Point) -> int:
        bands = 4 * point.traces * (FOLDED_FLOATS if folds(point) else BAND_FLOATS)
        return (self.max_steps + 2) * (bands + 8 * (NODE_FIELDS + (1 << most_inputs(point.tree))) + TABLE_BYTES)

    def cpu_kernel(self, point: Point) -> Decode:
        from gpuseq.decoders.meet import cpu

        return cpu.prepare(point)
