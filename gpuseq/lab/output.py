"""Writes the messages, strands and reads that a command makes, to standard output or to a file."""

import contextlib
import io
import itertools
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from gpuseq.cli.output import results_alone_on_stdout
from gpuseq.report.formats import Row, printable, write_rows


@contextlib.contextmanager
def text_output(name: str | None, *inputs: str | Path | None) -> Iterator[TextIO]:
    """Open an output. A file appears only when it is whole, so a failed command leaves an older one as it was.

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
    if path.exists() and not path.is_file():  # It is a pipe or a device.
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
    if format == "table":  # A table is aligned a page at a time, so that it streams too.
        while page := list(itertools.islice(rows, 10_000)):
            write_rows(page, format, out)
    else:  # Nothing is written before the first row has shown that the input is usable.
        write_rows(itertools.chain([next(rows)], rows), format, out)


def sequence_record(row: Row, format: str) -> str:
    """Write a row of `consensus` as FASTA or FASTQ. Its name is one word, whatever the label holds."""
    name = printable("_".join((row["label"] or "").split())) or f"cluster{row['cluster']}"
    head = " ".join([name, *(f"{key}={row[key]}" for key in ("reads", "length", "confidence", "size"))])
    return (
        f">{head}\n{row['sequence']}\n" if format == "fasta" else f"@{head}\n{row['sequence']}\n+\n{row['quality']}\n"
    )
