"""What is done where the searches meet: the message is put together and scored, and the best one is kept.

A message's *score* is log2 of how much likelier the traces are under its codeword than each is under a random word.
Its *evidence* is log2 of how unlikely it is that one given pair of wrong nodes would fit together as well.
docs/method.md ("meet") has the method, and `trees.Trees` says what the gap and shortcuts are.
"""

from typing import NamedTuple

import numpy as np

from gpuseq.bands.cluster import final_drift_of, start_all
from gpuseq.decoders.meet.branches import Frame, cluster_of, fetch_bands, weigh_branch
from gpuseq.decoders.meet.hashing import MIXER
from gpuseq.decoders.meet.stacks import Nodes, node_at
from gpuseq.decoders.meet.trees import FORWARD, NONE, Record, Trees, last_depth, level_at, next_state, window_of
from gpuseq.model.layout import NO_SCORE
from gpuseq.support.arrays import Array
from gpuseq.support.exact import IMPOSSIBLE, TINY, UNIT, log2, metric_of
from gpuseq.support.jit import helper, inline
from gpuseq.support.simd import shift_down

# A score costs a pass over the whole frame, so two tests come first. A meeting is skipped if its metric is this far
# below that of the best message's meeting.
SKIPPED_BELOW = 12 * UNIT
# It is also skipped if the symbols of its gap have a likelihood ratio below this, as the right ones do once in 1,024.
LEAST_GAP_RATIO = 2.0**-10
# Many pairs of nodes spell the same message, so a cache of 2^10 hashes remembers those that have been scored.
SCORED_BITS = 10
BEYOND_DOUBT = 1000 * UNIT  # This stands for an evidence or a confidence without bound.

# A message is a row of these, one for each depth of the forward tree.
STEP = np.dtype(
    [
        ("metric", np.int64),  # The metric and the hash are those of the path up to this depth.
        ("path_hash", np.int64),
        ("input", np.int64),  # The message has these bits in the section after this depth.
        ("rival_metric", np.int64),  # Under a short memory, this is the best branch metric of another input there.
    ],
    align=True,
)
BEST = np.dtype(
    [
        ("score", np.float64),  # This is NO_SCORE until a message is found.
        ("next_best_score", np.float64),
        ("meeting_metric", np.int64),  # The meeting that found the message estimated its metric as this.
        ("margin", np.int64),  # This is its least margin over a branch that it passes by, as in `summed`.
        ("evidence", np.int64),
        ("forward_depth", np.int64),  # The two searches have followed the message to these depths.
        ("backward_depth", np.int64),
    ],
    align=True,
)


class Found(NamedTuple):
    best: Record
    """BEST: what is known of the best message so far."""
    best_path: Array
    candidate: Array
    """STEP [depth]: the best message, and the one that is being scored."""
    scored: Array
    """int64 [2^SCORED_BITS]"""


def found_for(trees: Trees) -> Found:
    best_path, candidate = np.zeros((2, trees.levels.shape[1]), STEP)
    return Found(np.zeros(1, BEST)[0], best_path, candidate, np.zeros(2**SCORED_BITS, np.int64))


@inline
def forget(found: Found) -> None:
    found.best.score = found.best.next_best_score = NO_SCORE
    for index in range(len(found.scored)):
        found.scored[index] = NONE


@inline
def has_message(found: Found) -> bool:
    return bool(found.best.score > NO_SCORE)


@inline
def is_on_best(trees: Trees, found: Found, node: Record) -> bool:
    """Say whether a node's path is part of the best message. A hash is a sum, so that of a suffix is a difference."""
    if not has_message(found):
        return False
    path, last = found.best_path, last_depth(trees)
    if node.direction == FORWARD:
        return bool(node.path_hash == path[node.depth].path_hash)
    return bool(node.path_hash == path[last].path_hash - path[last - node.depth].path_hash)


@inline
def update_evidence(trees: Trees, found: Found, node: Record) -> None:
    """Note that a search has followed the best message to this node, and weigh the evidence for that message anew.

    The evidence is the size of the state in which the two searches agree, plus the message's metric between their
    furthest nodes. A search that has come all the way needs no support from the other.
    """
    best, path, last = found.best, found.best_path, last_depth(trees)
    if node.direction == FORWARD:
        best.forward_depth = max(best.forward_depth, node.depth)
    else:
        best.backward_depth = max(best.backward_depth, node.depth)
    ahead, back = best.forward_depth, last - best.backward_depth
    low, high = min(ahead, back), max(ahead, back)
    evidence = level_at(trees, FORWARD, high).state_bits * UNIT + path[high].metric - path[low].metric
    best.evidence = BEYOND_DOUBT if ahead == last or back == 0 else max(best.evidence, evidence)


