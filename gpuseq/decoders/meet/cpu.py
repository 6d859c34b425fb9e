"""`meet` on the CPU: the two searches take steps in turn, until a message is sure or the steps run out.

A step makes a node of a search's best open successor, looks for the nodes that it meets, and pushes its successors.

docs/method.md ("meet") has the method. `trees.Trees` says what the gap, a short memory of the code, and shortcuts are.
Nodes 0 and 1 are the roots of the forward and the backward search, so a direction is also the number of its root.
"""

from functools import partial

import numpy as np

from gpuseq.bands.cluster import likeliest_drifts, send_all, start_all, symbol_ratio
from gpuseq.decoders.meet import branches, hashing, meeting, stacks
from gpuseq.decoders.meet.branches import Frame, Room, cluster_of
from gpuseq.decoders.meet.hashing import Table
from gpuseq.decoders.meet.meeting import Found
from gpuseq.decoders.meet.sizes import ROOTS
from gpuseq.decoders.meet.stacks import Nodes, node_at
from gpuseq.decoders.meet.trees import FORWARD, NONE, Trees, last_depth, level_at, next_state, trees_of, window_of
from gpuseq.decoders.paths import write_outcome
from gpuseq.frames.bits import Word, merge_word
from gpuseq.model.decoder import Decode
from gpuseq.model.layout import CONFIDENCE, NO_SCORE, Frames
from gpuseq.model.point import Point
from gpuseq.support.arrays import Array
from gpuseq.support.exact import UNIT, metric_of
from gpuseq.support.jit import inline, kernel
from gpuseq.support.simd import Pointer, highest_bit, is_set, pointer, prefetch

# A message is *sure* if it passes two tests. First, its metric must be SURE_METRIC above that of a likely rival. On
# junk, the best of all messages has a metric of about 0. So the rival's is taken as 0, or as log2 of the sum over all
# open successors if that is lower.
SURE_METRIC = 12 * UNIT
# Second, its evidence must exceed by SURE_EVIDENCE what the luckiest pair of wrong nodes can be expected to have.
SURE_EVIDENCE = 2 * UNIT
# A message whose evidence falls further short of that pair's than this is no answer, and its frame is given up.
LEAST_EVIDENCE = -8 * UNIT
# A better message may still be near. So once one is sure, the searches go on for a quarter of their steps so far, and
# for at least LEAST_EXTRA_STEPS.
STEPS_PER_EXTRA_STEP, LEAST_EXTRA_STEPS = 4, 100


def prepare(point: Point) -> Decode:
    return partial(decode, trees_of(point))


def decode(trees: Trees, frames: Frames, stop: Array) -> None:
    traces = frames.lengths.shape[1]
    room, nodes = branches.room_for(trees, traces), stacks.nodes_for(trees, traces)
    _decode(trees, frames, room, nodes, hashing.table_for(trees), meeting.found_for(trees), stop)


@inline
def _make_root(frame: Frame, nodes: Nodes, direction: int) -> None:
    """Make a search's root, and leave its bands in `frame.node_bands`."""
    node = node_at(nodes, direction)
    node.state = node.path_hash = node.metric = node.depth = 0
    node.parent, node.direction = NONE, direction
    start_all(cluster_of(frame, direction), frame.trees.takes_shortcuts, frame.node_bands)


@inline
def _make_node(frame: Frame, nodes: Nodes, table: Table, direction: int, successor: int, number: int) -> None:
    """Make node `number` of a search's best open successor, and leave its bands in `frame.node_bands`."""
    trees, bands = frame.trees, frame.node_bands
    parent_number, value = successor >> trees.input_bits, successor & ((1 << trees.input_bits) - 1)
    parent, node = node_at(nodes, parent_number), node_at(nodes, number)
    depth = parent.depth
    level = level_at(trees, direction, depth)
    window = window_of(level, parent.state, value)
    node.parent, node.input, node.depth, node.direction = parent_number, value, depth + 1, direction
    node.state, node.metric = next_state(level, window), stacks.pop(nodes, direction, parent_number, value)
    node.path_hash = parent.path_hash + (window >> level.old_bits) * level.salt
    # The node's entry in the table comes into the cache while its bands are worked out.
    hashed = hashing.hash_of(level_at(trees, direction, depth + 1), node.state)
    prefetch(pointer(table.entries), hashing.first_slot(table, hashed))
    branches.fetch_bands(frame, nodes, parent_number, bands)
    block = branches.block_of(frame, direction, depth, window)
    ends_frame = depth + 1 == last_depth(trees)  # A band is never moved past the frame's last symbol.
    for index in range(level.width - 1 if ends_frame else level.width):
        symbol = branches.symbol_of(frame, direction, level, block, index)
        send_all(cluster_of(frame, direction), level.first_symbol + index, symbol, bands, bands)


