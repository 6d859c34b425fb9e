"""One search of the vector kernel takes a whole clean stretch in one move (docs/method.md, "Leaps").

The hint is whatever `Frames.message` holds. It is encoded here, so no hint can change a result. Each lane has a row of
`hints`: a word of zeros, which is the register before the first block, then the hint, then the bits that it sends.

A point that never leaps has None for its `leaps`. numba then leaves out all that follows the test for that.
"""

import numpy as np

from gpuseq.decoders.fano import lane_state as field
from gpuseq.decoders.fano.lane_state import LANES, UNTRIED, input_bit_of
from gpuseq.decoders.fano.lane_tables import CHANGE_BITS, CHANGES
from gpuseq.decoders.fano.lane_tables import LaneTables as Tables
from gpuseq.decoders.fano.leap_tables import EXCESS_BITS, LeapTables
from gpuseq.frames.bits import low_bits
from gpuseq.frames.word_encoder import encode_words
from gpuseq.model.layout import Frames
from gpuseq.support import simd
from gpuseq.support.exact import UNIT
from gpuseq.support.jit import inline
from gpuseq.support.simd import Pointer, bits_at, filled, load, moved, pointer, store, where

CHUNK = 8  # This many blocks are pushed at once, because their bits fit one 32-bit lane.
COMPARED = 56  # This many bits are compared at once, because `bits_at` is sure to give them.


def hint_words(tables: Tables, frames: Frames) -> tuple[int, int]:
    """Return the words of a row of `hints`, and how many of them come before the bits that the hint sends."""
    before = 1 + (len(tables.tails) + 63) // 64 + 1
    return before + frames.offset.shape[1], before


@inline
def may_leap(leaps: LeapTables | None) -> bool:
    return False if leaps is None else len(leaps.reach) > 0


@inline
def take_hint(tables: Tables, leaps: LeapTables | None, frames: Frames, hints: Pointer, search: Pointer) -> None:
    """Fill a search's row of `hints` from its frame."""
    if leaps is None:
        return
    slot = search[field.SLOT]
    hint, expected = moved(hints, search[field.HINT_BIT] >> 6), moved(hints, search[field.EXPECTED_BIT] >> 6)
    message, offset = pointer(frames.message[slot]), pointer(frames.offset[slot])
    encode_words(tables.encoder, message, expected, frames.offset.shape[1])
    for word in range(frames.offset.shape[1]):
        expected[word] ^= offset[word]
    whole = tables.blocks >> 6
    for word in range(whole):
        hint[word] = message[word]
    hint[whole] = message[whole] & low_bits(tables.blocks & 63)


@inline
def _hint_register(hints: Pointer, search: Pointer, depth: int) -> tuple[int, int]:
    """Return the older and the newer half of the hint's register at a depth."""
    end = search[field.HINT_BIT] + depth
    return np.int32(bits_at(hints, end - 64)), np.int32(bits_at(hints, end - 32))  # type: ignore[return-value]


@inline
def _stretch(tables: Tables, leaps: LeapTables, frames: Frames, hints: Pointer, search: Pointer) -> int:
    """Count the blocks that the search is sure to walk next along the hint, without a step back."""
    depth, blocks = search[field.DEPTH], search[field.STEPS_LEFT]
    old, new = _hint_register(hints, search, depth)
    if (search[field.LAST_KEY] != UNTRIED) | (search[field.OLD] != old) | (search[field.NEW] != new):
        return 0
    for at in range(0, LANES * len(tables.traces), LANES):
        column = search[field.TAIL_COLUMN + at] + search[field.DRIFT + at]
        blocks = min(blocks, pointer(leaps.reach)[column * leaps.reach.shape[1] + depth])
    symbol, end = np.int64(pointer(leaps.starts)[depth]), pointer(leaps.starts)[depth + blocks]
    while symbol < end:
        expected, differences = bits_at(hints, search[field.EXPECTED_BIT] + symbol), 0
        for at in range(0, LANES * len(tables.traces), LANES):
            position = search[field.TRACE_BIT + at] + search[field.DRIFT + at] + symbol
            differences |= bits_at(pointer(frames.traces), position) ^ expected
        if differences & (1 << COMPARED) - 1:
            return int(pointer(leaps.blocks_before)[min(symbol + simd.lowest_bit(differences), end)] - depth)
        symbol += COMPARED
    return int(blocks)


@inline
def _push(tables: Tables, leaps: LeapTables, hints: Pointer, stack: Pointer, search: Pointer, blocks: int) -> int:
    """Write the stack entries of a stretch, as single moves would have. Returns what the stretch adds to the metric."""
    first, counting = search[field.DEPTH], simd.counting(CHUNK)
    zero, input_bit, unchanged = filled(counting, 0), input_bit_of(tables), 0
    for trace in range(len(tables.traces)):
        unchanged |= (CHANGES - 1 - tables.max_del) << CHANGE_BITS * trace
    total = zero
    for depth in range(first, first + blocks, CHUNK):
        branches = zero - UNIT
        for at in range(0, LANES * len(tables.traces), LANES):
            column = search[field.TAIL_COLUMN + at] + search[field.DRIFT + at]
            branches = branches + load(pointer(leaps.gains), column * leaps.gains.shape[1] + depth, CHUNK)
        if leaps.has_excess:
            start, starts = pointer(leaps.starts)[depth], load(pointer(leaps.starts), depth, CHUNK)
            widths = load(pointer(leaps.starts), depth + 1, CHUNK) - starts
            values = filled(zero, bits_at(hints, search[field.EXPECTED_BIT] + start)) >> (starts - start)
            excess = load(pointer(leaps.excess), depth, CHUNK) >> (values & (((zero + 1) << widths) - 1)) * EXCESS_BITS
            branches = branches + (excess & 2**EXCESS_BITS - 1) * len(tables.traces)
        is_zero = (filled(zero, ~bits_at(hints, search[field.HINT_BIT] + depth)) >> counting) & 1
        leaving = (filled(zero, bits_at(hints, search[field.HINT_BIT] + depth - 64)) >> counting) & 1
        store(stack, depth + 1, (branches << input_bit + 2) | (is_zero << input_bit + 1) | leaving | unchanged << 1)
        total = total + where(counting < first + blocks - depth, branches, zero)
    return int(simd.total(total))


@inline
def leap(
    tables: Tables, leaps: LeapTables | None, frames: Frames, hints: Pointer, stacks: Pointer, search: Pointer
) -> int:
    """Take the clean stretch that lies ahead of a search, if there is one.

    If the search ends with that stretch, no stack is needed for it. Then the search stays where it is, and the number
    of blocks is returned. Otherwise this returns 0.
    """
    if leaps is None:
        return 0
    blocks = _stretch(tables, leaps, frames, hints, search)
    depth = search[field.DEPTH] + blocks
    if blocks == 0 or blocks == search[field.STEPS_LEFT] or depth == len(tables.tails) - 1:
        return blocks
    slack = search[field.SLACK] + _push(tables, leaps, hints, moved(stacks, search[field.STACK]), search, blocks)
    # The metric never falls along the stretch, so either all of its nodes are first visits, or none is.
    rise = simd.choose(search[field.SLACK] < tables.delta, slack - np.uint32(slack) % np.uint32(tables.delta), 0)
    search[field.SLACK], search[field.THRESHOLD] = slack - rise, search[field.THRESHOLD] + rise
    search[field.OLD], search[field.NEW] = _hint_register(hints, search, depth)
    search[field.DEPTH], search[field.STEPS_LEFT] = depth, search[field.STEPS_LEFT] - blocks
    return 0
