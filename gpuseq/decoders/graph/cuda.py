"""The tables and arguments of graph.cu."""

from typing import Any

import cupy

from gpuseq.backends.cuda.plan import BLOCK, Plan
from gpuseq.bands.model import band_model
from gpuseq.decoders.graph.rules import code_tables, rules_of
from gpuseq.decoders.graph.sizes import SCALAR_FLOATS, STORED_ARC_BYTES, band_floats, most_arcs
from gpuseq.decoders.summed.cuda import model_on_device
from gpuseq.model.point import Point

NODE_BYTES, ARC_BYTES, READING_BYTES, CHILD_BYTES, DEPTH_BYTES = (
    24,
    32,
    8,
    32,
    48,
)  # These are the sizes of its structs.


def plans(point: Point, stream: Any) -> dict[str, Plan]:
    rules, code, model = rules_of(point), code_tables(point.code), band_model(point)
    (arcs, all_arcs), (belief_rows, values) = most_arcs(point), point.decoder.belief_shape(point)
    tables, model_sizes = model_on_device(model)
    tables |= {"graph_sections": cupy.asarray(code.sections), "words": cupy.asarray(code.words)}
    scratch = {
        "nodes": 2 * NODE_BYTES * rules.width,
        "bands": 2 * 4 * band_floats(point) * point.traces * rules.width,
        "arcs": ARC_BYTES * arcs,
        "readings": READING_BYTES * point.traces * arcs,
        "live": 4 * arcs,
        "children": CHILD_BYTES * arcs,
        "table": 4 * 4 * arcs,
        "stored_arcs": STORED_ARC_BYTES * all_arcs,
        "history": DEPTH_BYTES * (len(code.sections) + 1),
        "priors": 2 * 8 * values,
        "cache": 2 * 4 * (band_floats(point) - SCALAR_FLOATS) * rules.cache_slots,
        "tags": 8 * rules.cache_slots,
    }
    sizes = {
        "depths": len(code.sections),
        "belief_rows": belief_rows,
        "values": values,
        "cache_slots": rules.cache_slots,
    }
    passed = rules._asdict() | {"most_arcs": arcs, "all_arcs": all_arcs, "margin": point.decoder.setting("beam_margin")}
    constants = {"BandModel": model_sizes, "Graph": sizes}
    return {BLOCK: Plan("graph.cu", tables, scratch, constants, {"BandModel": {"prune": model.prune}, "Graph": passed})}
