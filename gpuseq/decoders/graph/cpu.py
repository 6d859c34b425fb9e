"""`graph` on the CPU. kernels/graph.cu is its twin.

At each depth, every node is extended by every input, which gives the *arcs*. They are weighed without moving a band.
Arcs with the same encoder state and nearly the same mean drifts lead to one *child*. The best children are the next
nodes, and only those get bands. Arc number `parent · values + value` comes after all with lower numbers in every sum.

A node has two measures. Its *weight* is its forward probability. Its *promise* is the same with small priors raised,
and decides whether it is kept, so that the extrinsic output still has the arcs which a prior speaks against.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from gpuseq.bands import BAND
from gpuseq.bands.band import product, tails_at
from gpuseq.bands.cluster import Cluster, TraceRoom, load_cluster, trace_room
from gpuseq.bands.model import SMALLEST, BandModel, band_model
from gpuseq.decoders import paths
from gpuseq.decoders.bcjr.symbols.trellis import LEAST_POSTERIOR, LEAST_PRIOR
from gpuseq.decoders.beam.cpu import KEY_SHIFT, count_from
from gpuseq.decoders.graph.rules import (
    BELIEF_ROW,
    CACHED_PLACES,
    COARSEST_LEVEL,
    FINEST_BINS,
    FIRST_SYMBOL,
    FIRST_WORD,
    HARMFUL_LEVEL,
    INPUTS,
    LIGHT_LEVEL,
    STATE_BITS,
    WIDTH,
    CodeTables,
    Rules,
    code_tables,
    rules_of,
)
from gpuseq.decoders.graph.sizes import SCALAR_FLOATS, band_floats, most_arcs
from gpuseq.decoders.graph.words import PLACE_STEP, Word, dot, look_ahead, send_into
from gpuseq.model.decoder import Decode
from gpuseq.model.layout import Frames
from gpuseq.model.point import Point
from gpuseq.support.aligned import aligned_empty
from gpuseq.support.arrays import Array
from gpuseq.support.exact import TINY, exp2, log2
from gpuseq.support.jit import inline, kernel
from gpuseq.support.simd import Pointer, filled, is_set, load, moved, pointer, shift_down, store

# These are the scalars after a band's cells: the chance that its trace is a stray, and the drift of cell 0.
STRAY, LEFT = range(2)
MIDDLE = BAND // 2
MOST_STRAY = np.float32(16 / 17)  # Below this chance, the symbols to come can still change the verdict on a trace.
LARGEST_RATIO = np.float32(2.0**30)  # The product of 32 likelihood ratios up to this size fits a float64.
LEAST_WEIGHT = 2.0**-200  # A node's weight is raised to this share of the heaviest one's, so that none underflows.
ARC_SHARE = 1 / 4  # An arc is dropped at this share of a node's least promise, since several can add up to a node.
WHOLE = 2.0**32  # Promises are added up as integers in these parts of the best arc's, which needs no order.
HASH_FACTOR = -0x61C8864680B583EB  # This is 2^64 divided by the golden ratio, as an int64.
ROOT_HALF = np.float32(math.sqrt(0.5))
HEAVY_SHARE = 2.0**-9  # An arc with less than this share of the best one's promise is *light*.
RAISED_PRIOR = 2.0**-7  # In a promise, no prior is below this share of the largest.
BLENDED_SHARE = 1 / 16  # An arc adds to its node's bands if it has this share of the heaviest arc's weight.
MOST_DROPPED = 2.0**-7  # If the nodes that do not fit have more than this share of the promise, the grain grows.
# The sent word may be *lost*, which means that no node holds it. It is found again with this chance at each depth.
FOUND_AGAIN = 1 / 256
# A word parts from its rivals before it is lost, so this share of the doubt goes back to the depth before.
DOUBT_FADING = 31 / 32
MOST_LOSS_ODDS = 2.0**200
NONE = -1


class Tables(NamedTuple):
    code: CodeTables
    rules: Rules
    model: BandModel
    message_bits: int


class Nodes(NamedTuple):
    """Each array is [depth mod 2, node]."""

    states: Array
    weights: Array
    """In the backward pass, these are the chances that the sent word goes through each node."""
    promises: Array
    """They add up to 1."""
    bands: Array
    """float32 [depth mod 2, node, trace, float]"""


class Arcs(NamedTuple):
    """These are the arcs at the present depth."""

    states: Array
    words: Array
    weights: Array
    promises: Array
    ratios: Array
    """float32 [trace, arc]: the likelihood ratio of the arc's word."""
    drifts: Array
    """float32 [trace, arc]: the mean drift after it."""
    live: Array
    """The numbers of those that are not dropped at once."""
    children: Array
    """The child of each of those."""