@inline
def _enter_in_table(frame: Frame, nodes: Nodes, table: Table, found: Found, number: int) -> bool:
    """Enter a node in the table, and take up each meeting with the other search. Say whether to extend the node.

    Under a short memory, a node is not extended if its search has one with the same state and drifts that is no worse.
    """
    trees, node = frame.trees, node_at(nodes, number)
    level = level_at(trees, node.direction, node.depth)
    if level.place == NONE:  # No node of the other search can meet one at this depth.
        return True
    key, hashed = hashing.key_of(level, node.state), hashing.hash_of(level, node.state)
    slot, is_on_best = hashing.first_slot(table, hashed), meeting.is_on_best(trees, found, node)
    while table.entries[slot].node != NONE:
        entry, slot = table.entries[slot], hashing.next_slot(table, slot)
        if entry.tag != np.int32(hashed):
            continue
        other = node_at(nodes, entry.node)
        other_level = level_at(trees, other.direction, other.depth)
        if other_level.place != level.place or hashing.key_of(other_level, other.state) != key:
            continue
        if other.direction == node.direction:
            merges = trees.short_memory and trees.takes_shortcuts and other.drifts == node.drifts
            if merges and other.metric >= node.metric and not is_on_best:
                return False
        elif not (is_on_best and meeting.is_on_best(trees, found, other)):
            forward, backward = (number, entry.node) if node.direction == FORWARD else (entry.node, number)
            meeting.consider(frame, nodes, found, forward, backward)
    table.entries[slot].node, table.entries[slot].tag = number, np.int32(hashed)
    return True


@inline
def _push_successors(frame: Frame, nodes: Nodes, number: int) -> None:
    """Weigh each branch that leaves the newest node, and push those that the traces allow."""
    trees, node, bands = frame.trees, node_at(nodes, number), frame.node_bands
    direction, depth = node.direction, node.depth
    level = level_at(trees, direction, depth)
    for value in range(1 << level.inputs if depth < last_depth(trees) else 0):
        window = window_of(level, node.state, value)
        if level.width == 1:  # This is the usual case, and gets the result of `weigh_branch` without its call.
            symbol = branches.symbol_of(frame, direction, level, branches.block_of(frame, direction, depth, window), 0)
            ratio = symbol_ratio(cluster_of(frame, direction), bands, symbol)
        else:
            ratio, _ = branches.weigh_branch(frame, direction, depth, window, bands, frame.trial_bands, False)
        if ratio > 0:
            stacks.push(trees, nodes, direction, number, value, node.metric + metric_of(ratio) - level.inputs * UNIT)


@inline
def _evidence_beyond_chance(found: Found, count: int) -> int:
    """Return the best message's evidence, less log2 of the count² pairs of nodes that could have met by chance."""
    return int(found.best.evidence - 2 * highest_bit(count) * UNIT)


@inline
def _is_sure(trees: Trees, nodes: Nodes, found: Found, count: int) -> bool:
    """Say whether the best message is sure. The open successors are taken as `count` copies of the newest node."""
    all_open = node_at(nodes, count - 1).metric + highest_bit(count) * UNIT
    explains_traces = found.best_path[last_depth(trees)].metric >= min(all_open, 0) + SURE_METRIC
    return bool(explains_traces and _evidence_beyond_chance(found, count) >= SURE_EVIDENCE)


