"""Converts between text and symbols. DNA letters A, C, G, T are 0 to 3, and a letter that is not known is 4."""

import numpy as np

from gpuseq.errors import InputError
from gpuseq.model.code import ALPHABETS, UNKNOWN
from gpuseq.support.arrays import Array
from gpuseq.support.text import SPACING

# Each IUPAC code stands for any of these letters.
IUPAC = {
    "A": "A", "C": "C", "G": "G", "T": "T", "U": "T", "R": "AG", "Y": "CT", "S": "CG", "W": "AT", "K": "GT", "M": "AC",
    "B": "CGT", "D": "AGT", "H": "ACT", "V": "ACG", "N": "ACGT",
}  # fmt: skip
_INVALID = 255
_CODES = {
    "bits": {"0": 0, "1": 1},
    "dna": {code: "ACGT".index(meant) if len(meant) == 1 else UNKNOWN for code, meant in IUPAC.items()},
}
_TABLES = {name: bytes(codes.get(chr(byte).upper(), _INVALID) for byte in range(256)) for name, codes in _CODES.items()}
_SPACING = SPACING.encode("latin-1")
COMPLEMENT = bytes([3, 2, 1, 0]) + bytes(range(4, 256))
"""With this table, `bytes.translate` complements DNA symbols."""
_IUPAC_COMPLEMENT = str.maketrans("ACGTRYSWKMBDHVN", "TGCAYRSWMKVHDBN")


def symbol_bytes(text: str, alphabet: str) -> bytes:
    """Return one byte for each symbol. Raises ValueError, naming the first letter that is none."""
    codes = text.encode("latin-1", "replace").translate(_TABLES[alphabet], _SPACING)
    if _INVALID in codes:
        wrong = next(letter for letter in text if letter not in SPACING and letter.upper() not in _CODES[alphabet])
        hint = ": for DNA, give --alphabet dna" if alphabet == "bits" and wrong.upper() in _CODES["dna"] else ""
        raise ValueError(f"{wrong!r} is not {'0 or 1' if alphabet == 'bits' else 'A, C, G, T or an IUPAC code'}{hint}")
    return codes


def parse_symbols(text: str, alphabet: str, where: str) -> Array:
    """Return a text's symbols. An error starts with `where`.

    >>> parse_symbols("ac gU nR", "dna", "here").tolist()
    [0, 1, 2, 3, 4, 4]
    """
    try:
        return np.frombuffer(symbol_bytes(text, alphabet), np.uint8)
    except ValueError as error:
        raise InputError(f"{where}: {error}") from None


def spell(symbols: Array, alphabet: str) -> str:
    """Return symbols as text. Values past the alphabet, and −1, become N for DNA and ? for bits."""
    letters = ALPHABETS[alphabet] + ("?" if alphabet == "bits" else "N")
    return np.frombuffer(letters.encode(), np.uint8)[symbols].tobytes().decode()


def turned_text(text: str) -> str:
    """Return the reverse complement of DNA letters and IUPAC codes."""
    return text[::-1].translate(_IUPAC_COMPLEMENT)


def reverse_complement(read: Array) -> Array:
    return np.frombuffer(read.tobytes()[::-1].translate(COMPLEMENT), np.uint8)
