"""Tail probabilities: D_r(n), the chance that r sent symbols come out as n received ones.

Tables have a row for each place in the frame, and a column for each value of `span + drift − final drift`. So the
columns run with the drift, and a trace is used up in column `span` of the last row.
"""

from typing import Any

import numpy as np

from gpuseq.model.bursts import DELETION, INSERTION, MATCH, START, SUBSTITUTION, Bursts
from gpuseq.model.channel import Channel
from gpuseq.support.arrays import Array
from gpuseq.support.exact import IMPOSSIBLE, TINY, metric_of
from gpuseq.support.jit import kernel


def tail_probabilities(channel: Channel, left: Array, span: int, least: Any = TINY) -> Array:
    """Return [len(left), 2·span + 1]: D_r(r + span − column) for each r of `left`.

    `left` is a falling int64 array: the symbols that are still to be sent at each place of the frame. The table has
    the type of `least`, and zeros in place of smaller values.
    """
    margin = channel.drift_window(int(left[0]))  # Paths may leave the table's columns and come back.
    table = np.empty((len(left), 2 * span + 1), type(least))
    row = np.zeros(2 * (span + margin) + 3)
    _fill_probabilities(channel.p_ins, channel.p_del, channel.p_pass, float(least), left, row, table)
    return table


def tail_metrics(channel: Channel, left: Array, span: int, tail: str) -> Array:
    """Return the logs of `tail_probabilities`, as int32 metrics.

    If `tail` is "asymptotic", the metric is instead 0 wherever the trace can still be used up exactly.
    """
    if tail == "asymptotic":
        surplus = span - np.arange(2 * span + 1)
        possible = np.where(left[:, None] > 0, surplus >= -left[:, None], surplus == 0)
        return np.where(possible, np.int32(0), np.int32(IMPOSSIBLE))
    probabilities = tail_probabilities(channel, left, span)
    metrics = np.empty(probabilities.shape, np.int32)
    _fill_metrics(probabilities.ravel(), metrics.ravel())
    return metrics


def burst_tail_probabilities(bursts: Bursts, symbols: int, span: int) -> Array:
    """Return float64 [last event, symbols sent, column]: as `tail_probabilities`, for a channel with memory."""
    table = np.zeros((START + 1, symbols + 1, 2 * span + 1))
    more = bursts.chain[INSERTION][INSERTION]
    table[:, symbols, span] = 1 - bursts.trailing
    table[:, symbols, span - 1 :: -1] = np.cumprod([bursts.trailing * (1 - more), *[more] * (span - 1)])
    _fill_burst_probabilities(np.array(bursts.chain), table)
    return table


@kernel
def _fill_burst_probabilities(chain: Array, table: Array) -> None:
    for sent in range(table.shape[1] - 2, -1, -1):
        for column in range(table.shape[2] - 2, 0, -1):
            for last in range(len(chain)):
                value = chain[last, MATCH] * table[MATCH, sent + 1, column]
                value += chain[last, SUBSTITUTION] * table[SUBSTITUTION, sent + 1, column]
                value += chain[last, INSERTION] * table[INSERTION, sent, column + 1]
                value += chain[last, DELETION] * table[DELETION, sent + 1, column - 1]
                table[last, sent, column] = value if value >= TINY else 0.0


@kernel
def _fill_probabilities(
    p_ins: float, p_del: float, p_pass: float, least: float, left: Array, row: Array, table: Array
) -> None:
    """Fill the table by its recursion.

    By the first event: D_r(n) = Pi·D_r(n−1) + Pd·D_(r−1)(n) + Pt·D_(r−1)(n−1). `row` is indexed by n − r.
    """
    middle = len(row) // 2
    span = table.shape[1] // 2
    row[middle] = 1.0
    symbols = 0
    for place in range(len(left) - 1, -1, -1):
        while symbols < left[place]:
            symbols += 1
            for cell in range(1, len(row) - 1):
                value = p_ins * row[cell - 1] + (p_del * row[cell + 1] + p_pass * row[cell])
                row[cell] = value if value >= TINY else 0.0
        for column in range(table.shape[1]):
            value = row[middle + span - column]
            table[place, column] = value if value >= least else 0.0


@kernel
def _fill_metrics(probabilities: Array, metrics: Array) -> None:
    for cell in range(len(probabilities)):
        metrics[cell] = metric_of(probabilities[cell])
