"""Reads text files as people save them: compressed or not, with any line ends, in UTF-8 or UTF-16."""

import codecs
import io
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from gpuseq.errors import InputError
from gpuseq.support.notes import Ticker, tell

# These limits, in characters, end the reading of a wrong or endless file quickly.
LONGEST_LINE = 2**23
LONGEST_BLANK_RUN = 10**6
LARGEST_DOCUMENT = 2**25
_LEAST_LINE_SIZE = 8  # A shorter line counts as this long, since each line costs time.
_CHARACTERS_BETWEEN_TICKS = 2**14

SPACING = " \t,;\u00a0"
"""These characters may stand between the symbols of a line."""

before_opening: list[Callable[[Path | str], None]] = []
"""Each of these functions is called with every file that is about to be read, and may refuse it by raising."""


class CutFileError(InputError):
    """A file ends too soon or is corrupt. What was read before this error is still of use to `restore`."""


def name_of(path: Path | str) -> str:
    """Return a file's name for a message."""
    return "standard input" if str(path) == "-" else str(path)


def name_of_several(files: list[str]) -> str:
    """Name some files for a message."""
    return ", ".join(map(name_of, files[:2])) + (f" and {len(files) - 2:,} more" if len(files) > 2 else "")


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Turn the errors of the system and of the decompressors into errors that name the file."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Each library behind xopen has an error class of its own.
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"cannot read {name}: {error.strerror}") from None
        raise CutFileError(f"{name}: the data is cut or corrupt ({error})") from None


@contextmanager
def opened(path: Path | str, wrap: Callable[[Any], Any] = lambda file: file) -> Iterator[Any]:
    """Open a file's bytes, decompressed, as a stream that can peek. `-` is standard input.

    The bytes are read through the stream that `wrap` makes of the file, before they are decompressed.
    """
    from xopen import xopen

    for check in before_opening:
        check(path)
    with ExitStack() as stack:
        with reading(name_of(path)):
            descriptor = sys.stdin.fileno() if str(path) == "-" else stack.enter_context(open(path, "rb")).fileno()
            # A file without a name makes xopen go by its content. Only what pzstd writes needs its ending to be known.
            file: Any = stack.enter_context(open(descriptor, "rb", closefd=False))
            format: Any = "zst" if str(path).endswith(".zst") else None
            stream: Any = stack.enter_context(xopen(wrap(file), "rb", threads=0, format=format))
            stream.peek(1)  # Damage at the very start shows here, and not where a caller peeks.
        yield stream


def lines_of(raw: Any, name: str) -> Iterator[tuple[int, str]]:
    """Yield line numbers and lines, without their ends. Bytes that are not text become U+FFFD."""
    encoding = "utf-16" if raw.peek(2).startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8"
    number = blank_run = since_tick = 0
    ticker = Ticker()
    with reading(name), io.TextIOWrapper(raw, encoding, errors="replace") as text:
        while line := text.readline(LONGEST_LINE):
            number, size = number + 1, len(line)
            line = line.rstrip("\n\x1a").lstrip("\ufeff")  # Joined files have byte order marks in the middle.
            blank_run = 0 if line.strip().strip(SPACING) else blank_run + size
            if size == LONGEST_LINE:
                raise InputError(f"{name}, line {number}: longer than {LONGEST_LINE:,} characters")
            if blank_run > LONGEST_BLANK_RUN:
                raise InputError(
                    f"{name}, line {number}: over {LONGEST_BLANK_RUN:,} characters of blank lines in a row"
                )
            since_tick += size
            if since_tick > _CHARACTERS_BETWEEN_TICKS:
                since_tick = 0
                if ticker.due():
                    tell(f"reading {name}: {number:,} lines so far")
            yield number, line


def read_document(path: Path | str) -> str:
    """Return all the text of a small file."""
    lines, size, name = [], 0, name_of(path)
    with opened(path) as raw:
        for _, line in lines_of(raw, name):
            if "\0" in line:
                raise InputError(f"{name} is not text: save a spreadsheet as CSV, and give a results file after -o")
            lines.append(line)
            size += max(len(line) + 1, _LEAST_LINE_SIZE)
            if size > LARGEST_DOCUMENT:
                raise InputError(f"{name} is larger than {LARGEST_DOCUMENT >> 20} MiB: is it the right file?")
    return "\n".join(lines) + "\n"


def without_comment(line: str) -> str:
    """Cut a line at its `#`. A spreadsheet's error, such as #REF! or #N/A, stays, so that its row cannot vanish."""
    return re.split(r"#(?![A-Z][A-Z/0-9]+[!?]|N/A)", line)[0]
