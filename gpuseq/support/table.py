"""Splits text into the cells of a table, and takes off what a spreadsheet has around the data.

The tables are parity-check matrices, codebooks, and the points of an overlay.
"""

import csv
import re
from collections.abc import Callable, Iterable, Sequence
from itertools import zip_longest
from typing import NamedTuple

from gpuseq.errors import InputError
from gpuseq.support.notes import tell_once

TOTAL = re.compile(r"(\w+[ _])?(totals?|sums?|weights?|degrees?|average|mean|∑|Σ)\W*", re.IGNORECASE)
"""This matches the name of a row or a column that sums up the others."""
INDEX = re.compile(r"(index|idx|id|row|check|nr?o?|unnamed: \d+)\W*|#", re.IGNORECASE)
"""This matches the name of a column that numbers the rows."""
BLANKS = ("", "-", "–")
# These cells are not labels. A spreadsheet's error, such as #REF!, must stay in the table to be refused.
_NO_VALUE = re.compile(r"[-–]?|#[A-Z].*|(?i:nan|n/?a|-?inf)")


class Row(NamedTuple):
    line: int
    cells: list[str]
    """An empty cell keeps its place."""


def split_cells(lines: Iterable[tuple[int, str]]) -> list[Row]:
    """Split numbered lines at the tabs, semicolons or commas that most of them have, or else at spaces.

    Rows without content are left out, and so are the empty columns to the left and right of the table.

    >>> [row.cells for row in split_cells(enumerate(['sep=;', ';1;;0,5;', ';;;;', ';"a;b";2;;']))]
    [['1', '', '0,5'], ['a;b', '2', '']]
    """
    used = [(line, text) for line, text in lines if text.strip(' \t,;"') and not re.match(r'\s*("?sep=|```)', text)]
    with_digits = [re.sub(r'"[^"]*"', "", text) for _, text in used if re.search(r"\d", text)]
    delimiter = next((sign for sign in "\t;," if 2 * sum(sign in text for text in with_digits) > len(with_digits)), " ")
    texts = (text if delimiter == "\t" else " ".join(text.split()) for _, text in used)
    reader = csv.reader(texts, delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [Row(used[reader.line_num - 1][0], [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"it is not a CSV file: {error}") from None
    filled = {column for row in rows for column, cell in enumerate(row.cells) if cell}
    return [Row(line, cells[min(filled) : max(filled) + 1]) for line, cells in rows if any(cells)]


def counts_up(cells: Sequence[str]) -> bool:
    """Say whether two or more cells are 0, 1, 2, … or 1, 2, 3, …, as in a header or an index."""
    return len(cells) > 1 and any(list(cells) == [str(start + i) for i in range(len(cells))] for start in (0, 1))


def is_sum(total: str, terms: Sequence[str]) -> bool:
    """Say whether a cell is the sum of some others, to the six digits that a spreadsheet may have kept."""
    try:
        wanted, *parts = (float(cell.replace(",", ".") or 0) for cell in (total, *terms))
    except ValueError:
        return False
    return len(parts) > 1 and abs(sum(parts) - wanted) <= 1e-6 * abs(wanted)


def without_labels(rows: list[Row], is_entry: Callable[[str], bool]) -> list[Row]:
    """Leave out the text around a table: titles, headers, units and notes, columns of text, and labelled totals."""

    def is_text(cell: str) -> bool:
        return not is_entry(cell) and not _NO_VALUE.fullmatch(cell)

    rows = [row for row in rows if not TOTAL.fullmatch(next(filter(None, row.cells))) or row is rows[0]]
    data = [place for place, row in enumerate(rows) if not all(is_text(cell) or cell in BLANKS for cell in row.cells)]
    if not data:
        return rows  # The caller's error will name the first cell.
    headers, body = rows[: data[0]], rows[data[0] : data[-1] + 1]
    unwanted = {place for row in headers for place, cell in enumerate(row.cells) if place and TOTAL.fullmatch(cell)}
    for place, cells in enumerate(zip_longest(*(row.cells for row in body), fillvalue="")):
        if sum(map(is_text, cells)) > 1 and not any(map(is_entry, cells)):
            unwanted.add(place)
    corner = headers[-1].cells[0] if headers and len(headers[-1].cells) > 1 else None
    if corner is not None and (not corner or INDEX.fullmatch(corner)) and counts_up([row.cells[0] for row in body]):
        unwanted.add(0)
    return [Row(line, [cell for place, cell in enumerate(cells) if place not in unwanted]) for line, cells in body]


def without_numbering(rows: list[Row], largest_entry: Callable[[list[str]], int], file: str) -> list[Row]:
    """Leave out a first row or column that numbers the others, and a last one that adds them up.

    Such a row or column might also be data. So it is left out only if it has a number above `largest_entry` of the
    other cells, which is the most that data like them can hold. Otherwise the table is refused. Zeros and ones are
    always data, so only a number above 1 suggests numbering: the rows `0,1,2` and `1,0,1` become `1,0,1` alone.
    """
    corner, *names = rows[0].cells
    has_corner = not corner.isdigit() and not corner.startswith("#")
    header = [cell for cell in (names if has_corner else rows[0].cells) if not TOTAL.fullmatch(cell)]
    is_numbered = (counts_up(header) and (has_corner or _exceeds_one(header[-1]))) or (has_corner and header == ["0"])
    has_header = len(rows) > 1 and is_numbered
    has_corner = has_corner and has_header
    body = [row.cells for row in rows[has_header:]]
    if len(set(map(len, body))) > 1:
        return rows
    columns = list(zip(*body, strict=True))
    is_summed = not counts_up(columns[0]) and all(is_sum(last, above) for *above, last in columns[1:])
    has_total_row = is_summed and any(map(_exceeds_one, body[-1][1:]))
    body = body[: len(body) - has_total_row]
    index = [cells[0] for cells in body]
    has_index = len(columns) > 1 and counts_up(index) and (has_corner or _exceeds_one(index[-1]))
    totals = [cells[-1] for cells in body]
    has_total_column = any(map(_exceeds_one, totals)) and all(is_sum(row[-1], row[has_index:-1]) for row in body)
    kept = slice(int(has_index), -1 if has_total_column else None)
    largest = largest_entry([cell for cells in body for cell in cells[kept] if cell])
    for is_found, cells, where, meaning in (
        (has_header and not (has_corner and has_index), header, f"line {rows[0].line}", "a header of column numbers"),
        (has_index and not has_corner, index, "the first column", "an index of row numbers"),
        (has_total_row, rows[-1].cells[1:], f"line {rows[-1].line}", "a row of totals"),
        (has_total_column, totals, "the last column", "a column of totals"),
    ):
        if is_found and max(float(cell.replace(",", ".") or 0) for cell in cells) <= largest:
            raise InputError(
                f"{where} may be data or {meaning}: delete it, or if it is data, swap it with an inner one"
            )
        if is_found:
            tell_once(f"{file}: {where} is taken for {meaning}, and left out")
    return [Row(row.line, row.cells[kept]) for row in rows[has_header : len(rows) - has_total_row]]


def _exceeds_one(cell: str) -> bool:
    return bool(re.fullmatch(r"([2-9]|[1-9][0-9]+)(\.0*)?", cell))
