"""What a command may write over: neither its own input, nor results, nor a file that strands depend on."""

import contextlib
import os
import re
import sys
from collections.abc import Iterable
from pathlib import Path

from gpuseq.errors import InputError
from gpuseq.files.hdf5 import SIGNATURE
from gpuseq.support.text import LARGEST_DOCUMENT, opened


def check_place(path: Path) -> None:
    """Raises InputError unless a file can stand at `path`."""
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(
            f"cannot write {path}: " + ("it is a folder" if path.is_dir() else "its folder does not exist")
        )


def check_output(path: Path, inputs: Iterable[str | Path | None] = ()) -> None:
    """Raises InputError unless `path` is new, or may be replaced. `-` among the inputs is standard input."""
    check_place(path)
    if path.exists() and not path.is_file():  # a pipe or a device
        return
    if any(name and _same(path, name) for name in inputs):
        raise InputError(f"the output {path} is also an input: give another name")
    if kind := precious_kind(path):
        raise InputError(f"the output {path} is {kind}, and was left as it is: give another name")


def precious_kind(path: Path) -> str | None:
    """Say, by its content, whether a file holds results, a code or a pool, however it is named or saved."""
    with contextlib.suppress(FileNotFoundError), open(path, "rb") as file:
        if file.read(len(SIGNATURE)) == SIGNATURE:
            return "an HDF5 file, as results are"
    with contextlib.suppress(InputError), opened(path) as raw:
        if b"{" in (head := raw.read(256)):
            text = (head + raw.read(2 * LARGEST_DOCUMENT)).replace(b"\0", b"")  # UTF-16 too
            if found := re.search(rb'"format"\s*:\s*"gpuseq (\w+)"', text):
                return f"a {found[1].decode()} file"
    return None


def _same(path: Path, name: str | Path) -> bool:
    try:
        return os.path.samestat(path.stat(), os.fstat(sys.stdin.fileno()) if str(name) == "-" else os.stat(name))
    except (OSError, ValueError):
        return Path(name).resolve() == path.resolve()
