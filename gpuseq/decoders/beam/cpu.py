"""`beam` on the CPU. kernels/beam.cu is its twin.

At each depth, every kept prefix is extended by every input, which gives the *candidates*. A parent's bands already give
the likelihood of its next symbol, so the candidates are ranked first, and only those that are kept get bands.

Candidate number `input · prefixes + parent` comes after all with lower numbers, and the kept ones stay in that order.
So the prefixes are always sorted by their latest message bits, those that can merge are neighbours, and ties have an
order.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from gpuseq.bands import BAND_FLOATS
from gpuseq.bands.band import ODDS
from gpuseq.bands.cluster import Cluster, TraceRoom, joint_likelihood, load_cluster, send_all, start_all, trace_room
from gpuseq.bands.model import BandModel
from gpuseq.decoders import paths
from gpuseq.decoders.beam.rules import Rules, rules_of
from gpuseq.frames import tables
from gpuseq.frames.bits import Word, clear, merge_word
from gpuseq.model.decoder import Decode
from gpuseq.model.layout import BITS_BEFORE, CONFIDENCE, FIRST_SYMBOL, INPUTS, NO_SCORE, WIDTH, Frames
from gpuseq.model.point import Point
from gpuseq.support.aligned import aligned_empty
from gpuseq.support.arrays import Array
from gpuseq.support.exact import TINY, log2, metric_of
from gpuseq.support.jit import inline, kernel
from gpuseq.support.simd import Pointer, is_set, moved, pointer, shift_down

# A *link* leads from a prefix to its parent. It has the parent's place below bit VALUE_SHIFT, and the input above.
VALUE_SHIFT = 20
PARENT = 2**VALUE_SHIFT - 1
# A *key* is a float64 weight cut down to its exponent and 8 bits of its fraction, so keys are ordered as weights are.
KEY_SHIFT, KEYS_A_BIT, EXPONENT_BIAS = 52 - 8, 2**8, 1023
DROPPED = 0  # This is the key of a candidate that is out of the running.
# Rows 0 and 1 of the scratch arrays hold the prefixes of even and of odd depths. Row 2 holds the candidates, and of
# the bands it holds the one set that a candidate is weighed with.
CANDIDATES = 2


class Tables(NamedTuple):
    sections: Array
    masks: Array
    rules: Rules
    model: BandModel


class Prefixes(NamedTuple):
    """Each array is [row, place]."""

    states: Array
    """int64: the encoder's register."""
    weights: Array
    """float64: the likelihood, scaled so that the best prefix has from 1 to 2."""
    merged_rivals: Array
    """float64: the largest ratio of a weight that was merged into this prefix's path to that path's own."""


class Scratch(NamedTuple):
    prefixes: Prefixes
    keys: Array
    """int32 [candidate]"""
    bands: Array
    """float32 [2·width + 1, trace, BAND_FLOATS]: of the prefixes at even and odd depths, and a set to weigh with."""
    links: Array
    """int32 [depth, prefix]"""
    room: TraceRoom


class Search(NamedTuple):
    tables: Tables
    scratch: Scratch
    cluster: Cluster
    offset: Array


def prepare(point: Point) -> Decode:
    return partial(decode, Tables(*tables.section_table(point), *rules_of(point)))


def decode(tables: Tables, frames: Frames, stop: Array) -> None:
    width, traces = tables.rules.width if len(frames.lengths) else 1, frames.lengths.shape[1]
    shape = 3, width * paths.most_successors(tables.sections)
    scratch = Scratch(
        Prefixes(np.empty(shape, np.int64), np.empty(shape), np.empty(shape)),
        np.empty(shape[1], np.int32),
        aligned_empty((2 * width + 1, traces, BAND_FLOATS), np.float32),
        np.empty((len(tables.sections), width), np.int32),
        trace_room(tables.model, traces),
    )
    _decode(tables, frames, scratch, stop)


@inline
def bands_of(search: Search, row: int, prefix: int) -> Pointer:
    bands = search.scratch.bands
    return moved(pointer(bands), (row * search.tables.rules.width + prefix) * bands.shape[1] * BAND_FLOATS)


