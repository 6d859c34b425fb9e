"""A sparse parity-check matrix over GF(2^m), and that field's multiplication."""

import hashlib
import json
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Self

from gpuseq.errors import InputError, check_range
from gpuseq.model import limits
from gpuseq.model.part import Json

POLYNOMIALS = {2: 0b11, 4: 0b111, 8: 0b1011, 16: 0b10011}
"""By a field's size, the polynomial that defines it. Bit i of an element is its coefficient of x^i."""

Check = tuple[tuple[int, int], ...]
"""A row of the matrix: each symbol that it reads, in rising order, with its nonzero factor."""


@dataclass(frozen=True, eq=False)
class CheckMatrix:
    field_size: int
    symbols: int
    checks: tuple[Check, ...] = field(repr=False)

    def __post_init__(self) -> None:
        check_sizes(self.field_size, self.symbols, len(self.checks))
        check_range("the number of the matrix's entries", sum(map(len, self.checks)), 1, limits.LDPC_EDGES)
        for check in self.checks:
            if not all(0 <= symbol < self.symbols and 0 < factor < self.field_size for symbol, factor in check):
                raise InputError("the parity-check matrix has an entry outside its columns or its field")

    @classmethod
    def from_stored(cls, stored: Json) -> Self:
        rows = zip(stored["checks"], stored["factors"], strict=True)
        checks = tuple(
            tuple((int(symbol), int(factor, 16)) for symbol, factor in zip(symbols, factors, strict=True))
            for symbols, factors in rows
        )
        return cls(int(stored["field_size"]), int(stored["symbols"]), checks)

    @property
    def stored(self) -> Json:
        """Each check's symbols, counted from 0, and its factors as one hexadecimal digit each."""
        return {
            "field_size": self.field_size,
            "symbols": self.symbols,
            "checks": [[symbol for symbol, _ in check] for check in self.checks],
            "factors": ["".join(f"{factor:x}" for _, factor in check) for check in self.checks],
        }

    @property
    def symbol_bits(self) -> int:
        return self.field_size.bit_length() - 1

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(json.dumps([self.field_size, self.symbols, self.checks]).encode()).hexdigest()

    # Points are hashed and compared for each batch, so the digest stands in for the entries.
    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CheckMatrix) and self.digest == other.digest


def check_sizes(field_size: int, symbols: int, checks: int) -> None:
    """Refuse a matrix whose encoder would take too long to find."""
    if field_size not in POLYNOMIALS:
        raise InputError(f"an LDPC code is over GF(2), GF(4), GF(8) or GF(16), not GF({field_size})")
    bits = field_size.bit_length() - 1
    check_range(f"the number of symbols of an LDPC code over GF({field_size})", symbols, 2, limits.LDPC_BITS // bits)
    most = min(limits.LDPC_CELLS // (symbols * bits * bits), limits.LDPC_BITS)
    check_range(f"the number of checks on {symbols:,} symbols", checks, 1, most)


@cache
def products(field_size: int) -> list[list[int]]:
    """Return the field's multiplication table.

    >>> products(4)
    [[0, 0, 0, 0], [0, 1, 2, 3], [0, 2, 3, 1], [0, 3, 1, 2]]
    """

    def product(left: int, right: int) -> int:
        result = 0
        while right:
            result ^= left * (right & 1)
            left, right = min(left << 1, left << 1 ^ POLYNOMIALS[field_size]), right >> 1
        return result

    return [[product(left, right) for right in range(field_size)] for left in range(field_size)]
