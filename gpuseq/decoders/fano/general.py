"""`fano` on the CPU, one frame at a time, for any code: the branch metric of docs/method.md, "fano", for the search.

A branch metric is a sum of *terms*, one for each trace. A key is that sum, then the input, then each trace's drift
change (last trace first), the last two inverted so that the lower goes first. Keys add, term by term.
"""

from typing import NamedTuple

import numpy as np

from gpuseq.decoders.fano.tables import LEAST_TERM, NO_TERM, TAG_BITS, FanoTables, fano_tables
from gpuseq.decoders.paths import block_bits, most_successors, row_of, section_at, shift_in, write_path
from gpuseq.decoders.sequential import search as sequential
from gpuseq.decoders.sequential.search import DEPTH, NO_KEY, NODE, REGISTER, STEPS, UNTRIED, WALK
from gpuseq.model.layout import FANO_BIAS, FIRST_ROW, FIRST_SYMBOL, INPUTS, WIDTH, Frames
from gpuseq.model.point import Point
from gpuseq.support.aligned import aligned
from gpuseq.support.arrays import Array
from gpuseq.support.jit import inline, kernel
from gpuseq.support.simd import Pointer, bits_at, choose, filled, largest, load, moved, pointer, store, where
from gpuseq.theory.sizes import MARGIN

LANES = 16  # A trace's terms for one input fill one vector, with a lane for each drift change.
INPUT_SHIFT, METRIC_SHIFT = 32, 40  # These are the bits of a key at which its input and its metric start.
INPUT_MASK = 2 ** (METRIC_SHIFT - INPUT_SHIFT) - 1


class Scratch(NamedTuple):
    nodes: Array
    walk: Array
    drifts: Array
    """int64 [depth, trace]"""
    terms: Array
    """int32 [depth, input, trace, lane]"""
    best_keys: Array
    next_keys: Array
    """int64 [depth, input]: each input's largest key, and its largest untried one."""
    columns: Array
    """int64 [trace]: the tail column of drift 0."""
    blocks: Array
    """int64 [input]: the bits that it sends, at the node being listed."""


class FanoSearch(NamedTuple):
    tables: FanoTables
    scratch: Scratch
    offset: Array
    traces: Array
    lengths: Array


def prepare(point: Point) -> FanoTables:
    return fano_tables(point, LANES)


def decode(tables: FanoTables, frames: Frames, stop: Array, slots: Array | None = None) -> None:
    """Decode the frames in `slots`, or else all."""
    slots = np.arange(len(frames.lengths)) if slots is None else slots
    _decode(tables, frames, slots, scratch_for(tables, frames.lengths.shape[1]), stop)


def scratch_for(tables: FanoTables, traces: int) -> Scratch:
    depths, values = len(tables.sections), most_successors(tables.sections)
    return Scratch(
        np.zeros((depths, NODE), np.int64),
        np.zeros(WALK, np.int64),
        np.zeros((depths, traces), np.int64),
        aligned(np.broadcast_to(np.int32(0), (depths, values, traces, LANES))),
        np.zeros((depths, values), np.int64),
        np.zeros((depths, values), np.int64),
        np.zeros(traces, np.int64),
        np.zeros(values, np.int64),
    )


@inline
def key_part(term: int, trace: int) -> int:
    """Return what one trace's term adds to a key."""
    return ((term >> TAG_BITS) << METRIC_SHIFT) + ((term & (LANES - 1)) << (TAG_BITS * trace))


@inline
def change_in(key: int, trace: int) -> int:
    """Return the lane of the term that a key has for a trace. It is the drift change plus `max_del`."""
    return (~key >> (TAG_BITS * trace)) & (LANES - 1)


@inline
def input_of(key: int) -> int:
    return int((~key >> INPUT_SHIFT) & INPUT_MASK)


@inline
def terms_at(tree: FanoSearch, depth: int) -> Pointer:
    return moved(pointer(tree.scratch.terms), depth * tree.scratch.terms.shape[1] * len(tree.lengths) * LANES)


@inline
def list_terms(tree: FanoSearch, depth: int, register: int) -> None:
    """Fill a node's terms, and each input's best key. They stay on the stack, so stepping back computes none again."""
    tables, scratch, traces = tree.tables, tree.scratch, len(tree.lengths)
    section, blocks = section_at(tables.sections, depth), pointer(scratch.blocks)
    inputs, width, start = section[INPUTS], section[WIDTH], section[FIRST_SYMBOL]
    masks, keys = row_of(tables.masks, depth), row_of(scratch.best_keys, depth)
    offset = bits_at(pointer(tree.offset), start) & ((1 << width) - 1)
    for value in range(1 << inputs):
        blocks[value] = block_bits(masks, width, shift_in(register, inputs, value)) ^ offset
        keys[value] = (INPUT_MASK - value) << INPUT_SHIFT
    for trace in range(traces):
        drift = pointer(scratch.drifts)[depth * traces + trace]
        received = bits_at(row_of(tree.traces, trace), start + drift)
        first_row = section[FIRST_ROW] + ((received & ((1 << (width + tables.max_ins)) - 1)) << width)
        tail = moved(pointer(tables.tails), depth * tables.tails.shape[1] + pointer(scratch.columns)[trace] + drift)
        ahead = load(tail, tables.tails.shape[1] - tables.max_del, LANES) - tail[0]
        ahead = ahead + load(pointer(tables.gate), MARGIN + tables.window - tables.max_del + drift, LANES)
        for value in range(1 << inputs):
            terms = load(pointer(tables.rows), LANES * (first_row + blocks[value]), LANES) + ahead
            store(terms_at(tree, depth), LANES * (value * traces + trace), terms)
            best = largest(terms)
            possible = (best > LEAST_TERM) & (keys[value] != NO_KEY)
            keys[value] = choose(possible, keys[value] + key_part(best, trace), NO_KEY)


