"""Reads others' published points from a CSV file (docs/figures.md, "Overlays")."""

import re
import unicodedata
from collections import defaultdict
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

from gpuseq.errors import InputError
from gpuseq.report.curves import AXES
from gpuseq.report.plot.chart import Mark
from gpuseq.report.plot.content import QUANTITIES
from gpuseq.support.table import INDEX, TOTAL, Row, counts_up, is_sum, split_cells
from gpuseq.support.text import name_of, read_document, without_comment
from gpuseq.support.values import number

MOST_ROWS = 10_000
_LABELS = ("label", "curve", "name", "series", "source", "legend")
_KNOWN = {*AXES, *QUANTITIES, *_LABELS, "x", "y"}
_MISSING = ("", "-", "nan", "na", "n/a", "#n/a", "null", "none")
_STAND_INS = {
    "p": ("p_ins", "p_del"),
    "p_ins": ("p",),
    "p_del": ("p",),
    "ber": ("bit_error_rate",),
    "fer": ("frame_error_rate",),
    "ber_finished": ("ber",),
}
_UNIT_IN_TITLE = re.compile(r"(.*?)\s*([(\[].*[)\]]|(?:\bin |/ ?)?%|)")


class _Column(NamedTuple):
    title: str
    key: str
    """This is the title without its unit, spelt as an option is."""
    unit: str


def read_overlay(path: str | Path, axis: str, quantity: str) -> dict[str, list[Mark]]:
    """Read the marks of each curve, by its label."""
    text = unicodedata.normalize("NFKC", read_document(path))
    try:
        curves = _curves(*_table(text), axis, quantity)
    except InputError as error:
        raise InputError(f"cannot overlay {name_of(path)}: {error}") from None
    return {label or Path(path).name.split(".")[0]: sorted(marks, key=lambda mark: mark.x) for label, marks in curves}


def _curves(columns: list[_Column], rows: list[Row], axis: str, quantity: str) -> list[tuple[str, list[Mark]]]:
    keys = [column.key for column in columns]
    if not rows or len(keys) < 2:
        raise InputError(f"it needs rows of two numbers, {axis} and {quantity}")
    labels = _find(keys, *((name,) for name in _LABELS))
    axis_key = axis.rpartition(".")[2].lower()
    xs = _find(keys, (axis_key,), ("x",), _STAND_INS.get(axis_key, ()))
    ys = _find(keys, (quantity,), ("y",), _STAND_INS.get(quantity, ()))
    for found, wanted, known in ((xs, axis, AXES), (ys, quantity, QUANTITIES)):
        if not found and (other := next((key for key in keys if key in known), None)):
            raise InputError(f"it has a column {other}, but the plot shows {wanted}: name the right one {wanted}")
    lows, highs = (_find(keys, (f"{keys[ys[0]]}_{end}" if ys else end,), (end,)) for end in ("low", "high"))
    rest = [index for index, key in enumerate(keys) if key and index not in (*labels, *xs, *ys, *lows, *highs)]
    rest = [index for index in rest if not (INDEX.fullmatch(columns[index].title) or TOTAL.fullmatch(keys[index]))]
    if len(rest) < (not xs) + (not ys):
        raise InputError(f"it needs columns for {axis} and {quantity}")
    xs = xs or [rest.pop(0)]
    ys = ys or rest  # Each of the other columns is a curve.
    curves, label = defaultdict(list), ""
    for row in rows:
        if any(row.cells[len(keys) :]):
            raise InputError(f"line {row.line} has {len(row.cells)} columns, not {len(keys)}")
        # A spreadsheet saves a label that spans several rows only in the first of them.
        label = next((row.cells[index] for index in labels if row.cells[index]), label)
        places = [x for index in xs if (x := _value(row, index, columns)) is not None]
        low, high = (_value(row, found[0], columns) if found else None for found in (lows, highs))
        for index in ys:
            if (y := _value(row, index, columns)) is None:
                continue
            if not places:
                raise InputError(f"line {row.line}: {columns[xs[0]].title} is missing")
            parts = [label, columns[index].title] if len(ys) > 1 else [label]
            curves[", ".join(filter(None, parts))].append(Mark(max(places), y, low, high))
    if not curves:
        raise InputError(f"it has no value of {quantity}")
    return list(curves.items())


def _find(keys: list[str], *choices: tuple[str, ...]) -> list[int]:
    """Return the columns that have one of the names in the first of the `choices` that any column has."""
    for names in choices:
        if twice := [name for name in names if keys.count(name) > 1]:
            raise InputError(
                f"it has several columns {twice[0]}: put them one below the other, with a column of labels"
            )
        if found := [keys.index(name) for name in names if name in keys]:
            return found
    return []


def _value(row: Row, index: int, columns: list[_Column]) -> float | None:
    """Return a cell's number, or None if it is empty."""
    text, (title, _, unit) = row.cells[index], columns[index]
    if text.lower() in _MISSING:
        return None
    if re.search(r"(?<!\d)10+(?!\d)|\de-?\d|log|ppm|‰|\bdb\b", unit, re.IGNORECASE):
        raise InputError(f"column {title} is in {unit}: give plain numbers or percentages")
    try:
        is_percentage = re.search("%|per ?cent", unit, re.IGNORECASE) and not text.endswith("%")
        return _number(text + ("%" if is_percentage else ""))
    except ValueError as error:
        raise InputError(f"line {row.line}, column {title}: {error}") from None