@helper
def consider(frame: Frame, nodes: Nodes, found: Found, forward_number: int, backward_number: int) -> None:
    """Take up a meeting, whose two nodes together know every bit of a message. Keep that message if it is the best."""
    trees, best = frame.trees, found.best
    ahead, back = node_at(nodes, forward_number), node_at(nodes, backward_number)
    if trees.short_memory and trees.takes_shortcuts and not _drifts_add_up(frame, ahead, back):
        return
    gap_end, message_hash = ahead.depth + trees.gap, ahead.path_hash + back.path_hash
    for depth in range(ahead.depth, gap_end):
        message_hash += _input_in_gap(trees, back, depth) * level_at(trees, FORWARD, depth).salt
    slot = shift_down(message_hash * MIXER, 64 - SCORED_BITS)
    if found.scored[slot] == message_hash:
        return
    # Both paths have been charged for the bits of the state at the end of the gap, so those are given back once.
    metric = ahead.metric + back.metric + level_at(trees, FORWARD, gap_end).state_bits * UNIT
    metric += _metric_of_gap(frame, nodes, forward_number, back) if trees.gap else 0
    is_impossible = metric < IMPOSSIBLE // 2
    if is_impossible or (has_message(found) and metric < best.meeting_metric - SKIPPED_BELOW):
        return
    found.scored[slot] = message_hash
    if has_message(found) and message_hash == found.best_path[last_depth(trees)].path_hash:
        return
    read_path(trees, nodes, forward_number, found.candidate)
    read_path(trees, nodes, backward_number, found.candidate)
    for depth in range(ahead.depth, gap_end):
        found.candidate[depth].input = _input_in_gap(trees, back, depth)
    score = _score(frame, found.candidate)
    best.next_best_score = max(best.next_best_score, min(best.score, score))
    if score > best.score:
        _keep_candidate(trees, found)
        best.score, best.meeting_metric, best.evidence = score, metric, IMPOSSIBLE
        best.forward_depth, best.backward_depth = ahead.depth, back.depth
        update_evidence(trees, found, back)


@inline
def _drifts_add_up(frame: Frame, ahead: Record, back: Record) -> bool:
    """Say whether two nodes together use each trace once. The drifts are guesses, so a symbol a trace is forgiven."""
    excess, cluster = ahead.drifts + back.drifts, cluster_of(frame, FORWARD)
    for trace in range(frame.traces):
        excess -= final_drift_of(cluster, trace)
    return bool(abs(excess) <= frame.traces + 1)


@inline
def _input_in_gap(trees: Trees, back: Record, depth: int) -> int:
    """Read a section's input from the state of the backward node that ends the gap."""
    level, end = level_at(trees, FORWARD, depth), level_at(trees, FORWARD, last_depth(trees) - back.depth)
    oldest_bit = end.bits_before - end.state_bits
    return int((back.state >> (level.bits_before - oldest_bit)) & ((1 << level.inputs) - 1))


@inline
def _metric_of_gap(frame: Frame, nodes: Nodes, forward_number: int, back: Record) -> int:
    """Return the metric of the sections between two nodes, or IMPOSSIBLE as soon as they do not fit the traces."""
    trees, ahead, bands = frame.trees, node_at(nodes, forward_number), frame.message_bands
    fetch_bands(frame, nodes, forward_number, bands)
    state, ratio, bits = ahead.state, 1.0, 0
    for depth in range(ahead.depth, ahead.depth + trees.gap):
        level = level_at(trees, FORWARD, depth)
        window = window_of(level, state, _input_in_gap(trees, back, depth))
        branch_ratio, _ = weigh_branch(frame, FORWARD, depth, window, bands, bands, True)
        ratio = min(ratio * branch_ratio, 1 / TINY)  # The cap keeps a long gap's product finite.
        state, bits = next_state(level, window), bits + level.inputs
        if ratio < LEAST_GAP_RATIO:
            return IMPOSSIBLE
    return int(metric_of(ratio) - bits * UNIT)


@helper
def read_path(trees: Trees, nodes: Nodes, number: int, message: Array) -> None:
    """Fill in a message's inputs for the sections that a node's path has crossed, from whichever end."""
    node = node_at(nodes, number)
    while node.parent != NONE:
        parent = node_at(nodes, node.parent)
        level = level_at(trees, parent.direction, parent.depth)
        section = parent.depth if parent.direction == FORWARD else last_depth(trees) - 1 - parent.depth
        message[section].input = window_of(level, parent.state, node.input) >> level.old_bits
        node = parent


@inline
def _score(frame: Frame, message: Array) -> float:
    """Return a message's score, or NO_SCORE if it cannot explain the traces. Fill in its metrics on the way."""
    trees, bands = frame.trees, frame.message_bands
    start_all(cluster_of(frame, FORWARD), trees.takes_shortcuts, bands)
    state, score = 0, 0.0
    for depth in range(last_depth(trees)):
        level, step = level_at(trees, FORWARD, depth), message[depth]
        step.rival_metric = IMPOSSIBLE
        for value in range(1 << level.inputs if trees.short_memory else 0):
            if value != step.input:
                window = window_of(level, state, value)
                ratio, _ = weigh_branch(frame, FORWARD, depth, window, bands, frame.trial_bands, False)
                step.rival_metric = max(step.rival_metric, metric_of(ratio) - level.inputs * UNIT)
        window = window_of(level, state, step.input)
        ratio, likelihood = weigh_branch(frame, FORWARD, depth, window, bands, bands, True)
        if likelihood < TINY:
            return NO_SCORE
        message[depth + 1].metric = step.metric + metric_of(ratio) - level.inputs * UNIT
        state, score = next_state(level, window), score + log2(likelihood)
    return score


@inline
def _keep_candidate(trees: Trees, found: Found) -> None:
    """Make the candidate the best path, and work out its hashes and its margin."""
    candidate, path, margin = found.candidate, found.best_path, BEYOND_DOUBT
    for depth in range(last_depth(trees)):
        level, step = level_at(trees, FORWARD, depth), candidate[depth]
        path[depth].input, path[depth + 1].metric = step.input, candidate[depth + 1].metric
        path[depth + 1].path_hash = path[depth].path_hash + step.input * level.salt
        # A rival that branches off here can rejoin no sooner than at `rejoin_depth`. It is credited with its first
        # branch, and the message with all that it gains up to there.
        margin = min(margin, candidate[level.rejoin_depth].metric - step.metric - step.rival_metric)
    found.best.margin = margin
