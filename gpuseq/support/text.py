"""Lines of a text file as people save it: compressed or not, with any line ends, in UTF-8 or UTF-16."""

import codecs
import io
import os
import re
import sys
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
ZIP_SIGNATURE = b"PK\x03\x04"
BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
"""The empty block that ends every BAM file (SAM specification, section 4.1.2)."""
# xopen would trust a file's ending before its content, so it is told the format. pzstd starts with a skippable frame.
_COMPRESSED: dict[bytes, Any] = {
    b"\x1f\x8b": "gz", b"BZh": "bz2", b"\xfd7zXZ": "xz", b"\x28\xb5\x2f\xfd": "zst", b"\x50\x2a\x4d\x18": "zst",
}  # fmt: skip
_NOT_TEXT = {
    b"\x89HDF": "an HDF5 file: results go after -o, and a FAST5 file must be basecalled first",
    b"\x8bPOD": "a POD5 file of raw signal: basecall it first",
    b"CRAM\x03": "a CRAM file: convert it with `samtools fastq`",
    ZIP_SIGNATURE: "a ZIP archive or a spreadsheet: unpack it, or save it as text",
    b"\xd0\xcf\x11\xe0": "an old Excel or Word file: save it as CSV or xlsx",
}
_outputs: list[Path] = []


class CutFileError(InputError):
    """A file ends too soon or is corrupt. What was read before this error is still of use to `restore`."""


class _CheckedSource(io.RawIOBase):
    """Passes on compressed bytes, and fails at the end if a BGZF file, such as BAM, lacks its last block.

    BGZF is a series of whole gzip streams, so no decompressor notices a cut between two of them.
    """

    def __init__(self, source: Any) -> None:
        head = source.peek(16)
        self._source, self._tail = source, b""
        self._is_bgzf = head[:4] == BGZF_END[:4] and head[12:14] == b"BC"

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._source.read1(len(buffer))
        if self._is_bgzf and not data and self._tail != BGZF_END:
            raise EOFError("its end-of-file block is missing")
        self._tail = (self._tail + data)[-len(BGZF_END) :]
        buffer[: len(data)] = data
        return len(data)


class _Decompressed(io.RawIOBase):
    """Passes on decompressed bytes, and turns the errors of the various decompressors into one."""

    def __init__(self, stream: Any, name: str) -> None:
        self._stream, self._name = stream, name

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            data = self._stream.read1(len(buffer))
        except Exception as error:  # each library behind xopen has an error class of its own
            if isinstance(error, MemoryError) or getattr(error, "strerror", None):
                raise
            raise CutFileError(f"{self._name}: the data is cut or corrupt ({error})") from None
        buffer[: len(data)] = data
        return len(data)


def name_of(path: Path | str) -> str:
    return "standard input" if str(path) == "-" else str(path)


def check_distinct(output: Path, name: str | Path) -> None:
    """Raise InputError if an input is the same file as an output, through links too. `-` is standard input."""
    try:
        same = os.path.samestat(output.stat(), os.fstat(sys.stdin.fileno()) if str(name) == "-" else os.stat(name))
    except (OSError, ValueError):
        same = Path(name).resolve() == output.resolve()
    if same:
        raise InputError(f"the output {output} is also an input: give another name")


@contextmanager
def being_replaced(output: Path) -> Iterator[None]:
    """Refuse meanwhile to read `output`, whichever option names it, for it would be lost."""
    _outputs.append(output)
    try:
        yield
    finally:
        _outputs.remove(output)


@contextmanager
def opened(path: Path | str, allow_zip: bool = False) -> Iterator[Any]:
    """Open a file's bytes, decompressed, as a stream that can peek. `-` is standard input."""
    for output in _outputs:
        check_distinct(output, path)
    try:
        with ExitStack() as stack:
            raw: Any = stack.enter_context(
                open(sys.stdin.fileno() if str(path) == "-" else path, "rb", closefd=str(path) != "-")
            )
            for signature, format in _COMPRESSED.items():
                if raw.peek(len(signature)).startswith(signature):
                    from xopen import xopen

                    source: Any = _CheckedSource(raw)
                    stream = stack.enter_context(xopen(source, "rb", format=format, threads=0))
                    raw = io.BufferedReader(_Decompressed(stream, name_of(path)))
            for signature, kind in _NOT_TEXT.items():
                if raw.peek(len(signature)).startswith(signature) and not (allow_zip and signature == ZIP_SIGNATURE):
                    raise InputError(f"{name_of(path)} is {kind}")
            yield raw
    except OSError as error:
        raise InputError(f"cannot read {name_of(path)}: {error.strerror or error}") from None


def lines_of(raw: Any, name: str) -> Iterator[tuple[int, str]]:
    """Yield line numbers and lines, without their ends. Bytes that are no text become U+FFFD."""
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
    """Return all the text of a small file."""
    lines, size = [], 0
    with opened(path) as raw:
        for _, line in lines_of(raw, name_of(path)):
            lines.append(line)
            size += max(len(line) + 1, 8)  # tiny lines cost time too
            if size > LARGEST_DOCUMENT:
                raise InputError(f"{name_of(path)} is larger than {LARGEST_DOCUMENT >> 20} MiB: is it the right file?")
    return "\n".join(lines) + "\n"


def name_of_several(files: list[str]) -> str:
    """Name some files for a message."""
    return ", ".join(map(name_of, files[:2])) + (f" and {len(files) - 2:,} more" if len(files) > 2 else "")


def without_comment(line: str) -> str:
    """Cut a line at its `#`. A spreadsheet's error, such as #REF! or #N/A, stays, so that its row cannot vanish."""
    return re.split(r"#(?![A-Z][A-Z/0-9]+[!?]|N/A)", line)[0]
