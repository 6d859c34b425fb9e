"""Fano's decoder with one frame in each vector lane, for the commonest case: one trace of an unpunctured code with one
input, at most four outputs, and λ ≤ 8. Its results are those of `fano`.

A move of the search is a chain of dependent loads that ends in a decision no processor can predict. Here sixteen
searches make one move together, each its own, without a branch. A search keeps only its current node; the path is a
stack of the keys that led there, and a step back is a step forward undone.
"""

from typing import NamedTuple

import numpy as np

from gpuseq.backends.common.bits import Word, low_bits, merge_word
from gpuseq.backends.common.types import Frames
from gpuseq.backends.cpu import simd
from gpuseq.backends.cpu.paths import aligned, write_outcome
from gpuseq.backends.cpu.simd import Pointer, Vector, filled, gather, lane_bits, load, moved, pointer, store, where
from gpuseq.backends.tables import LOWEST_THRESHOLD
from gpuseq.decoders.fano.tables import LEAST_TERM, TAG_BITS, fano_tables
from gpuseq.model.point import Point
from gpuseq.support.arrays import Array
from gpuseq.support.jit import inline, kernel
from gpuseq.theory.exact import UNIT

LANES = 16
GROUPS = 2  # of LANES searches; they take turns, so that one's loads overlap another's arithmetic
CHANGES = 8  # a row has this many drift changes for input 0, then as many for input 1
LOOKAHEAD = 4  # rows of the tail table, which on long frames outgrows the cache
UNTRIED = 2**29  # above every key
TOP = -(2**31)

# Where each vector of a group's state starts. SLACK is the node's metric less the threshold; OLD and NEW are the halves
# of the register; the last three pass from one stage of a move to the next.
(
    DEPTH, DRIFT, SLACK, THRESHOLD, LAST_KEY, OLD, NEW, STEPS_LEFT,
    TRACE_BIT, OFFSET_BIT, TAIL_COLUMN, STACK, SLOT, MOVING, ROW, TAIL, BOUND, TOP_OF_STACK, ENTRY,
) = range(0, 19 * LANES, LANES)  # fmt: skip
KEYS = 19 * LANES
GROUP = KEYS + LANES * LANES


class Tables(NamedTuple):
    rows: Array
    """int32 [row, LANES]: keys without their tails."""
    tails: Array
    masks: Array
    """int32 [4, 2]: the halves of each mask, as they meet the register before an input is shifted in."""
    width: int
    blocks: int
    window: int
    max_del: int
    max_ins: int
    delta: int
    max_steps: int


def fits(point: Point) -> bool:
    code = point.code
    plain = code.generators is not None and code.generators.inputs == 1 and code.merge == 1 and code.puncture is None
    return plain and code.widths[-1] <= 4 and point.traces == 1 and sum(point.drift_changes) < CHANGES


def prepare(point: Point) -> Tables:
    fano = fano_tables(point, CHANGES)
    masks = fano.masks[0]
    flip = int((masks >> np.uint64(63)).astype(np.int64) @ (1 << np.arange(4)))  # the bits that input 1 changes
    rows = np.hstack([fano.rows + CHANGES, fano.rows[np.arange(len(fano.rows)) ^ flip]]) - (UNIT << TAG_BITS)
    return Tables(
        aligned(rows),
        fano.tails,
        (masks << np.uint64(1)).view(np.int32).reshape(4, 2),
        point.code.widths[0],
        point.code.message_bits,
        *(getattr(fano, name) for name in Tables._fields[5:]),
    )


def decode(tables: Tables, frames: Frames, stop: Array) -> None:
    stacks = np.zeros((GROUPS * LANES, len(tables.tails) + LANES + 1), np.int32)
    state = aligned(np.zeros((GROUPS, GROUP), np.int32))
    state[:, STACK : STACK + LANES] = np.arange(0, stacks.size, stacks.shape[1]).reshape(GROUPS, LANES)
    state[:, TAIL_COLUMN : TAIL_COLUMN + LANES] = tables.tails.shape[1] // 2
    _decode(tables, frames, stacks, state, stop)


@inline
def _bits_at(words: Pointer, position: Vector) -> Vector:
    return gather(simd.as_bytes(words), position >> 3) >> (position & 7)