@inline
def symbol_of(search: Search, depth: int, state: int, index: int) -> int:
    """Return symbol `index` of the block that the encoder sends in this state, with its offset."""
    sections, letters = search.tables.sections, search.tables.model.letters
    block = paths.block_bits(paths.row_of(search.tables.masks, depth), sections[depth, WIDTH] * (letters >> 1), state)
    return paths.symbol_of(letters, search.offset, block, index, sections[depth, FIRST_SYMBOL] + index)


@inline
def likelihood(cluster: Cluster, bands: Pointer, symbol: int) -> float:
    """Return the factor by which the next symbol changes a prefix's weight. Each trace may be a stray, at its odds."""
    total = 1.0
    for trace in range(cluster.traces):
        total *= np.float64(np.float32(1) + bands[trace * BAND_FLOATS + ODDS])
    return joint_likelihood(cluster, bands, symbol) / total


@inline
def weigh_candidates(search: Search, depth: int, count: int) -> None:
    """Extend each of the `count` prefixes at this depth by every input, and work out the weights."""
    section, row, prefixes = search.tables.sections[depth], depth & 1, search.scratch.prefixes
    for parent in range(count):
        for value in range(1 << section[INPUTS]):
            state = paths.shift_in(prefixes.states[row, parent], section[INPUTS], value)
            weight, bands = prefixes.weights[row, parent], bands_of(search, row, parent)
            for place in range(section[WIDTH]):
                symbol = symbol_of(search, depth, state, place)
                weight *= likelihood(search.cluster, bands, symbol)
                if place + 1 < section[WIDTH]:
                    after = bands_of(search, CANDIDATES, 0)
                    send_all(search.cluster, section[FIRST_SYMBOL] + place, symbol, bands, after)
                    bands = after
            index = value * count + parent
            prefixes.states[CANDIDATES, index], prefixes.weights[CANDIDATES, index] = state, weight
            prefixes.merged_rivals[CANDIDATES, index] = prefixes.merged_rivals[row, parent]


@inline
def can_merge(state: int, other: int, merge_bits: int) -> bool:
    return not shift_down(state ^ other, 64 - merge_bits)


@inline
def rank_candidates(search: Search, total: int) -> int:
    """Give each candidate its key, or drop it if it merges into a likelier one. Return the best key."""
    prefixes, merge_bits, best = search.scratch.prefixes, search.tables.rules.merge_bits, DROPPED
    states, weights = pointer(prefixes.states[CANDIDATES]), pointer(prefixes.weights[CANDIDATES])
    rivals = pointer(prefixes.merged_rivals[CANDIDATES])
    for index in range(total):
        key = DROPPED if weights[index] < TINY else int(np.float64(weights[index]).view(np.int64) >> KEY_SHIFT)
        for direction in range(-1, 2 if merge_bits else -1, 2):  # Look at the neighbours below, and then above.
            other = index + direction
            while key != DROPPED and 0 <= other < total and can_merge(states[other], states[index], merge_bits):
                if weights[other] > weights[index] or (weights[other] == weights[index] and other < index):
                    key = DROPPED
                else:
                    rivals[index] = max(rivals[index], weights[other] / weights[index])
                other += direction
        pointer(search.scratch.keys)[index], best = key, max(best, key)
    return best


@inline
def count_from(keys: Pointer, total: int, least: int) -> int:
    """Count the keys from `least` up. In 32 bits, the compiler makes the widest vector code of this loop."""
    count, bound = np.int32(0), np.int32(least)
    for index in range(total):
        count = np.int32(count + (keys[index] >= bound))
    return int(count)


@inline
def keep_best(search: Search, depth: int, count: int, best: int, exponent: int) -> int:
    """Make the best candidates the next depth's prefixes, with weights scaled by 2^−exponent. Return their number."""
    rules, prefixes, keys = search.tables.rules, search.scratch.prefixes, pointer(search.scratch.keys)
    values, row, scale = 1 << search.tables.sections[depth, INPUTS], (depth + 1) & 1, math.ldexp(1.0, -exponent)
    least, ties = max(best - rules.margin * KEYS_A_BIT, DROPPED + 1), rules.width
    if count_from(keys, count * values, least) > rules.width:  # Find the key at which the beam is full, by bisection.
        above = best + 1
        while above - least > 1:
            middle = (least + above) // 2
            overflows = count_from(keys, count * values, middle) > rules.width
            least, above = (middle, above) if overflows else (least, middle)
        ties -= count_from(keys, count * values, least + 1)
    kept = 0
    for value in range(values):
        for parent in range(count):
            index = value * count + parent
            if keys[index] > least or (keys[index] == least and ties > 0):
                prefixes.states[row, kept] = prefixes.states[CANDIDATES, index]
                prefixes.weights[row, kept] = prefixes.weights[CANDIDATES, index] * scale
                prefixes.merged_rivals[row, kept] = prefixes.merged_rivals[CANDIDATES, index]
                search.scratch.links[depth, kept] = parent | value << VALUE_SHIFT
                kept, ties = kept + 1, ties - (keys[index] == least)
    return kept


