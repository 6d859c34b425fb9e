"""Reading a parity-check matrix that is written out as numbers: in full, or as a quasi-cyclic base matrix."""

import re

from gpuseq.codes.ldpc.matrix import POLYNOMIALS, CheckMatrix, check_sizes
from gpuseq.errors import InputError, check_range
from gpuseq.model import limits
from gpuseq.support.text import without_comment

Row = tuple[int, list[int]]
"""A line's number in the file, and its numbers."""


def number_rows(text: str) -> list[Row]:
    """Read rows of whole numbers, as a spreadsheet, NumPy or MATLAB writes them. `#` and `%` start comments."""
    rows: list[Row] = []
    for line_number, line in enumerate(text.replace("\u2212", "-").splitlines(), 1):
        line = re.sub(r"^\s*(sep=.*|```.*|\w+\s*=)", "", without_comment(line.partition("%")[0]))
        # In MATLAB a semicolon ends a row, but a spreadsheet may put one between any two numbers.
        has_columns = re.search(r"\d[\s,]+-?\d", line)
        for part in re.split(r"\]\s*,?\s*\[" + "|;" * bool(has_columns), line):
            words = re.findall(r"[^\s,;\[\]\"]+", part)
            if wrong := [word for word in words if not re.fullmatch(r"-?[0-9]+(\.[0-9]*)?(e[+-]?[0-9]+)?", word, re.I)]:
                raise InputError(f"line {line_number} has {wrong[0][:20]!r}, where only whole numbers belong")
            if (
                len(words) == 1
                and re.fullmatch("[01]{2,}", words[0])
                and not (rows and len(rows[-1][1]) != len(words[0]))
            ):
                words = list(words[0])  # a row of bits without spaces
            if wrong := [word for word in words if not (abs(float(word)) < 1e9 and float(word).is_integer())]:
                raise InputError(f"line {line_number} has {wrong[0][:20]!r}, where only small whole numbers belong")
            rows += [(line_number, [int(float(word)) for word in words])] if words else []
    if not rows:
        raise InputError("it has no numbers")
    return rows


def full_matrices(rows: list[Row], field_size: int | None) -> list[CheckMatrix]:
    """Read a row for each check. With more rows than columns it may be transposed, so both ways are listed."""
    _check_widths(
        rows, len(rows[0][1]), "as the first has; an alist file goes after alist:, and a base matrix after qc:"
    )
    largest = max(max(numbers) for _, numbers in rows)
    field_size = field_size or next((size for size in POLYNOMIALS if largest < size), max(POLYNOMIALS))
    for line_number, numbers in rows:
        if wrong := [number for number in numbers if not 0 <= number < field_size]:
            hint = "; the shifts of a base matrix go after qc:" * (wrong[0] == -1)
            raise InputError(f"line {line_number} has {wrong[0]}, which is not in GF({field_size}){hint}")
    table = [numbers for _, numbers in rows]
    readings = [table, list(map(list, zip(*table, strict=True)))] if len(table) > len(table[0]) else [table]
    return [
        CheckMatrix(field_size, len(reading[0]), tuple(tuple(e for e in enumerate(row) if e[1]) for row in reading))
        for reading in readings
    ]


def quasi_cyclic_matrix(rows: list[Row]) -> tuple[CheckMatrix, tuple[int, ...]]:
    """Read AFF3CT's format, and return the matrix and the symbols that are not sent.

    The first line has the base matrix's columns and rows, and the size Z of a circulant. An entry s of the matrix
    stands for the identity shifted right by s, and −1 for zeros. A last line may say of each column whether it is sent.
    """
    if len(rows[0][1]) != 3 or min(rows[0][1]) < 1:
        raise InputError(
            "its first line must be `N M Z`, for a base matrix of N columns and M rows, and circulants of Z"
        )
    columns, count, size = rows[0][1]
    check_sizes(2, columns * size, count * size)
    base, rest = rows[1 : count + 1], rows[count + 1 :]
    _check_widths(rows[1:], columns, "as its first line says")
    if len(base) < count or len(rest) > 1 or (rest and not set(rest[0][1]) <= {0, 1}):
        raise InputError(
            f"its first line calls for {count} rows, and perhaps one of 0 and 1 for the columns that are sent, but "
            f"{len(rows) - 1} follow"
        )
    if wrong := [(line_number, min(shifts)) for line_number, shifts in base if min(shifts) < -1]:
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


def _check_widths(rows: list[Row], width: int, reason: str) -> None:
    for line_number, numbers in rows:
        if len(numbers) != width:
            raise InputError(f"line {line_number} has {len(numbers)} numbers in a row, and not {width}, {reason}")