class Children(NamedTuple):
    hashes: Array
    weights: Array
    promises: Array
    heaviest: Array
    """The heaviest arc that leads to each."""
    keys: Array
    """int32: the promise, cut down as in `beam`."""
    places: Array
    """Each one's number as a node, or NONE."""
    table: Array
    """A hash table of their numbers."""


class History(NamedTuple):
    """What the backward pass needs."""

    targets: Array
    """int32 [arc of the frame]: the node that it leads to, or NONE."""
    shares: Array
    """float32 [arc of the frame]: its share of that node's weight, divided by its prior."""
    counts: Array
    """int32 [depth + 1]: the number of nodes."""
    dropped: Array
    """float64 [depth]: the share of the children's promise that was dropped."""
    misfits: Array
    """float64 [depth]: how much likelier the section's received symbols are if the sent word is lost."""
    lost: Array
    """float64 [depth + 1]: the odds that it is, given the symbols so far."""


class Scratch(NamedTuple):
    nodes: Nodes
    arcs: Arcs
    children: Children
    history: History
    priors: Array
    """float64 [value]: those of the present depth, of which the largest is 1."""
    sums: Array
    cache: Array
    """float32 [slot + 1, 2, float]: what `look_ahead` gave for a word at a place. The last slot is spare room."""
    tags: Array
    cell_numbers: Array
    room: TraceRoom


class Search(NamedTuple):
    tables: Tables
    scratch: Scratch
    cluster: Cluster
    offset: Array
    beliefs: Array


def prepare(point: Point) -> Decode:
    tables = Tables(code_tables(point.code), rules_of(point), band_model(point), point.code.message_bits)
    return partial(decode, tables, band_floats(point), *most_arcs(point))


def decode(tables: Tables, floats: int, arcs: int, all_arcs: int, frames: Frames, stop: Array) -> None:
    (count, traces), depths, values = frames.lengths.shape, len(tables.code.sections), frames.beliefs.shape[2]
    width, arcs, all_arcs = (tables.rules.width, arcs, all_arcs) if count else (1, 1, 1)
    nodes = Nodes(
        states=np.empty((2, width), np.int64),
        weights=np.empty((2, width)),
        promises=np.empty((2, width)),
        bands=aligned_empty((2, width, traces, floats), np.float32),
    )
    hashes, states, words = np.empty((3, arcs), np.int64)
    weights, promises, child_weights, child_promises = np.empty((4, arcs))
    live, children, heaviest, keys, places = np.empty((5, arcs), np.int32)
    ratios, drifts = np.empty((2, traces, arcs), np.float32)
    targets, shares = np.empty(all_arcs, np.int32), np.empty(all_arcs, np.float32)
    scratch = Scratch(
        nodes,
        Arcs(states, words, weights, promises, ratios, drifts, live, children),
        Children(hashes, child_weights, child_promises, heaviest, keys, places, table=np.empty(4 * arcs, np.int32)),
        History(targets, shares, np.empty(depths + 1, np.int32), *np.empty((3, depths + 1))),
        priors=np.empty(values),
        sums=np.empty(values),
        cache=aligned_empty((tables.rules.cache_slots + 1, 2, floats - SCALAR_FLOATS), np.float32),
        tags=np.empty(tables.rules.cache_slots, np.int64),
        cell_numbers=np.arange(BAND, dtype=np.float32),
        room=trace_room(tables.model, traces),
    )
    _decode(tables, frames, scratch, stop)


@inline
def band_of(nodes: Nodes, depth: int, node: int, trace: int) -> Pointer:
    _, width, traces, floats = nodes.bands.shape
    return moved(pointer(nodes.bands), (((depth & 1) * width + node) * traces + trace) * floats)


