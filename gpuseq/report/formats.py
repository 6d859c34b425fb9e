"""Writes rows of plain values as an aligned table, CSV or JSON. Text stays text in all three."""

import contextlib
import csv
import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TextIO

FORMATS = ("table", "csv", "json")
LONGEST_NOTE = 1200
Row = Mapping[str, Any]


def printable(text: str) -> str:
    """Escape control characters, which a terminal would obey."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def print_note(text: str) -> None:
    if len(text) > LONGEST_NOTE:  # Such a note quotes some huge input.
        text = f"{text[: LONGEST_NOTE // 2]} ... {text[-LONGEST_NOTE // 2 :]}"
    with contextlib.suppress(OSError):  # A closed terminal or a full log must not end a campaign.
        print(printable(text), file=sys.stderr, flush=True)


def cell(value: Any) -> str:
    """Write a value for a table.

    >>> [cell(value) for value in (None, True, 1234567, 0.000123456, 412.44, 35939.2, [2, 3])]
    ['-', 'yes', '1234567', '0.0001235', '412.4', '35939', '2 3']
    """
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.4g}"
    return " ".join(map(cell, value)) if isinstance(value, list) else printable(str(value))


def aligned(rows: Sequence[Row]) -> list[str]:
    lines = [list(rows[0]), *([cell(value) for value in row.values()] for row in rows)] if rows else []
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return ["  ".join(text.ljust(width) for text, width in zip(line, widths, strict=True)).rstrip() for line in lines]


def write_rows(rows: Iterable[Row], format: str, out: TextIO) -> None:
    """Write rows in a format. CSV and JSON are written as the rows come."""
    if format == "table":
        out.writelines(line + "\n" for line in aligned(list(rows)))
    elif format == "csv":
        writer = csv.writer(out, lineterminator="\n")
        for index, row in enumerate(rows):
            if index == 0:
                writer.writerow(row)
            writer.writerow(map(_for_spreadsheets, row.values()))
    else:
        out.write("[")
        for index, row in enumerate(rows):
            out.write((",\n" if index else "\n") + json.dumps(row, allow_nan=False))
        out.write("\n]\n")


def write_object(row: Row, format: str, out: TextIO) -> None:
    if format == "table":
        width = max(map(len, row))
        out.writelines(f"{key.ljust(width)}  {cell(value)}\n" for key, value in row.items())
    elif format == "csv":
        write_rows([row], format, out)
    else:
        out.write(json.dumps(row, indent=2, allow_nan=False) + "\n")


def _for_spreadsheets(value: Any) -> Any:
    """Return a value for CSV. An apostrophe keeps a spreadsheet from taking text for a formula."""
    if isinstance(value, list):
        return " ".join(map(str, value))
    if isinstance(value, str):
        return "'" * value.lstrip().startswith(("=", "+", "-", "@")) + printable(value)
    return value
