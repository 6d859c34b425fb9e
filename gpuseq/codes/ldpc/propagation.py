"""Belief propagation with a flooding schedule, on probabilities, through the Walsh–Hadamard transform.

Each vector lane works on a frame of its own, and takes the next one as soon as its frame passes all checks or has had
its iterations. Lanes never mix, so a frame's result does not depend on its neighbours. A *belief* is one vector for
each value of the field. kernels/propagation.cuh is its twin.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpuseq.codes.ldpc.matrix import CheckMatrix, products
from gpuseq.support.arrays import Array
from gpuseq.support.jit import inline, kernel
from gpuseq.support.simd import Pointer, Vector, filled, is_set, lane_bits, load, maximum, moved, pointer, store, where

LANES = 8
LEAST_MESSAGE = 2.0**-22  # A check's message is kept above this, since anything less is the transform's rounding.
LEAST_BELIEF = 2.0**-40
NOT_SUBNORMAL = 2.0**-60  # This is added to long products, since subnormal numbers are slow.
IDLE = -1  # A lane without a frame has this in place of the frame's number.


class Graph(NamedTuple):
    """Edges are numbered check by check."""

    check_starts: Array
    edge_symbols: Array
    edge_factors: Array
    symbol_starts: Array
    symbol_edges: Array
    products: Array
    heaviest: int
    """The most edges of any check or symbol."""


class Batch(NamedTuple):
    channel: Array
    """float32 [frame, symbol, value]. Where a frame fails and messages are kept, the checks' product replaces it."""
    kept: Array
    """float32 [frame, edge, value]: the checks' messages, from round to round. It has no frames if none are kept."""
    decisions: Array
    """uint8 [frame, symbol]"""
    passes: Array


class Lanes(NamedTuple):
    """The beliefs are float32 [..., value, lane]."""

    channel: Array
    to_symbols: Array
    to_checks: Array
    running: Array
    """The products of a node's first few beliefs, and two beliefs to work in."""
    decisions: Array
    """int32 [symbol, lane]"""
    frames: Array
    iterations: Array


@lru_cache(maxsize=8)
def graph_of(matrix: CheckMatrix) -> Graph:
    symbols, factors = np.array([entry for check in matrix.checks for entry in check]).T.copy()
    row_weights, column_weights = [len(check) for check in matrix.checks], np.bincount(symbols, None, matrix.symbols)
    return Graph(
        np.cumsum([0, *row_weights]),
        symbols,
        factors,
        np.cumsum([0, *column_weights]),
        np.argsort(symbols, kind="stable"),
        np.array(products(matrix.field_size)),
        int(max(*row_weights, column_weights.max())),
    )


def propagate(graph: Graph, channel: Array, kept: Array, iterations: int, stop: Array) -> Batch:
    """Decode each frame until its decisions pass all checks, or for so many iterations. `Batch` has the shapes."""
    frames, symbols, values = channel.shape
    batch = Batch(channel, kept, np.zeros((frames, symbols), np.uint8), np.zeros(frames, np.bool_))
    edges = len(graph.edge_symbols)
    from_channel, to_symbols, to_checks, running = (
        np.ones((count, values, LANES), np.float32) for count in (symbols, edges, edges, graph.heaviest + 3)
    )
    decisions, iterations_done = np.zeros((symbols, LANES), np.int32), np.zeros(LANES, np.int64)
    lanes = Lanes(from_channel, to_symbols, to_checks, running, decisions, np.full(LANES, IDLE), iterations_done)
    _propagate(graph, batch, lanes, iterations, stop)
    return batch


@inline
def belief(beliefs: Array, index: int, values: int) -> Pointer:
    return moved(pointer(beliefs), index * values * LANES)


@inline
def at(belief: Pointer, value: int) -> Vector:
    return load(belief, value * LANES, LANES)


@inline
def fill(target: Pointer, values: int) -> None:
    for value in range(values):
        store(target, value * LANES, filled(at(target, 0), 1))


