"""The tables and arguments of beam.cu."""

from typing import Any

from gpuseq.backends.cuda.plan import BLOCK, Plan
from gpuseq.bands import BAND_FLOATS
from gpuseq.decoders.beam.rules import rules_of
from gpuseq.decoders.beam.sizes import PREFIX_BYTES
from gpuseq.decoders.summed.cuda import model_on_device
from gpuseq.model.point import Point


def plans(point: Point, stream: Any) -> dict[str, Plan]:
    rules, model = rules_of(point)
    tables, sizes = model_on_device(model)
    candidates = rules.width * point.tree.successors
    scratch = {
        "bands": 4 * BAND_FLOATS * point.traces * (2 * rules.width + 1),
        "prefixes": 2 * PREFIX_BYTES * rules.width,
        "candidates": PREFIX_BYTES * candidates,
        "keys": 4 * candidates,
        "links": 4 * rules.width * len(point.tree.sections),
    }
    values = {"Beam": rules._asdict() | {"most_candidates": candidates}}
    values["BandModel"] = {"prune": model.prune}
    return {BLOCK: Plan("beam.cu", tables, scratch, {"BandModel": sizes}, values)}