@inline
def _locate(tables: Tables, frames: Frames, group: Pointer) -> None:
    """Find each node's row of the branch table, and its place in the tail table."""
    depth, drift = load(group, DEPTH, LANES), load(group, DRIFT, LANES)
    old, new = load(group, OLD, LANES), load(group, NEW, LANES)
    sent = depth * tables.width
    block = _bits_at(pointer(frames.offset), load(group, OFFSET_BIT, LANES) + sent)
    masks = pointer(tables.masks)
    for output in range(4):
        block = block ^ (simd.odd_ones((old & masks[2 * output]) ^ (new & masks[2 * output + 1])) << output)
    received = _bits_at(pointer(frames.traces), load(group, TRACE_BIT, LANES) + sent + drift)
    row = (block & ((1 << tables.width) - 1)) | ((received << tables.width) & (len(tables.rows) - 1))
    store(group, ROW, row * LANES)
    store(group, TAIL, depth * tables.tails.shape[1] + load(group, TAIL_COLUMN, LANES) + drift)
    store(group, TOP_OF_STACK, load(group, STACK, LANES) + depth)
    store(group, BOUND, load(group, LAST_KEY, LANES) ^ TOP)


@inline
def _list_keys(tables: Tables, stacks: Pointer, group: Pointer) -> None:
    """List each node's keys, shifted so that a plain maximum finds the best successor that has not been tried.

    Those are the keys below LAST_KEY. BOUND is LAST_KEY − 2^31, so subtracting it makes such a key overflow to just
    under 2^31, in the same order, while keys from LAST_KEY up land near −2^31. Adding BOUND again gives the key back.
    """
    rows, tails = pointer(tables.rows), pointer(tables.tails)
    ahead = moved(tails, tables.tails.shape[1] - tables.max_del)
    for lane in range(LANES):
        tail = group[TAIL + lane]
        simd.prefetch(tails, tail + LOOKAHEAD * tables.tails.shape[1])
        keys = load(rows, group[ROW + lane], LANES) + simd.load_twice(ahead, tail)
        store(group, KEYS + LANES * lane, keys - tails[tail] - group[BOUND + lane])
        group[ENTRY + lane] = stacks[group[TOP_OF_STACK + lane]]


@inline
def _move(tables: Tables, stacks: Pointer, group: Pointer) -> int:
    """Go forward, go back, or lower the threshold. Returns a bit for each lane whose search has ended."""
    depth, drift, slack = load(group, DEPTH, LANES), load(group, DRIFT, LANES), load(group, SLACK, LANES)
    old, new, last = load(group, OLD, LANES), load(group, NEW, LANES), load(group, LAST_KEY, LANES)
    moving = load(group, MOVING, LANES) == 1
    zero, untried = filled(depth, 0), filled(depth, UNTRIED)

    key = simd.largest_of_each(moved(group, KEYS)) + load(group, BOUND, LANES)
    ahead_slack = slack + (key >> TAG_BITS)
    ahead_drift = drift + ((key ^ -1) & (CHANGES - 1)) - tables.max_del
    is_zero = (key & CHANGES) == CHANGES
    admitted = moving & (key >= LEAST_TERM) & (ahead_slack >= 0)
    # A successor outside the window, or with input 1 in a terminating block, is passed over in a move of its own.
    exists = (ahead_drift >= -tables.window) & (ahead_drift < tables.window + 1) & (is_zero | (depth < tables.blocks))
    forward = admitted & exists

    entry = load(group, ENTRY, LANES)  # the key that led here, and below it the bit that then left the register
    behind_slack = slack - (entry >> (TAG_BITS + 1))
    behind_drift = drift - (((entry >> 1) ^ -1) & (CHANGES - 1)) + tables.max_del
    stuck = moving ^ admitted
    back = stuck & (behind_slack >= 0) & (depth >= 1)
    lower = stuck ^ back

    rise = where(forward & (slack < tables.delta), simd.quotient(ahead_slack, tables.delta) * tables.delta, zero)
    rise = where(lower, zero - tables.delta, rise)
    threshold = load(group, THRESHOLD, LANES) + rise
    steps_left = where(forward, load(group, STEPS_LEFT, LANES) - 1, load(group, STEPS_LEFT, LANES))
    depth = where(forward, depth + 1, where(back, depth - 1, depth))
    ahead_old, ahead_new = ((old >> 1) & ~TOP) | (new << 31), ((new >> 1) & ~TOP) | where(is_zero, zero, zero + TOP)
    behind_old, behind_new = (old << 1) | (entry & 1), (new << 1) | ((old >> 31) & 1)
    store(group, DEPTH, depth)
    store(group, DRIFT, where(forward, ahead_drift, where(back, behind_drift, drift)))
    store(group, SLACK, where(forward, ahead_slack, where(back, behind_slack, slack)) - rise)
    store(group, THRESHOLD, threshold)
    store(group, LAST_KEY, where(forward | lower, untried, where(back, entry >> 1, where(moving, key, last))))
    store(group, OLD, where(forward, ahead_old, where(back, behind_old, old)))
    store(group, NEW, where(forward, ahead_new, where(back, behind_new, new)))
    store(group, STEPS_LEFT, steps_left)
    store(group, ENTRY, (key << 1) | (old & 1))
    for lane in range(LANES):  # pushed whether or not the search goes there: nothing above the top is in use
        stacks[group[TOP_OF_STACK + lane] + 1] = group[ENTRY + lane]
    ended = (depth == len(tables.tails) - 1) | (steps_left == 0) | (threshold < LOWEST_THRESHOLD)
    return int(lane_bits(moving & ended))


