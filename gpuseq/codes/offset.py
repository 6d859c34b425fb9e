"""Draws the offset of a real system, which is the same for all messages."""

import hashlib

import numpy as np

from gpuseq.errors import check_choice, check_range
from gpuseq.model.code import OFFSETS, BaseCode
from gpuseq.support.arrays import Array
from gpuseq.support.values import whole


def offset_symbols(code: BaseCode, offset: str = "random", seed: int = 0) -> Array:
    """Return uint8 [symbol], as a function of the seed alone. `random` and `fixed` are the same here."""
    check_choice("offset", offset, OFFSETS)
    seed = whole("seed", seed)
    check_range("seed", seed, 0, 2**63 - 1)
    stream = hashlib.shake_256(f"gpuseq offset {seed}".encode()).digest(code.symbols)
    return np.frombuffer(stream, np.uint8) & np.uint8(0 if offset == "none" else (1 << code.symbol_bits) - 1)
