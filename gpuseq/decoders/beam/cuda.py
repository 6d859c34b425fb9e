"""The tables and arguments of beam.cu."""

from typing import Any

from gpuseq.backends.cuda.plan import BLOCK, Plan
from gpuseq.backends.cuda.raw import Program
from gpuseq.bands import BAND_FLOATS
from gpuseq.decoders.beam.rules import rules_of
from gpuseq.decoders.beam.sizes import PREFIX_BYTES
from gpuseq.decoders.summed.cuda import model_on_device
from gpuseq.model.point import Point
from gpuseq.support.arrays import Array


def plans(point: Point, stream: Any) -> dict[str, Plan]:
    rules, model = rules_of(point)
    tables, sizes = model_on_device(model)
    candidates, outputs = rules.width * point.tree.successors, ("alternatives", "scores")
    scratch = {
        "bands": 4 * BAND_FLOATS * point.traces * (2 * rules.width + 1),
        "prefixes": 2 * PREFIX_BYTES * rules.width,
        "candidates": PREFIX_BYTES * candidates,
        "keys": 4 * candidates,
        "links": 4 * rules.width * len(point.tree.sections),
    }

    def arguments(program: Program, arrays: dict[str, Any]) -> list[Array]:
        pointers = {name: arrays[name] for name in (*scratch, *outputs)}
        return [
            program.struct("BandModel", **tables, **sizes, prune=model.prune),
            program.struct("Beam", **pointers, **rules._asdict(), most_candidates=candidates),
        ]

    program = Program("beam.cu").specialised(BandModel=sizes)
    return {BLOCK: Plan(program, tables, scratch, arguments, frame_fields=outputs)}
