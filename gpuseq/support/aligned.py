"""Arrays that start on a cache line, so that no vector load straddles two."""

import math
from typing import Any

import numpy as np

from gpuseq.support.arrays import Array


def aligned_empty(shape: tuple[int, ...], dtype: Any) -> Array:
    size = math.prod(shape) * np.dtype(dtype).itemsize
    room = np.empty(size + 64, np.uint8)
    start = -room.ctypes.data % 64
    return np.asarray(room[start : start + size].view(dtype).reshape(shape))


def aligned(values: Array) -> Array:
    """Return a copy that starts on a cache line."""
    copy = aligned_empty(values.shape, values.dtype)
    copy[...] = values
    return copy
