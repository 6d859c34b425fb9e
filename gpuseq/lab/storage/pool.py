"""The pool file, and a strand's bits in each format. docs/storage.md describes both; neither may change."""

import hashlib
import json
import os
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np

from gpuseq import encode
from gpuseq.codes.convolutional import ConvolutionalCode
from gpuseq.errors import InputError
from gpuseq.files.atomic import replace_file
from gpuseq.files.code_file import POOL_KIND, code_document, code_in, read_json
from gpuseq.files.letters import spell
from gpuseq.files.outputs import check_place, check_text_name
from gpuseq.lab.storage import fountain, raptor
from gpuseq.model import limits
from gpuseq.support.arrays import Array

LONG_CHECK_BITS, SHORT_CHECK_BITS = 32, 12  # A strand's check has at least this many bits in formats 1 and 2.
MOST_SOURCE_SYMBOLS, MOST_NUMBER_BITS = 56_403, 24  # RaptorQ sets these limits for one block.


def short_hash(role: bytes, data: bytes, bits: int) -> int:
    """Return the first bits of SHAKE-128 of a word that names the hash's role, followed by the data."""
    return int.from_bytes(hashlib.shake_128(role + data).digest(-(-bits // 8))) >> (-bits % 8)


class Packet(NamedTuple):
    block: int
    number: int
    payload: int


@dataclass(frozen=True, eq=False, kw_only=True)
class Pool(ABC):
    version: ClassVar[int]
    stored: ClassVar[tuple[str, ...]]
    """The fields of the pool file, in their order."""
    rank_margin: ClassVar[int]
    """Packets beyond a block's payloads that it takes to solve the outer code in 99 cases of 100."""

    size: int
    sha256: str
    """Of the file."""
    blocks: int
    """The file is cut into so many parts of one size, the last filled with zeros. Each has an outer code of its own."""
    block_strands: int
    primers: str | None
    code: ConvolutionalCode
    offset: Array

    @property
    @abstractmethod
    def payload_size(self) -> int:
        """Return the bits of a payload."""

    @property
    @abstractmethod
    def check_bits(self) -> int:
        """Return the bits of a strand's check."""

    @abstractmethod
    def message(self, block: int, number: int, payload: int) -> int:
        """Return a packet's message, which looks random whatever the file."""

    @abstractmethod
    def packet(self, message: int) -> Packet | None:
        """Return the packet in a message, or None if its check fails."""

    @abstractmethod
    def solve(self, packets: Sequence[tuple[int, int]]) -> int | None:
        """Return a block's bits from numbers and payloads, the surest first, or None if they do not suffice."""

    @property
    def block_symbols(self) -> int:
        """Return the number of payloads in a block."""
        return max(-(-8 * self.size // (self.payload_size * self.blocks)), 1)

    @property
    def block_needs(self) -> int:
        """Return the number of strands that restore a block."""
        return self.block_symbols + self.rank_margin

    @property
    def strands_needed(self) -> int:
        return self.blocks * self.block_needs

    @property
    def strands(self) -> int:
        return self.blocks * self.block_strands

    def codewords(self, messages: Sequence[int]) -> Array:
        """Return the strands of these messages as [strand, letter], without primers."""
        bits = self.code.message_bits
        packed = np.frombuffer(b"".join(message.to_bytes(-(-bits // 8)) for message in messages), np.uint8)
        rows = np.unpackbits(packed.reshape(len(messages), -1), axis=1)[:, -bits:]
        return encode(self.code, rows, offset=self.offset)

    def joined(self, blocks: Sequence[int]) -> bytes:
        """Return the file that the blocks' bits make. Its hash is yet to be checked."""
        bits, parts, carry, carried = self.block_symbols * self.payload_size, [], 0, 0
        for block in blocks:
            whole, carried = divmod(carried + bits, 8)
            part, carry = divmod(carry << bits | block, 1 << carried)
            parts.append(part.to_bytes(whole))
        return b"".join(parts)[: self.size]

    def _hash(self, role: bytes, value: int, value_bits: int, bits: int) -> int:
        """Hash a value, keyed by the file's hash so that the strands of another file's pool fail their check."""
        return short_hash(role + self.sha256.encode(), value.to_bytes(-(-value_bits // 8)), bits)

    def text(self) -> str:
        head = {"format": POOL_KIND, "version": self.version} | {name: getattr(self, name) for name in self.stored}
        code = code_document(self.code, spell(self.offset, "dna")).rstrip().replace("\n", "\n  ")
        return json.dumps(head | {"checksum": self.checksum}, indent=2)[:-2] + f',\n  "code": {code}\n}}\n'

    @property
    def checksum(self) -> str:
        parts = [*(getattr(self, name) for name in self.stored), self.code.digest, spell(self.offset, "dna")]
        return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:16]

    def is_sound(self) -> bool:
        return (
            0 <= self.size <= limits.STORED_BYTES
            and 0 < self.payload_size < self.code.message_bits
            and 0 < self.blocks <= max(8 * self.size, 1)
            and self.block_needs <= self.block_strands
            and self.code.alphabet == "dna"
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class RaptorPool(Pool):
    """Format 1, which is only read: a long check, payloads of whole bytes, and RaptorQ, which takes no wrong packet."""

    version, rank_margin = 1, 0
    stored = "size", "sha256", "payload_bytes", "blocks", "number_bits", "block_strands", "primers"

    payload_bytes: int
    number_bits: int
    """Of a packet's number in its block."""

    @property
    def payload_size(self) -> int:
        return 8 * self.payload_bytes

    @cached_property
    def _body_bits(self) -> int:
        return (self.blocks - 1).bit_length() + self.number_bits + self.payload_size

    @cached_property
    def check_bits(self) -> int:
        return self.code.message_bits - self._body_bits

    def message(self, block: int, number: int, payload: int) -> int:
        body = (block << self.number_bits | number) << self.payload_size | payload
        check = self._hash(b"check", body, self._body_bits, self.check_bits)
        return check << self._body_bits | body ^ self._hash(b"mask", check, self.check_bits, self._body_bits)

    def packet(self, message: int) -> Packet | None:
        check, masked = divmod(message, 1 << self._body_bits)
        body = masked ^ self._hash(b"mask", check, self.check_bits, self._body_bits)
        index, payload = divmod(body, 1 << self.payload_size)
        block, number = divmod(index, 1 << self.number_bits)
        if block >= self.blocks or check != self._hash(b"check", body, self._body_bits, self.check_bits):
            return None
        return Packet(block, number, payload)

    def solve(self, packets: Sequence[tuple[int, int]]) -> int | None:
        given = ((number, payload.to_bytes(self.payload_bytes)) for number, payload in packets)
        part = raptor.block_of(given, self.payload_bytes, self.block_symbols)
        return None if part is None else int.from_bytes(part)

    def is_sound(self) -> bool:
        return (
            super().is_sound()
            and 0 < self.number_bits <= MOST_NUMBER_BITS
            and self.block_symbols <= MOST_SOURCE_SYMBOLS
            and self.block_strands <= 2**self.number_bits
            and self.check_bits >= LONG_CHECK_BITS
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class FountainPool(Pool):
    """Format 2: a short check, payloads of any number of bits, and an outer code that survives wrong packets."""

    version, rank_margin = 2, fountain.RANK_MARGIN
    stored = "size", "sha256", "payload_bits", "blocks", "index_bits", "block_strands", "primers"

    payload_bits: int
    index_bits: int
    """Of a packet's index, which is its number times `blocks`, plus its block."""

    @property
    def payload_size(self) -> int:
        return self.payload_bits

    @cached_property
    def check_bits(self) -> int:
        return self.code.message_bits - self.payload_bits - self.index_bits

    def message(self, block: int, number: int, payload: int) -> int:
        index = number * self.blocks + block
        check, masked = divmod(self._check_and_mask(index) ^ payload, 1 << self.payload_bits)
        return ((check << self.index_bits | index) ^ self._head_mask(masked)) << self.payload_bits | masked

    def packet(self, message: int) -> Packet | None:
        head, masked = divmod(message, 1 << self.payload_bits)
        check, index = divmod(head ^ self._head_mask(masked), 1 << self.index_bits)
        expected, payload = divmod(self._check_and_mask(index) ^ masked, 1 << self.payload_bits)
        return Packet(index % self.blocks, index // self.blocks, payload) if check == expected else None

    def _check_and_mask(self, index: int) -> int:
        return self._hash(b"index", index, self.index_bits, self.check_bits + self.payload_bits)

    def _head_mask(self, masked: int) -> int:
        return self._hash(b"head", masked, self.payload_bits, self.check_bits + self.index_bits)

    def payloads(self, data: bytes, block: int, count: int) -> Iterator[int]:
        """Yield the payloads of a block's packets, from number 0 to `count` − 1."""
        size = self.block_symbols * self.payload_bits
        first, skipped = divmod(block * size, 8)
        part = data[first : first + size // 8 + 2].ljust(size // 8 + 2, b"\0")
        bits = np.unpackbits(np.frombuffer(part, np.uint8))[skipped : skipped + size].reshape(-1, self.payload_bits)
        for start in range(0, count, fountain.BATCH):
            yield from fountain.payloads(bits, range(start, min(start + fountain.BATCH, count)))

    def solve(self, packets: Sequence[tuple[int, int]]) -> int | None:
        bits = fountain.block_of(packets, self.payload_bits, self.block_symbols)
        return None if bits is None else int.from_bytes(np.packbits(bits).tobytes()) >> (-bits.size % 8)

    def determine_a_block(self, numbers: Sequence[int]) -> bool:
        """Say whether the packets that `store` has chosen for a block suffice, if all of them are read."""
        # With 64 spare rows, the chance of too low a rank is not worth an elimination.
        return len(numbers) >= self.block_symbols + 64 or fountain.have_full_rank(numbers, self.block_symbols)

    def is_sound(self) -> bool:
        return (
            super().is_sound()
            and 0 < self.index_bits <= 48
            and self.block_symbols <= fountain.MOST_SYMBOLS
            and self.strands <= 2**self.index_bits
            and self.check_bits >= SHORT_CHECK_BITS
        )


FORMATS: dict[int, type[Pool]] = {1: RaptorPool, 2: FountainPool}


def read_pool(path: str | os.PathLike[str]) -> Pool:
    document = read_json(Path(path))
    if not isinstance(document, dict) or document.get("format") != POOL_KIND:
        raise InputError(f"{path} is not a pool file; `gpuseq store --code-file` writes one")
    try:
        if (version := int(document["version"])) > max(FORMATS):
            raise InputError(f"its version, {version}, is newer than this gpuseq's {max(FORMATS)}: upgrade it")
        code, offset = code_in(document["code"], Path(path))
        kind = FORMATS[max(version, 1)]
        fields = {name: _whole_if_it_is(document[name]) for name in kind.stored}
        pool = kind(**fields, code=code, offset=offset)
        if pool.checksum != document["checksum"] or not pool.is_sound():
            raise InputError("it has been changed: its fields do not give its checksum")
    except KeyError as error:
        raise InputError(f"cannot use the pool file {path}: it lacks {error}") from None
    except (ValueError, TypeError, AttributeError, OverflowError) as error:
        raise InputError(f"cannot use the pool file {path}: {error}") from None
    return pool


def _whole_if_it_is(value: Any) -> Any:
    """Read 120.0 as 120, for some programs write every number of a JSON file so."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def check_pool_path(path: Path, pool: Pool) -> None:
    """Refuse to overwrite another pool's file, since that pool's strands cannot be read without it."""
    check_place(path)
    check_text_name(path)
    try:
        same = not path.exists() or not path.stat().st_size or read_pool(path).checksum == pool.checksum
    except InputError:
        same = False
    if not same:
        raise InputError(f"{path} exists and is not the file of this pool, so it was left as it is: give another name")


def write_pool(path: Path, pool: Pool) -> None:
    check_pool_path(path, pool)
    replace_file(path.resolve(), pool.text().encode())
