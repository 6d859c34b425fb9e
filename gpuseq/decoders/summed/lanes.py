"""`summed` on the CPU with one frame in each vector lane (docs/method.md, "summed"), for one trace of bits and a code
with one input. Its results are those of general.py.

In each round, every search goes on by itself until it needs a key that it lacks. Then sixteen branches are evaluated
together, one for each search. Each gives a key, and the band at the branch's end. At a new node, that is the branch
whose first symbol is the likelier; the other gets a bound (lane_keys.py).
"""

from typing import NamedTuple

import numpy as np

from gpuseq.bands import BAND
from gpuseq.bands.band import CENTRE, scan
from gpuseq.bands.cluster import tail_column
from gpuseq.decoders.paths import block_bits, row_of, section_at, shift_in, write_outcome, write_path
from gpuseq.decoders.sequential import search as sequential
from gpuseq.decoders.sequential.search import DEPTH, LAST_KEY, NO_KEY, NODE, REGISTER, STEPS
from gpuseq.decoders.shared_settings import WithBands
from gpuseq.decoders.summed import lane_bands, lane_keys
from gpuseq.decoders.summed.general import Tables
from gpuseq.decoders.summed.keys import MOST_CONFIDENCE, Keys, input_of, key_of
from gpuseq.decoders.summed.lane_bands import LANES, LEFT, SENT, Sheet, SheetInputs, ratios_of
from gpuseq.decoders.summed.lane_keys import JOINED, LEAST_MARGIN, REACHED, SEARCHING, is_bound
from gpuseq.model.layout import CONFIDENCE, FIRST_SYMBOL, INPUTS, SECTION_FIELDS, WIDTH, Frames
from gpuseq.model.point import Point
from gpuseq.support.aligned import aligned
from gpuseq.support.arrays import Array
from gpuseq.support.exact import metric_of
from gpuseq.support.jit import helper, inline, kernel
from gpuseq.support.simd import Pointer, bits_at, filled, is_set, load, moved, pointer, store, where

MOST_BLOCKS = 10_000  # The sixteen stacks of a longer frame would take over 40 MB.
ROOM = 2  # A band may reach this many words beyond either end of its trace.
# `Scratch.state` is a row of int32 vectors, with a lane for each search. These are the places at which they start.
(
    SLOT,  # This is the place of the lane's frame in the batch, or IDLE.
    TRACE_BIT,  # Its trace starts at this bit of `Scratch.traces`.
    COLUMN,  # This is the tail column of drift 0.
    PLACE,  # The band that is read or written next starts here in `Scratch.bands`.
    BRANCH_DEPTH,  # BRANCH_DEPTH and INPUT name the branch to evaluate.
    INPUT,
    IS_NEW,  # This is 1 if the branch's node is visited for the first time.
    BLOCK,  # BLOCK has the symbols of the branch, and RIVAL_BLOCK those of the node's other branch.
    RIVAL_BLOCK,
    IN_ORDER,  # These are the constants 0, LANES, 2·LANES and so on.
    STATE,  # This is the length of the row.
) = range(0, 11 * LANES, LANES)
IDLE = -1
EITHER = 2  # As an input, this asks for the branch whose first symbol is the likelier.


class Scratch(NamedTuple):
    state: Array
    walks: Array
    audits: Array
    nodes: Array
    keys: Array
    bands: Array
    lefts: Array
    """`keys`, `bands` and `lefts` are [lane, depth, input]: a branch's key, the BAND cells at its end, and the drift of
    the first cell. No branch leaves the last depth, so its entry for input 1 holds the root's band."""
    traces: Array
    floats: Array
    marks: Array
    """`floats` and `marks` are the two arrays of the `Sheet`."""
    ratios: Array
    """float64 [2, lane]: the likelihood ratio of the branch, and that of its rival's first symbol."""


def fits(point: Point) -> bool:
    """Say whether this kernel can decode the point."""
    code = point.tree
    simple = code.alphabet == "bits" and code.successors == 2 and len(code.widths) == 1
    return simple and point.traces == 1 and WithBands.of(point).bursts is None and len(code.sections) <= MOST_BLOCKS


def decode(tables: Tables, frames: Frames, stop: Array) -> None:
    stacks, words = (LANES, len(tables.sections), 2), frames.traces.shape[2] + 2 * ROOM
    state = np.zeros(STATE, np.int32)
    state[SLOT:TRACE_BIT], state[TRACE_BIT:COLUMN] = IDLE, 64 * (ROOM + words * np.arange(LANES))
    state[COLUMN:PLACE], state[IN_ORDER:] = len(tables.model.root_tails) // 2, LANES * np.arange(LANES)
    scratch = Scratch(
        aligned(state),
        np.zeros((LANES, sequential.WALK), np.int64),
        np.zeros((LANES, lane_keys.AUDIT), np.int64),
        np.zeros((*stacks[:2], NODE), np.int64),
        np.zeros(stacks, np.int64),
        aligned(np.broadcast_to(np.float32(0), (*stacks, BAND))),
        np.zeros(stacks, np.int32),
        np.zeros((LANES, words), np.uint64),
        aligned(np.zeros(lane_bands.SHEET, np.float32)),
        aligned(np.zeros(lane_bands.MARKS, np.int32)),
        aligned(np.zeros((2, LANES))),
    )
    _decode(tables, frames, scratch, stop)