@inline
def _write_path(tables: Tables, stack: Pointer, depth: int, steps: int, frames: Frames, slot: int) -> None:
    known = min(depth, tables.blocks)
    write_outcome(frames, slot, known, steps, depth == len(tables.tails) - 1)
    decoded = frames.decoded[slot]
    for first in range(0, known, LANES):
        ones = lane_bits((load(stack, first + 1, LANES) & (CHANGES << 1)) == 0)
        merge_word(decoded, first, Word(ones) & low_bits(known - first))


@inline
def _begin(tables: Tables, frames: Frames, stacks: Pointer, search: Pointer, slot: int) -> int:
    """Give an idle lane the first frame from `slot` on that can be searched at all. Returns the slot after it."""
    search[DEPTH] = search[DRIFT] = search[MOVING] = 0
    while slot < len(frames.lengths) and not search[MOVING]:
        final_drift = frames.lengths[slot, 0] - (len(tables.tails) - 1) * tables.width
        column = tables.tails.shape[1] // 2 - final_drift
        if abs(final_drift) <= tables.window and tables.tails[0, column] > LEAST_TERM:
            search[SLACK] = search[THRESHOLD] = search[OLD] = search[NEW] = 0
            search[LAST_KEY], search[STEPS_LEFT], search[TAIL_COLUMN] = UNTRIED, tables.max_steps, column
            search[TRACE_BIT] = 64 * slot * frames.traces.shape[2]
            search[OFFSET_BIT] = 64 * slot * frames.offset.shape[1]
            search[SLOT], search[MOVING] = slot, 1
        else:
            _write_path(tables, stacks, 0, 0, frames, slot)
        slot += 1
    return slot


@kernel
def _decode(tables: Tables, frames: Frames, paths: Array, state: Array, stop: Array) -> None:
    stacks, groups = pointer(paths), pointer(state)
    slot = 0
    for lane in range(GROUPS * LANES):
        slot = _begin(tables, frames, stacks, moved(groups, lane // LANES * GROUP + lane % LANES), slot)
    while not simd.is_set(pointer(stop)):
        first, end = 0, GROUPS * GROUP
        if slot == len(frames.lengths):  # the last searches: leave out groups that have run dry
            while first < end and not simd.largest(load(groups, first + MOVING, LANES)):
                first += GROUP
            while first < end and not simd.largest(load(groups, end - GROUP + MOVING, LANES)):
                end -= GROUP
            if first == end:
                return
        for start in range(first, end, GROUP):
            _locate(tables, frames, moved(groups, start))
        for start in range(first, end, GROUP):
            _list_keys(tables, stacks, moved(groups, start))
        for start in range(first, end, GROUP):
            ended = _move(tables, stacks, moved(groups, start))
            while ended:
                search = moved(groups, start + simd.lowest_bit(ended))
                ended &= ended - 1
                steps = tables.max_steps - search[STEPS_LEFT]
                _write_path(tables, moved(stacks, search[STACK]), search[DEPTH], steps, frames, search[SLOT])
                slot = _begin(tables, frames, stacks, search, slot)
