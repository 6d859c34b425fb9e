"""`fano` on the CPU with one frame in each vector lane (docs/method.md, "fano"), for codes with one input and up to
three traces. Its results are those of general.py.

A move of the search is a chain of dependent loads that ends in a decision no processor can predict. Here sixteen
searches make one move together, each its own, without a branch. A search keeps only its current node; the path is a
stack of the keys that led there, and a step back is a step forward undone. A successor's *key* is its branch metric,
with its input and drift changes in the low bits (lane_tables.py). A search that finds a clean stretch ahead leaps over
it on its own, between two moves, along a *hint*: a guess at the message (leaps.py). lane_state.py names the state.
"""

import numpy as np

from gpuseq.decoders.fano import lane_state as field
from gpuseq.decoders.fano import lane_tables
from gpuseq.decoders.fano.lane_state import GROUP, LANES, UNTRIED, input_bit_of
from gpuseq.decoders.fano.lane_tables import CHANGE_BITS, CHANGES, IMPOSSIBLE_TERM, OUTPUTS
from gpuseq.decoders.fano.lane_tables import LaneTables as Tables
from gpuseq.decoders.fano.leap_tables import SHORTEST_LEAP
from gpuseq.decoders.fano.leaps import hint_words, leap, may_leap, take_hint
from gpuseq.decoders.fano.tables import LEAST_TERM, TAG_BITS
from gpuseq.decoders.paths import write_outcome
from gpuseq.frames.bits import Word, low_bits
from gpuseq.frames.tables import LOWEST_THRESHOLD
from gpuseq.model.layout import Frames
from gpuseq.support import simd
from gpuseq.support.aligned import aligned
from gpuseq.support.arrays import Array
from gpuseq.support.jit import inline, kernel
from gpuseq.support.simd import Pointer, Vector, filled, gather, lane_bits, load, maximum, moved, pointer, store, where

PART = simd.MASKED_LANES  # `_move` takes as many lanes at once as this processor can cheaply choose between.
GROUPS = 2  # Two groups of LANES searches take turns, so that the loads of one overlap the arithmetic of the other.
UNROLLED = 4  # The keys of this many searches are listed without a branch between them.
LONG_FRAME = 600  # From this many blocks on, the tail table outgrows the cache.
LOOKAHEAD = 4  # The tails of such a frame are fetched this many rows ahead.
SIGN_BIT = -(2**31)
EACH_BYTE = 0x01010101  # A byte times this is that byte four times.
GATHERED = 25  # `_bits_at` is sure to give this many bits: 32, less up to 7 that it shifts out.