@inline
def scalars_of(nodes: Nodes, band: Pointer) -> Pointer:
    return moved(band, nodes.bands.shape[3] - SCALAR_FLOATS)


@inline
def word_of(cluster: Cluster, section: Pointer, symbols: int, trace: int, left: int) -> Word:
    received = moved(paths.row_of(cluster.room.symbols, trace), len(cluster.model.root_tails) + left)
    return Word(symbols, section[FIRST_SYMBOL], section[WIDTH], received, pointer(cluster.room.columns)[trace] + left)


@inline
def clear_band(nodes: Nodes, band: Pointer, left: int) -> None:
    scalars = scalars_of(nodes, band)
    for plane in range(0, nodes.bands.shape[3] - SCALAR_FLOATS, BAND):
        store(band, plane, filled(load(band, 0, BAND), 0))
    scalars[STRAY], scalars[LEFT] = 0, left


@inline
def start(search: Search) -> None:
    nodes, cluster, stray = search.scratch.nodes, search.cluster, search.tables.rules.first_stray
    nodes.states[0, 0], nodes.weights[0, 0], nodes.promises[0, 0] = 0, 1.0, 1.0
    search.scratch.history.counts[0], search.scratch.history.lost[0] = 1, 0.0
    for trace in range(cluster.traces):
        band = band_of(nodes, 0, 0, trace)
        clear_band(nodes, band, -MIDDLE)
        band[MIDDLE] = (np.float32(1) - stray) / cluster.model.root_tails[cluster.room.columns[trace]]
        scalars_of(nodes, band)[STRAY] = stray


@inline
def load_priors(search: Search, section: Pointer) -> None:
    priors, largest = pointer(search.scratch.priors), 0.0
    for value in range(1 << section[INPUTS]):
        priors[value] = max(search.beliefs[section[BELIEF_ROW], value], LEAST_PRIOR) if section[INPUTS] else 1.0
        largest = max(largest, priors[value])
    for value in range(1 << section[INPUTS]):
        priors[value] /= largest


@inline
def extend(search: Search, section: Pointer, depth: int, count: int) -> None:
    """Give each arc its encoder state and its word, with the offset added."""
    code, letters, arcs = search.tables.code, search.tables.model.letters, search.scratch.arcs
    bits, inputs, offset = letters >> 1, section[INPUTS], 0
    for place in range(section[WIDTH]):
        offset |= paths.symbol_of(letters, search.offset, 0, 0, section[FIRST_SYMBOL] + place) << place * bits
    carrying = (
        0x55555555 if letters > 2 else 0
    )  # Letters add modulo 4, so each one's low bit carries into its high bit.
    in_use = -1 << (64 - section[STATE_BITS]) if section[STATE_BITS] else 0
    for arc in range(count << inputs):
        value = arc & ((1 << inputs) - 1)
        state = paths.shift_in(paths.row_of(search.scratch.nodes.states, depth & 1)[arc >> inputs], inputs, value)
        if section[FIRST_WORD] == NONE:
            word = paths.block_bits(paths.row_of(code.masks, depth), section[WIDTH] * bits, state)
        else:
            word = pointer(code.words)[section[FIRST_WORD] + value]
        pointer(arcs.states)[arc] = state & in_use
        pointer(arcs.words)[arc] = word ^ offset ^ (word & offset & carrying) << 1


