"""What Viterbi and BCJR do differently with a vector of cells.

With int32 cells, metrics add and the largest is kept. With float32 cells, weights multiply and are added up.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from gpuseq.decoders.trellis.layout import SMALLEST_CELL
from gpuseq.support.exact import IMPOSSIBLE
from gpuseq.support.simd import Vector, maximum, where


def _by_cell_type(on_metrics: Callable[..., Vector], on_weights: Callable[..., Vector]) -> Callable[..., Vector]:
    def operation(cells: Vector, other: Any) -> Vector:
        raise TypeError("for compiled code only")

    def select(cells: Any, other: Any) -> Callable[..., Vector]:
        return on_weights if isinstance(cells.dtype, types.Float) else on_metrics

    overload(operation, strict=False, jit_options={"forceinline": True, "_nrt": False, "error_model": "numpy"})(select)
    return operation


extend = _by_cell_type(lambda cells, other: cells + other, lambda cells, other: cells * other)
combine = _by_cell_type(lambda cells, other: maximum(cells, other), lambda cells, other: cells + other)
rescale = _by_cell_type(lambda cells, other: cells - other, lambda cells, other: cells * (np.float32(1) / other))
tidy = _by_cell_type(
    lambda cells, other: where(cells >= IMPOSSIBLE // 2, cells, other),
    lambda cells, other: where(cells >= SMALLEST_CELL, cells, other),
)
