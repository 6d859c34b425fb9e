"""Reads a parity-check matrix that is written out as numbers: in full, or as a quasi-cyclic base matrix."""

import re
from collections.abc import Iterator

from gpuseq.codes.ldpc.matrix import POLYNOMIALS, CheckMatrix, check_sizes
from gpuseq.errors import InputError, check_range
from gpuseq.model import limits
from gpuseq.support.table import BLANKS, Row, split_cells, without_labels, without_numbering
from gpuseq.support.text import without_comment

Numbers = tuple[int, list[int]]
"""This is a line's number in the file, and the numbers that it holds."""
NO_CIRCULANT = -1
_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]*)?(e[+-]?[0-9]+)?", re.IGNORECASE)


def number_rows(text: str) -> list[Numbers]:
    """Read rows of whole numbers. Empty cells mean nothing."""
    return [_numbers(Row(line, [word for cell in cells for word in cell.split()])) for line, cells in _rows(text)]


def _rows(text: str) -> list[Row]:
    """Read the rows of a table as a spreadsheet, NumPy or MATLAB writes it, without the text around it."""
    rows = without_labels(split_cells(_row_texts(text)), lambda cell: bool(re.match(r"[-+.]?\d", cell)))
    if not rows:
        raise InputError("it has no numbers")
    return rows


def _row_texts(text: str) -> Iterator[tuple[int, str]]:
    """Yield each row's line number and text. `#` and `%` start comments, and one line may hold several rows."""
    for number, line in enumerate(text.replace("\u2212", "-").splitlines(), 1):
        line = without_comment(line.partition("%")[0])
        if re.fullmatch(r'(-?\d+,0+|[;\t" ])+', line) and re.search("[;\t]", line):
            line = re.sub(",0+", "", line)  # These are whole numbers with a decimal comma.
        # In MATLAB a semicolon ends a row, but a spreadsheet may put one between any two numbers.
        row_end = r"\]\s*,?\s*\[" + "|;" * bool(re.search(r"\d[\s,]+-?\d", line))
        if re.search(r"\[\s*-?\d|\d\s*\]", line) or (
            re.search(row_end, line) and not re.search("[a-df-z]", line, re.I)
        ):
            rows = re.split(row_end, re.sub(r"^\s*\w+\s*=", "", line))
            yield from ((number, re.sub(r"[\s,;\[\]]+", " ", row)) for row in rows)
        elif not re.fullmatch(r"\s*(\w+\s*=)?[\s\[\];]*", line):
            yield number, line


def _numbers(row: Row, blank: int = 0) -> Numbers:
    """Read a row's cells as whole numbers. An empty cell or a dash stands for `blank`."""
    words = [word for cell in row.cells for word in cell.split() or [""]]
    numbers = []
    for word in (str(blank) if word in BLANKS else word for word in words):
        if not (_NUMBER.fullmatch(word) and abs(float(word)) < 1e9 and float(word).is_integer()):
            raise InputError(f"line {row.line} has {word[:20]!r}, where only small whole numbers belong")
        numbers.append(int(float(word)))
    return row.line, numbers


def _filled(rows: list[Row], blank: int) -> list[Numbers]:
    """Read a table in which an empty cell stands for `blank`, also where a row's last empty cells are left out.

    A table that spells `blank` out may be spaced by empty columns, or aligned by runs of tabs.
    """
    packed = [_numbers(Row(line, list(filter(None, cells))), blank) for line, cells in rows]
    width = max(len(cells) for _, cells in rows)
    grid = [Row(line, cells + [""] * (width - len(cells))) for line, cells in rows]
    gaps = {tuple(not cell for cell in cells) for _, cells in grid}
    is_spelt = any(blank in numbers for _, numbers in packed)
    is_rectangle = len({len(cells) for _, cells in rows}) == 1
    if not any("" in cells for _, cells in rows) or (is_spelt and (len(gaps) == 1 or not is_rectangle)):
        return packed
    if is_spelt and blank != 0:
        line = next(line for line, cells in rows if "" in cells)
        raise InputError(f"line {line} has an empty cell, which could be 0 or {blank}: fill it in")
    for column in range(width):
        if not any(cells[column] for _, cells in grid):
            raise InputError(f"column {column + 1} is empty: delete it, or write {blank} into it if it belongs there")
    return [_numbers(row, blank) for row in grid]


