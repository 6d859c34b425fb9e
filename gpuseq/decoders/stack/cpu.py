"""`stack` on the CPU. It always extends the best path that it has, and never visits a node twice.

A node has thousands of successors with several traces, so they are not all pushed. Visiting a node pushes its best
successor, and the next best of its parent's. That visits the same nodes in the same order, since a successor cannot be
the best path before its better siblings have been taken. The successors' metrics and their order are those of `fano`.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from gpuseq.decoders.fano import general
from gpuseq.decoders.fano.general import METRIC_SHIFT, FanoSearch, change_in
from gpuseq.decoders.fano.tables import FanoTables
from gpuseq.decoders.paths import shift_in, write_path
from gpuseq.decoders.sequential.search import NO_KEY, UNTRIED
from gpuseq.model.decoder import Decode
from gpuseq.model.layout import FANO_BIAS, INPUTS, Frames
from gpuseq.model.point import Point
from gpuseq.support.arrays import Array
from gpuseq.support.jit import helper, inline, kernel
from gpuseq.support.simd import is_set, moved, pointer

# These are the columns of a node that has been visited.
PARENT, DEPTH, REGISTER, METRIC = range(4)
# A path on the stack has its metric, the node that it extends, and the key of its last branch.
PATH_METRIC, PATH_PARENT, PATH_KEY = range(3)


class Paths(NamedTuple):
    nodes: Array
    """int64 [step + 1, 4]; node 0 is the root."""
    drifts: Array
    """int32 [step + 1, trace]"""
    heap: Array
    """int64 [stack size, 3]: a binary heap with the best path first."""
    spare: Array
    """Room for half of the heap."""
    registers: Array
    """int64 [depth + 1]: those along the path that is put out."""
    in_scratch: Array
    """int64 [depth]: the node whose terms are in the scratch arrays of fano/general.py."""


def prepare(point: Point) -> Decode:
    return partial(decode, general.prepare(point), point.decoder.setting("stack_size"))


def decode(tables: FanoTables, stack_size: int, frames: Frames, stop: Array) -> None:
    steps, traces = tables.max_steps + 1, frames.lengths.shape[1]
    size = min(stack_size, steps + 1)
    paths = Paths(
        np.empty((steps, 4), np.int64),
        np.empty((steps, traces), np.int32),
        np.empty((size, 3), np.int64),
        np.empty((size // 2, 3), np.int64),
        np.empty(len(tables.sections), np.int64),
        np.empty(len(tables.sections), np.int64),
    )
    _decode(tables, frames, general.scratch_for(tables, traces), paths, stop)


@inline
def _path_at(heap: Array, place: int) -> tuple[int, int, int]:
    """Return a path as a tuple. The larger one goes first, so ties go to the newer parent."""
    return heap[place, PATH_METRIC], heap[place, PATH_PARENT], heap[place, PATH_KEY]


@inline
def _put(heap: Array, place: int, path: tuple[int, int, int]) -> None:
    heap[place, PATH_METRIC], heap[place, PATH_PARENT], heap[place, PATH_KEY] = path


@helper
def _pop(heap: Array, size: int) -> tuple[int, int, int]:
    best, last, place = _path_at(heap, 0), _path_at(heap, size - 1), 0
    while 2 * place + 1 < size - 1:
        child = 2 * place + 1
        child += child + 1 < size - 1 and _path_at(heap, child + 1) > _path_at(heap, child)
        if last > _path_at(heap, child):
            break
        _put(heap, place, _path_at(heap, child))
        place = child
    _put(heap, place, last)
    return best


@helper
def _push(paths: Paths, size: int, path: tuple[int, int, int]) -> int:
    """Add a path, and return the new size. A full stack first drops its worse half."""
    heap = paths.heap
    if size == len(heap):
        for place in range(len(paths.spare)):
            _put(paths.spare, place, _pop(heap, size - place))
        size = len(paths.spare)
        for place in range(size):  # Sorted paths are a heap.
            _put(heap, place, _path_at(paths.spare, place))
    place = size
    while place > 0 and path > _path_at(heap, (place - 1) // 2):
        _put(heap, place, _path_at(heap, (place - 1) // 2))
        place = (place - 1) // 2
    _put(heap, place, path)
    return size + 1


@inline
def _push_successor(tree: FanoSearch, paths: Paths, size: int, node: int, below: int) -> int:
    """Push the node's best successor whose key is under `below`, if it has one. Return the stack's new size."""
    depth, traces, best = paths.nodes[node, DEPTH], len(tree.lengths), NO_KEY
    # A new node always lists its terms, because `in_scratch` may hold its number from an earlier frame.
    if below == UNTRIED or paths.in_scratch[depth] != node:
        paths.in_scratch[depth] = node
        for trace in range(traces):
            tree.scratch.drifts[depth, trace] = paths.drifts[node, trace]
        general.list_terms(tree, depth, paths.nodes[node, REGISTER])
    for value in range(1 << tree.tables.sections[depth, INPUTS]):
        key = tree.scratch.best_keys[depth, value]
        if key >= below:
            terms = moved(general.terms_at(tree, depth), general.LANES * value * traces)
            key = general.largest_below(terms, traces, key, below)
        best = max(best, key)
    if best == NO_KEY:
        return size
    metric = paths.nodes[node, METRIC] + (best >> METRIC_SHIFT) - tree.tables.sections[depth, FANO_BIAS]
    return _push(paths, size, (metric, node, best))


@inline
def _visit(tables: FanoTables, paths: Paths, node: int, path: tuple[int, int, int]) -> None:
    (metric, parent, key), nodes = path, paths.nodes
    depth = nodes[parent, DEPTH]
    inputs = tables.sections[depth, INPUTS]
    nodes[node, PARENT], nodes[node, DEPTH], nodes[node, METRIC] = parent, depth + 1, metric
    nodes[node, REGISTER] = shift_in(nodes[parent, REGISTER], inputs, general.input_of(key))
    for trace in range(paths.drifts.shape[1]):
        paths.drifts[node, trace] = paths.drifts[parent, trace] + change_in(key, trace) - tables.max_del


@kernel
def _decode(tables: FanoTables, frames: Frames, scratch: general.Scratch, paths: Paths, stop: Array) -> None:
    nodes, last_depth = paths.nodes, len(tables.sections) - 1
    for slot in range(len(frames.lengths)):
        tree = FanoSearch(tables, scratch, frames.offset[slot], frames.traces[slot], frames.lengths[slot])
        nodes[0, DEPTH] = nodes[0, REGISTER] = nodes[0, METRIC] = 0
        for trace in range(len(tree.lengths)):
            paths.drifts[0, trace] = 0
        steps = size = 0
        searching = general.find_columns(tree)
        while searching and not is_set(pointer(stop)):
            size = _push_successor(tree, paths, size, steps, UNTRIED)
            if not size:
                break
            path = _pop(paths.heap, size)
            steps += 1
            _visit(tables, paths, steps, path)
            searching = nodes[steps, DEPTH] < last_depth and steps < tables.max_steps
            size = _push_successor(tree, paths, size - 1, path[PATH_PARENT], path[PATH_KEY])
        node = steps
        for depth in range(nodes[steps, DEPTH], 0, -1):
            paths.registers[depth], node = nodes[node, REGISTER], nodes[node, PARENT]
        write_path(tables.sections, pointer(paths.registers), 1, nodes[steps, DEPTH], steps, frames, slot)
