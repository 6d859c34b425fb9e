"""Where commands write: results to standard output or a file, notes to standard error."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from gpuseq.errors import InputError, check_choice
from gpuseq.report.formats import FORMATS, print_note

note = print_note


def checked_format(format: str | None) -> str:
    chosen = (format or "table").lower()
    check_choice("format", chosen, FORMATS)
    return chosen


@contextlib.contextmanager
def text_output(path: Path | None, *inputs: str | Path | None) -> Iterator[TextIO]:
    """A file appears only when it is whole, so a failed command leaves an older one as it was."""
    if path is None or str(path) == "-":
        yield sys.stdout
        return
    if any(name and Path(name).resolve() == path.resolve() for name in inputs):
        raise InputError(f"the output {path} is also an input: give another name")
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(
            f"cannot write {path}: " + ("it is a folder" if path.is_dir() else "its folder does not exist")
        )
    if path.exists() and not path.is_file():  # a pipe or a device
        with open(path, "w", encoding="utf-8") as file:
            yield file
        return
    from gpuseq.io.atomic import replacing

    with replacing(path.resolve()) as draft, open(os.dup(draft.fileno()), "w", encoding="utf-8") as file:
        yield file