def _field_holding(largest: float) -> int:
    """Return the size of the smallest field that has this element, or else of the largest field."""
    return next((size for size in POLYNOMIALS if largest < size), max(POLYNOMIALS))


def full_matrices(text: str, field_size: int | None, file: str) -> list[CheckMatrix]:
    """Read a row for each check. With more rows than columns it may be transposed, so both ways are listed."""

    def largest_element(cells: list[str]) -> int:
        return (field_size or _field_holding(max(map(float, filter(_NUMBER.fullmatch, cells)), default=0))) - 1

    table = _rows(text)
    if all(len(cells) == 1 and re.fullmatch("[01]{2,}", cells[0]) for _, cells in table):
        table = [Row(line, list(cells[0])) for line, cells in table]  # These are rows of bits without spaces.
    rows = _filled(without_numbering(table, largest_element, file), blank=0)
    _check_widths(
        rows, len(rows[0][1]), "as the first has; an alist file goes after alist:, and a base matrix after qc:"
    )
    field_size = field_size or _field_holding(max(max(numbers) for _, numbers in rows))
    for line_number, numbers in rows:
        if wrong := [number for number in numbers if not 0 <= number < field_size]:
            hint = "; the shifts of a base matrix go after qc:" * (wrong[0] == NO_CIRCULANT)
            raise InputError(f"line {line_number} has {wrong[0]}, which is not in GF({field_size}){hint}")
    written = [numbers for _, numbers in rows]
    readings = [written, list(map(list, zip(*written, strict=True)))] if len(written) > len(written[0]) else [written]
    return [
        CheckMatrix(field_size, len(reading[0]), tuple(tuple(e for e in enumerate(row) if e[1]) for row in reading))
        for reading in readings
    ]


def quasi_cyclic_matrix(text: str) -> tuple[CheckMatrix, tuple[int, ...]]:
    """Read AFF3CT's format, and return the matrix and the symbols that are not sent.

    The first line has the base matrix's columns and rows, and the size Z of a circulant. An entry s of the matrix
    stands for the identity shifted right by s, and −1 for zeros. A last line may say of each column whether it is sent.
    """
    first, *others = _rows(text)
    _, sizes = _numbers(Row(first.line, list(filter(None, first.cells))))
    if len(sizes) != 3 or min(sizes) < 1 or not others:
        raise InputError("its first line must be `N M Z`, for N columns, M rows and circulants of Z, with no header")
    columns, count, size = sizes
    check_sizes(2, columns * size, count * size)
    base, rest = _filled(others[:count], NO_CIRCULANT), [_numbers(row) for row in others[count:]]
    _check_widths(base + rest, columns, "as its first line says: leave out any row numbers and totals")
    if len(base) < count or len(rest) > 1 or (rest and not set(rest[0][1]) <= {0, 1}):
        raise InputError(
            f"its first line calls for {count} rows, and perhaps one of 0 and 1 for the columns that are sent, but "
            f"{len(others)} follow: leave out any column numbers and totals"
        )
    if wrong := [(line_number, min(shifts)) for line_number, shifts in base if min(shifts) < NO_CIRCULANT]:
        raise InputError("line {} has {}, but a shift is 0 or more, or -1 for none".format(*wrong[0]))
    entries = sum(shift >= 0 for _, shifts in base for shift in shifts) * size
    check_range("the number of the matrix's entries", entries, 1, limits.LDPC_EDGES)
    circulants = [[(column, shift) for column, shift in enumerate(shifts) if shift >= 0] for _, shifts in base]
    checks = tuple(
        tuple((column * size + (row + shift) % size, 1) for column, shift in of_row)
        for of_row in circulants
        for row in range(size)
    )
    punctured = tuple(symbol for symbol in range(columns * size) if rest and not rest[0][1][symbol // size])
    return CheckMatrix(2, columns * size, checks), punctured


def _check_widths(rows: list[Numbers], width: int, reason: str) -> None:
    for line_number, numbers in rows:
        if len(numbers) != width:
            raise InputError(f"line {line_number} has {len(numbers)} numbers in a row, and not {width}, {reason}")
