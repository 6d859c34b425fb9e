"""What is done where the searches meet: the message is put together and scored, and the best one is kept."""

from typing import NamedTuple

import numpy as np

from gpuseq.bands.cluster import start_all
from gpuseq.decoders.meet.frame import OF_MESSAGE, OF_TRIAL, Frame, cluster_of, cross, fetch_bands, working_bands
from gpuseq.decoders.meet.nodes import DRIFT, HASH, METRIC, MIXER, NONE, ORIGIN, STATE, WHERE, Nodes, node_at
from gpuseq.decoders.meet.trees import (
    BACKWARD,
    BITS_BEFORE,
    FORWARD,
    INPUTS,
    OLD_BITS,
    REJOINED,
    SALT,
    STATE_BITS,
    Trees,
    last_depth,
    level_at,
    next_state,
    window_of,
)
from gpuseq.model.layout import NO_SCORE
from gpuseq.support.arrays import Array
from gpuseq.support.exact import IMPOSSIBLE, TINY, UNIT, log2, metric_of
from gpuseq.support.jit import helper, inline
from gpuseq.support.simd import Pointer, shift_down

MARGIN = 12 * UNIT  # a meeting that promises so much less than that of the best message is skipped
LEAST_IN_GAP = 2.0**-10  # the right symbols make the traces this much less likely only once in 1,024 times
BEYOND_DOUBT = 1000 * UNIT
SCORED_BITS = 10
CANDIDATE, BEST = range(2)
# What is known of the best message. PROMISE is the metric that its meeting promised, and LEAD is as in `summed`.
# The last two are the depths to which each search has followed it.
PROMISE, LEAD, EVIDENCE, REACHED = range(4)


class Found(NamedTuple):
    inputs: Array
    """int64 [CANDIDATE or BEST, section]"""
    metrics: Array
    """int64 [CANDIDATE or BEST, depth]: along the forward path."""
    siblings: Array
    """int64 [section]: the best branch metric of the candidate's rivals there."""
    hashes: Array
    """int64 [depth]: of the best message up to there."""
    facts: Array
    """int64 [REACHED + 2]"""
    scores: Array
    """float64 [2]: log2 of the likelihood ratios of the best message and of the next best."""
    scored: Array
    """int64 [2^SCORED_BITS]: the hashes of some messages that need no score again."""


def found_for(trees: Trees) -> Found:
    paths = np.zeros((6, trees.levels.shape[1]), np.int64)
    facts, scored = np.zeros(REACHED + 2, np.int64), np.zeros(2**SCORED_BITS, np.int64)
    return Found(paths[:2], paths[2:4], paths[4], paths[5], facts, np.zeros(2), scored)


@inline
def forget(found: Found) -> None:
    found.scores[0] = found.scores[1] = NO_SCORE
    for index in range(len(found.scored)):
        found.scored[index] = NONE


@inline
def has_message(found: Found) -> bool:
    return bool(found.scores[0] > NO_SCORE)


@inline
def is_on_best(trees: Trees, found: Found, node: Pointer) -> bool:
    """Say whether a node's path is part of the best message."""
    depth, last = node[WHERE] >> 1, last_depth(trees)
    if node[WHERE] & 1 == FORWARD:
        return has_message(found) and bool(node[HASH] == found.hashes[depth])
    return has_message(found) and bool(node[HASH] == found.hashes[last] - found.hashes[last - depth])


@inline
def note_progress(trees: Trees, found: Found, node: Pointer) -> None:
    """Hear that a search has followed the best message to this node, and weigh the evidence for that message anew.

    The evidence is log2 of how unlikely one given pair of wrong nodes would fit so well: the state that they agree in,
    and the message's metric between them. A search that has come all the way needs no other.
    """
    facts, last = found.facts, last_depth(trees)
    facts[REACHED + (node[WHERE] & 1)] = max(facts[REACHED + (node[WHERE] & 1)], node[WHERE] >> 1)
    ahead, back = facts[REACHED + FORWARD], last - facts[REACHED + BACKWARD]
    low, high = min(ahead, back), max(ahead, back)
    evidence = level_at(trees, FORWARD, high)[STATE_BITS] * UNIT + found.metrics[BEST, high] - found.metrics[BEST, low]
    facts[EVIDENCE] = BEYOND_DOUBT if ahead == last or back == 0 else max(facts[EVIDENCE], evidence)


@inline
def _input_in_gap(trees: Trees, back: Pointer, depth: int) -> int:
    """Read a section's input from the state of the backward node that ends the gap."""
    level, end = level_at(trees, FORWARD, depth), level_at(trees, FORWARD, last_depth(trees) - (back[WHERE] >> 1))
    return int(back[STATE] >> level[BITS_BEFORE] - end[BITS_BEFORE] + end[STATE_BITS] & (1 << level[INPUTS]) - 1)


@inline
def _drifts_add_up(frame: Frame, ahead: Pointer, back: Pointer) -> bool:
    """Say whether the two nodes use up each trace about once."""
    surplus = ahead[DRIFT] + back[DRIFT]
    for trace in range(frame.traces):
        surplus -= len(frame.trees.model.root_tails) // 2 - frame.room.columns[trace]
    return bool(abs(surplus) <= 1 + frame.traces)


