"""The paper's decoder: Fano's search over the encoder state and one drift for each trace.

A branch metric is a sum of *terms*, one for each trace. A key is that sum, then the input, then each trace's drift
change (last trace first), the last two inverted so that the lower goes first. Keys add, term by term.
"""

from typing import NamedTuple

import numpy as np

from gpuseq.arrays import Array
from gpuseq.backends.common.types import CHARGE, FIRST_ROW, INPUTS, START, WIDTH, Frames
from gpuseq.backends.cpu.fano_tables import LEAST_TERM, NO_TERM, TAG_BITS, FanoTables, fano_tables
from gpuseq.backends.cpu.paths import aligned, block_bits, shift_in, write_path
from gpuseq.backends.cpu.search import NO_KEY, NODE, REGISTER, searcher
from gpuseq.backends.cpu.simd import Pointer, bits_at, filled, largest, load, moved, pointer, store, where
from gpuseq.jit import inline, kernel
from gpuseq.model.point import Point
from gpuseq.theory.sizes import MARGIN

LANES = 16
INPUT_SHIFT, METRIC_SHIFT = 32, 40


class Scratch(NamedTuple):
    nodes: Array
    drifts: Array
    """int64 [depth, trace]"""
    columns: Array
    """int64 [trace]: the tail column of drift 0."""
    terms: Array
    """int32 [trace, lane], for one input"""
    best: Array
    chosen: Array
    """int64 [trace]: each trace's largest term, and the term in use."""


class Tree(NamedTuple):
    tables: FanoTables
    scratch: Scratch
    offset: Array
    traces: Array
    lengths: Array


def prepare(point: Point) -> FanoTables:
    return fano_tables(point, LANES)


def decode(tables: FanoTables, frames: Frames, stop: Array) -> None:
    depths, traces = len(tables.sections), frames.lengths.shape[1]
    scratch = Scratch(
        np.zeros((depths, NODE), np.int64),
        np.zeros((depths, traces), np.int64),
        np.zeros(traces, np.int64),
        aligned(np.zeros((traces, LANES), np.int32)),
        np.zeros(traces, np.int64),
        np.zeros(traces, np.int64),
    )
    _decode(tables, frames, scratch, stop)


@inline
def key_part(term: int, trace: int) -> int:
    return ((term >> TAG_BITS) << METRIC_SHIFT) + ((term & (LANES - 1)) << (TAG_BITS * trace))


@inline
def list_terms(tree: Tree, depth: int, section: Pointer, block: int) -> int:
    """Fill the terms for one block of sent bits. Returns the key part of the best ones, or NO_KEY."""
    tables, scratch = tree.tables, tree.scratch
    traces = len(tree.lengths)
    row_mask = (1 << (2 * section[WIDTH] + tables.max_ins)) - 1
    key, possible = 0, True
    for trace in range(traces):
        drift = pointer(scratch.drifts)[depth * traces + trace]
        received = bits_at(moved(pointer(tree.traces), trace * tree.traces.shape[1]), section[START] + drift)
        row = section[FIRST_ROW] + (block | ((received << section[WIDTH]) & row_mask))
        tail = moved(pointer(tables.tails), depth * tables.tails.shape[1] + pointer(scratch.columns)[trace] + drift)
        terms = load(pointer(tables.rows), LANES * row, LANES) + load(
            tail, tables.tails.shape[1] - tables.max_del, LANES
        )
        terms = terms + load(pointer(tables.gate), MARGIN + tables.window - tables.max_del + drift, LANES) - tail[0]
        store(pointer(scratch.terms), LANES * trace, terms)
        best = largest(terms)
        pointer(scratch.best)[trace] = pointer(scratch.chosen)[trace] = best
        key += key_part(best, trace)
        possible &= best > LEAST_TERM
    return key if possible else NO_KEY


@inline
def largest_below(scratch: Scratch, key: int, below: int) -> int:
    """The largest key under `below`, given the `key` of the best terms, which is not under it.

    An odometer runs through each trace's terms from the best down, and turns over as soon as the key falls under
    `below`. So it visits only the successors that were tried before, and their neighbours.
    """
    best, chosen = pointer(scratch.best), pointer(scratch.chosen)
    found, trace = NO_KEY, 0
    while trace < len(scratch.best):
        terms = load(pointer(scratch.terms), LANES * trace, LANES)
        term = largest(where(terms < chosen[trace], terms, filled(terms, NO_TERM)))
        others = key - key_part(chosen[trace], trace)
        candidate = others + key_part(term, trace) if term > LEAST_TERM else NO_KEY
        if candidate >= below:
            key, chosen[trace] = candidate, term
            trace = 0
        else:
            found = max(found, candidate)
            key, chosen[trace] = others + key_part(best[trace], trace), best[trace]
            trace += 1
    return found


@inline
def next_key(tree: Tree, depth: int, below: int, least: int) -> tuple[int, int]:
    tables = tree.tables
    section = moved(pointer(tables.sections), 8 * depth)
    masks = moved(pointer(tables.masks), depth * tables.masks.shape[1])
    register = pointer(tree.scratch.nodes)[NODE * depth + REGISTER]
    offset = bits_at(pointer(tree.offset), section[START]) & ((1 << section[WIDTH]) - 1)
    found = NO_KEY
    for value in range(1 << section[INPUTS]):
        block = block_bits(masks, section[WIDTH], shift_in(register, section[INPUTS], value)) ^ offset
        key = list_terms(tree, depth, section, block)
        key = key + ((255 - value) << INPUT_SHIFT) if key != NO_KEY else key
        # Only a node that is visited again has to look further, so a first visit has no branch to mispredict.
        if key >= below:
            key = largest_below(tree.scratch, key, below)
        found = max(found, key)
    branch = (found >> METRIC_SHIFT) - section[CHARGE]
    return found if branch >= least else NO_KEY, branch


@inline
def enter(tree: Tree, depth: int, key: int) -> None:
    nodes, traces = moved(pointer(tree.scratch.nodes), NODE * depth), len(tree.lengths)
    inputs = pointer(tree.tables.sections)[8 * depth + INPUTS]
    nodes[NODE + REGISTER] = shift_in(nodes[REGISTER], inputs, (~key >> INPUT_SHIFT) & 255)
    drifts = moved(pointer(tree.scratch.drifts), depth * traces)
    for trace in range(traces):
        drifts[traces + trace] = drifts[trace] + ((~key >> (TAG_BITS * trace)) & (LANES - 1)) - tree.tables.max_del


search = searcher(next_key, enter)


@inline
def begin(tree: Tree) -> bool:
    """Whether every trace has a length that the decoder can explain."""
    for trace in range(len(tree.lengths)):
        final_drift = tree.lengths[trace] - tree.tables.sections[-1, START]
        column = tree.scratch.columns[trace] = tree.tables.tails.shape[1] // 2 - final_drift
        if abs(final_drift) > tree.tables.window or tree.tables.tails[0, column] < LEAST_TERM:
            return False
    return True


@kernel
def _decode(tables: FanoTables, frames: Frames, scratch: Scratch, stop: Array) -> None:
    nodes = pointer(scratch.nodes)
    for slot in range(len(frames.lengths)):
        tree = Tree(tables, scratch, frames.offset[slot], frames.traces[slot], frames.lengths[slot])
        depth = steps = 0
        if begin(tree):
            depth, steps = search(tree, nodes, len(tables.sections) - 1, tables.delta, tables.max_steps, pointer(stop))
        write_path(tables.sections, moved(nodes, REGISTER), NODE, depth, steps, frames, slot)
