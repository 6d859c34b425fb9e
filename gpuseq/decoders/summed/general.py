"""`summed` on the CPU, one frame at a time, for any point: the branch metrics of docs/method.md, "summed".

summed.cu is its twin.
"""

from typing import NamedTuple

import numpy as np

from gpuseq.bands import BAND_FLOATS
from gpuseq.bands.cluster import Cluster, TraceRoom, load_cluster, send_all, start_all, symbol_ratio, trace_room
from gpuseq.bands.model import BandModel, band_model
from gpuseq.decoders import paths
from gpuseq.decoders.paths import block_bits, row_of, section_at, shift_in, symbol_of
from gpuseq.decoders.sequential.search import DEPTH, NO_KEY, NODE, REGISTER, STEPS, WALK, start_search
from gpuseq.decoders.summed.keys import Keys, confidence, input_of, key_of, search
from gpuseq.decoders.summed.rules import Rules, rules_of
from gpuseq.frames import tables
from gpuseq.model.layout import CONFIDENCE, FIRST_SYMBOL, INPUTS, WIDTH, Frames
from gpuseq.model.point import Point
from gpuseq.support.aligned import aligned
from gpuseq.support.arrays import Array
from gpuseq.support.exact import metric_of
from gpuseq.support.jit import inline, kernel
from gpuseq.support.simd import Pointer, moved, pointer


class Tables(NamedTuple):
    sections: Array
    masks: Array
    model: BandModel
    rules: Rules


class Scratch(NamedTuple):
    nodes: Array
    walk: Array
    keys: Array
    """int64 [depth, input]"""
    bands: Array
    """float32 [depth, slot, trace, BAND_FLOATS]. Slot 0 has the node's own bands. Weighing input u moves them past
    all but the last symbol of its block; slot 1 + u keeps that, so that going to that successor sends only the last.
    """
    room: TraceRoom


class BandSearch(NamedTuple):
    tables: Tables
    scratch: Scratch
    offset: Array
    cluster: Cluster


def prepare(point: Point) -> Tables:
    return Tables(*tables.section_table(point), band_model(point), rules_of(point))


def decode(tables: Tables, frames: Frames, stop: Array) -> None:
    depths, traces = len(tables.sections), frames.lengths.shape[1]
    scratch = Scratch(
        np.zeros((depths, NODE), np.int64),
        np.zeros(WALK, np.int64),
        np.zeros((depths, paths.most_successors(tables.sections)), np.int64),
        aligned(np.zeros((depths, tables.rules.slots, traces, BAND_FLOATS), np.float32)),
        trace_room(tables.model, traces),
    )
    _decode(tables, frames, scratch, stop)


@inline
def bands_at(tree: BandSearch, depth: int, slot: int) -> Pointer:
    stack = tree.scratch.bands
    return moved(pointer(stack), (depth * stack.shape[1] + slot) * stack.shape[2] * BAND_FLOATS)


@inline
def block_of(tree: BandSearch, depth: int, register: int) -> int:
    bits = section_at(tree.tables.sections, depth)[WIDTH] * (tree.tables.model.letters >> 1)
    return block_bits(row_of(tree.tables.masks, depth), bits, register)


@inline
def expand(tree: BandSearch, depth: int) -> None:
    """List the keys of a node's successors."""
    section, node = section_at(tree.tables.sections, depth), moved(pointer(tree.scratch.nodes), NODE * depth)
    keys, letters = row_of(tree.scratch.keys, depth), tree.tables.model.letters
    for value in range(1 << section[INPUTS]):
        block = block_of(tree, depth, shift_in(node[REGISTER], section[INPUTS], value))
        band, ratio = bands_at(tree, depth, 0), 1.0
        for index in range(section[WIDTH]):
            symbol = symbol_of(letters, tree.offset, block, index, section[FIRST_SYMBOL] + index)
            ratio *= symbol_ratio(tree.cluster, band, symbol)
            if index + 1 < section[WIDTH]:
                send_all(tree.cluster, section[FIRST_SYMBOL] + index, symbol, band, bands_at(tree, depth, 1 + value))
                band = bands_at(tree, depth, 1 + value)
        keys[value] = key_of(metric_of(ratio), section[INPUTS], tree.tables.rules.bias, value)


@inline
def enter(tree: BandSearch, depth: int, key: int) -> None:
    """Build the node that `key` leads to from the node at `depth`."""
    section, node = section_at(tree.tables.sections, depth), moved(pointer(tree.scratch.nodes), NODE * depth)
    value, last = input_of(key), section[WIDTH] - 1
    node[NODE + REGISTER] = shift_in(node[REGISTER], section[INPUTS], value)
    if depth + 2 < len(tree.tables.sections):
        block = block_of(tree, depth, node[NODE + REGISTER])
        symbol = symbol_of(tree.tables.model.letters, tree.offset, block, last, section[FIRST_SYMBOL] + last)
        before = bands_at(tree, depth, 1 + value if last else 0)
        send_all(tree.cluster, section[FIRST_SYMBOL] + last, symbol, before, bands_at(tree, depth + 1, 0))
        expand(tree, depth + 1)


@inline
def begin(tables: Tables, scratch: Scratch, frames: Frames, slot: int) -> BandSearch:
    """Set aside the traces whose length the channel cannot explain, and build the root from the others."""
    tree = BandSearch(tables, scratch, frames.offset[slot], load_cluster(tables.model, scratch.room, frames, slot))
    start_all(tree.cluster, True, bands_at(tree, 0, 0))
    expand(tree, 0)
    return tree


@kernel
def _decode(tables: Tables, frames: Frames, scratch: Scratch, stop: Array) -> None:
    nodes, walk = pointer(scratch.nodes), pointer(scratch.walk)
    rules, last_depth = tables.rules, len(tables.sections) - 1
    keys = Keys(pointer(tables.sections), pointer(scratch.keys), scratch.keys.shape[1])
    for slot in range(len(frames.lengths)):
        start_search(nodes, walk, rules.delta)
        tree = begin(tables, scratch, frames, slot)
        searching = tree.cluster.traces > 0
        while searching:
            key = search(keys, nodes, walk, last_depth, rules.delta, rules.max_steps, pointer(stop))
            searching = key != NO_KEY
            if searching:
                enter(tree, walk[DEPTH] - 1, key)
        paths.write_path(tables.sections, moved(nodes, REGISTER), NODE, walk[DEPTH], walk[STEPS], frames, slot)
        if walk[DEPTH] == last_depth:
            frames.outcomes[slot, CONFIDENCE] = confidence(tables.sections, keys, nodes, rules.bias)