@helper
def consider(frame: Frame, nodes: Nodes, found: Found, forward_node: int, backward_node: int) -> None:
    """Take up a meeting, whose two nodes together know every bit of a message."""
    trees, ahead, back = frame.trees, node_at(nodes, forward_node), node_at(nodes, backward_node)
    if trees.short_memory and trees.takes_shortcuts and not _drifts_add_up(frame, ahead, back):
        return
    first, hashed = ahead[WHERE] >> 1, ahead[HASH] + back[HASH]
    for depth in range(first, first + trees.gap):
        hashed += _input_in_gap(trees, back, depth) * level_at(trees, FORWARD, depth)[SALT]
    slot = shift_down(hashed * MIXER, 64 - SCORED_BITS)
    if found.scored[slot] == hashed:
        return
    promise = ahead[METRIC] + back[METRIC] + level_at(trees, FORWARD, first + trees.gap)[STATE_BITS] * UNIT
    promise += _metric_of_gap(frame, nodes, forward_node, back) if trees.gap else 0
    if promise < IMPOSSIBLE // 2 or (has_message(found) and promise < found.facts[PROMISE] - MARGIN):
        return
    found.scored[slot] = hashed
    if has_message(found) and hashed == found.hashes[last_depth(trees)]:
        return
    read_path(trees, nodes, forward_node, found.inputs[CANDIDATE])
    read_path(trees, nodes, backward_node, found.inputs[CANDIDATE])
    for depth in range(first, first + trees.gap):
        found.inputs[CANDIDATE, depth] = _input_in_gap(trees, back, depth)
    score = _score(frame, found)
    found.scores[1] = max(found.scores[1], min(found.scores[0], score))
    if score > found.scores[0]:
        found.scores[0], found.facts[PROMISE] = score, promise
        _keep_candidate(trees, found)
        found.facts[EVIDENCE], found.facts[REACHED + FORWARD], found.facts[REACHED + BACKWARD] = IMPOSSIBLE, first, 0
        note_progress(trees, found, back)


@inline
def _metric_of_gap(frame: Frame, nodes: Nodes, forward_node: int, back: Pointer) -> int:
    """Send the symbols between two nodes. It ends early, with IMPOSSIBLE, if they do not fit the traces."""
    trees, ahead, bands = frame.trees, node_at(nodes, forward_node), working_bands(frame, OF_MESSAGE)
    fetch_bands(frame, nodes, forward_node, bands)
    state, ratio, bits = ahead[STATE], 1.0, 0
    for depth in range(ahead[WHERE] >> 1, (ahead[WHERE] >> 1) + trees.gap):
        level = level_at(trees, FORWARD, depth)
        window = window_of(level, state, _input_in_gap(trees, back, depth))
        ratio = min(ratio * cross(frame, FORWARD, depth, window, bands, bands, True)[0], 1 / TINY)
        state, bits = next_state(level, window), bits + level[INPUTS]
        if ratio < LEAST_IN_GAP:
            return IMPOSSIBLE
    return int(metric_of(ratio) - bits * UNIT)


@helper
def read_path(trees: Trees, nodes: Nodes, number: int, inputs: Array) -> None:
    """Fill in the inputs of the sections that a node's path has crossed."""
    node = node_at(nodes, number)
    while node[ORIGIN] != NONE:
        parent, value = node_at(nodes, node[ORIGIN] >> trees.input_bits), node[ORIGIN] & (1 << trees.input_bits) - 1
        direction, depth = parent[WHERE] & 1, parent[WHERE] >> 1
        level, section = level_at(trees, direction, depth), last_depth(trees) - 1 - depth if direction else depth
        inputs[section], node = window_of(level, parent[STATE], value) >> level[OLD_BITS], parent


@inline
def _score(frame: Frame, found: Found) -> float:
    """Return log2 of how much likelier the traces are under the candidate than each under a random word."""
    trees, bands, trial = frame.trees, working_bands(frame, OF_MESSAGE), working_bands(frame, OF_TRIAL)
    start_all(cluster_of(frame, FORWARD), trees.takes_shortcuts, bands)
    state, score = 0, 0.0
    for depth in range(last_depth(trees)):
        level, own, found.siblings[depth] = level_at(trees, FORWARD, depth), found.inputs[CANDIDATE, depth], IMPOSSIBLE
        for value in range(1 << level[INPUTS] if trees.short_memory else 0):
            if value != own:
                ratio, _ = cross(frame, FORWARD, depth, window_of(level, state, value), bands, trial, False)
                found.siblings[depth] = max(found.siblings[depth], metric_of(ratio) - level[INPUTS] * UNIT)
        window = window_of(level, state, own)
        ratio, likelihood = cross(frame, FORWARD, depth, window, bands, bands, True)
        if likelihood < TINY:
            return NO_SCORE
        found.metrics[CANDIDATE, depth + 1] = found.metrics[CANDIDATE, depth] + metric_of(ratio) - level[INPUTS] * UNIT
        state, score = next_state(level, window), score + log2(likelihood)
    return score


@inline
def _keep_candidate(trees: Trees, found: Found) -> None:
    found.facts[LEAD] = BEYOND_DOUBT
    for depth in range(last_depth(trees)):
        level, metrics, value = (
            level_at(trees, FORWARD, depth),
            found.metrics[CANDIDATE],
            found.inputs[CANDIDATE, depth],
        )
        found.inputs[BEST, depth], found.metrics[BEST, depth + 1] = value, metrics[depth + 1]
        found.hashes[depth + 1] = found.hashes[depth] + value * level[SALT]
        found.facts[LEAD] = min(found.facts[LEAD], metrics[level[REJOINED]] - metrics[depth] - found.siblings[depth])
