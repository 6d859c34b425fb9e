"""The strands of a table, as text or as an Excel workbook: a vendor's order sheet, or reads with their counts."""

import csv
import io
import itertools
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from gpuseq.errors import InputError
from gpuseq.lab.libraries import library

HEAD_ROWS = 50  # The first strand must stand within this many rows, below any title and header.
LARGEST_WORKBOOK = 2**28
SHORTEST_STRAND = 12
_SEQUENCE_HEADER = re.compile(r"(\w+[ _])?(seq|sequences?|oligos?|strands?|bases)(\W.*)?", re.IGNORECASE)
_NAME_HEADER = re.compile(r"name|label|(\b|_)id\b", re.IGNORECASE)
_COUNT_HEADER = re.compile(r"(\w+[ _.])?(counts?|reads|abundance|size|copies|freq(uency)?)|n", re.IGNORECASE)
Rows = Iterator[tuple[int, list[str]]]
Strands = Iterator[tuple[int, str | None, str]]
"""For each strand its row, its name and its letters."""


class _Columns(NamedTuple):
    first_row: int
    letters: int
    name: int | None
    counts: int | None


def delimiter_of(lines: Sequence[str]) -> str | None:
    """Return the delimiter under which these first lines of a file are an order sheet, or None if there is none."""
    for delimiter in [*sorted(",;\t|", key=lambda mark: -sum(line.count(mark) for line in lines)), " "]:
        try:
            if _columns([_stripped(row) for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True)]):
                return delimiter
        except csv.Error:
            continue
    return None


def is_header(line: str) -> bool:
    return any(_SEQUENCE_HEADER.fullmatch(cell.strip(' "')) for cell in re.split("[,;\t|]", line))


def text_strands(lines: Iterator[tuple[int, str]], delimiter: str, file: str, are_reads: bool) -> Strands:
    """Yield the strands of a CSV or TSV file, from its numbered lines."""
    first_number, first_line = next(lines)
    texts = itertools.chain([first_line], (line for _, line in lines))
    reader = csv.reader(texts, delimiter=delimiter, skipinitialspace=True)
    try:
        yield from _strands(((first_number - 1 + reader.line_num, _stripped(row)) for row in reader), file, are_reads)
    except csv.Error as error:
        raise InputError(f"{file}, line {first_number - 1 + reader.line_num}: {error}") from None


def workbook_strands(raw: Any, file: str, are_reads: bool) -> Strands:
    """Yield the strands of an xlsx file. Exactly one of its sheets must hold strands. No formula is evaluated."""
    load_workbook = library("openpyxl").load_workbook
    try:
        with warnings.catch_warnings(action="ignore"):  # openpyxl warns of styles and extensions, which do not matter.
            workbook = load_workbook(io.BytesIO(raw.read(LARGEST_WORKBOOK)), read_only=True, data_only=True)
            tables = {}
            for sheet in workbook.worksheets:
                sheet.reset_dimensions()  # Some programs declare too few rows.
                tables[sheet.title] = [_stripped(row) for row in sheet.iter_rows(values_only=True)]
    except Exception:  # openpyxl passes on whatever its ZIP and XML readers raise.
        raise InputError(f"{file} is a ZIP archive, or a damaged workbook: unpack it, or save it as CSV") from None
    titles = [title for title, rows in tables.items() if _columns(rows[:HEAD_ROWS])]
    if len(titles) != 1:
        found = f"the sheets {', '.join(map(repr, titles))} all have" if titles else "no sheet has"
        raise InputError(f"{file}: {found} a column of DNA letters, but exactly one must")
    yield from _strands(enumerate(tables[titles[0]], 1), file, are_reads)


def _stripped(row: Iterable[Any]) -> list[str]:
    return ["" if cell is None else str(cell).strip() for cell in row]


def _looks_like_strand(cell: str) -> bool:
    """Say whether a cell is mostly DNA letters. A strand with a mistake must be reported, not taken for a header."""
    letters = "".join(cell.upper().split())
    return sum(map(letters.count, "ACGTUN")) >= max(SHORTEST_STRAND, 0.85 * len(letters))


def _columns(rows: Sequence[list[str]]) -> _Columns | None:
    """Find the first row with a strand, and the columns of its letters and its name."""
    for index, row in enumerate(rows):
        if not (candidates := [column for column, cell in enumerate(row) if _looks_like_strand(cell)]):
            continue
        letters = max(candidates, key=lambda column: len(row[column]))  # Other such columns hold primers.
        header = next((above for above in reversed(rows[:index]) if any(above[letters : letters + 1])), [])
        others = [column for column, cell in enumerate(row) if cell and column not in candidates]
        if not others and not (header and _SEQUENCE_HEADER.fullmatch(header[letters])):
            return None
        counts = next((own for own in (*others, *range(len(header))) if _holds_counts(own, header, rows[index:])), None)
        # The name of the pool, which some sheets repeat in every row, does not tell strands apart.
        below = next((later for later in rows[index + 1 :] if any(later)), [])
        others = [column for column in others if below[column : column + 1] != [row[column]] and column != counts]
        named = [column for column in others if column < len(header) and _NAME_HEADER.search(header[column])]
        return _Columns(index, letters, next(iter(named or others), None), counts)
    return None


def _holds_counts(column: int, header: list[str], rows: Sequence[list[str]]) -> bool:
    """Say whether a column counts reads. Without a header, its numbers must not be those of rows or of clusters."""
    if len(header) > column:
        return bool(_COUNT_HEADER.fullmatch(header[column]))
    counts = [_count_in(row[column]) for row in rows if any(row[column : column + 1])]
    if len(numbers := [count for count in counts if count is not None]) < len(counts):
        return False
    steps = {later - earlier for earlier, later in itertools.pairwise(numbers)}
    are_ids = len(set(numbers)) == len(numbers) > 20 and max(steps) > 0
    return 0 not in numbers and steps not in ({1}, {0, 1}) and not are_ids


def _count_in(cell: str) -> int | None:
    """Read a whole number as spreadsheets write it: 1200, 1200.0, or with a mark after the thousands."""
    found = re.fullmatch(r"(\d{1,18}|\d{1,3}(?:[,.'\s]\d{3}){1,5})(?:[.,]0{1,2})?", cell)
    return int(re.sub(r"\D", "", found[1])) if found else None


def _strands(rows: Rows, file: str, are_reads: bool) -> Strands:
    head = list(itertools.islice(rows, HEAD_ROWS + 1))
    if (columns := _columns([row for _, row in head])) is None:
        raise InputError(f"{file}: no column holds DNA letters")
    for number, row in itertools.chain(head[columns.first_row :], rows):
        if not any(row):
            continue
        cells = dict(enumerate(row))
        if not cells.get(columns.letters):
            raise InputError(f"{file}, line {number}: column {columns.letters + 1} has no strand: delete this row")
        name = None if columns.name is None else cells.get(columns.name, "")
        if are_reads and columns.counts is not None:  # The count goes into the name, where FASTA files have it.
            if (count := _count_in(cell := cells.get(columns.counts, ""))) is None:
                raise InputError(f"{file}, line {number}: the count {cell!r} must be a whole number, written in digits")
            name = f"{name or f'row{number}'};size={count}"
        yield number, name, cells[columns.letters]
