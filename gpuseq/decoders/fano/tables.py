"""Fano's tables as the CPU reads them: metrics shifted left, with the order of ties in the low bits.

A successor's *key* is then one integer, larger for the one that is tried first, and no two are equal.
"""

from typing import NamedTuple

import numpy as np

from gpuseq.decoders.shared_settings import WithStepLimit
from gpuseq.frames import tables
from gpuseq.frames.cpu import branch_table
from gpuseq.model.layout import FIRST_SYMBOL
from gpuseq.model.point import Point
from gpuseq.support.aligned import aligned
from gpuseq.support.arrays import Array
from gpuseq.support.exact import IMPOSSIBLE
from gpuseq.theory.sizes import MARGIN, fano_tail_span
from gpuseq.theory.tails import tail_metrics

TAG_BITS = 4  # A *term* is one trace's part of a branch metric, above this many bits that name its drift change.
NO_TERM = IMPOSSIBLE << TAG_BITS
LEAST_TERM = NO_TERM // 2  # A term below this has an impossible part.


class FanoTables(NamedTuple):
    sections: Array
    masks: Array
    rows: Array
    """int32 [row, lane]: lane k is for the drift change k − max_del, and is tagged lanes − 1 − k."""
    tails: Array
    """int32 [depth + 1, column]"""
    gate: Array
    """int32 [MARGIN + window + drift]: 0 inside the drift window, NO_TERM outside."""
    window: int
    max_del: int
    max_ins: int
    delta: int
    max_steps: int


def fano_tables(point: Point, lanes: int) -> FanoTables:
    max_del, max_ins = point.drift_changes
    metrics, _ = branch_table(point)
    rows = aligned(np.broadcast_to(np.int32(NO_TERM), (len(metrics), lanes)))
    rows[:, : metrics.shape[1]] = metrics << TAG_BITS
    rows += np.arange(lanes - 1, -1, -1, dtype=np.int32)
    return FanoTables(
        *tables.section_table(point),
        rows=rows,
        tails=fano_tails(point) << TAG_BITS,
        gate=np.pad(np.zeros(2 * point.window + 1, np.int32), MARGIN, constant_values=NO_TERM),
        window=point.window,
        max_del=max_del,
        max_ins=max_ins,
        delta=tables.threshold_step(point.decoder.setting("delta") or 0),
        max_steps=WithStepLimit.of(point).max_steps,
    )


def fano_tails(point: Point) -> Array:
    """Return int32 [depth + 1, column], as in theory.tails."""
    table, _ = tables.section_table(point)
    left = point.code.symbols - table[:, FIRST_SYMBOL].astype(np.int64)
    return tail_metrics(point.assumed, left, fano_tail_span(point), point.decoder.setting("tail"))
