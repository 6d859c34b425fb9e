"""Reads a parity-check matrix in MacKay's alist format.

The first line has the numbers of columns and rows, and the field's size unless that is 2. Then come the largest weights
of a column and of a row, each column's weight, each row's weight, each column's entries, and each row's entries. An
entry is a position, counted from 1. Over a larger field its value follows it. Zeros may pad a list.
"""

import itertools

from gpuseq.codes.ldpc.matrix import CheckMatrix, check_sizes
from gpuseq.codes.ldpc.tables import number_rows
from gpuseq.errors import InputError

Entries = dict[tuple[int, int], int]
"""The value at each (list, position), both counted from 0."""


def alist_matrices(text: str) -> list[CheckMatrix]:
    """Read a matrix. One with more rows than columns may be transposed, as by AFF3CT, so both ways are listed."""
    numbered = number_rows(text)
    lines = [numbers for _, numbers in numbered]
    if len(lines[0]) == 3 and len(lines) > 1 and len(lines[1]) == lines[0][0] > 2:
        raise InputError("it looks like a quasi-cyclic base matrix, which goes after qc: in place of alist:")
    if len(lines[0]) > 3 and len(set(map(len, lines))) == 1:
        raise InputError("it looks like a matrix that is written out, which goes after matrix: in place of alist:")
    if wrong := [(line_number, min(numbers)) for line_number, numbers in numbered if min(numbers) < 0]:
        raise InputError("line {} has '{}', where only whole numbers from 0 up belong".format(*wrong[0]))
    if len(lines[0]) not in (2, 3):
        raise InputError("its first line must be `N M`, or `N M Q` over GF(Q), for N columns and M rows")
    columns, rows, field_size = [*lines[0], 2][:3]
    check_sizes(field_size, max(columns, rows), min(columns, rows))
    numbers = list(itertools.chain.from_iterable(lines[1:]))[2:]  # The two largest weights are not needed.
    if len(numbers) < columns + rows:
        raise InputError(f"it ends before the weights of its {columns} columns and {rows} rows")
    column_weights, row_weights = numbers[:columns], numbers[columns : columns + rows]
    if (count := sum(column_weights)) != sum(row_weights):
        raise InputError(f"its columns' weights add up to {count}, but its rows' weights to {sum(row_weights)}")
    listed = [number for number in numbers[columns + rows :] if number]
    has_values = field_size > 2 or (len(lines[0]) == 3 and len(listed) == 4 * count)
    size = count * (1 + has_values)
    if len(listed) != 2 * size:
        raise InputError(
            f"its weights call for {2 * size} numbers other than 0 in the lists of the columns and rows, but it has "
            f"{len(listed)}: it may be cut short, or count positions from 0 instead of from 1"
        )
    by_column = _entries("column", listed[:size], column_weights, rows, field_size if has_values else None)
    by_row = _entries("row", listed[size:], row_weights, columns, field_size if has_values else None)
    for (column, row), value in by_column.items():
        if by_row.get((row, column)) != value:
            raise InputError(f"the lists of column {column + 1} and of row {row + 1} disagree about their common entry")
    as_written = _matrix(field_size, columns, rows, by_row)
    return [as_written, _matrix(field_size, rows, columns, by_column)] if rows > columns else [as_written]


def _matrix(field_size: int, symbols: int, check_count: int, entries: Entries) -> CheckMatrix:
    checks: list[list[tuple[int, int]]] = [[] for _ in range(check_count)]
    for (check, symbol), value in sorted(entries.items()):
        checks[check].append((symbol, value))
    return CheckMatrix(field_size, symbols, tuple(map(tuple, checks)))


def _entries(kind: str, numbers: list[int], weights: list[int], positions: int, field_size: int | None) -> Entries:
    """Read the lists of all columns, or of all rows. With a `field_size`, each position is followed by its value."""
    stream, entries = iter(numbers), {}
    for index, weight in enumerate(weights):
        for _ in range(weight):
            position, value = next(stream), next(stream) if field_size else 1
            if position > positions or (index, position - 1) in entries:
                raise InputError(f"{kind} {index + 1} lists {position}, but may list each of 1 to {positions} once")
            if value >= (field_size or 2):
                raise InputError(f"{kind} {index + 1} has the value {value}, which is not in GF({field_size})")
            entries[index, position - 1] = value
    return entries
