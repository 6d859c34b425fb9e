"""`meet` on the CPU: the two searches take steps in turn, until a message is sure or the steps run out."""

from functools import partial

from gpuseq.bands.cluster import likeliest_drifts, send_all, start_all, symbol_ratio
from gpuseq.decoders.meet.frame import (
    OF_NODE,
    OF_TRIAL,
    Frame,
    Room,
    block_of,
    cluster_of,
    cross,
    fetch_bands,
    keep_bands,
    load_frame,
    room_for,
    symbol_of,
    working_bands,
)
from gpuseq.decoders.meet.meeting import (
    BEST,
    BEYOND_DOUBT,
    EVIDENCE,
    LEAD,
    Found,
    consider,
    forget,
    found_for,
    has_message,
    is_on_best,
    note_progress,
    read_path,
)
from gpuseq.decoders.meet.nodes import (
    DRIFT,
    HASH,
    LOW_HALF,
    METRIC,
    NONE,
    ORIGIN,
    STATE,
    WHERE,
    Nodes,
    best_open,
    clear,
    entry_of,
    fill_table,
    first_slot,
    hash_of,
    key_of,
    next_slot,
    node_at,
    nodes_for,
    pop,
    push,
)
from gpuseq.decoders.meet.trees import (
    BACKWARD,
    BITS_BEFORE,
    FIRST_SYMBOL,
    FORWARD,
    INPUTS,
    OLD_BITS,
    PLACE,
    SALT,
    WIDTH,
    Trees,
    last_depth,
    level_at,
    next_state,
    trees_of,
    window_of,
)
from gpuseq.decoders.paths import write_outcome
from gpuseq.frames.bits import Word, merge_word
from gpuseq.model.decoder import Decode
from gpuseq.model.layout import CONFIDENCE, NO_SCORE, Frames
from gpuseq.model.point import Point
from gpuseq.support.arrays import Array
from gpuseq.support.exact import UNIT, metric_of
from gpuseq.support.jit import inline, kernel
from gpuseq.support.simd import Pointer, highest_bit, is_set, pointer, prefetch

# A sure message explains the traces by so much more than it has bits, or than all open nodes together could.
SURE_METRIC = 12 * UNIT
# By so much, the evidence of a meeting exceeds log2 of the pairs of nodes: if it is sure, and if it is an answer at all
SURE_EVIDENCE, LEAST_EVIDENCE = 2 * UNIT, -8 * UNIT
LEAST_AFTER_SURE = 100  # steps
ROOTS = 2


def prepare(point: Point) -> Decode:
    return partial(decode, trees_of(point))


def decode(trees: Trees, frames: Frames, stop: Array) -> None:
    traces = frames.lengths.shape[1]
    _decode(trees, frames, room_for(trees, traces), nodes_for(trees, traces), found_for(trees), stop)


@inline
def _make_root(frame: Frame, nodes: Nodes, direction: int) -> None:
    """Make the node whose number is its direction, and leave its bands at work."""
    node = node_at(nodes, direction)
    node[STATE], node[HASH], node[WHERE], node[ORIGIN], node[METRIC] = 0, 0, direction, NONE, 0
    start_all(cluster_of(frame, direction), frame.trees.takes_shortcuts, working_bands(frame, OF_NODE))


@inline
def _make_node(frame: Frame, nodes: Nodes, direction: int, successor: int, number: int) -> None:
    """Make a node of the best open successor, and leave its bands at work."""
    trees, node, bands = frame.trees, node_at(nodes, number), working_bands(frame, OF_NODE)
    parent_number, value = successor >> trees.input_bits, successor & (1 << trees.input_bits) - 1
    parent = node_at(nodes, parent_number)
    depth = parent[WHERE] >> 1
    level = level_at(trees, direction, depth)
    window = window_of(level, parent[STATE], value)
    node[STATE], node[HASH] = next_state(level, window), parent[HASH] + (window >> level[OLD_BITS]) * level[SALT]
    node[WHERE], node[ORIGIN], node[METRIC] = parent[WHERE] + 2, successor, pop(nodes, direction, parent_number, value)
    prefetch(pointer(nodes.table), first_slot(nodes, hash_of(level_at(trees, direction, depth + 1), node[STATE])))
    fetch_bands(frame, nodes, parent_number, bands)
    block = block_of(frame, direction, depth, window)
    for index in range(level[WIDTH] - (depth + 1 == last_depth(trees))):
        symbol = symbol_of(frame, direction, level, block, index)
        send_all(cluster_of(frame, direction), level[FIRST_SYMBOL] + index, symbol, bands, bands)


@inline
def _enter_in_table(frame: Frame, nodes: Nodes, found: Found, number: int) -> bool:
    """Enter a node, and take up each meeting with the other search.

    Return False if it merges into a node of its own search that is no worse and has the same state and drifts.
    """
    trees, node, table = frame.trees, node_at(nodes, number), pointer(nodes.table)
    direction = node[WHERE] & 1
    level = level_at(trees, direction, node[WHERE] >> 1)
    if level[PLACE] == NONE:
        return True
    hashed = hash_of(level, node[STATE])
    slot, is_known = first_slot(nodes, hashed), is_on_best(trees, found, node)
    while table[slot]:
        other_number = (table[slot] & LOW_HALF) - 1
        if table[slot] == entry_of(hashed, other_number):
            other = node_at(nodes, other_number)
            other_level = level_at(trees, other[WHERE] & 1, other[WHERE] >> 1)
            if other_level[PLACE] != level[PLACE] or key_of(other_level, other[STATE]) != key_of(level, node[STATE]):
                pass  # only their hashes agree
            elif other[WHERE] & 1 == direction:
                merges = trees.short_memory and trees.takes_shortcuts and other[DRIFT] == node[DRIFT]
                if merges and other[METRIC] >= node[METRIC] and not is_known:
                    return False
            elif not (is_known and is_on_best(trees, found, other)):
                pair = (other_number, number) if direction == BACKWARD else (number, other_number)
                consider(frame, nodes, found, pair[0], pair[1])
        slot = next_slot(nodes, slot)
    table[slot] = entry_of(hashed, number)
    return True


