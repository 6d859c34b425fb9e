"""Lines of a text file as people save it: compressed or not, with any line ends, in UTF-8 or UTF-16."""

import bz2
import codecs
import gzip
import io
import lzma
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from gpuseq.errors import InputError
from gpuseq.support.notes import Ticker, tell

LONGEST_LINE = 2**23
LONGEST_BLANK = 10**6  # characters of blank lines in a row
LARGEST_DOCUMENT = 2**25
SPACING = " \t,;\u00a0"
_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_NOT_TEXT = {
    b"\x89HDF": "an HDF5 file: results go after -o, and a FAST5 file must be basecalled first",
    b"\x8bPOD": "a POD5 file of raw signal: basecall it first",
    b"CRAM\x03": "a CRAM file: convert it with `samtools fastq`",
    b"PK\x03\x04": "a ZIP archive or a spreadsheet: unpack it, or save it as text",
    b"\x28\xb5\x2f\xfd": "compressed by zstd: unpack it first",
}


def name_of(path: Path | str) -> str:
    return "standard input" if str(path) == "-" else str(path)


@contextmanager
def opened(path: Path | str) -> Iterator[Any]:
    """The file's bytes, decompressed, as a stream that can peek. `-` is standard input."""
    try:
        with ExitStack() as stack:
            raw: Any = stack.enter_context(
                open(sys.stdin.fileno() if str(path) == "-" else path, "rb", closefd=str(path) != "-")
            )
            for signature, module in _COMPRESSED.items():
                if raw.peek(len(signature)).startswith(signature):
                    raw = stack.enter_context(module.open(raw))
            for signature, kind in _NOT_TEXT.items():
                if raw.peek(len(signature)).startswith(signature):
                    raise InputError(f"{name_of(path)} is {kind}")
            yield raw
    except (EOFError, zlib.error, lzma.LZMAError, OSError) as error:
        if cause := getattr(error, "strerror", None):
            raise InputError(f"cannot read {name_of(path)}: {cause}") from None
        raise InputError(f"{name_of(path)}: the data is cut or corrupt ({error})") from None


def lines_of(raw: Any, name: str) -> Iterator[tuple[int, str]]:
    """Line numbers and lines, without their ends. Bytes that are no text become U+FFFD."""
    wide = raw.peek(2)[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    number = blank = unreported = 0
    ticker = Ticker()
    with io.TextIOWrapper(raw, "utf-16" if wide else "utf-8", errors="replace") as text:
        while line := text.readline(LONGEST_LINE):
            number, size = number + 1, len(line)
            line = line.rstrip("\n\x1a").lstrip("\ufeff")  # joined files have a mark in the middle
            blank = 0 if line.strip().strip(SPACING) else blank + size
            if size == LONGEST_LINE:
                raise InputError(f"{name}, line {number}: longer than {LONGEST_LINE:,} characters")
            if blank > LONGEST_BLANK:
                raise InputError(f"{name}, line {number}: over {LONGEST_BLANK:,} characters of blank lines in a row")
            if (unreported := unreported + size) > 2**14:
                unreported = 0
                if ticker.due():
                    tell(f"reading {name}: {number:,} lines so far")
            yield number, line


def read_document(path: Path | str) -> str:
    """All of a small file."""
    lines, size = [], 0
    with opened(path) as raw:
        for _, line in lines_of(raw, name_of(path)):
            lines.append(line)
            size += max(len(line) + 1, 8)  # tiny lines cost time too
            if size > LARGEST_DOCUMENT:
                raise InputError(f"{name_of(path)} is larger than {LARGEST_DOCUMENT >> 20} MiB: is it the right file?")
    return "\n".join(lines) + "\n"
