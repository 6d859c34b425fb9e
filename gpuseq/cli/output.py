"""Where commands write: results to standard output or a file, notes to standard error."""

import contextlib
import io
import itertools
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from gpuseq.errors import check_choice
from gpuseq.report.formats import FORMATS, Row, print_note, write_rows

note = print_note


def checked_format(format: str | None, *further: str) -> str:
    chosen = (format or "table").lower()
    check_choice("format", chosen, (*FORMATS, *further))
    return chosen


def results_alone_on_stdout() -> contextlib.AbstractContextManager[TextIO]:
    """Send whatever a plug-in prints to standard error, where it cannot corrupt a table or JSON."""
    return contextlib.redirect_stdout(sys.stderr)


@contextlib.contextmanager
def text_output(name: str | None, *inputs: str | Path | None) -> Iterator[TextIO]:
    """A file appears only when it is whole, so a failed command leaves an older one as it was.

    The output may be none of the `inputs`, nor any other file that is read meanwhile. Its ending may compress it.
    """
    if name is None or name == "-":
        stdout = sys.stdout
        with results_alone_on_stdout():
            yield stdout
        return
    path = Path(name)
    from gpuseq.files.outputs import being_replaced, check_output, check_text_name, endings_of

    check_output(path, inputs)
    if path.exists() and not path.is_file():  # a pipe or a device
        with open(path, "w", encoding="utf-8") as file:
            yield file
        return
    from xopen import xopen

    from gpuseq.files.atomic import replacing

    check_text_name(path)
    with being_replaced(path), replacing(path.resolve()) as draft, open(os.dup(draft.fileno()), "wb") as raw:
        compression = endings_of(path)[1]
        with io.TextIOWrapper(xopen(raw, "wb", format=compression, threads=0) if compression else raw, "utf-8") as file:
            yield file


def write_as_they_come(rows: Iterator[Row], format: str, out: TextIO) -> None:
    """Write rows while they are still being computed."""
    if format == "table":  # aligned in pages, so that a table streams too
        while page := list(itertools.islice(rows, 10_000)):
            write_rows(page, format, out)
    else:  # nothing is written before the input has proved usable
        write_rows(itertools.chain([next(rows)], rows), format, out)
