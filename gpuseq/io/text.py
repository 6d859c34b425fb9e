"""Lines of a text file as people save it: gzipped or not, with any line ends, in UTF-8 or UTF-16."""

import codecs
import gzip
import io
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from gpuseq.errors import InputError

LONGEST_LINE = 2**23
LARGEST_DOCUMENT = 2**25


def name_of(path: Path | str) -> str:
    return "standard input" if str(path) == "-" else str(path)


def read_lines(path: Path | str) -> Iterator[tuple[int, str]]:
    """Line numbers and lines, without their ends. `-` is standard input. Bytes that are no text become U+FFFD."""
    number = 0
    try:
        with ExitStack() as stack:
            raw: Any = stack.enter_context(
                open(sys.stdin.fileno() if str(path) == "-" else path, "rb", closefd=str(path) != "-")
            )
            if raw.peek(2)[:2] == b"\x1f\x8b":
                raw = stack.enter_context(gzip.open(raw))
            wide = raw.peek(2)[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
            text = stack.enter_context(io.TextIOWrapper(raw, "utf-16" if wide else "utf-8", errors="replace"))
            while line := text.readline(LONGEST_LINE):
                number += 1
                if len(line) == LONGEST_LINE:
                    raise InputError(f"{name_of(path)}, line {number}: longer than {LONGEST_LINE:,} characters")
                yield number, line.rstrip("\n\x1a").lstrip("\ufeff")  # joined files have a mark in the middle
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{name_of(path)}: the gzip data is cut or corrupt after line {number} ({error})") from None
    except OSError as error:
        raise InputError(f"cannot read {name_of(path)}: {error.strerror}") from None


def read_document(path: Path | str) -> str:
    """All of a small file."""
    lines, size = [], 0
    for _, line in read_lines(path):
        lines.append(line)
        size += len(line) + 1
        if size > LARGEST_DOCUMENT:
            raise InputError(f"{name_of(path)} is larger than {LARGEST_DOCUMENT >> 20} MiB: is it the right file?")
    return "\n".join(lines) + "\n"
