"""`summed` on the CPU with one frame in each vector lane (docs/method.md, "summed"), for one trace of bits and a code
with one input. Its results are those of general.py.

In each round, every search goes on by itself until it steps to a node that is not built. Then all sixteen nodes are
built together. A node keeps, for each input, the band before the last symbol of that input's block.
"""

from typing import NamedTuple

import numpy as np

from gpuseq.decoders.paths import aligned, block_bits, shift_in, write_outcome, write_path
from gpuseq.decoders.sequential.search import DEPTH, NO_KEY, NODE, REGISTER, STEPS, WALK, start_search
from gpuseq.decoders.summed import BAND, Summed
from gpuseq.decoders.summed.bands import CENTRE
from gpuseq.decoders.summed.general import Tables
from gpuseq.decoders.summed.keys import Keys, confidence, key_of, search
from gpuseq.decoders.summed.lane_bands import (
    LANES,
    LEFT,
    LIKELIHOODS,
    MARKS,
    SENT,
    SHEET,
    Setting,
    Sheet,
    put_away,
    send,
    take_out,
    weigh,
)
from gpuseq.model.layout import CONFIDENCE, FIRST_SYMBOL, INPUTS, SECTION_FIELDS, WIDTH, Frames
from gpuseq.model.point import Point
from gpuseq.support.arrays import Array
from gpuseq.support.jit import helper, inline, kernel
from gpuseq.support.simd import Pointer, bits_at, is_set, moved, pointer
from gpuseq.theory.exact import metric_of

MOST_BLOCKS = 10_000  # a longer frame's sixteen stacks would take over 40 MB
ROOM = 2  # words around a trace, into which a band may reach
# A vector of int32 for each: the frame, or IDLE; where its trace starts; the tail column of drift 0; the place of the
# band that is read or written; the symbols that are sent, for the last input and for the next two; and the constants
# 0, LANES, 2·LANES...
SLOT, TRACE_BIT, COLUMN, PLACE, ENTERED, BLOCKS, _, IN_ORDER, STATE = range(0, 9 * LANES, LANES)
IDLE = -1


class Scratch(NamedTuple):
    state: Array
    walks: Array
    nodes: Array
    keys: Array
    bands: Array
    lefts: Array
    """These three are [lane, depth, input]; `bands` has BAND cells for each, and `lefts` twice the drift of its first
    cell, plus the block's last symbol."""
    traces: Array
    floats: Array
    marks: Array
    """Of two sheets. After them, `floats` has the seeds of roots, and zeros."""
    ratios: Array


def fits(point: Point) -> bool:
    code = point.tree
    simple = code.alphabet == "bits" and code.successors == 2 and len(code.widths) == 1
    return simple and point.traces == 1 and Summed.of(point).bursts is None and len(code.sections) <= MOST_BLOCKS


def decode(tables: Tables, frames: Frames, stop: Array) -> None:
    stacks, words = (LANES, len(tables.sections), 2), frames.traces.shape[2] + 2 * ROOM
    state = np.zeros(STATE, np.int32)
    state[SLOT:TRACE_BIT], state[TRACE_BIT:COLUMN] = IDLE, 64 * (ROOM + words * np.arange(LANES))
    state[COLUMN:PLACE], state[IN_ORDER:] = len(tables.model.root_tails) // 2, LANES * np.arange(LANES)
    scratch = Scratch(
        state,
        np.zeros((LANES, WALK), np.int64),
        np.zeros((*stacks[:2], NODE), np.int64),
        np.zeros(stacks, np.int64),
        aligned(np.broadcast_to(np.float32(0), (*stacks, BAND))),
        np.zeros(stacks, np.int32),
        np.zeros((LANES, words), np.uint64),
        aligned(np.zeros(2 * SHEET + 2 * LANES, np.float32)),
        aligned(np.zeros((2, MARKS), np.int32)),
        np.zeros(LANES),
    )
    _decode(tables, frames, scratch, stop)


@helper
def _extend(sheet: Sheet, symbols: Pointer, index: int, ratios: Pointer) -> None:
    """Multiply each lane's ratio by that of bit `index` of its symbols."""
    for lane in range(LANES):
        zero, one = np.float64(sheet.floats[LIKELIHOODS + lane]), np.float64(sheet.floats[LIKELIHOODS + LANES + lane])
        chosen = one if symbols[lane] >> index & 1 else zero
        ratios[lane] = (ratios[lane] if index else 1.0) * (chosen * 2 / (zero + one) if chosen > 0 else 0.0)


@helper
def _to_metrics(ratios: Pointer, count: int) -> None:
    """Turn each lane's ratio into a metric.

    With a count that is no constant, the compiler makes vector code of this loop, and does not just unroll it.
    """
    for lane in range(count):
        ratios[lane] = metric_of(ratios[lane])


@inline
def _block(tables: Tables, offset: Pointer, depth: int, register: int) -> int:
    section = moved(pointer(tables.sections), SECTION_FIELDS * depth)
    bits = block_bits(moved(pointer(tables.masks), depth * tables.masks.shape[1]), section[WIDTH], register)
    return int((bits ^ bits_at(offset, section[FIRST_SYMBOL])) & 0xFFFF)