def _table(text: str) -> tuple[list[_Column], list[Row]]:
    """Return the columns, and the rows of data without titles, notes and totals."""
    lines = list(enumerate(text.split("\n"), 1))
    rows = split_cells((line, text) for line, text in lines if without_comment(text).strip() or text.startswith("#,"))
    if len(rows) > MOST_ROWS:
        raise InputError(f"it has {len(rows):,} rows; the limit of an overlay is {MOST_ROWS:,}")
    numbers = [list(filter(_is_number, row.cells)) for row in rows]
    first = next((place for place, found in enumerate(numbers) if len(found) > 1), len(rows))
    # The first rows of data may lack a value. A lone 1 beside text is the unit of a pure number.
    while first and numbers[first - 1] and (numbers[first - 1] != ["1"] or _lacks_text(rows[first - 1])):
        first -= 1
    # Below the header, a row without numbers is a note, unless a spreadsheet's errors have taken their place.
    data = [
        row for row in rows[first:] if any(_is_number(cell) or re.match("#[A-Z]+.*[!?]", cell) for cell in row.cells)
    ]
    headers = rows[:first]
    for row in rows[first:]:
        if data and row.line < data[-1].line and not any(map(_is_number, row.cells)) and _is_header(row.cells):
            raise InputError(f"line {row.line} starts a second table: give each its own file, or a column of labels")
    if len(data) > 1 and _is_header_of_numbers(data[0].cells, has_header=bool(headers)):
        data.pop(0)
    if not data:
        return [], []
    data = [row for row in data if row is data[0] or not any(map(TOTAL.fullmatch, row.cells))]
    data = data[:-1] if _ends_in_totals(data) else data
    columns = _columns(headers or _commented_header(lines[: data[0].line - 1], len(data[0].cells)), data)
    return columns, [Row(line, cells + [""] * (len(columns) - len(cells))) for line, cells in data]


def _columns(headers: list[Row], data: list[Row]) -> list[_Column]:
    """Name the columns by the header. Titles may stand above that, and units below it."""
    wide = [row.cells for row in headers if len(row.cells) > 1]
    if not any(sum(map(bool, cells)) > 1 for cells in wide):  # Without a header, the first two numbers are x and y.
        cells = data[0].cells
        is_indexed = sum(map(_is_number, cells)) > 2 and counts_up([row.cells[0] for row in data])
        names = iter(["index", "x", "y"] if is_indexed else ["x", "y"])
        wide = [[next(names, "label") if _is_number(cell) or cell.lower() in _MISSING else "label" for cell in cells]]
    named = [place for place, cells in enumerate(wide) if _is_header(cells)]
    worded = [place for place, cells in enumerate(wide) if not all(_column(cell, "").key == "" for cell in cells)]
    place = (named or worded or [0])[-1]
    below = wide[place + 1 :]
    return [
        _column(title, " ".join(cell for cells in below for cell in cells[index : index + 1]))
        for index, title in enumerate(wide[place])
    ]


def _column(title: str, unit_below: str) -> _Column:
    name, unit = _UNIT_IN_TITLE.fullmatch(title).groups()  # type: ignore[union-attr]  # It matches any line.
    return _Column(title, re.sub(r"[\s-]+", "_", name.lower()).strip("_"), f"{unit} {unit_below}".strip())


def _is_header(cells: list[str]) -> bool:
    return any(_column(cell, "").key in _KNOWN for cell in cells)


def _is_header_of_numbers(cells: list[str], has_header: bool) -> bool:
    """Say whether a first row of numbers is no data: pandas numbers the columns, and a pure number has the unit 1."""
    filled = list(filter(None, cells))
    return set(filled) == {"1"} if has_header else counts_up(filled) and filled[0] == "0"


def _lacks_text(row: Row) -> bool:
    return all(_is_number(cell) or cell.lower() in _MISSING for cell in row.cells)


def _ends_in_totals(data: list[Row]) -> bool:
    """Say whether each number in the last row is the sum of those above it, other than on a straight line."""
    columns = [cells for cells in zip_longest(*(row.cells for row in data), fillvalue="") if _is_number(cells[-1])]
    if not all(is_sum(last, above) for *above, last in columns):
        return False
    shares = {round(_number(cells[0] or "0") / (_number(cells[-1]) or 1), 6) for cells in columns}
    return len(columns) == 1 or len(shares) > 1


def _commented_header(above: list[tuple[int, str]], columns: int) -> list[Row]:
    """Find the header among the comments above the first row, where NumPy and gnuplot have it."""
    for line, text in reversed(above):
        text = text.strip().lstrip("#").strip()
        titles = re.split(r"\s*[,;\t]\s*", text) if re.search(r"[,;\t]", text) else text.split()
        if len(titles) == columns and _is_header(titles):
            return [Row(line, titles)]
    return []


def _number(text: str) -> float:
    """Read a number. A comma that is left in it is a decimal one."""
    return number(text.replace(",", "."))


def _is_number(text: str) -> bool:
    try:
        _number(text)
    except ValueError:
        return False
    return True
