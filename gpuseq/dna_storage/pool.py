"""The pool file, version 1, and the layout of a strand's bits. docs/storage.md describes both; neither may change."""

import hashlib
import json
import os
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path

from gpuseq import Code
from gpuseq.errors import InputError
from gpuseq.files.atomic import replace_file
from gpuseq.files.code_file import POOL_KIND, code_document, code_in, read_json
from gpuseq.files.letters import spell
from gpuseq.files.outputs import check_place
from gpuseq.model import limits
from gpuseq.support.arrays import Array

VERSION = 1
CHECK_BITS = 32  # at least; bits that no whole byte of the payload fills join them
MOST_SOURCE_SYMBOLS, MOST_NUMBER_BITS = 56_403, 24  # in one block of RaptorQ


@dataclass(frozen=True, eq=False)
class Pool:
    size: int
    sha256: str
    """Of the file."""
    payload_bytes: int
    blocks: int
    """The file is cut into so many parts of one size, the last filled with zeros. Each has an outer code of its own."""
    number_bits: int
    """Of a packet's number in its block."""
    block_strands: int
    primers: str | None
    code: Code
    offset: Array

    @property
    def block_symbols(self) -> int:
        """Return the number of payloads in a block. It takes as many strands to restore it, and seldom one more."""
        return max(-(-self.size // (self.payload_bytes * self.blocks)), 1)

    @property
    def strands_needed(self) -> int:
        return self.blocks * self.block_symbols

    @property
    def strands(self) -> int:
        return self.blocks * self.block_strands

    @cached_property
    def _body_bits(self) -> int:
        return (self.blocks - 1).bit_length() + self.number_bits + 8 * self.payload_bytes

    @cached_property
    def _check_bits(self) -> int:
        return self.code.message_bits - self._body_bits

    def _hash(self, role: bytes, value: int, value_bits: int, bits: int) -> int:
        """Hash a value, keyed by the file's hash so that no strand of another file's pool passes."""
        digest = hashlib.shake_128(role + self.sha256.encode() + value.to_bytes(-(-value_bits // 8))).digest(
            -(-bits // 8)
        )
        return int.from_bytes(digest) >> (-bits % 8)

    def message(self, block: int, number: int, payload: bytes) -> int:
        """Return a packet's message: a check, and the body under a mask from the check, so that it looks random."""
        body = (block << self.number_bits | number) << 8 * self.payload_bytes | int.from_bytes(payload)
        check = self._hash(b"check", body, self._body_bits, self._check_bits)
        return check << self._body_bits | body ^ self._hash(b"mask", check, self._check_bits, self._body_bits)

    def packet(self, message: int) -> tuple[int, int, bytes] | None:
        """Return the block, number and payload in a message, or None if its check fails."""
        check, masked = divmod(message, 1 << self._body_bits)
        body = masked ^ self._hash(b"mask", check, self._check_bits, self._body_bits)
        index, payload = divmod(body, 1 << 8 * self.payload_bytes)
        block, number = divmod(index, 1 << self.number_bits)
        if block >= self.blocks or check != self._hash(b"check", body, self._body_bits, self._check_bits):
            return None
        return block, number, payload.to_bytes(self.payload_bytes)

    def text(self) -> str:
        head = {"format": POOL_KIND, "version": VERSION} | {name: getattr(self, name) for name in _STORED}
        code = code_document(self.code, spell(self.offset, "dna")).rstrip().replace("\n", "\n  ")
        return json.dumps(head | {"checksum": self.checksum}, indent=2)[:-2] + f',\n  "code": {code}\n}}\n'

    @property
    def checksum(self) -> str:
        parts = [*(getattr(self, name) for name in _STORED), self.code.digest, spell(self.offset, "dna")]
        return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:16]

    def is_sound(self) -> bool:
        return (
            0 <= self.size <= limits.STORED_BYTES
            and 0 < self.payload_bytes < 2**16
            and 0 < self.blocks <= max(self.size, 1)
            and 0 < self.number_bits <= MOST_NUMBER_BITS
            and self.block_symbols <= min(MOST_SOURCE_SYMBOLS, self.block_strands)
            and self.block_strands <= 2**self.number_bits
            and self._check_bits >= CHECK_BITS
            and self.code.alphabet == "dna"
        )


_STORED = [item.name for item in fields(Pool) if item.name not in ("code", "offset")]


def read_pool(path: str | os.PathLike[str]) -> Pool:
    document = read_json(Path(path))
    if not isinstance(document, dict) or document.get("format") != POOL_KIND:
        raise InputError(f"{path} is not a pool file; `gpuseq store --code-file` writes one")
    try:
        if int(document["version"]) > VERSION:
            raise InputError(f"its version, {document['version']}, is newer than this gpuseq's {VERSION}: upgrade it")
        code, offset = code_in(document["code"], Path(path))
        pool = Pool(**{name: document[name] for name in _STORED}, code=code, offset=offset)
        if pool.checksum != document["checksum"] or not pool.is_sound():
            raise InputError("it has been changed: its fields do not give its checksum")
    except KeyError as error:
        raise InputError(f"cannot use the pool file {path}: it lacks {error}") from None
    except (ValueError, TypeError, AttributeError, OverflowError) as error:
        raise InputError(f"cannot use the pool file {path}: {error}") from None
    return pool


def check_pool_path(path: Path, pool: Pool) -> None:
    """Refuse to overwrite another pool's file, since that pool's strands cannot be read without it."""
    check_place(path)
    try:
        same = not path.exists() or not path.stat().st_size or read_pool(path).checksum == pool.checksum
    except InputError:
        same = False
    if not same:
        raise InputError(f"{path} exists and is not the file of this pool, so it was left as it is: give another name")


def write_pool(path: Path, pool: Pool) -> None:
    check_pool_path(path, pool)
    replace_file(path.resolve(), pool.text().encode())