@kernel
def _decode(tables: Tables, frames: Frames, scratch: Scratch, stop: Array) -> None:
    model, sections, state, walks = (
        tables.model,
        pointer(tables.sections),
        pointer(scratch.state),
        pointer(scratch.walks),
    )
    depths, width, bands, lefts = len(tables.sections), sections[WIDTH], pointer(scratch.bands), pointer(scratch.lefts)
    setting = Setting(
        pointer(model.weights), pointer(model.powers), model.scan_steps, model.prune, pointer(model.tails),
        model.tails.shape[2], pointer(scratch.traces),
        moved(state, TRACE_BIT), moved(state, COLUMN), moved(state, IN_ORDER),
    )  # fmt: skip
    node = Sheet(pointer(scratch.floats), pointer(scratch.marks))
    work = Sheet(moved(node.floats, SHEET), moved(node.marks, MARKS))
    seeds, ratios, slot = moved(work.floats, SHEET), pointer(scratch.ratios), 0
    while not is_set(pointer(stop)):
        busy = 0
        for lane in range(LANES):
            walk, nodes = moved(walks, WALK * lane), moved(pointer(scratch.nodes), lane * depths * NODE)
            keys, key = Keys(sections, moved(pointer(scratch.keys), lane * depths * 2), 2), NO_KEY
            if state[SLOT + lane] != IDLE:
                key = search(keys, nodes, walk, depths - 1, model.delta, model.max_steps, pointer(stop))
            depth, value, seeds[lane] = walk[DEPTH], ~key & 1, 0
            if key != NO_KEY:
                inputs = sections[SECTION_FIELDS * (depth - 1) + INPUTS]
                nodes[NODE * depth + REGISTER] = shift_in(nodes[NODE * (depth - 1) + REGISTER], inputs, value)
            if key != NO_KEY and depth < depths - 1:
                entry = (lane * depths + depth - 1) * 2 + value
                work.marks[LEFT + lane], work.marks[SENT + lane] = lefts[entry] >> 1, depth * width - 1
                state[ENTERED + lane] = lefts[entry] & 1
            else:
                lane_slot = state[SLOT + lane]
                if lane_slot != IDLE:
                    write_path(tables.sections, moved(nodes, REGISTER), NODE, depth, walk[STEPS], frames, lane_slot)
                    if depth == depths - 1:
                        frames.outcomes[lane_slot, CONFIDENCE] = confidence(tables.sections, keys, nodes, model.bias)
                start_search(nodes, walk, model.delta)
                depth, entry, state[SLOT + lane] = 0, (lane + 1) * depths * 2 - 1, IDLE  # that band stays zero
                work.marks[LEFT + lane], work.marks[SENT + lane] = -CENTRE, -1
                while slot < len(frames.lengths) and state[SLOT + lane] == IDLE:
                    final_drift = frames.lengths[slot, 0] - (depths - 1) * width
                    column = len(model.root_tails) // 2 - final_drift
                    if (
                        frames.lengths[slot, 0] >= 0
                        and abs(final_drift) <= model.window
                        and model.root_tails[column] > 0
                    ):
                        state[SLOT + lane], state[COLUMN + lane] = slot, column
                        seeds[lane] = np.float32(1) / model.root_tails[column]
                        for word in range(frames.traces.shape[2]):
                            scratch.traces[lane, ROOM + word] = frames.traces[slot, 0, word]
                    else:
                        write_outcome(frames, slot, 0, 0, False)
                    slot += 1
            state[PLACE + lane] = entry * BAND
            if state[SLOT + lane] != IDLE:
                busy, offset = busy + 1, moved(pointer(frames.offset), state[SLOT + lane] * frames.offset.shape[1])
                for value in range(2):
                    register = shift_in(
                        nodes[NODE * depth + REGISTER], sections[SECTION_FIELDS * depth + INPUTS], value
                    )
                    state[BLOCKS + LANES * value + lane] = _block(tables, offset, depth, register)
        if not busy:
            return

        take_out(setting, work, bands, moved(state, PLACE))
        weigh(setting, work)
        send(setting, work, node, moved(state, ENTERED), 0, seeds)
        weigh(setting, node)
        for value in range(2):
            sheet, symbols = node, moved(state, BLOCKS + LANES * value)
            for index in range(width):
                _extend(sheet, symbols, index, ratios)
                if index + 1 < width:
                    send(setting, sheet, work, symbols, index, moved(seeds, LANES))
                    weigh(setting, work)
                    sheet = work
            _to_metrics(ratios, len(scratch.ratios))
            for lane in range(LANES):
                depth = walks[WALK * lane + DEPTH]
                entry, inputs = (lane * depths + depth) * 2 + value, sections[SECTION_FIELDS * depth + INPUTS]
                pointer(scratch.keys)[entry] = key_of(int(ratios[lane]), inputs, model.bias, value)
                lefts[entry] = sheet.marks[LEFT + lane] * 2 + (symbols[lane] >> (width - 1) & 1)
                state[PLACE + lane] = entry * BAND
            put_away(setting, sheet, bands, moved(state, PLACE))
