"""Reads the user's own offset from a file of symbols."""

import os

import numpy as np

from gpuseq.errors import InputError, suggestion
from gpuseq.files.letters import parse_symbols
from gpuseq.model.code import OFFSETS, UNKNOWN, BaseCode
from gpuseq.support.arrays import Array
from gpuseq.support.text import read_document

INLINE = "{"  # A campaign file may have the symbols themselves, in braces, in place of a file's name.


def read_offset(name: str, code: BaseCode) -> Array:
    """Read one line of symbols, and repeat it to the length of a codeword. Lines that start with # or > are skipped."""
    if not name.startswith(INLINE) and not os.path.lexists(name):
        raise InputError(
            f"offset {name!r} is no file, and no kind of offset: {suggestion(os.path.basename(name), OFFSETS)}"
        )
    text = name.strip("{}") if name.startswith(INLINE) else read_document(name)
    stripped = (line.strip(" \t,;\"'[]\u00a0") for line in text.splitlines())
    lines = [line for line in stripped if line and line[0] not in "#>"]
    if len(lines) != 1:
        raise InputError(f"the offset {name} must be one line of symbols, but has {len(lines)}")
    symbols = parse_symbols(lines[0], code.alphabet, f"the offset {name}")
    if UNKNOWN in symbols:
        raise InputError(f"the offset {name} may have only the letters A, C, G and T")
    if len(symbols) > code.symbols:
        raise InputError(f"the offset {name} has {len(symbols):,} symbols, but a codeword has only {code.symbols:,}")
    return np.resize(symbols, code.symbols)
