"""The tables and arguments of summed.cu."""

from typing import Any

import cupy

from gpuseq.backends.cuda.plan import BLOCK, Plan, whole_warps
from gpuseq.backends.cuda.raw import WARP
from gpuseq.bands import BAND_FLOATS
from gpuseq.bands.model import BandModel, band_model
from gpuseq.decoders.sequential.cuda import with_search
from gpuseq.decoders.summed.rules import rules_of
from gpuseq.model.point import Point


def model_on_device(model: BandModel) -> tuple[dict[str, Any], dict[str, int]]:
    """Return the device arrays and the sizes that make up `struct BandModel`, besides `prune`."""
    tables = {name: cupy.asarray(getattr(model, name)) for name in ("weights", "powers", "tails", "root_tails")}
    sizes = {name: getattr(model, name) for name in ("scan_steps", "letters", "window")}
    return tables, sizes | {"plane": model.tails[0].size * (len(model.tails) > 1), "columns": len(model.root_tails)}


def plans(point: Point, stream: Any) -> dict[str, Plan]:
    model, rules, depths = band_model(point), rules_of(point), len(point.tree.sections)
    tables, sizes = model_on_device(model)
    stack_sizes = {"key_width": whole_warps(point.tree.successors) + WARP, "slots": rules.slots}
    scratch = {
        "bands": 4 * BAND_FLOATS * point.traces * rules.slots * depths,
        "keys": 4 * stack_sizes["key_width"] * depths,
    }
    constants = {"BandModel": sizes, "SummedStacks": stack_sizes}
    values: dict[str, Any] = {"BandModel": {"prune": model.prune}, "SummedStacks": {"bias": rules.bias}}
    return {BLOCK: with_search(point, Plan("summed.cu", tables, scratch, constants, values))}