def decode(tables: Tables, frames: Frames, stop: Array) -> None:
    stacks = np.zeros((GROUPS * LANES, len(tables.tails) + 64), np.int32)
    state = aligned(np.zeros((GROUPS, GROUP), np.int32))
    vectors = state.reshape(GROUPS, -1, LANES)
    vectors[:, field.STACK // LANES] = np.arange(0, stacks.size, stacks.shape[1]).reshape(GROUPS, LANES)
    vectors[:, field.OFF_HINT // LANES] = 1
    state[:, field.TAIL_COLUMN : field.ROW] = tables.tails.shape[1] // 2
    words, before_expected = hint_words(tables, frames)
    hints = np.zeros((GROUPS * LANES, words), np.uint64)
    rows = np.arange(0, hints.size, words).reshape(GROUPS, LANES)
    vectors[:, field.HINT_BIT // LANES] = 64 * (rows + 1)
    vectors[:, field.EXPECTED_BIT // LANES] = 64 * (rows + before_expected)
    _decode(tables, frames, stacks, hints, state, stop)


@inline
def _bits_at(words: Pointer, position: Vector) -> Vector:
    """Return the bits of `words` from each lane's position on. At least the lowest GATHERED are right."""
    return gather(simd.as_bytes(words), position >> 3) >> (position & 7)


@inline
def _change(tables: Tables, key: Vector, trace: int) -> Vector:
    """Return the change of a trace's drift that a key stands for."""
    return (((key ^ -1) >> (CHANGE_BITS * trace)) & (CHANGES - 1)) - tables.max_del


@inline
def _parities(tables: Tables, old: Vector, new: Vector) -> Vector:
    """Return each register's parities under the masks, the first lowest. Each mask works in one byte of the lane."""
    taps = filled(new, 0)
    for byte in range(len(tables.masks)):
        taps = taps ^ ((((new >> 24) & 255) * EACH_BYTE) & pointer(tables.masks)[byte])
        old, new = old << 8, (new << 8) | ((old >> 24) & 255)
    taps = taps ^ (taps >> 4)
    taps = taps ^ (taps >> 2)
    return (((taps ^ (taps >> 1)) & EACH_BYTE) * 0x01020408) >> 24  # The product gathers each byte's low bit.


@inline
def _locate(tables: Tables, frames: Frames, hints: Pointer, group: Pointer) -> None:
    """Find, for each node and trace, the row of the branch table and the place in the tail table. Set OFF_HINT."""
    depth, old, new = load(group, field.DEPTH, LANES), load(group, field.OLD, LANES), load(group, field.NEW, LANES)
    zero = filled(depth, 0)
    sent, width, first_row, block = depth * tables.width, zero + tables.width, zero, _parities(tables, old, new)
    if len(tables.is_punctured):
        sent, shape = gather(pointer(tables.starts), depth), gather(pointer(tables.shapes), depth)
        width, first_row = (shape >> lane_tables.WIDTH_SHIFT) & 7, (shape >> lane_tables.ROW_SHIFT) << 2
        parities, block = block, zero
        for mask in range(OUTPUTS):
            block = block | where((parities & (1 << mask)) == 0, zero, shape >> (OUTPUTS * mask))
    block = block ^ _bits_at(pointer(frames.offset), load(group, field.OFFSET_BIT, LANES) + sent)
    first_row = first_row + (block & (((zero + 1) << width) - 1))
    window = ((zero + 1) << (width + tables.max_ins)) - 1
    expected, differences = zero, zero
    if may_leap(tables.leaps):
        expected = _bits_at(hints, load(group, field.EXPECTED_BIT, LANES) + sent)
    for at in range(0, LANES * len(tables.traces), LANES):
        drift = load(group, field.DRIFT + at, LANES)
        received = _bits_at(pointer(frames.traces), load(group, field.TRACE_BIT + at, LANES) + sent + drift)
        differences = differences | (received ^ expected)
        store(group, field.ROW + at, (first_row + ((received & window) << width)) * LANES)
        column = load(group, field.TAIL_COLUMN + at, LANES) + drift
        store(group, field.TAIL + at, depth * tables.tails.shape[1] + column)
    if may_leap(tables.leaps):
        compared = (1 << min(SHORTEST_LEAP * tables.width, GATHERED)) - 1
        hinted = _bits_at(hints, load(group, field.HINT_BIT, LANES) + depth - GATHERED) << 32 - GATHERED
        store(group, field.OFF_HINT, (differences & compared) | ((hinted ^ new) >> 32 - GATHERED))
    store(group, field.TOP_OF_STACK, load(group, field.STACK, LANES) + depth)
    store(group, field.BOUND, load(group, field.LAST_KEY, LANES) ^ SIGN_BIT)


@inline
def _terms(tables: Tables, search: Pointer, trace: int, less: int) -> Vector:
    """Return one trace's part of a node's keys, for each input and drift change, with `less` subtracted."""
    tails, tail, columns = pointer(tables.tails), search[field.TAIL + LANES * trace], tables.tails.shape[1]
    ahead = moved(tails, columns - tables.max_del)
    row = load(pointer(tables.rows), search[field.ROW + LANES * trace], LANES)
    if len(tables.traces) == 1:
        return row + simd.load_twice(ahead, tail, tails[tail] + less)
    terms = row + simd.load_twice(ahead, tail, tails[tail])
    terms = maximum(terms, filled(terms, IMPOSSIBLE_TERM << TAG_BITS)) << (input_bit_of(tables) + 1 - TAG_BITS)
    return terms + load(pointer(tables.tags), LANES * trace, LANES) - less


@inline
def _best_sums(keys: Vector, terms: Vector) -> Vector:
    """Find for each lane the largest sum of its key and a term for the same input."""
    spread = simd.across_halves(terms)
    low = maximum(maximum(keys + spread[0], keys + spread[1]), maximum(keys + spread[2], keys + spread[3]))
    return maximum(low, maximum(maximum(keys + spread[4], keys + spread[5]), keys + spread[6]))


@inline
def _best_of_pairs(keys: Vector, terms: Vector) -> Vector:
    """Do as `_best_sums`, but leave the sums in any lanes. Shuffling both sides takes fewer shuffles."""
    one, two, three, far = simd.swapped(keys, 1), simd.swapped(keys, 2), simd.swapped(keys, 3), simd.swapped(terms, 4)
    near_sums = maximum(maximum(keys + terms, one + terms), maximum(two + terms, three + terms))
    return maximum(near_sums, maximum(maximum(keys + far, one + far), maximum(two + far, three + far)))


@inline
def _best_of_each_input(terms: Vector) -> Vector:
    """Fill the lanes of each input with their largest."""
    terms = maximum(terms, simd.swapped(terms, 1))
    terms = maximum(terms, simd.swapped(terms, 2))
    return maximum(terms, simd.swapped(terms, 4))


@inline
def _keep_keys(stacks: Pointer, group: Pointer, lane: int, keys: Vector) -> None:
    """Store a search's keys for its move, and the top of its stack too."""
    store(group, field.KEYS + PART * lane, simd.narrowed(keys))
    group[field.ENTRY + lane] = stacks[group[field.TOP_OF_STACK + lane]]


@inline
def _list_keys(tables: Tables, stacks: Pointer, group: Pointer, lanes: int) -> None:
    """List the keys in the first lanes, shifted so that a plain maximum finds the best untried successor.

    Those are the keys below LAST_KEY. BOUND is LAST_KEY − 2^31, so subtracting it makes such a key overflow to just
    under 2^31, in the same order, while keys from LAST_KEY up land near −2^31. Adding BOUND again gives the key back.
    """
    if len(tables.tails) > LONG_FRAME:
        for at in range(field.TAIL, field.TAIL + LANES * len(tables.traces)):
            simd.prefetch(pointer(tables.tails), group[at] + LOOKAHEAD * tables.tails.shape[1])
    if len(tables.traces) < 3:
        for first in range(0, lanes, UNROLLED):
            for lane in range(first, first + UNROLLED):
                search = moved(group, lane)
                keys = _terms(tables, search, 0, search[field.BOUND])
                if len(tables.traces) == 2:
                    keys = _best_of_pairs(keys, _terms(tables, search, 1, 0))
                _keep_keys(stacks, group, lane, keys)
        return
    # With three traces, it pays to take those nodes first where nothing has been tried, for each trace's best will do.
    untried = lane_bits(load(group, field.LAST_KEY, LANES) == UNTRIED) & (1 << lanes) - 1
    tried = untried ^ (1 << lanes) - 1
    while untried:
        lane, untried = simd.lowest_bit(untried), untried & untried - 1
        search = moved(group, lane)
        keys = _terms(tables, search, 0, search[field.BOUND]) + _best_of_each_input(_terms(tables, search, 1, 0))
        _keep_keys(stacks, group, lane, keys + _best_of_each_input(_terms(tables, search, 2, 0)))
    while tried:
        lane, tried = simd.lowest_bit(tried), tried & tried - 1
        search = moved(group, lane)
        keys = _terms(tables, search, 0, search[field.BOUND])
        second, third = _terms(tables, search, 1, 0), simd.across_halves(_terms(tables, search, 2, 0))
        best = _best_sums(keys + third[0], second)
        for change in range(1, CHANGES - 1):
            best = maximum(best, _best_sums(keys + third[change], second))
        _keep_keys(stacks, group, lane, best)


@inline
def _move(tables: Tables, stacks: Pointer, group: Pointer, keys: Pointer) -> tuple[int, int]:
    """Go forward, go back, or lower the threshold, in PART lanes of a group.

    Returns a bit for each lane whose search has ended, and one for each that should try to leap.
    """
    depth, slack = load(group, field.DEPTH, PART), load(group, field.SLACK, PART)
    last, moving = load(group, field.LAST_KEY, PART), load(group, field.MOVING, PART) == 1
    old, new = load(group, field.OLD, PART), load(group, field.NEW, PART)
    zero, untried, input_bit = filled(depth, 0), filled(depth, UNTRIED), input_bit_of(tables)

    key = simd.largest_of_each(keys) + load(group, field.BOUND, PART)
    gain = key >> (input_bit + 1)
    ahead_slack, is_zero = slack + gain, ((key >> input_bit) & 1) == 1
    possible = key >= (LEAST_TERM if len(tables.traces) == 1 else IMPOSSIBLE_TERM << input_bit)
    admitted = moving & possible & (key < last) & (ahead_slack >= 0)
    # A successor outside the window, or with input 1 in a terminating block, is passed over in a move of its own.
    forward = admitted & (is_zero | (depth < tables.blocks))
    for trace in range(len(tables.traces)):
        drift = load(group, field.DRIFT + LANES * trace, PART) + _change(tables, key, trace)
        forward = forward & (drift >= -tables.window) & (drift < tables.window + 1)

    # A stack entry has the key that led to this node, and below it the bit that then left the register.
    entry = load(group, field.ENTRY, PART)
    last_gain, stuck = entry >> (input_bit + 2), moving ^ admitted
    back = stuck & (slack >= last_gain) & (depth >= 1)
    lower = stuck ^ back
    # Without AVX-512, adding a term that is zero in other lanes is cheaper than choosing between two vectors.
    for trace in range(len(tables.traces)):
        ahead, behind = _change(tables, key, trace), _change(tables, entry >> 1, trace)
        change = where(forward, ahead, zero) - where(back, behind, zero)
        store(group, field.DRIFT + LANES * trace, load(group, field.DRIFT + LANES * trace, PART) + change)

    rise = where(forward & (slack < tables.delta), simd.quotient(ahead_slack, tables.delta) * tables.delta, zero)
    rise = rise - where(lower, zero + tables.delta, zero)
    threshold = load(group, field.THRESHOLD, PART) + rise
    steps_left = load(group, field.STEPS_LEFT, PART)
    steps_left = where(forward, steps_left - 1, steps_left)
    depth = depth + where(back, zero - 1, zero) - where(forward, zero - 1, zero)
    ahead_old = ((old >> 1) & ~SIGN_BIT) | (new << 31)
    ahead_new = ((new >> 1) & ~SIGN_BIT) | where(is_zero, zero, zero + SIGN_BIT)
    behind_old, behind_new = (old << 1) | (entry & 1), (new << 1) | ((old >> 31) & 1)
    store(group, field.DEPTH, depth)
    store(group, field.SLACK, slack + where(forward, gain, zero) - where(back, last_gain, zero) - rise)
    store(group, field.THRESHOLD, threshold)
    store(group, field.LAST_KEY, where(back, entry >> 1, where(admitted ^ forward, key, untried)))
    store(group, field.OLD, where(forward, ahead_old, where(back, behind_old, old)))
    store(group, field.NEW, where(forward, ahead_new, where(back, behind_new, new)))
    store(group, field.STEPS_LEFT, steps_left)
    store(group, field.ENTRY, (key << 1) | (old & 1))
    for lane in range(PART):  # Every lane pushes, even if it stays, since nothing above the top of a stack is in use.
        stacks[group[field.TOP_OF_STACK + lane] + 1] = group[field.ENTRY + lane]
    ended = (depth == len(tables.tails) - 1) | (steps_left == 0) | (threshold < LOWEST_THRESHOLD)
    return lane_bits(moving & ended), lane_bits(forward & (load(group, field.OFF_HINT, PART) == 0))


@inline
def _write_path(tables: Tables, frames: Frames, hints: Pointer, stacks: Pointer, search: Pointer, leapt: int) -> None:
    """Store the outcome of a search whose path is its stack, and then so many blocks of the hint."""
    slot, depth, stack = search[field.SLOT], search[field.DEPTH] + leapt, moved(stacks, search[field.STACK])
    known, stacked = min(depth, tables.blocks), min(search[field.DEPTH], tables.blocks)
    steps = tables.max_steps - search[field.STEPS_LEFT] + leapt
    write_outcome(frames, slot, known, steps, depth == len(tables.tails) - 1)
    decoded, hint = pointer(frames.decoded[slot]), moved(hints, search[field.HINT_BIT] >> 6)
    for first in range(0, known, 64):
        ones, from_stack = 0, low_bits(stacked - first)
        if first < stacked:
            for at in range(0, 64, LANES):
                ones |= lane_bits((load(stack, first + at + 1, LANES) & (2 << input_bit_of(tables))) == 0) << at
        decoded[first >> 6] = ((Word(ones) & from_stack) | (hint[first >> 6] & ~from_stack)) & low_bits(known - first)


@inline
def _begin(tables: Tables, frames: Frames, search: Pointer, slot: int) -> int:
    """Give an idle lane the first frame from `slot` on that can be searched at all. Returns the slot after it."""
    search[field.DEPTH] = search[field.MOVING] = search[field.SLACK] = search[field.THRESHOLD] = 0
    search[field.OLD] = search[field.NEW] = 0
    for trace in range(len(tables.traces)):
        search[field.DRIFT + LANES * trace] = 0
    while slot < len(frames.lengths) and not search[field.MOVING]:
        search[field.LAST_KEY], search[field.STEPS_LEFT] = UNTRIED, tables.max_steps
        search[field.SLOT], search[field.MOVING] = slot, 1
        search[field.OFFSET_BIT] = 64 * slot * frames.offset.shape[1]
        for trace in range(len(tables.traces)):
            final_drift = frames.lengths[slot, trace] - tables.symbols
            column = tables.tails.shape[1] // 2 - final_drift
            if abs(final_drift) <= tables.window and tables.tails[0, column] > LEAST_TERM:
                search[field.TAIL_COLUMN + LANES * trace] = column
                first_word = (slot * len(tables.traces) + trace) * frames.traces.shape[2]
                search[field.TRACE_BIT + LANES * trace] = 64 * first_word
            else:
                search[field.MOVING] = 0
        if not search[field.MOVING]:
            write_outcome(frames, slot, 0, 0, False)
        slot += 1
    return slot


@inline
def _serve_lane(
    tables: Tables, frames: Frames, hints: Pointer, stacks: Pointer, search: Pointer, ended: bool, slot: int
) -> int:
    """Serve a lane whose search has ended or may leap, until it has a move to make. Returns the next unused slot.

    A frame without channel errors is one leap from its root to its end, so it never takes part in a move.
    """
    while True:
        if search[field.MOVING]:
            leapt = 0 if ended else leap(tables, tables.leaps, frames, hints, stacks, search)
            if not (ended or leapt):
                return slot
            _write_path(tables, frames, hints, stacks, search, leapt)
        slot, ended = _begin(tables, frames, search, slot), False
        if not (search[field.MOVING] and may_leap(tables.leaps)):
            return slot
        take_hint(tables, tables.leaps, frames, hints, search)


@inline
def _search_in(groups: Pointer, lane: int) -> Pointer:
    return moved(groups, lane // LANES * GROUP + lane % LANES)


@inline
def _compact_lanes(groups: Pointer, lanes: int) -> int:
    """Move the searches that go on to the first lanes, and count them. A batch ends with a few slow frames."""
    for lane in range(lanes - 1, -1, -1):
        search = _search_in(groups, lane)
        if not search[field.MOVING]:
            lanes -= 1
            last = _search_in(groups, lanes)
            for at in range(0, field.KEYS, LANES):
                search[at], last[at] = last[at], search[at]
    return lanes


@kernel
def _decode(tables: Tables, frames: Frames, paths: Array, hint_rows: Array, state: Array, stop: Array) -> None:
    stacks, hints, groups = pointer(paths), pointer(hint_rows), pointer(state)
    slot, lanes = 0, GROUPS * LANES
    waiting = ended = (1 << lanes) - 1  # These have a bit for each lane.
    while lanes and not simd.is_set(pointer(stop)):
        any_idle = False
        while waiting:
            lane = simd.lowest_bit(waiting)
            waiting &= waiting - 1
            search = _search_in(groups, lane)
            slot = _serve_lane(tables, frames, hints, stacks, search, ended >> lane & 1 == 1, slot)
            any_idle |= not search[field.MOVING]
        if any_idle:
            lanes = _compact_lanes(groups, lanes)
        for lane in range(0, lanes, LANES):
            _locate(tables, frames, hints, _search_in(groups, lane))
        for lane in range(0, lanes, LANES):
            _list_keys(tables, stacks, _search_in(groups, lane), min(lanes - lane, LANES))
        ended = 0
        for lane in range(0, lanes, PART):
            keys = moved(groups, lane // LANES * GROUP + field.KEYS + lane % LANES * PART)
            done, clean = _move(tables, stacks, _search_in(groups, lane), keys)
            ended, waiting = ended | done << lane, waiting | clean << lane
        waiting |= ended  # Inside the loop, the compiler would join the two conditions by slow shuffles.
