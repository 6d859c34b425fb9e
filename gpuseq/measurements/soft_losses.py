"""How much information a frame's soft output loses: −log2 of the posterior of each sent bit or symbol, summed."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from gpuseq.frames.bits import read_symbol
from gpuseq.model.layout import Frames
from gpuseq.support.arrays import Array
from gpuseq.support.exact import exp2, log2
from gpuseq.support.jit import kernel

# log2(1 + 2^−x) is interpolated from a table, to 5e-6, since every bit needs it for some thirty scalings.
TABLE_END, TABLE_STEPS = 32, 64


def of_bits(frames: Frames, finished: Array, scale_steps: Sequence[int]) -> tuple[Array, Array]:
    """Return each finished frame's loss in bits; and [frame, step], its loss with the ratios scaled by 2^(step/4)."""
    scales, table = _tables(tuple(scale_steps))
    lost, scaled = np.zeros(len(frames.llr)), np.zeros((len(frames.llr), len(scales)))
    _sum_losses(frames.message, frames.llr, finished, scales, table, lost, scaled)
    return lost, scaled


def of_symbols(frames: Frames, sizes: Array, scale_steps: Sequence[int]) -> tuple[Array, Array]:
    """Return the same for whole symbols of `sizes` bits. Scaling raises their posteriors to the power 2^(step/4)."""
    lowest, steps = min(scale_steps), np.array(scale_steps)
    losses = np.zeros((len(frames.beliefs), max(scale_steps) - lowest + 1))
    _sum_symbol_losses(frames.message, frames.beliefs, sizes, lowest, np.empty(losses.shape[1]), losses)
    return losses[:, -lowest], losses[:, steps - lowest]


@kernel
def _sum_symbol_losses(
    messages: Array, beliefs: Array, sizes: Array, lowest: int, totals: Array, losses: Array
) -> None:
    """Fill [frame, step − lowest]. Four steps double the power, so all but the first four powers are squares."""
    scales = exp2(lowest / 4), exp2((lowest + 1) / 4), exp2((lowest + 2) / 4), exp2((lowest + 3) / 4)
    for slot in range(len(beliefs)):
        first = 0
        for symbol, size in enumerate(sizes):
            sent = 0
            for bit in range(size):
                sent |= read_symbol(messages[slot], first + bit, 1) << bit
            first += size
            for step in range(len(totals)):
                totals[step] = 1.0
            for value in range(1 << size):
                odds = log2(np.float64(beliefs[slot, symbol, value]) / beliefs[slot, symbol, sent])
                for start in range(4 if value != sent else 0):
                    power = exp2(odds * scales[start])
                    for step in range(start, len(totals), 4):
                        totals[step], power = totals[step] + power, power * power
            for step in range(len(totals)):
                losses[slot, step] += log2(totals[step])


@cache
def _tables(scale_steps: tuple[int, ...]) -> tuple[Array, Array]:
    scales, table = np.array(scale_steps) / 4, np.empty(TABLE_END * TABLE_STEPS + 2)
    _fill_tables(scales, table)
    return scales, table


@kernel
def _fill_tables(scales: Array, table: Array) -> None:
    """Use our own exp2 and log2, which give the same bits on every machine. `scales` arrives as logarithms."""
    for index in range(len(scales)):
        scales[index] = exp2(scales[index])
    for index in range(len(table)):
        table[index] = log2(1.0 + exp2(-index / TABLE_STEPS))


@kernel
def _sum_losses(
    messages: Array, llr: Array, finished: Array, scales: Array, table: Array, lost: Array, scaled: Array
) -> None:
    for slot in range(len(llr)):
        for bit in range(llr.shape[1] if finished[slot] else 0):
            against = float(llr[slot, bit]) * (2 * read_symbol(messages[slot], bit, 1) - 1)
            lost[slot] += log2(1.0 + exp2(against))
            for index in range(len(scales)):
                place = min(abs(against) * scales[index], TABLE_END) * TABLE_STEPS
                cell = int(place)
                rest = table[cell] + (place - cell) * (table[cell + 1] - table[cell])
                scaled[slot, index] += max(against, 0.0) * scales[index] + rest
