"""`summed` on the CPU, one frame at a time, for any point: the branch metrics of docs/method.md, "summed".

summed.cu is its twin.
"""

from typing import NamedTuple

import numpy as np

from gpuseq.decoders.paths import aligned, block_bits, most_successors, shift_in, write_path
from gpuseq.decoders.sequential.search import DEPTH, NO_KEY, NODE, REGISTER, STEPS, WALK, start_search
from gpuseq.decoders.summed import BAND_FLOATS, bands
from gpuseq.decoders.summed.band_model import FIRST_ODDS, BandModel, band_model
from gpuseq.decoders.summed.bands import LIKELIHOOD, ODDS
from gpuseq.decoders.summed.keys import Keys, confidence, key_of, search
from gpuseq.frames import tables
from gpuseq.frames.bits import read_symbol
from gpuseq.model.layout import CONFIDENCE, FIRST_SYMBOL, INPUTS, SECTION_FIELDS, WIDTH, Frames
from gpuseq.model.point import Point
from gpuseq.support.arrays import Array
from gpuseq.support.jit import inline, kernel
from gpuseq.support.simd import Pointer, bits_at, moved, pointer
from gpuseq.theory.exact import metric_of


class Tables(NamedTuple):
    sections: Array
    masks: Array
    model: BandModel


class Scratch(NamedTuple):
    nodes: Array
    walk: Array
    keys: Array
    """int64 [depth, input]"""
    bands: Array
    """float32 [depth, slot, trace, BAND_FLOATS]. Slot 0 has the node's own bands. Weighing input u moves them past
    all but the last symbol of its block; slot 1 + u keeps that, so that going to that successor sends only the last.
    """
    symbols: Array
    """uint8 [trace, symbol]: the usable traces, with as much room before them as a band can reach."""
    columns: Array
    """int64 [trace]: the tail column of drift 0."""


class Tree(NamedTuple):
    tables: Tables
    scratch: Scratch
    offset: Array
    traces: int


def prepare(point: Point) -> Tables:
    return Tables(*tables.section_table(point), band_model(point))


def decode(tables: Tables, frames: Frames, stop: Array) -> None:
    depths, traces = len(tables.sections), frames.lengths.shape[1]
    scratch = Scratch(
        np.zeros((depths, NODE), np.int64),
        np.zeros(WALK, np.int64),
        np.zeros((depths, most_successors(tables.sections)), np.int64),
        aligned(np.zeros((depths, tables.model.slots, traces, BAND_FLOATS), np.float32)),
        np.zeros((traces, tables.model.tails.shape[1] + 2 * tables.model.tails.shape[2]), np.uint8),
        np.zeros(traces, np.int64),
    )
    _decode(tables, frames, scratch, stop)


@inline
def bands_at(tree: Tree, depth: int, slot: int) -> Pointer:
    stack = tree.scratch.bands
    return moved(pointer(stack), (depth * stack.shape[1] + slot) * stack.shape[2] * BAND_FLOATS)


@inline
def trace_at(tree: Tree, trace: int) -> Pointer:
    return moved(
        pointer(tree.scratch.symbols), trace * tree.scratch.symbols.shape[1] + tree.tables.model.tails.shape[2]
    )


@inline
def block_of(tree: Tree, depth: int, register: int) -> int:
    masks, width = tree.tables.masks, pointer(tree.tables.sections)[SECTION_FIELDS * depth + WIDTH]
    return block_bits(moved(pointer(masks), depth * masks.shape[1]), width * (tree.tables.model.letters >> 1), register)


@inline
def symbol_of(tree: Tree, block: int, index: int, sent: int) -> int:
    """Return symbol `index` of a block, which is symbol `sent` of the frame, with its offset."""
    letters = tree.tables.model.letters
    offset = bits_at(pointer(tree.offset), sent if letters == 2 else 4 * sent)
    return int(((block >> (index * (letters >> 1))) + offset) & (letters - 1))


@inline
def send_all(tree: Tree, sent: int, value: int, before: Pointer, after: Pointer) -> None:
    for trace in range(tree.traces):
        column, at = pointer(tree.scratch.columns)[trace], trace * BAND_FLOATS
        bands.send(tree.tables.model, trace_at(tree, trace), column, sent, value, moved(before, at), moved(after, at))


@inline
def joint_likelihood(tree: Tree, band: Pointer, value: int) -> float:
    joint = 1.0
    for at in range(0, tree.traces * BAND_FLOATS, BAND_FLOATS):
        joint *= np.float64(band[at + LIKELIHOOD + value] + band[at + ODDS])
    return joint