@inline
def multiply(left: Pointer, right: Pointer, target: Pointer, values: int, normalise: bool) -> None:
    total = filled(at(left, 0), 0)
    for value in range(values):
        product = at(left, value) * at(right, value)
        store(target, value * LANES, product)
        total = total + product
    if normalise:
        scale = filled(total, 1) / total
        for value in range(values):
            store(target, value * LANES, at(target, value) * scale + LEAST_BELIEF)


@inline
def transform(belief: Pointer, values: int) -> None:
    """Apply the Walsh–Hadamard transform, under which the belief in a sum is the product of those in its terms."""
    for stage in range(4):
        for low in range(values if values >> stage > 1 else 0):
            if not low >> stage & 1:
                first, second = at(belief, low), at(belief, low + (1 << stage))
                store(belief, low * LANES, first + second)
                store(belief, (low + (1 << stage)) * LANES, first - second)


@inline
def update_symbols(graph: Graph, lanes: Lanes, values: int) -> None:
    """Decide on each symbol, and tell each of its checks what the channel and its other checks believe."""
    later = belief(lanes.running, graph.heaviest + 1, values)
    for symbol in range(len(lanes.decisions)):
        edges = moved(pointer(graph.symbol_edges), graph.symbol_starts[symbol])
        weight = graph.symbol_starts[symbol + 1] - graph.symbol_starts[symbol]
        channel = earlier = belief(lanes.channel, symbol, values)
        for index in range(weight):  # A product of up to three messages cannot underflow, and is not normalised.
            product = belief(lanes.running, index, values)
            multiply(earlier, belief(lanes.to_symbols, edges[index], values), product, values, 2 <= index < weight - 1)
            earlier = product
        best, decision = at(earlier, 0), filled(load(pointer(lanes.decisions), 0, LANES), 0)
        for value in range(1, values):
            decision = where(best < at(earlier, value), filled(decision, value), decision)
            best = maximum(best, at(earlier, value))
        store(pointer(lanes.decisions), symbol * LANES, decision)
        fill(later, values)
        for index in range(weight - 1, -1, -1):
            earlier = belief(lanes.running, index - 1, values) if index else channel
            multiply(earlier, later, belief(lanes.to_checks, edges[index], values), values, True)
            if index:
                # With five checks, the products on both sides of the middle one could underflow when multiplied.
                normalise = weight - index > 2 or weight == 5
                multiply(later, belief(lanes.to_symbols, edges[index], values), later, values, normalise)


@inline
def failing_lanes(graph: Graph, lanes: Lanes, values: int) -> int:
    """Return a bit for each lane whose decisions break a check."""
    broken = zeros = filled(load(pointer(lanes.decisions), 0, LANES), 0)
    for check in range(len(graph.check_starts) - 1):
        total = zeros
        for edge in range(graph.check_starts[check], graph.check_starts[check + 1]):
            decision = load(pointer(lanes.decisions), graph.edge_symbols[edge] * LANES, LANES)
            for bit in range(4):
                if values >> bit > 1:
                    total = total ^ (decision >> bit & 1) * graph.products[graph.edge_factors[edge], 1 << bit]
        broken = broken | total
    return int(lane_bits(zeros < broken))


