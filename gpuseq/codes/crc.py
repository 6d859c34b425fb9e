"""A cyclic redundancy check as the outer code. It detects errors, and picks the right word from a decoder's list."""

from __future__ import annotations

import itertools
import re
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import TYPE_CHECKING, ClassVar

from gpuseq.errors import InputError, check_range
from gpuseq.model.code import InnerDecoder
from gpuseq.model.decoder import BaseDecoder
from gpuseq.model.outer_decoder import OuterDecoder
from gpuseq.model.part import Json
from gpuseq.support.values import whole

if TYPE_CHECKING:
    from gpuseq.support.arrays import Array

MOST_CHECK_BITS = 32
# These are the polynomials of ATM, CCITT, OpenPGP and Ethernet, with their leading terms.
STANDARD = {8: 0x107, 16: 0x11021, 24: 0x1864CFB, 32: 0x104C11DB7}
OTHER_STANDARDS = 0x18005, 0x11EDC6F41  # These are IBM's and Castagnoli's.


@dataclass(frozen=True)
class Crc:
    """The message, first bit highest, is followed by the remainder of its product with x^check_bits."""

    divisor: int
    """The polynomial, with its leading term. Bit i is its coefficient of x^i."""
    message_bits: int

    gives_priors: ClassVar[bool] = False
    needs_file: ClassVar[bool] = False
    runs_on_device: ClassVar[bool] = False
    settings: ClassVar[Json] = {}

    def __post_init__(self) -> None:
        check_range("the number of bits of a CRC", self.check_bits, 1, MOST_CHECK_BITS)

    @classmethod
    def from_stored(cls, stored: Json) -> Crc:
        return cls(int(stored.get("polynomial") or read_divisor(str(stored["crc"]))), int(stored["bits"]))

    @property
    def check_bits(self) -> int:
        return self.divisor.bit_length() - 1

    @property
    def is_usual(self) -> bool:
        return self.divisor == polynomial(self.check_bits)

    @property
    def name(self) -> str:
        return f"crc:{self.check_bits}" + f",{self.divisor - (1 << self.check_bits):#x}" * (not self.is_usual)

    @property
    def coded_bits(self) -> int:
        return self.message_bits + self.check_bits

    @property
    def digest(self) -> str:
        return f"crc {self.divisor:x}"

    @property
    def stored(self) -> Json:
        sizes = {"crc": self.check_bits, "bits": self.message_bits}
        return sizes if self.is_usual else sizes | {"polynomial": self.divisor}

    def encode(self, messages: Array) -> Array:
        import numpy as np

        checks = self._remainders(np.packbits(messages, axis=-1, bitorder="little"))
        check_bits = checks[:, None] >> np.arange(self.check_bits - 1, -1, -1, dtype=np.uint32) & 1
        return np.concatenate([messages, check_bits.astype(np.uint8)], axis=1)

    def inner_decoder(self, decoder: BaseDecoder) -> BaseDecoder:
        return decoder.with_list()

    def decode(self, inner: InnerDecoder, decoder: OuterDecoder, stop: Array) -> tuple[Array, Array, Array]:
        """Take the best word of the list that passes, or else the decoder's own decision.

        A rival passes once in 2^check_bits times, so the check adds that many bits to a word's margin.
        """
        import numpy as np

        output = inner(np.arange(inner.frames))
        words, leads, in_use = output.bits, output.leads, output.scores > -np.inf
        passes = output.finished & (self._remainders(np.packbits(words == 1, axis=-1, bitorder="little")) == 0)
        failed = np.flatnonzero(~passes & in_use.any(axis=1))
        listed = output.alternatives[failed].view(np.uint8)
        passing = in_use[failed] & (self._remainders(listed) == 0)
        for slot, entries, entry_passes in zip(failed, listed, passing, strict=True):
            if entry_passes.any():
                words[slot] = np.unpackbits(entries[entry_passes.argmax()], bitorder="little")[: self.coded_bits]
                passes[slot], scores = True, output.scores[slot]
                leads[slot] = scores[entry_passes.argmax()] - np.logaddexp2.reduce(scores)
        return words[:, : self.message_bits], passes, leads + self.check_bits

    def _remainders(self, packed: Array) -> Array:
        """Return the remainder of each word, given as bytes [..., byte]. A word that is cut short ends in zeros."""
        import numpy as np

        remainders = np.zeros(packed.shape[:-1], np.uint32)
        for table, column in zip(_byte_tables(self), np.moveaxis(packed, -1, 0), strict=False):
            remainders ^= table[column]
        return remainders


