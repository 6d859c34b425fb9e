"""A cyclic redundancy check as the outer code. It detects errors, and picks the right word from a decoder's list."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import TYPE_CHECKING, ClassVar

from gpuseq.errors import check_range
from gpuseq.model.code import InnerDecoder
from gpuseq.model.decoder import BaseDecoder
from gpuseq.model.outer_decoder import OuterDecoder
from gpuseq.model.part import Json

if TYPE_CHECKING:
    from gpuseq.support.arrays import Array

MOST_CHECK_BITS = 32
# The usual polynomials, with their leading term: those of ATM, CCITT, OpenPGP and Ethernet
STANDARD = {8: 0x107, 16: 0x11021, 24: 0x1864CFB, 32: 0x104C11DB7}


@dataclass(frozen=True)
class Crc:
    """The message, first bit highest, is followed by the remainder of its product with x^check_bits."""

    check_bits: int
    message_bits: int

    gives_priors: ClassVar[bool] = False
    needs_file: ClassVar[bool] = False

    def __post_init__(self) -> None:
        check_range("the number of bits of a CRC", self.check_bits, 1, MOST_CHECK_BITS)

    @property
    def name(self) -> str:
        return f"crc:{self.check_bits}"

    @property
    def coded_bits(self) -> int:
        return self.message_bits + self.check_bits

    @property
    def digest(self) -> str:
        return f"crc {polynomial(self.check_bits):x}"

    @property
    def stored(self) -> Json:
        return {"crc": self.check_bits, "bits": self.message_bits}

    def encode(self, messages: Array) -> Array:
        import numpy as np

        checks = self._remainders(np.packbits(messages, axis=-1, bitorder="little"))
        check_bits = checks[:, None] >> np.arange(self.check_bits - 1, -1, -1, dtype=np.uint32) & 1
        return np.concatenate([messages, check_bits.astype(np.uint8)], axis=1)

    def inner_decoder(self, decoder: BaseDecoder) -> BaseDecoder:
        return decoder.with_list()

    def decode(self, inner: InnerDecoder, decoder: OuterDecoder, stop: Array) -> tuple[Array, Array, Array]:
        """Take the best word of the list that passes, or else the decoder's own decision.

        A rival passes once in 2^check_bits times, so the check adds that many bits to a word's lead.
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


@lru_cache(maxsize=16)
def _byte_tables(crc: Crc) -> Array:
    """Return uint32 [byte of the word, its value]: what that byte adds to the remainder."""
    import numpy as np

    divisor, power, of_bits = polynomial(crc.check_bits), 1, np.zeros(-(-crc.coded_bits // 8) * 8, np.uint32)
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
        result = int("0".join(f"{result:b}"), 2) << int(digit)  # squaring puts a zero between the coefficients
        while (excess := result.bit_length() - modulus.bit_length()) >= 0:
            result ^= modulus << excess
    return result
