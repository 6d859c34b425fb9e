"""The arguments of search.cuh."""

from typing import Any

from gpuseq.backends.cuda.raw import Program
from gpuseq.decoders.shared_settings import WithThreshold
from gpuseq.frames import tables
from gpuseq.model.point import Point
from gpuseq.support.arrays import Array

WIDE_NODE, NARROW_NODE = 32, 16  # bytes of a Node with 64-bit and with 32-bit metrics


def searching(file: str, point: Point) -> Program:
    return Program(file).specialised(Search={"delta": tables.threshold_step(WithThreshold.of(point).delta)})


def stack_bytes(point: Point, node_bytes: int) -> int:
    return (len(point.tree.sections) + 1) * node_bytes


def search_rules(program: Program, point: Point, arrays: dict[str, Any]) -> Array:
    delta = tables.threshold_step(WithThreshold.of(point).delta)
    return program.struct("Search", nodes=arrays["nodes"], delta=delta, max_steps=WithThreshold.of(point).max_steps)