@inline
def update_checks(graph: Graph, lanes: Lanes, values: int) -> None:
    """Tell each symbol of a check what the sum of the others is believed to be."""
    later, others = belief(lanes.running, graph.heaviest + 1, values), belief(lanes.running, graph.heaviest + 2, values)
    for check in range(len(graph.check_starts) - 1):
        first, end = graph.check_starts[check], graph.check_starts[check + 1]
        fill(belief(lanes.running, 0, values), values)
        for edge in range(first, end):
            times = moved(pointer(graph.products), graph.edge_factors[edge] * values)
            incoming, earlier = belief(lanes.to_checks, edge, values), belief(lanes.running, edge - first, values)
            for value in range(values):
                store(others, times[value] * LANES, at(incoming, value))
            transform(others, values)
            for value in range(values):
                store(incoming, value * LANES, at(others, value))
                store(earlier, (values + value) * LANES, at(earlier, value) * at(others, value) + NOT_SUBNORMAL)
        fill(later, values)
        for edge in range(end - 1, first - 1, -1):
            times = moved(pointer(graph.products), graph.edge_factors[edge] * values)
            incoming, earlier = belief(lanes.to_checks, edge, values), belief(lanes.running, edge - first, values)
            for value in range(values):
                store(others, value * LANES, at(earlier, value) * at(later, value))
                store(later, value * LANES, at(later, value) * at(incoming, value) + NOT_SUBNORMAL)
            transform(others, values)
            for value in range(values):
                message = at(others, times[value]) * (1 / values)
                floored = maximum(message, filled(message, LEAST_MESSAGE))
                store(belief(lanes.to_symbols, edge, values), value * LANES, floored)


@inline
def take_frame(batch: Batch, lanes: Lanes, lane: int, frame: int) -> None:
    lanes.frames[lane], lanes.iterations[lane] = frame, 0
    given, channel = pointer(batch.channel[frame]), moved(pointer(lanes.channel), lane)
    for index in range(batch.channel[frame].size):
        channel[index * LANES] = given[index] + np.float32(LEAST_BELIEF)
    count, messages = lanes.to_symbols.size // LANES, moved(pointer(lanes.to_symbols), lane)
    for index in range(count):
        messages[index * LANES] = pointer(batch.kept)[frame * count + index] if len(batch.kept) else np.float32(1)


@inline
def finish_frame(graph: Graph, batch: Batch, lanes: Lanes, lane: int, passes: bool) -> None:
    """Write a lane's decisions. If another round may follow, also write the checks' messages and their product."""
    frame, values = lanes.frames[lane], batch.channel.shape[2]
    batch.passes[frame], lanes.frames[lane] = passes, IDLE
    for symbol in range(len(lanes.decisions)):
        batch.decisions[frame, symbol] = lanes.decisions[symbol, lane]
    for symbol in range(len(lanes.decisions) if len(batch.kept) and not passes else 0):
        product = batch.channel[frame, symbol]
        for value in range(values):
            product[value] = 1
        for edge in graph.symbol_edges[graph.symbol_starts[symbol] : graph.symbol_starts[symbol + 1]]:
            best = np.float32(0)
            for value in range(values):
                batch.kept[frame, edge, value] = lanes.to_symbols[edge, value, lane]
                product[value] *= lanes.to_symbols[edge, value, lane]
                best = max(best, product[value])
            for value in range(values):
                product[value] = max(product[value] / best, np.float32(LEAST_BELIEF))


@kernel
def _propagate(graph: Graph, batch: Batch, lanes: Lanes, iterations: int, stop: Array) -> None:
    values, taken, done = batch.channel.shape[2], 0, 0
    while done < len(batch.passes) and not is_set(pointer(stop)):
        for lane in range(LANES):
            if lanes.frames[lane] == IDLE and taken < len(batch.passes):
                take_frame(batch, lanes, lane, taken)
                taken += 1
        # With the field's size as a constant, the compiler unrolls the loops over its values.
        if values == 2:
            update_symbols(graph, lanes, 2)
        else:
            update_symbols(graph, lanes, values)
        failing = failing_lanes(graph, lanes, values)
        for lane in range(LANES):
            passes = not failing >> lane & 1
            if lanes.frames[lane] != IDLE and (passes or lanes.iterations[lane] == iterations):
                finish_frame(graph, batch, lanes, lane, passes)
                done += 1
            lanes.iterations[lane] += 1
        if values == 2:
            update_checks(graph, lanes, 2)
        elif values == 16:
            update_checks(graph, lanes, 16)
        else:
            update_checks(graph, lanes, values)
