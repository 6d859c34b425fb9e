"""Keeps a command from writing over its own input, results, strands, or a file that strands depend on."""

import contextlib
import functools
import os
import re
import sys
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from gpuseq.errors import InputError
from gpuseq.files.hdf5 import SIGNATURE
from gpuseq.support.text import LARGEST_DOCUMENT, before_opening, opened, reading

STRANDS = "the strands of a stored file"
COMPRESSIONS = ("gz", "bz2", "xz", "zst")
WORKBOOKS = ("xls", "xlsm", "xlsb", "ods", "numbers", "zip")
"""No command writes spreadsheets or archives with these endings. `store` writes xlsx."""
_NOT_FOR_TEXT = (*WORKBOOKS, "xlsx", "docx", "h5", "hdf5", "bam", "npy", "npz", "mat", "png", "pdf", "py")


def endings_of(path: Path) -> tuple[str, Any]:
    """Return the ending that names a file's kind, and the one that names its compression or else None.

    >>> endings_of(Path("order.CSV.gz")), endings_of(Path("order"))
    (('csv', 'gz'), ('', None))
    """
    endings = ["", *path.name.lower().split(".")[1:]]
    compression = endings.pop() if endings[-1] in COMPRESSIONS else None
    return endings[-1], compression


def check_text_name(path: Path) -> None:
    """Raise InputError if the name promises another kind of file than the text that would be written."""
    if (ending := endings_of(path)[0]) in _NOT_FOR_TEXT:
        raise InputError(f"{path} would hold plain text, not what .{ending} promises: give it another ending")


def check_place(path: Path) -> None:
    """Raise InputError unless a file can stand at `path`."""
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(
            f"cannot write {path}: " + ("it is a folder" if path.is_dir() else "its folder does not exist")
        )


def check_distinct(output: Path, name: str | Path) -> None:
    """Raise InputError if an input is the same file as an output, through links too. `-` is standard input."""
    try:
        same = os.path.samestat(output.stat(), os.fstat(sys.stdin.fileno()) if str(name) == "-" else os.stat(name))
    except (OSError, ValueError):
        same = Path(name).resolve() == output.resolve()
    if same:
        raise InputError(f"the output {output} is also an input: give another name")


@contextlib.contextmanager
def being_replaced(output: Path) -> Iterator[None]:
    """Refuse to read `output` while it is being replaced, whichever option names it, since that input would be lost."""
    check = functools.partial(check_distinct, output)
    before_opening.append(check)
    try:
        yield
    finally:
        before_opening.remove(check)


def check_output(path: Path, inputs: Iterable[str | Path | None] = (), may_be: str | None = None) -> None:
    """Raise InputError unless `path` is new, or may be replaced. `-` among the inputs is standard input.

    `may_be` is a kind of precious file that the caller checks itself.
    """
    check_place(path)
    if path.exists() and not path.is_file():  # A pipe or a device has no content to lose.
        return
    for name in filter(None, inputs):
        check_distinct(path, name)
    if (kind := precious_kind(path)) and kind != may_be:
        raise InputError(f"the output {path} is {kind}, and was left as it is: give another name")


def precious_kind(path: Path) -> str | None:
    """Say by its content whether a file holds results, a code, a pool or strands, however it is named or saved."""
    with contextlib.suppress(FileNotFoundError), open(path, "rb") as file:
        if file.read(len(SIGNATURE)) == SIGNATURE:
            return "an HDF5 file, as results are"
    with contextlib.suppress(OSError, KeyError, zipfile.BadZipFile), zipfile.ZipFile(path) as workbook:
        if b'name="Strands"' in workbook.open("xl/workbook.xml").read(2**16):
            return STRANDS
    with contextlib.suppress(InputError), opened(path) as raw, reading(str(path)):
        head = raw.read(256)
        if re.match(rb"\W*(Name\WSequence\s+)?strand0[\s,;]+[A-Z]{40}", head):
            return STRANDS
        if b"{" in head:
            text = (head + raw.read(2 * LARGEST_DOCUMENT)).replace(b"\0", b"")  # Without zeros, UTF-16 matches too.
            if found := re.search(rb'"format"\s*:\s*"gpuseq (\w+)"', text):
                return f"a {found[1].decode()} file"
    return None
