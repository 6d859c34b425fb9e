"""Small parity-check matrices, and the files that hold them."""

import numpy as np

HAMMING = np.array([[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1], [0, 1, 1, 0, 1, 1, 0]])


def spelt(symbols):
    return "".join(map(str, symbols))


def dense(matrix):
    rows = np.zeros((len(matrix.checks), matrix.symbols), int)
    for row, check in zip(rows, matrix.checks, strict=True):
        row[[symbol for symbol, _ in check]] = [factor for _, factor in check]
    return rows


def alist(rows, field_size=2, padded=True):
    def lists(rows):
        for row in rows:
            entries = [f"{at + 1} {row[at]}" if field_size > 2 else f"{at + 1}" for at in np.flatnonzero(row)]
            missing = np.count_nonzero(rows, axis=1).max() - len(entries)
            yield " ".join(entries + ["0 0" if field_size > 2 else "0"] * missing * padded)

    weights = [np.count_nonzero(rows, axis=axis) for axis in (0, 1)]
    head = [[*rows.shape[::-1], *[field_size] * (field_size > 2)], map(max, weights), *weights]
    return "\n".join([*(" ".join(map(str, line)) for line in head), *lists(rows.T), *lists(rows)]) + "\n"