@inline
def _push_successors(frame: Frame, nodes: Nodes, number: int) -> None:
    trees, node, bands = frame.trees, node_at(nodes, number), working_bands(frame, OF_NODE)
    direction, depth = node[WHERE] & 1, node[WHERE] >> 1
    level = level_at(trees, direction, depth)
    for value in range(1 << level[INPUTS] if depth < last_depth(trees) else 0):
        window = window_of(level, node[STATE], value)
        if level[WIDTH] == 1:  # what `cross` gives, without the call
            symbol = symbol_of(frame, direction, level, block_of(frame, direction, depth, window), 0)
            ratio = symbol_ratio(cluster_of(frame, direction), bands, symbol)
        else:
            ratio, _ = cross(frame, direction, depth, window, bands, working_bands(frame, OF_TRIAL), False)
        if ratio > 0:
            push(trees, nodes, direction, number, value, node[METRIC] + metric_of(ratio) - level[INPUTS] * UNIT)


@inline
def _surplus(found: Found, count: int) -> int:
    """Return the evidence for the best message, less log2 of the pairs that so many nodes make."""
    return int(found.facts[EVIDENCE] - 2 * highest_bit(count) * UNIT)


@inline
def _search(frame: Frame, nodes: Nodes, found: Found, stop: Pointer) -> int:
    """Run both searches, and return the number of their nodes."""
    trees, count, most = frame.trees, 0, frame.trees.max_steps + ROOTS
    direction, end, sure_of, successor, waiting = FORWARD, most, NO_SCORE, NONE, NONE
    while count < end and not is_set(stop):
        if count < ROOTS:
            _make_root(frame, nodes, direction)
        elif successor != NONE:
            _make_node(frame, nodes, direction, successor, count)
        elif waiting != NONE:
            direction, successor, waiting = 1 - direction, waiting, NONE
            continue
        else:
            break
        node, bands = node_at(nodes, count), working_bands(frame, OF_NODE)
        node[DRIFT] = likeliest_drifts(cluster_of(frame, direction), bands) if trees.short_memory else 0
        keep_bands(frame, bands, nodes, count)
        if 2 * count >> nodes.table_bits[0]:
            fill_table(trees, nodes, nodes.table_bits[0] + 1, count)
        if _enter_in_table(frame, nodes, found, count):
            _push_successors(frame, nodes, count)
        count += 1
        if is_on_best(trees, found, node):
            note_progress(trees, found, node)
        if found.scores[0] != sure_of:  # a better message must become sure in its turn
            end = most
            least = min(node[METRIC] + highest_bit(count) * UNIT, 0) + SURE_METRIC
            if found.metrics[BEST, last_depth(trees)] >= least and _surplus(found, count) >= SURE_EVIDENCE:
                sure_of, end = found.scores[0], min(count + max(count // 4, LEAST_AFTER_SURE), most)
        direction, successor, waiting = 1 - direction, waiting, best_open(trees, nodes, direction)
    return count


@inline
def _write_answer(frame: Frame, nodes: Nodes, found: Found, count: int, frames: Frames, slot: int) -> None:
    """Write the best message; or without one, the path of the best forward node."""
    trees, depth, inputs = frame.trees, last_depth(frame.trees), found.inputs[BEST]
    is_answer = has_message(found) and (trees.short_memory or _surplus(found, count) >= LEAST_EVIDENCE)
    if not has_message(found):
        best = FORWARD
        for number in range(count):
            if nodes.rows[number, WHERE] & 1 == FORWARD and nodes.rows[number, METRIC] > nodes.rows[best, METRIC]:
                best = number
        depth = nodes.rows[best, WHERE] >> 1
        read_path(trees, nodes, best, inputs)
    write_outcome(frames, slot, trees.levels[FORWARD, depth, BITS_BEFORE], count - ROOTS, is_answer)
    for section in range(depth):
        if inputs[section]:
            merge_word(frames.decoded[slot], trees.levels[FORWARD, section, BITS_BEFORE], Word(inputs[section]))
    if is_answer:
        by_place = found.facts[LEAD] if trees.short_memory else _surplus(found, count) - LEAST_EVIDENCE
        over_rival = int(min((found.scores[0] - found.scores[1]) * UNIT, BEYOND_DOUBT))
        frames.outcomes[slot, CONFIDENCE] = min(found.metrics[BEST, depth], by_place, over_rival)
        frames.scores[slot, 0] = found.scores[0]


@kernel
def _decode(trees: Trees, frames: Frames, room: Room, nodes: Nodes, found: Found, stop: Array) -> None:
    for slot in range(len(frames.lengths)):
        frame, frames.scores[slot, 0] = load_frame(trees, room, frames, slot), NO_SCORE
        write_outcome(frames, slot, 0, 0, False)
        if frame.traces and not is_set(pointer(stop)):
            clear(trees, nodes)
            forget(found)
            count = _search(frame, nodes, found, pointer(stop))
            if count >= ROOTS:
                _write_answer(frame, nodes, found, count, frames, slot)
