"""The label of a pool: a few strands that hold all that the pool file does. docs/storage.md describes the format.

A reader knows neither the primers nor the strands' length. So a label strand has a fixed marker at each end, by which
it is found in any read, and between those a word of a code that follows from its length alone. None of this may change.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from gpuseq import encode
from gpuseq.codes.convolutional import ConvolutionalCode
from gpuseq.codes.offset import offset_symbols
from gpuseq.errors import InputError
from gpuseq.files.letters import parse_symbols, spell
from gpuseq.lab.storage import fountain
from gpuseq.lab.storage.pool import FountainPool, short_hash
from gpuseq.lab.storage.screen import Screen
from gpuseq.support.arrays import Array

VERSION = 1
# The markers are half G and C, and have no run and no palindrome of four letters.
START: str = "TCAGACGATACG"
END: str = "GTGCTATGTCAC"
FRAME_LETTERS = len(START + END) + 2  # A free letter outside each marker keeps it from making a run with a primer.
CHECK_BITS, TAG_BITS, NUMBER_BITS = 12, 20, 16
HEAD_BITS = CHECK_BITS + TAG_BITS + NUMBER_BITS
SHORTEST_WORD = HEAD_BITS + 24
SHORTEST_STRAND = SHORTEST_WORD + FRAME_LETTERS
LONGEST_NAME = 64
FIELD_BYTES = {"size": 4, "bits": 2, "payload_bits": 2, "blocks": 2, "index_bits": 1, "block_strands": 3}
PRIMER_CODES = "-ACMGRSVTWYHKDBN"  # The place of a code is the sum of 1 for A, 2 for C, 4 for G and 8 for T.
MOST_BYTES = 1 + 32 + sum(FIELD_BYTES.values()) + 2 * 101 + 1 + LONGEST_NAME
SPARE_PACKETS = 9  # Where the file has just enough strands left, its label still has this many to spare.
LEAST_SHARE, MOST_FOR_SHARE = 1 / 500, 200  # A large pool gets this share of label strands, up to 200, for thin reads.


class LabelPacket(NamedTuple):
    tag: int
    """A short hash of the label, which tells apart the labels in one tube."""
    number: int
    payload: int


def checked_name(name: str) -> str:
    if not name.isprintable() or len(name.encode()) > LONGEST_NAME:
        raise InputError(f"the name {name!r} must be printable text of at most {LONGEST_NAME} bytes")
    return name


@lru_cache(maxsize=64)
def code_of_words(letters: int) -> ConvolutionalCode:
    """Return the code between the markers. It has one bit for each letter."""
    return ConvolutionalCode("random:0", alphabet="dna", length=letters, bits=letters)


def _check_and_mask(tag: int, number: int, payload_bits: int) -> int:
    return short_hash(b"label index", tag.to_bytes(3) + number.to_bytes(2), CHECK_BITS + payload_bits)


def _head_mask(masked: int, payload_bits: int) -> int:
    return short_hash(b"label head", masked.to_bytes(-(-payload_bits // 8)), HEAD_BITS)


def message_of(packet: LabelPacket, bits: int) -> int:
    """Return the message of `bits` bits that holds a packet. It looks random, so that strands pass the screen."""
    size = bits - HEAD_BITS
    check, masked = divmod(_check_and_mask(packet.tag, packet.number, size) ^ packet.payload, 1 << size)
    head = (check << TAG_BITS | packet.tag) << NUMBER_BITS | packet.number
    return (head ^ _head_mask(masked, size)) << size | masked


def packet_in(message: int, bits: int) -> LabelPacket | None:
    """Return the packet in a message, or None if its check fails."""
    head, masked = divmod(message, 1 << (size := bits - HEAD_BITS))
    rest, number = divmod(head ^ _head_mask(masked, size), 1 << NUMBER_BITS)
    check, tag = divmod(rest, 1 << TAG_BITS)
    expected, payload = divmod(_check_and_mask(tag, number, size) ^ masked, 1 << size)
    return LabelPacket(tag, number, payload) if check == expected else None


@dataclass(frozen=True)
class Label:
    pool: FountainPool
    name: str
    """Empty if the user gave none. It is only ever shown or compared."""

    def __str__(self) -> str:
        return f"{self.pool.sha256[:12]}{f' {self.name!r}' if self.name else ''} of {self.pool.size:,} bytes"

    @cached_property
    def content(self) -> bytes:
        fields = vars(self.pool) | {"bits": self.pool.code.message_bits}
        parts = [bytes([VERSION]), bytes.fromhex(self.pool.sha256)]
        parts += [fields[name].to_bytes(size) for name, size in FIELD_BYTES.items()]
        for primer in (self.pool.primers or ",").split(","):
            digits = "".join(f"{PRIMER_CODES.index(code):x}" for code in primer)
            parts += [bytes([len(primer)]), bytes.fromhex(digits + "0" * (len(primer) % 2))]
        return b"".join([*parts, bytes([len(self.name.encode())]), self.name.encode()])

    @property
    def tag(self) -> int:
        return short_hash(b"label", self.content, TAG_BITS)

    @property
    def _word_letters(self) -> int:
        return self.pool.code.symbols - FRAME_LETTERS

    @property
    def _symbols(self) -> int:
        return math.ceil(8 * len(self.content) / (self._word_letters - HEAD_BITS))

    @property
    def count(self) -> int:
        """Return the number of its strands. It survives the loss of as large a share of them as the file does."""
        as_safe = math.ceil((self._symbols + SPARE_PACKETS) * self.pool.strands / self.pool.strands_needed)
        return max(as_safe, min(round(LEAST_SHARE * self.pool.strands), MOST_FOR_SHARE))

    def strands(self, screen: Screen) -> list[str]:
        """Return its strands without primers, or none if too few of them pass the screen."""
        letters, found = self._word_letters, dict[int, str]()
        bits = np.unpackbits(np.frombuffer(self.content, np.uint8), count=self._symbols * (letters - HEAD_BITS))
        markers = [np.tile(parse_symbols(marker, "dna", "a marker"), (256, 1)) for marker in (START, END)]
        for first in range(0, 2**NUMBER_BITS, 256):
            numbers = range(first, first + 256)
            payloads = fountain.payloads(bits.reshape(self._symbols, -1), numbers)
            packets = (LabelPacket(self.tag, *packet) for packet in zip(numbers, payloads, strict=True))
            messages = [list(map(int, f"{message_of(packet, letters):0{letters}b}")) for packet in packets]
            words, free = encode(code_of_words(letters), messages), np.arange(256, dtype=np.uint8)[:, None]
            rows = np.hstack([free % 4, markers[0], words, markers[1], free // 4 % 4])
            found |= {first + row: spell(rows[row], "dna") for row in np.flatnonzero(screen.passes(rows)).tolist()}
            if len(found) >= self.count:
                chosen = list(found)[: self.count]
                return [found[number] for number in chosen] * fountain.have_full_rank(chosen, self._symbols)
            if first >= 4096 and not found:  # The markers themselves break a constraint.
                break
        return []


def label_from(packets: Sequence[LabelPacket], word_letters: int) -> Label | None:
    """Solve for the label that packets of one tag hold, or return None if they do not suffice."""
    size, given = word_letters - HEAD_BITS, [packet[1:] for packet in packets]
    # The number of payloads is not known, so each is tried. The tag shows which is right.
    for symbols in range(1, min(len(packets), math.ceil(8 * MOST_BYTES / size)) + 1):
        bits = fountain.block_of(given, size, symbols)
        if bits is not None and (label := _parsed(bits, word_letters + FRAME_LETTERS, packets[0].tag)):
            return label
    return None


def _parsed(bits: Array, length: int, tag: int) -> Label | None:
    data, place = np.packbits(bits).tobytes(), 0

    def take(count: int) -> bytes:
        nonlocal place
        return data[place : (place := place + count)].ljust(count, b"\0")

    version, sha256, primers = take(1)[0], take(32).hex(), []
    fields = {name: int.from_bytes(take(size)) for name, size in FIELD_BYTES.items()}
    for _ in ("front", "back"):
        letters = take(1)[0]
        primers.append("".join(PRIMER_CODES[int(digit, 16)] for digit in take(-(-letters // 2)).hex()[:letters]))
    name = take(take(1)[0])
    if version != VERSION or short_hash(b"label", data[:place], TAG_BITS) != tag:
        return None
    try:
        code = ConvolutionalCode("random:0", alphabet="dna", length=length, bits=fields.pop("bits"))
    except InputError:
        return None
    text = ",".join(primers) if any(primers) else None
    pool = FountainPool(sha256=sha256, primers=text, code=code, offset=offset_symbols(code), **fields)
    return Label(pool, name.decode(errors="replace")) if pool.is_sound() else None