@inline
def symbol_ratio(tree: Tree, band: Pointer, value: int) -> float:
    """Return the joint likelihood of `value` over its mean for all values."""
    chosen = every = 0.0
    for other in range(tree.tables.model.letters):
        likelihood = joint_likelihood(tree, band, other)
        chosen = likelihood if other == value else chosen
        every += likelihood
    return chosen * tree.tables.model.letters / every if chosen > 0 else 0.0


@inline
def expand(tree: Tree, depth: int) -> None:
    """List the keys of a node's successors."""
    section, node = (
        moved(pointer(tree.tables.sections), SECTION_FIELDS * depth),
        moved(pointer(tree.scratch.nodes), NODE * depth),
    )
    keys = moved(pointer(tree.scratch.keys), depth * tree.scratch.keys.shape[1])
    for value in range(1 << section[INPUTS]):
        block = block_of(tree, depth, shift_in(node[REGISTER], section[INPUTS], value))
        band, ratio = bands_at(tree, depth, 0), 1.0
        for index in range(section[WIDTH]):
            symbol = symbol_of(tree, block, index, section[FIRST_SYMBOL] + index)
            ratio *= symbol_ratio(tree, band, symbol)
            if index + 1 < section[WIDTH]:
                send_all(tree, section[FIRST_SYMBOL] + index, symbol, band, bands_at(tree, depth, 1 + value))
                band = bands_at(tree, depth, 1 + value)
        keys[value] = key_of(metric_of(ratio), section[INPUTS], tree.tables.model.bias, value)


@inline
def enter(tree: Tree, depth: int, key: int) -> None:
    section, node = (
        moved(pointer(tree.tables.sections), SECTION_FIELDS * depth),
        moved(pointer(tree.scratch.nodes), NODE * depth),
    )
    value, last = ~key & 255, section[WIDTH] - 1
    node[NODE + REGISTER] = shift_in(node[REGISTER], section[INPUTS], value)
    if depth + 2 < len(tree.tables.sections):
        symbol = symbol_of(tree, block_of(tree, depth, node[NODE + REGISTER]), last, section[FIRST_SYMBOL] + last)
        before = bands_at(tree, depth, 1 + value if last else 0)
        send_all(tree, section[FIRST_SYMBOL] + last, symbol, before, bands_at(tree, depth + 1, 0))
        expand(tree, depth + 1)


@inline
def begin(tables: Tables, scratch: Scratch, frames: Frames, slot: int) -> Tree:
    """Set aside the traces whose length the channel cannot explain, and build the root from the others."""
    model, usable = tables.model, 0
    for trace in range(frames.lengths.shape[1]):
        length = frames.lengths[slot, trace]
        final_drift = length - tables.sections[-1, FIRST_SYMBOL]
        column = len(model.root_tails) // 2 - final_drift
        if length >= 0 and abs(final_drift) <= model.window and model.root_tails[column] > 0:
            for index in range(length):
                symbol = read_symbol(frames.traces[slot, trace], index, 1 if model.letters == 2 else 4)
                scratch.symbols[usable, len(model.root_tails) + index] = symbol
            scratch.columns[usable] = column
            usable += 1
    tree = Tree(tables, scratch, frames.offset[slot], usable)
    for trace in range(usable):
        band = moved(bands_at(tree, 0, 0), trace * BAND_FLOATS)
        bands.start(model, trace_at(tree, trace), scratch.columns[trace], FIRST_ODDS if usable > 1 else 0.0, band)
    expand(tree, 0)
    return tree


@kernel
def _decode(tables: Tables, frames: Frames, scratch: Scratch, stop: Array) -> None:
    nodes, walk, model, last_depth = (
        pointer(scratch.nodes),
        pointer(scratch.walk),
        tables.model,
        len(tables.sections) - 1,
    )
    keys = Keys(pointer(tables.sections), pointer(scratch.keys), scratch.keys.shape[1])
    for slot in range(len(frames.lengths)):
        start_search(nodes, walk, model.delta)
        tree = begin(tables, scratch, frames, slot)
        searching = tree.traces > 0
        while searching:
            key = search(keys, nodes, walk, last_depth, model.delta, model.max_steps, pointer(stop))
            searching = key != NO_KEY
            if searching:
                enter(tree, walk[DEPTH] - 1, key)
        write_path(tables.sections, moved(nodes, REGISTER), NODE, walk[DEPTH], walk[STEPS], frames, slot)
        if walk[DEPTH] == last_depth:
            frames.outcomes[slot, CONFIDENCE] = confidence(tables.sections, keys, nodes, model.bias)
