"""The arguments of search.cuh."""

from dataclasses import replace

from gpuseq.backends.cuda.plan import Plan
from gpuseq.decoders.shared_settings import WithThreshold
from gpuseq.frames.tables import threshold_step
from gpuseq.model.point import Point

NODE_BYTES = 32


def with_search(point: Point, plan: Plan) -> Plan:
    """Add `struct Search` to a plan. Unless the plan has its own `nodes`, each block gets one stack of them."""
    rules = WithThreshold.of(point)
    return replace(
        plan,
        scratch={"nodes": (len(point.tree.sections) + 1) * NODE_BYTES} | plan.scratch,
        constants=plan.constants | {"Search": {"delta": threshold_step(rules.delta)}},
        values=plan.values | {"Search": {"max_steps": rules.max_steps}},
    )