@inline
def term_below(terms: Pointer, below: int) -> int:
    lanes = load(terms, 0, LANES)
    return int(largest(where(lanes < below, lanes, filled(lanes, NO_TERM))))


@inline
def with_first_trace_below(terms: Pointer, key: int, below: int) -> int:
    """Return the largest key under `below` that differs from `key` in the first trace alone: one vector comparison."""
    others = key - key_part(terms[change_in(key, 0)], 0)
    room = below - others
    term = term_below(terms, ((room >> METRIC_SHIFT) << TAG_BITS) + min(room & ((1 << METRIC_SHIFT) - 1), LANES))
    return int(choose(term > LEAST_TERM, others + key_part(term, 0), NO_KEY))


@inline
def largest_below(terms: Pointer, traces: int, best_key: int, below: int) -> int:
    """Find one input's largest key under `below`, which its `best_key` is not.

    A successor is a choice of one term for each trace. For given choices of the other traces, one vector comparison
    finds the first trace's best. The others' choices are gone through as in nested loops, trace 1 innermost, each from
    its best term downwards. A loop ends at its first key under `below`, for its later ones are lower still; so only
    successors that were tried before are visited, and their neighbours. The key itself records the current choices.
    """
    key, found, trace = best_key, with_first_trace_below(terms, best_key, below), 1
    while trace < traces:
        of_trace = moved(terms, LANES * trace)
        chosen = of_trace[change_in(key, trace)]
        term, others = term_below(of_trace, chosen), key - key_part(chosen, trace)
        candidate = choose(term > LEAST_TERM, others + key_part(term, trace), NO_KEY)
        if candidate >= below:
            key, trace = candidate, 1
            found = max(found, with_first_trace_below(terms, key, below))
        else:
            found = max(found, candidate)
            key = others + key_part(of_trace[change_in(best_key, trace)], trace)
            trace += 1
    return found


@inline
def next_key(tree: FanoSearch, depth: int, below: int, least: int) -> tuple[int, int]:
    """Find the best successor that is still untried, as `sequential.search.searcher` asks."""
    section, traces = section_at(tree.tables.sections, depth), len(tree.lengths)
    keys, next_keys = row_of(tree.scratch.best_keys, depth), row_of(tree.scratch.next_keys, depth)
    found = NO_KEY
    for value in range(1 << section[INPUTS]):
        key = choose(below == UNTRIED, keys[value], next_keys[value])
        if key >= below:
            key = largest_below(moved(terms_at(tree, depth), LANES * value * traces), traces, keys[value], below)
        next_keys[value] = key
        found = max(found, key)
    branch = (found >> METRIC_SHIFT) - section[FANO_BIAS]
    return found if branch >= least else NO_KEY, branch


@inline
def enter(tree: FanoSearch, depth: int, key: int) -> None:
    """Build the node that `key` leads to from the node at `depth`."""
    node, traces = moved(pointer(tree.scratch.nodes), NODE * depth), len(tree.lengths)
    register = shift_in(node[REGISTER], section_at(tree.tables.sections, depth)[INPUTS], input_of(key))
    node[NODE + REGISTER] = register
    drifts = moved(pointer(tree.scratch.drifts), depth * traces)
    for trace in range(traces):
        drifts[traces + trace] = drifts[trace] + change_in(key, trace) - tree.tables.max_del
    if depth + 2 < len(tree.tables.sections):
        list_terms(tree, depth + 1, register)


search = sequential.searcher(next_key)


@inline
def find_columns(tree: FanoSearch) -> bool:
    """Find each trace's place in the tail table. Return False if the channel cannot explain some trace's length."""
    for trace in range(len(tree.lengths)):
        final_drift = tree.lengths[trace] - tree.tables.sections[-1, FIRST_SYMBOL]
        column = tree.scratch.columns[trace] = tree.tables.tails.shape[1] // 2 - final_drift
        if abs(final_drift) > tree.tables.window or tree.tables.tails[0, column] < LEAST_TERM:
            return False
    return True


@inline
def begin(tree: FanoSearch) -> bool:
    """Build the root, and return True, unless the frame cannot be searched at all."""
    if not find_columns(tree):
        return False
    list_terms(tree, 0, 0)
    return True


@kernel
def _decode(tables: FanoTables, frames: Frames, slots: Array, scratch: Scratch, stop: Array) -> None:
    nodes, walk, last_depth = pointer(scratch.nodes), pointer(scratch.walk), len(tables.sections) - 1
    for slot in slots:
        tree = FanoSearch(tables, scratch, frames.offset[slot], frames.traces[slot], frames.lengths[slot])
        sequential.start_search(nodes, walk, tables.delta)
        searching = begin(tree)
        while searching:
            key = search(tree, nodes, walk, last_depth, tables.delta, tables.max_steps, pointer(stop))
            searching = key != NO_KEY
            if searching:
                enter(tree, walk[DEPTH] - 1, key)
        write_path(tables.sections, moved(nodes, REGISTER), NODE, walk[DEPTH], walk[STEPS], frames, slot)
