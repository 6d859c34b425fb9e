"""Which points the kernel of lanes.py takes, and its tables."""

from typing import NamedTuple

import numpy as np

from gpuseq.decoders.fano.leap_tables import LeapTables, leap_tables
from gpuseq.decoders.fano.tables import TAG_BITS, fano_tails
from gpuseq.decoders.shared_settings import WithThreshold
from gpuseq.frames import tables
from gpuseq.frames.cpu import branch_table
from gpuseq.frames.word_encoder import WordEncoder, word_encoder
from gpuseq.model.code import Tree
from gpuseq.model.layout import FIRST_SYMBOL
from gpuseq.model.point import Point
from gpuseq.model.sections import WORD
from gpuseq.support.aligned import aligned
from gpuseq.support.arrays import Array
from gpuseq.support.exact import IMPOSSIBLE, UNIT

CHANGES, CHANGE_BITS = 8, 3  # A row has CHANGES drift changes for input 0, and then as many for input 1.
MOST_TRACES = 3
OUTPUTS = 4  # A code may have at most this many masks, and a block this many bits.
# With several traces, a term must be so small that a key of three of them fits 32 bits.
LARGEST_TERM, IMPOSSIBLE_TERM = 2**16, -(2**19)
# A block's *shape* is one integer. From its lowest bit up it has, for each mask, OUTPUTS bits that say which bits of
# the block that mask gives; then the block's width; and then the number of its first row in `rows`, divided by four.
WIDTH_SHIFT, ROW_SHIFT, MOST_ROWS = OUTPUTS * OUTPUTS, OUTPUTS * OUTPUTS + 3, 2**14


class LaneTables(NamedTuple):
    rows: Array
    """int32 [row, 16]: branch metrics, shifted by TAG_BITS. With one trace they are whole keys, but for their tails."""
    tails: Array
    """int32 [depth + 1, column]: the tail metrics of theory/tails.py, shifted likewise."""
    tags: Array
    """int32 [trace, 16]: what a trace adds to a key besides its metric."""
    masks: Array
    """int32 [byte of the register, the newest first]: that byte of each mask, as it meets the register before an input
    is shifted in. Bytes that no mask reads are left out."""
    starts: Array
    shapes: Array
    """int32 [depth + 1]: each block's first symbol, and its shape. Empty if every block sends all masks."""
    traces: tuple[int, ...]
    """Its length is the number of traces. A tuple's length is part of its type, so to numba it is a constant."""
    is_punctured: tuple[int, ...]
    """Likewise a constant: its length is 1 if the blocks differ in the masks that they send, and otherwise 0."""
    width: int
    blocks: int
    symbols: int
    window: int
    max_del: int
    max_ins: int
    delta: int
    max_steps: int
    leaps: LeapTables | None
    encoder: WordEncoder