@inline
def _search(frame: Frame, nodes: Nodes, table: Table, found: Found, stop: Pointer) -> int:
    """Run both searches, and return the number of their nodes."""
    trees, count, most_nodes = frame.trees, 0, frame.trees.max_steps + ROOTS
    end, sure_score = most_nodes, NO_SCORE
    # A search chooses its next successor one turn ahead, so that the parent is in the cache when its turn comes.
    direction, successor, other_successor = FORWARD, NONE, NONE
    while count < end and not is_set(stop):
        if count < ROOTS:
            _make_root(frame, nodes, direction)
        elif successor != NONE:
            _make_node(frame, nodes, table, direction, successor, count)
        elif other_successor != NONE:  # This search has run out of successors, so the other one takes its turn.
            direction, successor, other_successor = 1 - direction, other_successor, NONE
            continue
        else:
            break
        node = node_at(nodes, count)
        node.drifts = likeliest_drifts(cluster_of(frame, direction), frame.node_bands) if trees.short_memory else 0
        branches.keep_bands(frame, frame.node_bands, nodes, count)
        if 2 * count >= 1 << table.bits[0]:  # Linear probing is quick only while the table is under half full.
            hashing.rebuild(trees, nodes, table, table.bits[0] + 1, count)
        if _enter_in_table(frame, nodes, table, found, count):
            _push_successors(frame, nodes, count)
        count += 1
        if meeting.is_on_best(trees, found, node):
            meeting.update_evidence(trees, found, node)
        if found.best.score != sure_score:  # A message that beats a sure one must become sure in its turn.
            end = most_nodes
            if _is_sure(trees, nodes, found, count):
                sure_score = found.best.score
                end = min(count + max(count // STEPS_PER_EXTRA_STEP, LEAST_EXTRA_STEPS), most_nodes)
        successor, other_successor = other_successor, stacks.best_open(trees, nodes, direction)
        direction = 1 - direction
    return count


@inline
def _best_forward_node(nodes: Nodes, count: int) -> int:
    best = FORWARD
    for number in range(count):
        node = node_at(nodes, number)
        if node.direction == FORWARD and node.metric > node_at(nodes, best).metric:
            best = number
    return best


@inline
def _write_answer(trees: Trees, nodes: Nodes, found: Found, count: int, frames: Frames, slot: int) -> None:
    """Write the best message and its confidence. Without one, give up with the path of the best forward node."""
    best, path, depth = found.best, found.best_path, last_depth(trees)
    spare_evidence = _evidence_beyond_chance(found, count) - LEAST_EVIDENCE
    is_answer = meeting.has_message(found) and (trees.short_memory or spare_evidence >= 0)
    if not meeting.has_message(found):
        number = _best_forward_node(nodes, count)
        depth = node_at(nodes, number).depth
        meeting.read_path(trees, nodes, number, path)
    write_outcome(frames, slot, level_at(trees, FORWARD, depth).bits_before, count - ROOTS, is_answer)
    for section in range(depth):
        if path[section].input:
            merge_word(frames.decoded[slot], level_at(trees, FORWARD, section).bits_before, Word(path[section].input))
    if is_answer:
        # The message could be wrong in three ways: the traces are junk, a path that was never followed is right, or
        # the next best message is. The confidence is the least of the margins against these.
        over_unseen = best.margin if trees.short_memory else spare_evidence
        over_next_best = int(min((best.score - best.next_best_score) * UNIT, meeting.BEYOND_DOUBT))
        frames.outcomes[slot, CONFIDENCE] = min(path[depth].metric, over_unseen, over_next_best)
        frames.scores[slot, 0] = best.score


@kernel
def _decode(trees: Trees, frames: Frames, room: Room, nodes: Nodes, table: Table, found: Found, stop: Array) -> None:
    for slot in range(len(frames.lengths)):
        frame = branches.load_frame(trees, room, frames, slot)
        frames.scores[slot, 0] = NO_SCORE
        write_outcome(frames, slot, 0, 0, False)
        if frame.traces and not is_set(pointer(stop)):
            stacks.clear(nodes)
            hashing.rebuild(trees, nodes, table, hashing.FIRST_BITS, 0)
            meeting.forget(found)
            count = _search(frame, nodes, table, found, pointer(stop))
            if count >= ROOTS:
                _write_answer(trees, nodes, found, count, frames, slot)