@inline
def weigh_trace(search: Search, section: Pointer, depth: int, count: int, trace: int) -> None:
    """Work out what one trace says of each arc. Nodes share the look ahead for a word through a cache."""
    scratch, model, inputs = search.scratch, search.tables.model, section[INPUTS]
    tags, words, floats = pointer(scratch.tags), pointer(scratch.arcs.words), scratch.cache.shape[2]
    ratios, drifts = paths.row_of(scratch.arcs.ratios, trace), paths.row_of(scratch.arcs.drifts, trace)
    for slot in range(len(scratch.tags)):
        tags[slot] = NONE
    for parent in range(count):
        band = band_of(scratch.nodes, depth, parent, trace)
        scalars = scalars_of(scratch.nodes, band)
        stray, left = scalars[STRAY], int(scalars[LEFT])
        for value in range(1 << inputs):
            arc = (parent << inputs) + value
            number = words[arc] if section[FIRST_WORD] == NONE else value
            slot = (number * CACHED_PLACES + (left // PLACE_STEP & CACHED_PLACES - 1)) & (len(scratch.tags) - 1)
            likelihoods = moved(pointer(scratch.cache), 2 * floats * slot)
            moments, tag = moved(likelihoods, floats), left << 32 | number
            if tags[slot] != tag:
                tags[slot], word = tag, word_of(search.cluster, section, words[arc], trace, left)
                look_ahead(model, word, load(pointer(scratch.cell_numbers), 0, BAND), likelihoods, moments)
            ratio, moment = dot(model, band, likelihoods, BAND), dot(model, band, moments, BAND)
            ratios[arc] = min(ratio, LARGEST_RATIO) + stray
            # The drift of a stray means nothing, so it must not keep nodes apart.
            drifts[arc] = scalars[LEFT] + (moment / ratio if ratio > stray else np.float32(MIDDLE))


@inline
def weigh_arcs(search: Search, section: Pointer, depth: int, count: int) -> int:
    """Give each arc its weight and its promise. Return the arc with the most promise."""
    nodes, arcs, priors = search.scratch.nodes, search.scratch.arcs, pointer(search.scratch.priors)
    weights, promises, inputs, best = pointer(arcs.weights), pointer(arcs.promises), section[INPUTS], 0
    for arc in range(count << inputs):
        weights[arc] = 1.0
    for trace in range(search.cluster.traces):
        weigh_trace(search, section, depth, count, trace)
        ratios = paths.row_of(arcs.ratios, trace)
        for arc in range(count << inputs):
            weights[arc] *= ratios[arc]
    # Traces whose errors are correlated say as much as this share of their number would if they were independent.
    power = 1 / (1 + np.float64(search.tables.rules.correlation) * (search.cluster.traces - 1))
    for arc in range(count << inputs if power < 1 else 0):
        weights[arc] = exp2(log2(max(weights[arc], TINY)) * power)
    most = 0.0
    for arc in range(count << inputs):
        parent, prior, ratio = arc >> inputs, priors[arc & ((1 << inputs) - 1)], weights[arc]
        weights[arc] = max(paths.row_of(nodes.weights, depth & 1)[parent] * prior * ratio, TINY)
        promise = paths.row_of(nodes.promises, depth & 1)[parent] * max(prior, RAISED_PRIOR) * ratio
        promises[arc] = promise = max(promise, TINY)
        if promise > most:
            best, most = arc, promise
    return best


@inline
def list_live_arcs(search: Search, total: int, best: int) -> int:
    """Scale the promises so that the best is 1, and list the arcs that have enough. Return their number."""
    promises, live, count = pointer(search.scratch.arcs.promises), pointer(search.scratch.arcs.live), 0
    scale, least = 1 / promises[best], search.tables.rules.least_share * ARC_SHARE
    for arc in range(total):
        promises[arc] *= scale
        live[count] = arc
        count += promises[arc] >= least
    return count


@inline
def bins_at(level: int) -> np.float32:
    """Return the inverse of the grain."""
    bins = np.float32(FINEST_BINS) / np.float32(1 << (level >> 1))
    return bins * ROOT_HALF if level & 1 else bins


@inline
def hash_arcs(search: Search, live: int, best: int, level: int) -> None:
    """Hash each live arc's state and rounded drifts. Most arcs are light, and a coarse grain does for them."""
    arcs, hashes, half = search.scratch.arcs, pointer(search.scratch.children.hashes), np.float32(0.5)
    numbers, promises = pointer(arcs.live), pointer(arcs.promises)
    fine, coarse = bins_at(level), bins_at(max(level, LIGHT_LEVEL))
    heavy = HEAVY_SHARE if level < LIGHT_LEVEL else 0.0
    for index in range(live):
        state = pointer(arcs.states)[numbers[index]]
        hashes[index] = (
            (state ^ shift_down(state, 32)) * HASH_FACTOR + (promises[numbers[index]] < heavy)
        ) * HASH_FACTOR
    for trace in range(search.cluster.traces):
        drifts = paths.row_of(arcs.drifts, trace)
        origin = np.floor(drifts[best] + half)  # The best arc lies mid-bin, so that the arcs near it stay together.
        for index in range(live):
            bins = coarse if promises[numbers[index]] < heavy else fine
            rounded = np.int32(np.floor((drifts[numbers[index]] - origin) * bins + half))
            hashes[index] = (hashes[index] + rounded) * HASH_FACTOR


@inline
def merge(search: Search, live: int) -> int:
    """Lead the live arcs that have the same hash to one child. Return the number of children."""
    arcs, children = search.scratch.arcs, search.scratch.children
    hashes, table, heaviest = pointer(children.hashes), pointer(children.table), pointer(children.heaviest)
    weights, promises, numbers = pointer(children.weights), pointer(children.promises), pointer(arcs.live)
    table_bits, count = 1, 0
    while 1 << table_bits < 2 * live:
        table_bits += 1
    for slot in range(1 << table_bits):
        table[slot] = NONE
    for index in range(live):  # The hashes of the children take the places of those of the arcs that are done.
        arc, own = numbers[index], hashes[index]
        slot, weight = shift_down(own, 64 - table_bits), pointer(arcs.weights)[arc]
        while table[slot] != NONE and hashes[table[slot]] != own:
            slot = (slot + 1) & ((1 << table_bits) - 1)
        if table[slot] == NONE:
            table[slot], hashes[count], weights[count], promises[count], heaviest[count] = count, own, 0.0, 0.0, arc
            count += 1
        child = table[slot]
        pointer(arcs.children)[index] = child
        weights[child] += weight
        promises[child] += pointer(arcs.promises)[arc]
        heaviest[child] = arc if weight > pointer(arcs.weights)[heaviest[child]] else heaviest[child]
    return count


@inline
def key_of(promise: float) -> int:
    return int(np.float64(promise).view(np.int64) >> KEY_SHIFT)


@inline
def keep_best(search: Search, count: int) -> tuple[int, int, int]:
    """Give the best children places as nodes. Return their number, their promise, and that of all children."""
    rules, children = search.tables.rules, search.scratch.children
    keys, promises, most = pointer(children.keys), pointer(children.promises), 0.0
    for child in range(count):
        keys[child], most = key_of(promises[child]), max(most, promises[child])
    least, ties = key_of(most * rules.least_share), rules.width
    if count > rules.width and count_from(keys, count, least) > rules.width:
        above = key_of(most) + 1
        while above - least > 1:
            middle = (least + above) // 2
            least, above = (middle, above) if count_from(keys, count, middle) > rules.width else (least, middle)
        ties -= count_from(keys, count, least + 1)
    kept = kept_promise = all_promise = 0
    for child in range(count):
        is_kept, parts = (keys[child] > least) | ((keys[child] == least) & (ties > 0)), int(promises[child] * WHOLE)
        pointer(children.places)[child], ties = kept if is_kept else NONE, ties - (keys[child] == least)
        kept, kept_promise, all_promise = kept + is_kept, kept_promise + is_kept * parts, all_promise + parts
    return kept, kept_promise, all_promise


@inline
def make_nodes(search: Search, depth: int, count: int, kept_promise: float) -> None:
    """Make the kept children the nodes at this depth. Each gets empty bands around its heaviest arc's drifts."""
    nodes, arcs, children = search.scratch.nodes, search.scratch.arcs, search.scratch.children
    places, weights, window, most = pointer(children.places), pointer(children.weights), search.tables.model.window, 0.0
    for child in range(count):
        most = max(most, weights[child] * (places[child] != NONE))
    for child in range(count):
        node = places[child]
        if node != NONE:
            arc = pointer(children.heaviest)[child]
            paths.row_of(nodes.states, depth & 1)[node] = pointer(arcs.states)[arc]
            paths.row_of(nodes.weights, depth & 1)[node] = max(weights[child] / most, LEAST_WEIGHT)
            paths.row_of(nodes.promises, depth & 1)[node] = pointer(children.promises)[child] / kept_promise
            for trace in range(search.cluster.traces):
                drift = min(max(int(np.floor(paths.row_of(arcs.drifts, trace)[arc])), -window), window)
                clear_band(
                    nodes, band_of(nodes, depth, node, trace), ((drift + PLACE_STEP // 2) & -PLACE_STEP) - MIDDLE
                )


@inline
def follow_arcs(search: Search, section: Pointer, depth: int, live: int, first_arc: int, total: int) -> None:
    """Record where each arc leads, and add to that node's bands those of the arcs that make up most of its weight."""
    scratch, inputs = search.scratch, section[INPUTS]
    nodes, arcs, children = scratch.nodes, scratch.arcs, scratch.children
    targets, shares = (
        moved(pointer(scratch.history.targets), first_arc),
        moved(pointer(scratch.history.shares), first_arc),
    )
    weights, spare = pointer(arcs.weights), pointer(scratch.cache[len(scratch.tags)])
    for arc in range(total):
        targets[arc] = NONE
    for index in range(live):
        arc, child = pointer(arcs.live)[index], pointer(arcs.children)[index]
        node, share = pointer(children.places)[child], weights[arc] / pointer(children.weights)[child]
        targets[arc] = node
        shares[arc] = max(share / pointer(scratch.priors)[arc & ((1 << inputs) - 1)], SMALLEST)
        if node == NONE or weights[arc] < weights[pointer(children.heaviest)[child]] * BLENDED_SHARE:
            continue
        for trace in range(search.cluster.traces):
            before, after = band_of(nodes, depth, arc >> inputs, trace), band_of(nodes, depth + 1, node, trace)
            old, new = scalars_of(nodes, before), scalars_of(nodes, after)
            scale = np.float32(share) / paths.row_of(arcs.ratios, trace)[arc]
            word = word_of(search.cluster, section, pointer(arcs.words)[arc], trace, int(old[LEFT]))
            send_into(search.tables.model, word, before, int(new[LEFT] - old[LEFT]), scale, after, spare)
            new[STRAY] += scale * old[STRAY]


@inline
def normalise_bands(search: Search, depth: int, count: int, sent: int) -> None:
    """Scale each band so that its cells, times their tails, and the chance of a stray add up to 1."""
    nodes, model = search.scratch.nodes, search.tables.model
    for node in range(count):
        for trace in range(search.cluster.traces):
            band = band_of(nodes, depth, node, trace)
            scalars = scalars_of(nodes, band)
            tails, stride = tails_at(model, sent, pointer(search.cluster.room.columns)[trace] + int(scalars[LEFT]))
            mass = max(dot(model, band, tails, stride), SMALLEST)
            stray = min(max(scalars[STRAY] / (scalars[STRAY] + mass), search.tables.rules.least_stray), MOST_STRAY)
            scalars[STRAY], scale = stray, (np.float32(1) - stray) / mass
            for plane in range(0, nodes.bands.shape[3] - SCALAR_FLOATS, BAND):
                store(band, plane, product(load(band, plane, BAND), scale))


@inline
def track_loss(search: Search, section: Pointer, depth: int, is_crowded: bool, growth: float, dropped: float) -> None:
    """Update the odds that the sent word is lost. `growth` is the promise of all children.

    While the word is held, the promise grows by the information in the traces; once it is lost, it hardly grows. But
    several traces agree with each other even then, so only a root of that ratio is believed. Where the nodes are
    crowded, a growth is believed still less.
    """
    history, all_priors = search.scratch.history, 0.0
    for value in range(1 << section[INPUTS]):
        all_priors += max(pointer(search.scratch.priors)[value], RAISED_PRIOR)
    ratio, traces = min(max(all_priors / growth, TINY), MOST_LOSS_ODDS), search.cluster.traces
    root = 2 * traces * (traces * traces if ratio < 1 and is_crowded else 1)
    misfit = exp2(log2(ratio) / root)
    odds = history.lost[depth] * misfit
    history.lost[depth + 1] = (odds * (1 - FOUND_AGAIN) + dropped) / (odds * FOUND_AGAIN + (1 - dropped))
    history.dropped[depth], history.misfits[depth] = dropped, misfit


@inline
def most_dropped(level: int) -> float:
    """Return the share of the promise that may be dropped. A coarse grain does harm too, and so allows more."""
    return MOST_DROPPED * (1 << max(level - HARMFUL_LEVEL, 0))


@inline
def go_forward(search: Search, depth: int, first_arc: int, level: int, is_crowded: bool) -> int:
    """Build the next depth's nodes, at the first level of grain from `level` on that fits. Return the next to try."""
    rules, counts = search.tables.rules, search.scratch.history.counts
    section, count = paths.row_of(search.tables.code.sections, depth), counts[depth]
    load_priors(search, section)
    extend(search, section, depth, count)
    best = weigh_arcs(search, section, depth, count)
    best_promise = search.scratch.arcs.promises[best]
    live = list_live_arcs(search, count << section[INPUTS], best)
    while True:
        hash_arcs(search, live, best, level)
        children = merge(search, live)
        kept, kept_parts, all_parts = keep_best(search, children)
        dropped = (all_parts - kept_parts) / all_parts
        if kept < rules.width or dropped <= most_dropped(level) or level == COARSEST_LEVEL:
            break
        level += 1
    counts[depth + 1] = kept
    track_loss(search, section, depth, is_crowded, best_promise * (all_parts / WHOLE), dropped)
    make_nodes(search, depth + 1, children, kept_parts / WHOLE)
    follow_arcs(search, section, depth, live, first_arc, count << section[INPUTS])
    normalise_bands(search, depth + 1, kept, section[FIRST_SYMBOL] + section[WIDTH])
    has_room = kept < rules.width or dropped <= most_dropped(level) / 4
    return max(level - has_room, rules.finest_level)


@inline
def go_back(search: Search, depth: int, first_arc: int, doubt: float) -> None:
    """Pass each node's chance back over its arcs, and replace the section's priors by its extrinsic posteriors.

    With the chance `doubt`, the sent word is lost here, and any value is as likely as another.
    """
    scratch, section = search.scratch, paths.row_of(search.tables.code.sections, depth)
    targets, shares = (
        moved(pointer(scratch.history.targets), first_arc),
        moved(pointer(scratch.history.shares), first_arc),
    )
    before, after = paths.row_of(scratch.nodes.weights, depth & 1), paths.row_of(scratch.nodes.weights, ~depth & 1)
    values, sums, everything = 1 << section[INPUTS], pointer(scratch.sums), 0.0
    load_priors(search, section)
    for value in range(values):
        sums[value] = 0.0
    for parent in range(scratch.history.counts[depth]):
        chance = 0.0
        for value in range(values):
            target = targets[parent * values + value]
            extrinsic = after[target] * shares[parent * values + value] if target != NONE else 0.0
            sums[value] += extrinsic
            chance += extrinsic * pointer(scratch.priors)[value]
        before[parent] = chance
    for value in range(values):
        everything += sums[value]
    floor = doubt / values + max(search.tables.rules.least_share, LEAST_POSTERIOR)
    for value in range(values if section[INPUTS] else 0):
        search.beliefs[section[BELIEF_ROW], value] = sums[value] / everything * (1 - doubt) + floor


@kernel
def _decode(tables: Tables, frames: Frames, scratch: Scratch, stop: Array) -> None:
    sections, history = tables.code.sections, scratch.history
    for slot in range(len(frames.lengths)):
        cluster = load_cluster(tables.model, scratch.room, frames, slot)
        search = Search(tables, scratch, cluster, frames.offset[slot], frames.beliefs[slot])
        depths, steps, first_arc, level = len(sections) if cluster.traces else 0, 0, 0, tables.rules.finest_level
        is_crowded = False
        start(search)
        for depth in range(depths):
            if is_set(pointer(stop)):
                return
            is_crowded |= level >= tables.rules.crowded_level
            level = go_forward(search, depth, first_arc, level, is_crowded)
            steps += history.counts[depth]
            first_arc += history.counts[depth] << sections[depth, INPUTS]
        later_misfit, doubt = 1.0, 0.0  # The symbols to come are so much likelier if the sent word is lost by now.
        for depth in range(depths - 1, -1, -1):
            first_arc -= history.counts[depth] << sections[depth, INPUTS]
            odds, dropped = history.lost[depth + 1] * later_misfit, history.dropped[depth]
            doubt = max(odds / (1 + odds), doubt * DOUBT_FADING)
            go_back(search, depth, first_arc, doubt)
            if_lost = (later_misfit * (1 - FOUND_AGAIN) + FOUND_AGAIN) * history.misfits[depth]
            later_misfit = min(if_lost / (later_misfit * dropped + (1 - dropped)), MOST_LOSS_ODDS)
        paths.write_outcome(frames, slot, tables.message_bits if depths else 0, steps, depths > 0)