@helper
def _to_metrics(ratios: Pointer, count: int) -> None:
    """Turn each lane's ratio into a metric.

    With a count that is no constant, the compiler makes vector code of this loop, and does not just unroll it.
    """
    for lane in range(count):
        ratios[lane] = metric_of(ratios[lane])


@inline
def _block(tables: Tables, offset: Pointer, depth: int, register: int) -> int:
    """Return the symbols that a register sends at a depth, with the offset added."""
    section = section_at(tables.sections, depth)
    bits = block_bits(row_of(tables.masks, depth), section[WIDTH], register)
    return int((bits ^ bits_at(offset, section[FIRST_SYMBOL])) & 0xFFFF)


@inline
def _entry(tables: Tables, lane: int, depth: int, value: int) -> int:
    """Return a branch's place in `keys`, `bands` and `lefts`."""
    return (lane * len(tables.sections) + depth) * 2 + value


@inline
def _nodes_of(tables: Tables, scratch: Scratch, lane: int) -> Pointer:
    return moved(pointer(scratch.nodes), lane * len(tables.sections) * NODE)


@inline
def _next_branch(tables: Tables, frames: Frames, scratch: Scratch, lane: int, stop: Pointer) -> tuple[int, int]:
    """Go on with a lane's frame. Returns the depth and input of the branch that it needs, or IDLE once it is done."""
    rules, sections, last_depth = tables.rules, pointer(tables.sections), len(tables.sections) - 1
    walk, audit = row_of(scratch.walks, lane), row_of(scratch.audits, lane)
    nodes, slot = _nodes_of(tables, scratch, lane), pointer(scratch.state)[SLOT + lane]
    tree = Keys(sections, moved(pointer(scratch.keys), _entry(tables, lane, 0, 0)), 2)
    if audit[REACHED] == SEARCHING:
        key = lane_keys.search(tree, nodes, walk, last_depth, rules.delta, rules.max_steps, stop)
        depth = walk[DEPTH]
        if key == sequential.UNKNOWN_KEY:
            return depth, int(is_bound(tree.keys[2 * depth + 1]))
        if key != NO_KEY:
            inputs = sections[SECTION_FIELDS * (depth - 1) + INPUTS]
            nodes[NODE * depth + REGISTER] = shift_in(nodes[NODE * (depth - 1) + REGISTER], inputs, input_of(key) & 1)
            if depth < last_depth:
                return depth, EITHER
        write_path(tables.sections, moved(nodes, REGISTER), NODE, depth, walk[STEPS], frames, slot)
        if depth < last_depth:
            return IDLE, 0
        # The path is finished, so an audit finds its confidence (lane_keys.py).
        # The keys that are known go first, because the least of their margins rules out most bounds.
        audit[REACHED], audit[JOINED], audit[LEAST_MARGIN] = 0, 0, MOST_CONFIDENCE
        lane_keys.go_on_auditing(tables.sections, tree, nodes, rules.bias, audit, True)
        audit[REACHED] = audit[JOINED] = 0
    if not lane_keys.go_on_auditing(tables.sections, tree, nodes, rules.bias, audit, False):
        return audit[REACHED], int(is_bound(tree.keys[2 * audit[REACHED] + 1]))
    frames.outcomes[slot, CONFIDENCE] = audit[LEAST_MARGIN]
    return IDLE, 0


@inline
def _begin(tables: Tables, frames: Frames, scratch: Scratch, lane: int, slot: int) -> int:
    """Give a lane the first frame from `slot` on that can be searched at all, if any. Returns the slot after it."""
    model, state, root = tables.model, pointer(scratch.state), _entry(tables, lane, len(tables.sections) - 1, 1)
    band = moved(pointer(scratch.bands), root * BAND)
    sequential.start_search(_nodes_of(tables, scratch, lane), row_of(scratch.walks, lane), tables.rules.delta)
    scratch.audits[lane, REACHED] = SEARCHING
    state[SLOT + lane], pointer(scratch.lefts)[root] = IDLE, -CENTRE
    store(band, 0, filled(load(band, 0, BAND), 0))
    while slot < len(frames.lengths) and state[SLOT + lane] == IDLE:
        column = tail_column(model, frames.lengths[slot, 0])
        if column >= 0:
            state[SLOT + lane], state[COLUMN + lane] = slot, column
            band[CENTRE] = np.float32(1) / model.root_tails[column]
            store(band, 0, scan(model, load(band, 0, BAND)))
            for word in range(frames.traces.shape[2]):
                scratch.traces[lane, ROOM + word] = frames.traces[slot, 0, word]
        else:
            write_outcome(frames, slot, 0, 0, False)
        slot += 1
    return slot