def lane_tables(point: Point, leaping: bool = True) -> LaneTables | None:
    """Build the tables of the vector kernel, or return None if it cannot take the point.

    It takes one input and at most four generators, punctured or not, and at most 8 changes of drift in a block for one
    trace, or 7 for two or three.
    """
    code, (max_del, max_ins), traces = point.tree, point.drift_changes, point.traces
    if (sent := _masks_sent(code)) is None:
        return None
    kinds = list(dict.fromkeys(sent))
    masks = list(kinds[0] if len(kinds) == 1 else dict.fromkeys(mask for kind in kinds for mask in kind))
    sizes = [2 ** (2 * len(kind) + max_ins) for kind in kinds]
    if (
        max(len(masks), code.widths[-1]) > OUTPUTS
        or traces > MOST_TRACES
        or max_del + max_ins + 1 > CHANGES - (traces > 1)
        or (len(kinds) > 1 and sum(sizes) > MOST_ROWS)
    ):
        return None
    metrics, tails = branch_table(point)[0], fano_tails(point)
    if traces > 1 and _largest_term(metrics, tails, max_del, max_ins) >= LARGEST_TERM:
        return None

    tags, leaps = _tags(traces), leap_tables(point, metrics, tails) if leaping else None
    metrics = np.pad(metrics, ((0, 0), (0, CHANGES - metrics.shape[1])), constant_values=IMPOSSIBLE) << TAG_BITS
    rows, shapes, first_row = [], {}, 0
    for kind, size in zip(kinds, sizes, strict=True):
        of_width = metrics[tables.first_rows(code, max_ins)[len(kind)] :][:size]
        flipped = sum(mask >> 63 << output for output, mask in enumerate(kind))  # Input 1 changes these bits.
        rows.append(np.hstack([of_width, of_width[np.arange(size) ^ flipped]]) + tags[0] * (traces == 1))
        uses = sum(1 << OUTPUTS * masks.index(mask) + output for output, mask in enumerate(kind))
        shapes[kind], first_row = uses | len(kind) << WIDTH_SHIFT | first_row // 4 << ROW_SHIFT, first_row + size
    varying = [*sent, sent[-1]] if len(kinds) > 1 else []
    return LaneTables(
        aligned(np.vstack(rows)),
        tails << TAG_BITS,
        tags,
        _mask_bytes(masks),
        tables.sections(code, max_ins)[0][: len(varying), FIRST_SYMBOL].copy(),
        np.array([shapes[kind] for kind in varying], np.int32),
        (0,) * traces,
        (0,) * bool(varying),
        code.widths[-1],
        code.message_bits,
        code.symbols,
        point.window,
        max_del,
        max_ins,
        tables.threshold_step(WithThreshold.of(point).delta),
        WithThreshold.of(point).max_steps,
        leaps,
        word_encoder(code),
    )


def _masks_sent(code: Tree) -> list[tuple[int, ...]] | None:
    """Return each block's masks as if the terminating blocks shifted zeros in, as the kernel has them do."""
    opening, closing = code.sections[: code.message_bits], code.sections[code.message_bits :]
    if any((section.inputs, section.fano_bias) != (1, 1) for section in opening) or any(
        section.fano_bias != 1 for section in closing
    ):
        return None
    sent = [section.masks for section in opening]
    kinds = list(dict.fromkeys(sent))
    for zeros, section in enumerate(closing, 1):
        fitting = [kind for kind in kinds if tuple(mask << zeros & WORD for mask in kind) == section.masks]
        if not fitting:
            return None
        sent.append(fitting[0])
    return sent


def _mask_bytes(masks: list[int]) -> Array:
    """Arrange the masks as `LaneTables.masks` has them."""
    shifted = np.array(masks + [0] * (OUTPUTS - len(masks)), np.uint64) << np.uint64(1)
    by_byte = np.ascontiguousarray(shifted.view(np.uint8).reshape(OUTPUTS, 8).T[::-1])
    return np.trim_zeros(by_byte.view(np.int32).ravel(), "b")


def _tags(traces: int) -> Array:
    """Return the low bits of the keys, which settle ties.

    Below a key's metric come the input, and then each trace's drift change, the last trace highest. All are inverted,
    so that the lower goes first. The first trace also takes the input's bit off the metric.
    """
    lanes = np.arange(2 * CHANGES)
    tags = np.array([(~lanes & CHANGES - 1) << CHANGE_BITS * trace for trace in range(traces)])
    tags[0] += ((lanes < CHANGES) - 2 * UNIT) << CHANGE_BITS * traces
    return tags.astype(np.int32)


def _largest_term(metrics: Array, tails: Array, max_del: int, max_ins: int) -> int:
    """Return a bound on the size of one trace's part of a possible branch metric."""
    before, most = tails[:-1, max_del : tails.shape[1] - max_ins], 0
    for change in range(max_del + max_ins + 1):
        after = tails[1:, change : change + before.shape[1]]
        most = max(most, np.abs(after - before).max(initial=0, where=(after != IMPOSSIBLE) & (before != IMPOSSIBLE)))
    return int(most + np.abs(metrics).max(initial=0, where=metrics != IMPOSSIBLE))
