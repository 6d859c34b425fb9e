"""The information density of a frame: log2 P(traces | sent word) − log2 P(traces), for equally likely words.

A band gives P(trace | word) / P(trace). So both terms are computed relative to the product of the single traces'
probabilities, and the second is a mean over all words, or over the words of an inner code. For one trace and all
words it is 0. Otherwise a particle filter estimates it without bias, by the resampling of Fearnhead and Clifford.

The logarithm of an unbiased estimate is too low on average, which makes the density too high. A conditional filter,
which is made to keep the sent word among its particles, errs the other way: it estimates the inverse of that mean
without bias. So the true information lies between the mean densities of the two, however few the particles are.
"""

from typing import NamedTuple

import numpy as np

from gpuseq.bands import BAND_FLOATS
from gpuseq.bands.band import LIKELIHOOD
from gpuseq.bands.cluster import (
    Cluster,
    TraceRoom,
    joint_likelihood,
    load_cluster,
    send_all,
    start_all,
    tail_column,
    trace_room,
)
from gpuseq.bands.model import SMALLEST, BandModel, band_model
from gpuseq.frames.bits import Word, read_symbol
from gpuseq.frames.lattice import log_likelihood
from gpuseq.frames.philox import PARTICLE_STREAM, random_pair
from gpuseq.frames.tables import lattice, likelihood_cells
from gpuseq.measurements.information.inputs import Inputs, branch, inputs_of, sent_paths
from gpuseq.model import limits
from gpuseq.model.layout import Frames, Lattice
from gpuseq.model.point import Point
from gpuseq.support.aligned import aligned_empty
from gpuseq.support.arrays import Array
from gpuseq.support.exact import TINY, log2
from gpuseq.support.jit import helper, inline, kernel
from gpuseq.support.simd import Pointer, is_set, moved, pointer
from gpuseq.support.table_cache import array_bytes, cached_by_point

PRUNE = 1e-9  # of a band's cells; a decoder can afford far more
LOST = -1  # This stands for the particle of the sent word once resampling has dropped it.


class Tables(NamedTuple):
    model: BandModel
    edges: Lattice
    lattice_cells: int
    particles: int
    inputs: Inputs
    is_uniform: bool


class Scratch(NamedTuple):
    room: TraceRoom
    bands: Array
    """float32 [symbol mod 2, particle, trace, BAND_FLOATS]"""
    states: Array
    """uint64 [symbol mod 2, particle]"""
    weights: Array
    """float64 [particle]; they add up to about 1."""
    extended: Array
    """float64 [particle · choices]: the weight of each particle with each next choice."""
    cells: Array


def densities_of(point: Point, particles: int, is_uniform: bool, frames: Frames, stop: Array) -> Array:
    """Return float64 [frame, 2]: each frame's density by the ordinary filter, and by the conditional one.

    All clusters of the batch must have the point's number of traces.
    """
    tables, densities = _tables(point, particles, is_uniform), np.zeros((len(frames.lengths), 2))
    traces = frames.lengths.shape[1]
    scratch = Scratch(
        trace_room(tables.model, traces),
        aligned_empty((2, tables.particles, traces, BAND_FLOATS), np.float32),
        np.zeros((2, tables.particles), np.uint64),
        np.empty(tables.particles),
        np.empty(tables.particles << tables.inputs.choice_bits.max()),
        np.empty(tables.lattice_cells),
    )
    _fill_densities(tables, frames, sent_paths(point.code, tables.inputs, is_uniform, frames), scratch, densities, stop)
    return densities


def _built_tables(point: Point, particles: int, is_uniform: bool) -> Tables:
    edges, cells = lattice(point.assumed, point.code.alphabet), likelihood_cells(point)
    particles = 1 if is_uniform and point.traces == 1 else particles
    return Tables(band_model(point, PRUNE), edges, cells, particles, inputs_of(point.code, is_uniform), is_uniform)


_tables = cached_by_point(_built_tables, 2 * limits.TABLE_BYTES, array_bytes)


@inline
def _bands_of(scratch: Scratch, sent: int, particle: int) -> Pointer:
    _, particles, traces, _ = scratch.bands.shape
    return moved(pointer(scratch.bands), ((sent & 1) * particles + particle) * traces * BAND_FLOATS)


@inline
def _given_sent_word(tables: Tables, scratch: Scratch, cluster: Cluster, frames: Frames, slot: int) -> float:
    """Return Σ log2 P(trace | sent word) / P(trace): on the whole lattice, or with a burst model on the bands."""
    model, total = tables.model, 0.0
    symbols, packed_bits = model.tails.shape[1] - 1, 1 if model.letters == 2 else 4
    if len(model.tails) == 1:
        for trace in range(frames.lengths.shape[1]):
            received, length = frames.traces[slot, trace], frames.lengths[slot, trace]
            column = tail_column(model, length)
            if column >= 0:
                total += log_likelihood(
                    tables.edges, frames.sent[slot], symbols, received, length, packed_bits, scratch.cells
                )
                total -= log2(np.float64(model.root_tails[column]))
        return max(total, log2(TINY) * symbols)
    bands = _bands_of(scratch, 0, 0)
    start_all(cluster, False, bands)
    for sent in range(symbols):
        symbol = read_symbol(frames.sent[slot], sent, packed_bits)
        for trace in range(cluster.traces):
            total += log2(np.float64(max(bands[trace * BAND_FLOATS + LIKELIHOOD + symbol], SMALLEST)))
        if sent + 1 < symbols:
            send_all(cluster, sent, symbol, bands, bands)
    return total


