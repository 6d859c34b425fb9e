"""Others' published points, from a CSV file."""

import csv
import re
import unicodedata
from collections import defaultdict
from pathlib import Path

from gpuseq.errors import InputError
from gpuseq.report.curves import AXES
from gpuseq.report.plot.chart import Mark
from gpuseq.report.plot.content import QUANTITIES
from gpuseq.support.text import name_of, read_document, without_comment
from gpuseq.support.values import number

MOST_ROWS = 10_000
_LABELS = ("label", "curve", "name", "series", "source", "legend")
_MISSING = ("", "-", "nan", "na", "n/a", "#n/a", "null", "none")
_STAND_INS = {"p": ("p_ins", "p_del"), "p_ins": ("p",), "p_del": ("p",), "ber_finished": ("ber",)}
Rows = list[tuple[int, list[str]]]


def read_overlay(path: str | Path, axis: str, quantity: str) -> dict[str, list[Mark]]:
    """Read the marks of each curve, by its label. docs/figures.md describes the columns."""
    name, rows = name_of(path), _rows(path)
    titled = bool(rows) and not any(map(_is_number, rows[0][1]))
    titles = rows.pop(0)[1] if titled else ["x", "y", "label"][: len(rows[0][1]) if rows else 0]
    if not rows or len(titles) < 2:
        raise InputError(f"{name} needs rows of two numbers, {axis} and {quantity}")
    keys = [re.sub(r"[\s-]+", "_", title.lower()) for title in titles]
    label = next((keys.index(key) for key in _LABELS if key in keys), None)
    xs, ys = _columns(keys, axis.rpartition(".")[2].lower(), "x"), _columns(keys, quantity, "y")
    for found, wanted, known in ((xs, axis, AXES), (ys, quantity, QUANTITIES)):
        if not found and (other := next((key for key in keys if key in known), None)):
            raise InputError(f"{name} has a column {other}, but the plot shows {wanted}: name the right one {wanted}")
    ends = [_columns(keys, f"{keys[ys[0]]}_{end}" if ys else end, end) for end in ("low", "high")]
    rest = [index for index, key in enumerate(keys) if key and index not in (label, *xs, *ys, *ends[0], *ends[1])]
    if len(rest) < (not xs) + (not ys):
        raise InputError(f"{name} needs columns for {axis} and {quantity}")
    xs = xs or [rest.pop(0)]
    ys = ys or rest  # a column for each curve

    def value(line: int, row: list[str], column: int) -> float | None:
        text = row[column] if column < len(row) else ""
        try:
            return None if text.lower() in _MISSING else number(text.replace(",", "."))
        except ValueError as error:
            raise InputError(f"{name}, line {line}, column {titles[column]}: {error}") from None

    curves = defaultdict(list)
    for line, row in rows:
        if any(row[len(titles) :]):
            raise InputError(f"{name}, line {line}: it has {len(row)} columns, not {len(titles)}")
        places = [x for column in xs if (x := value(line, row, column)) is not None]
        low, high = (value(line, row, key[0]) if key else None for key in ends)
        for column in ys:
            if (y := value(line, row, column)) is None:
                continue
            if not places:
                raise InputError(f"{name}, line {line}: {titles[xs[0]]} is missing")
            parts = [row[label] if label is not None and label < len(row) else "", titles[column] * (len(ys) > 1)]
            curves[", ".join(filter(None, parts)) or Path(path).name.split(".")[0]].append(
                Mark(max(places), y, low, high)
            )
    if not curves:
        raise InputError(f"{name} has no value of {quantity}")
    return {key: sorted(marks, key=lambda mark: mark.x) for key, marks in curves.items()}


def _columns(keys: list[str], name: str, neutral: str) -> list[int]:
    for names in ((name,), (neutral,), _STAND_INS.get(name, ())):
        if found := [keys.index(name) for name in names if name in keys]:
            return found
    return []


def _rows(path: str | Path) -> Rows:
    """Read the rows from the header on, with their line numbers. A comma that is left in a number is a decimal one."""
    numbered = list(enumerate(unicodedata.normalize("NFKC", read_document(path)).split("\n"), 1))
    lines = [
        (line, text)
        for line, text in numbered
        if text.strip(" \t,;") and without_comment(text).strip() and not re.match(r'\s*("?sep=|```)', text)
    ]
    if len(lines) > MOST_ROWS:
        raise InputError(f"{name_of(path)} has {len(lines):,} rows; the limit of an overlay is {MOST_ROWS:,}")
    last = re.sub(r'"[^"]*"', "", lines[-1][1]).strip(" ") if lines else ""
    delimiter = next((sign for sign in "\t;," if sign in last), " ")
    texts = (line if delimiter == "\t" else line.strip() for _, line in lines)
    reader = csv.reader(texts, delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(lines[reader.line_num - 1][0], [text.strip() for text in row]) for row in reader]
    except csv.Error as error:
        raise InputError(f"{name_of(path)} is not a CSV file: {error}") from None
    numeric = (index for index, (_, row) in enumerate(rows) if sum(map(_is_number, row)) > 1)
    first = next(numeric, 0)
    while first and any(map(_is_number, rows[first - 1][1])):  # rows with an empty cell
        first -= 1
    if first or not rows:
        return rows[max(first - 1, 0) :]  # titles may stand above the header
    return [*_commented_header(numbered[: rows[0][0] - 1], len(rows[0][1])), *rows]


def _commented_header(above: list[tuple[int, str]], columns: int) -> Rows:
    """Find the header among the comments above the first row, where NumPy and gnuplot have it.

    It is the last that has a title for each column, and names a known axis or quantity.
    """
    for line, text in reversed(above):
        text = text.strip().lstrip("#").strip()
        titles = re.split(r"\s*[,;\t]\s*", text) if re.search(r"[,;\t]", text) else text.split()
        if len(titles) == columns and {title.lower() for title in titles} & {*AXES, *QUANTITIES, "x", "y"}:
            return [(line, titles)]
    return []


def _is_number(text: str) -> bool:
    try:
        number(text.replace(",", "."))
    except ValueError:
        return False
    return True