@inline
def _order_branch(tables: Tables, frames: Frames, scratch: Scratch, lane: int, depth: int, value: int) -> None:
    """Note the branch that a lane needs, its symbols, and the band that it starts from. EITHER starts as input 0."""
    state, marks, nodes = pointer(scratch.state), pointer(scratch.marks), _nodes_of(tables, scratch, lane)
    section = section_at(tables.sections, depth)
    source = _entry(tables, lane, len(tables.sections) - 1, 1)
    if depth:
        source = _entry(tables, lane, depth - 1, input_of(nodes[NODE * (depth - 1) + LAST_KEY]) & 1)
    state[PLACE + lane], marks[LEFT + lane] = source * BAND, pointer(scratch.lefts)[source]
    state[BRANCH_DEPTH + lane], marks[SENT + lane] = depth, section[FIRST_SYMBOL]
    state[INPUT + lane], state[IS_NEW + lane] = value & 1, value == EITHER
    offset = row_of(frames.offset, max(state[SLOT + lane], 0))
    for rival in range(2):
        register = shift_in(nodes[NODE * depth + REGISTER], section[INPUTS], (value ^ rival) & section[INPUTS])
        state[BLOCK + LANES * rival + lane] = _block(tables, offset, depth, register)


@inline
def _choose_branches(sheet: Sheet, state: Pointer, ratios: Pointer) -> None:
    """Find the ratios of the first symbols. At a new node, the branch and its rival swap if the rival's is larger."""
    block, rival_block = load(state, BLOCK, LANES), load(state, RIVAL_BLOCK, LANES)
    ratio, rival_ratio = ratios_of(sheet, block), ratios_of(sheet, rival_block)
    swaps = (load(state, IS_NEW, LANES) == 1) & (ratio < rival_ratio)
    store(state, INPUT, where(swaps, filled(block, 1), load(state, INPUT, LANES)))
    store(state, BLOCK, where(swaps, rival_block, block))
    store(ratios, 0, where(swaps, rival_ratio, ratio))
    store(ratios, LANES, where(swaps, ratio, rival_ratio))


@inline
def _evaluate(tables: Tables, scratch: Scratch, given: SheetInputs) -> None:
    """Work out the key of each lane's branch, and the band at its end."""
    state, ratios, keys = pointer(scratch.state), pointer(scratch.ratios), pointer(scratch.keys)
    sheet, sections = Sheet(pointer(scratch.floats), pointer(scratch.marks)), pointer(tables.sections)
    lane_bands.take_out(given, sheet, pointer(scratch.bands), moved(state, PLACE))
    for index in range(sections[WIDTH]):
        lane_bands.weigh(given, sheet)
        if index == 0:
            _choose_branches(sheet, state, ratios)
        else:
            store(ratios, 0, load(ratios, 0, LANES) * ratios_of(sheet, load(state, BLOCK, LANES) >> index))
        lane_bands.send(given, sheet, moved(state, BLOCK), index)
    _to_metrics(ratios, scratch.ratios.shape[1])
    for lane in range(LANES):
        depth, value = state[BRANCH_DEPTH + lane], state[INPUT + lane]
        entry, inputs = _entry(tables, lane, depth, value), sections[SECTION_FIELDS * depth + INPUTS]
        keys[entry] = key_of(int(ratios[lane]), inputs, tables.rules.bias, value)
        if state[IS_NEW + lane]:
            bound = lane_keys.bound_of(ratios[LANES + lane], sections[WIDTH], inputs, tables.rules.bias, 1 - value)
            keys[entry ^ 1] = bound if inputs else NO_KEY
        pointer(scratch.lefts)[entry], state[PLACE + lane] = sheet.marks[LEFT + lane], entry * BAND
    lane_bands.put_away(given, sheet, pointer(scratch.bands), moved(state, PLACE))


@kernel
def _decode(tables: Tables, frames: Frames, scratch: Scratch, stop: Array) -> None:
    model, state, slot = tables.model, pointer(scratch.state), 0
    given = SheetInputs(
        pointer(model.weights), pointer(model.powers), model.scan_steps, model.prune, pointer(model.tails),
        model.tails.shape[2], pointer(scratch.traces),
        moved(state, TRACE_BIT), moved(state, COLUMN), moved(state, IN_ORDER),
    )  # fmt: skip
    while len(frames.lengths) and not is_set(pointer(stop)):
        busy = 0
        for lane in range(LANES):
            depth, value = IDLE, 0
            if state[SLOT + lane] != IDLE:
                depth, value = _next_branch(tables, frames, scratch, lane, pointer(stop))
            if depth == IDLE:  # A lane without a frame evaluates a root whose band is zero.
                slot, depth, value = _begin(tables, frames, scratch, lane, slot), 0, EITHER
            _order_branch(tables, frames, scratch, lane, depth, value)
            busy += state[SLOT + lane] != IDLE
        if not busy:
            return
        _evaluate(tables, scratch, given)