@inline
def _resampling_level(extended: Array, count: int, particles: int) -> float:
    """Find the level c at which Σ min(weight / c, 1) is the number of particles; or 0 if there is room for all."""
    level, heavy = np.inf, -1
    while True:
        now_heavy, light_count, light_total = 0, 0, 0.0
        for index in range(count):
            if extended[index] >= level:
                now_heavy += 1
            elif extended[index] > 0:
                light_count, light_total = light_count + 1, light_total + extended[index]
        if now_heavy + light_count <= particles:
            return 0.0
        if now_heavy == heavy or now_heavy >= particles:
            return float(level)
        level, heavy = light_total / (particles - now_heavy), now_heavy


@inline
def _uniform(word: Word) -> float:
    return float(np.int64(word >> 11) * 2.0**-53)


@inline
def _start_that_takes(extended: Array, wanted: int, level: float, start: float, uniform: float) -> float:
    """Return a first point for the resampling with which it takes `wanted`: `start` if it does, or else a new one."""
    weight, before = extended[wanted], 0.0
    if weight >= level:
        return start
    for index in range(wanted):
        before += extended[index] if extended[index] < level else 0.0
    if (start - before) % level < weight:
        return start
    return float((before + uniform * weight) % level)


@helper
def _over_all_words(
    tables: Tables, scratch: Scratch, cluster: Cluster, path: Array, key: Word, keeps_word: bool, stop: Pointer
) -> tuple[float, bool]:
    """Estimate log2 of the mean over all words of Π P(trace | word) / P(trace); −inf if every particle dies.

    `path` has the choices that give the sent word, and the offset. It also says whether that word was among the
    particles to the end. With `keeps_word`, resampling never drops it.
    """
    letters, symbols = tables.model.letters, tables.model.tails.shape[1] - 1
    weights, extended, count, log_mean = scratch.weights, scratch.extended, 1, 0.0
    weights[0], scratch.states[0, 0], sent_particle = 1.0, 0, 0
    start_all(cluster, False, _bands_of(scratch, 0, 0))
    for sent in range(symbols):
        total, bits, states, offset = 0.0, tables.inputs.choice_bits[sent], scratch.states[sent & 1], int(path[1, sent])
        choices = 1 << bits
        for index in range(count * choices):
            symbol, share, _ = branch(tables.inputs, sent, states[index >> bits], index & (choices - 1))
            bands = _bands_of(scratch, sent, index >> bits)
            likelihood = joint_likelihood(cluster, bands, (symbol + offset) & (letters - 1))
            extended[index] = weights[index >> bits] * share * likelihood
            total += extended[index]
        if total < TINY or is_set(stop):
            return -np.inf, False
        log_mean += log2(total / choices)
        if sent + 1 == symbols:
            break
        # Weights above the level are kept. The others are laid end to end, and one is taken at each multiple of it.
        level, kept = _resampling_level(extended, count * choices, tables.particles), 0
        first, second = random_pair(key, 0, PARTICLE_STREAM, sent)
        to_next = level * _uniform(first)
        sent_index = sent_particle * choices + int(path[0, sent])
        if keeps_word and sent_particle != LOST:
            to_next = _start_that_takes(extended, sent_index, level, to_next, _uniform(second))
        sent_particle = LOST
        for index in range(count * choices):
            weight = extended[index]
            if weight < level:
                to_next -= weight
                weight, to_next = (level, to_next + level) if to_next < 0 else (0.0, to_next)
            if weight > 0 and kept < tables.particles:
                symbol, _, state = branch(tables.inputs, sent, states[index >> bits], index & (choices - 1))
                before, after = _bands_of(scratch, sent, index >> bits), _bands_of(scratch, sent + 1, kept)
                send_all(cluster, sent, (symbol + offset) & (letters - 1), before, after)
                scratch.states[(sent + 1) & 1, kept] = state
                sent_particle = kept if index == sent_index else sent_particle
                weights[kept], kept = weight / total, kept + 1
        count = kept
    return log_mean, sent_particle != LOST


@kernel
def _fill_densities(
    tables: Tables, frames: Frames, paths: Array, scratch: Scratch, densities: Array, stop: Array
) -> None:
    for slot in range(len(frames.lengths)):
        if is_set(pointer(stop)):
            return
        cluster = load_cluster(tables.model, scratch.room, frames, slot)
        given_word = _given_sent_word(tables, scratch, cluster, frames, slot)
        # The first word of a random offset keys the resampling. An inner code may have none, so its message helps.
        key = frames.offset[slot, 0] if tables.is_uniform else frames.offset[slot, 0] ^ frames.message[slot, 0]
        log_mean, has_word = 0.0, tables.is_uniform and cluster.traces <= 1
        for is_conditional in range(2):
            # If the ordinary filter kept the sent word, the conditional one would only repeat it.
            if not has_word:
                log_mean, has_word = _over_all_words(
                    tables, scratch, cluster, paths[slot], key, is_conditional == 1, pointer(stop)
                )
            # The sent word's own term bounds the mean from below.
            densities[slot, is_conditional] = min(given_word - log_mean, tables.inputs.bits)