def read_divisor(text: str) -> int:
    """Read what follows `crc:`, which is a number of bits, a polynomial, or both.

    >>> {read_divisor(text) for text in ("16", "16,0x1021", "0x11021", "x^16 + x^12 + x^5 + 1", "0b10001000000100001")}
    {69665}
    """
    spelt = re.sub(r"\s|[{}]", "", text.lower().replace("**", "^"))
    if found := re.fullmatch(r"(?:([0-9]{1,9})[,:])?(0x[0-9a-f]{1,20}|0b[01]{1,80})", spelt):
        divisor = int(found[2], 0)
        if found[1]:
            check_range("the number of bits of a CRC", bits := int(found[1]), 1, MOST_CHECK_BITS)
            if divisor >> bits > 1:
                raise InputError(f"the polynomial {found[2]} has a higher degree than the {bits} bits of this CRC")
            divisor |= 1 << bits
        elif found[2].startswith("0x"):
            divisor = _known_divisor(divisor, len(found[2]) - 2)
    elif re.fullmatch(r"(1|[xd](\^[0-9]{1,2})?)(\+(1|[xd](\^[0-9]{1,2})?))+", spelt):
        powers = [0 if term == "1" else int(term[2:] or 1) for term in spelt.split("+")]
        if len(set(powers)) < len(powers):
            raise InputError(f"the polynomial {text.strip()} has a term twice")
        divisor = sum(1 << power for power in powers)
    else:
        bits = whole("the bits of the CRC, as in crc:16, crc:16,0x8005 or crc:x^4+x+1", text)
        check_range("the number of bits of a CRC", bits, 1, MOST_CHECK_BITS)
        return polynomial(bits)
    if not divisor & 1:
        raise InputError(
            f"the polynomial of crc:{text.strip()} lacks the term 1: is it reversed, or in Koopman's notation?"
        )
    return divisor


def _known_divisor(value: int, digits: int) -> int:
    """Read a bare hexadecimal number. Tables leave out its leading term and books do not, so it must be a known one."""
    for divisor in (*STANDARD.values(), *OTHER_STANDARDS):
        if value == divisor or (value == divisor - (1 << 4 * digits) and divisor >> 4 * digits == 1):
            return divisor
    raise InputError(
        f"crc:{value:#x} does not show whether its leading term is left out: give the bits too, as "
        f"crc:{max(value.bit_length() - 1, 1)},{value:#x} if it is there, "
        f"or such as crc:{4 * digits},{value:#x} if it is not"
    )


@lru_cache(maxsize=16)
def _byte_tables(crc: Crc) -> Array:
    """Return uint32 [byte of the word, its value]: what that byte adds to the remainder."""
    import numpy as np

    divisor, power, of_bits = crc.divisor, 1, np.zeros(-(-crc.coded_bits // 8) * 8, np.uint32)
    for bit in reversed(range(crc.coded_bits)):
        of_bits[bit], power = power, min(power << 1, power << 1 ^ divisor)
    has_bit = np.arange(256)[:, None] >> np.arange(8) & 1
    return np.asarray(np.bitwise_xor.reduce(of_bits.reshape(-1, 1, 8) * has_bit.astype(np.uint32), axis=2))


@cache
def polynomial(degree: int) -> int:
    """Return the standard polynomial of this degree, or else the primitive one with the lowest value.

    >>> [hex(polynomial(degree)) for degree in (1, 4, 8, 10)]
    ['0x3', '0x13', '0x107', '0x409']
    """
    if degree in STANDARD:
        return STANDARD[degree]
    order = (1 << degree) - 1
    small = [factor for factor in range(1, int(order**0.5) + 1) if order % factor == 0]
    proper_divisors = {divisor for factor in small for divisor in (factor, order // factor)} - {order}
    return next(
        candidate
        for candidate in itertools.count(order + 2, 2)
        if _power_of_x(order, candidate) == 1
        and all(_power_of_x(divisor, candidate) != 1 for divisor in proper_divisors)
    )


def _power_of_x(exponent: int, modulus: int) -> int:
    """Return x^exponent modulo a polynomial over GF(2), by squaring."""
    result = 1
    for digit in f"{exponent:b}":
        result = int("0".join(f"{result:b}"), 2) << int(digit)  # Squaring puts zeros between the coefficients.
        while (excess := result.bit_length() - modulus.bit_length()) >= 0:
            result ^= modulus << excess
    return result