@inline
def build_bands(search: Search, depth: int, kept: int) -> None:
    section, row = search.tables.sections[depth], (depth + 1) & 1
    for prefix in range(kept):
        before = bands_of(search, 1 - row, search.scratch.links[depth, prefix] & PARENT)
        after = bands_of(search, row, prefix)
        for place in range(section[WIDTH]):
            symbol = symbol_of(search, depth, search.scratch.prefixes.states[row, prefix], place)
            send_all(search.cluster, section[FIRST_SYMBOL] + place, symbol, before, after)
            before = after


@inline
def trace_back(search: Search, prefix: int, message: Array) -> None:
    clear(message)
    for depth in range(len(search.tables.sections) - 2, -1, -1):
        link = search.scratch.links[depth, prefix]
        if link >> VALUE_SHIFT:
            merge_word(message, search.tables.sections[depth, BITS_BEFORE], Word(link >> VALUE_SHIFT))
        prefix = link & PARENT


@inline
def write_output(search: Search, frames: Frames, slot: int, count: int, steps: int, exponent: int) -> None:
    """Write the decision, its confidence, and the list. `count` is 0 if the frame is lost."""
    sections, rules, prefixes = search.tables.sections, search.tables.rules, search.scratch.prefixes
    row = (len(sections) - 1) & 1
    weights = prefixes.weights[row]
    for entry in range(rules.list_size):
        frames.scores[slot, 1 + entry] = log2(max(weights[entry], TINY)) + exponent if entry < count else NO_SCORE
        if entry < count:
            trace_back(search, entry, frames.alternatives[slot, entry])
    paths.write_outcome(frames, slot, sections[-1, BITS_BEFORE] if count else 0, steps, count > 0)
    frames.scores[slot, 0] = NO_SCORE
    if count:
        best = 0
        for prefix in range(1, count):
            best = prefix if weights[prefix] > weights[best] else best
        rivals = prefixes.merged_rivals[row, best]
        for prefix in range(count):
            rivals += 0.0 if prefix == best else weights[prefix] / weights[best]
        trace_back(search, best, frames.decoded[slot])
        # The prefixes that were dropped count as one more rival, which is as far behind as the margin.
        frames.outcomes[slot, CONFIDENCE] = -metric_of(rivals + math.ldexp(1.0, -rules.margin))
        frames.scores[slot, 0] = log2(weights[best]) + exponent


@kernel
def _decode(tables: Tables, frames: Frames, scratch: Scratch, stop: Array) -> None:
    last_depth, prefixes = len(tables.sections) - 1, scratch.prefixes
    for slot in range(len(frames.lengths)):
        search = Search(tables, scratch, load_cluster(tables.model, scratch.room, frames, slot), frames.offset[slot])
        prefixes.states[0, 0], prefixes.weights[0, 0], prefixes.merged_rivals[0, 0] = 0, 1.0, 0.0
        start_all(search.cluster, tables.rules.allows_strays, bands_of(search, 0, 0))
        count, steps, scaled_by = min(search.cluster.traces, 1), 0, 0
        for depth in range(last_depth):
            if is_set(pointer(stop)):
                return
            if count:
                steps += count
                weigh_candidates(search, depth, count)
                best = rank_candidates(search, count << tables.sections[depth, INPUTS])
                exponent = best // KEYS_A_BIT - EXPONENT_BIAS
                count = 0 if best == DROPPED else keep_best(search, depth, count, best, exponent)
                scaled_by += exponent
                build_bands(search, depth, count if depth + 1 < last_depth else 0)
        write_output(search, frames, slot, count, steps, scaled_by)
