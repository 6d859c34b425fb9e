"""Fitting the context model to reads of known strands, by stochastic expectation maximisation.

A round draws a class and an alignment for each read. Then it sets each table in turn, by proportional fitting, so that
the model expects as many of each error under each word as were seen.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpuseq.frames.bits import Word
from gpuseq.frames.philox import random_pair
from gpuseq.lab.context import lattice, tables
from gpuseq.lab.context.draw import index_at, uniform
from gpuseq.lab.context.lattice import CELL, Lattices, ReadRows, read_rows, row_of
from gpuseq.lab.context.tables import DELETE, ERRORS, EVENTS, GIVE, INSERT, OUTSIDE, STARTS, Model, Profile
from gpuseq.model.bursts import DELETION, INSERTION, MATCH
from gpuseq.model.code import UNKNOWN
from gpuseq.model.context import CLASSES, KINDS, LEVELS
from gpuseq.support.arrays import Array
from gpuseq.support.jit import helper, inline, kernel
from gpuseq.support.simd import Pointer, load, pointer, store, total

Labelled = Sequence[tuple[bytes, Sequence[bytes]]]
"""Strands, each with its reads."""
GROWTH = ((1, 2), (6, 10), (11, 2), (12, 2))  # Each pair is a number of tables to try, and the rounds to fit it with.
LAST_ROUNDS = 3
LEFT_OUT = 8  # One strand in this many is left out of the fit, to choose the number of tables.
LEAST_GAIN = 0.01  # A larger model must explain each read that was left out by this many more bits.
READ_LETTERS, STRAND_LETTERS = 4_000_000, 600_000  # A data set with more letters is sampled.
READS_OF_A_STRAND = 64  # Such a sample may always keep this many reads of a strand.
PIECE_LETTERS = 2**20  # A kernel takes this many letters of reads at once, since it cannot hear Ctrl-C.


class Sample(NamedTuple):
    strands: ReadRows
    reads: ReadRows
    firsts: Array
    """int64 [strand + 1]: the first read of each."""


class Counts(NamedTuple):
    """What the alignments of one round hold."""

    errors: Array
    """float32 [entry, error]: how often each was seen."""
    classes: Array
    keys: Array
    """int32 [strand · positions + position, table]"""
    visits: Array
    """int32 [visit, 3]: a row of `keys`, class · EVENTS + last event, and how often a read was in that state there."""
    of_strand: Array
    """int32 [position, class · EVENTS + last event]: the same, while a strand's reads are aligned."""


def sampled(clusters: Labelled) -> Labelled:
    """Return as many of the clusters that have reads as are worth fitting to, spread evenly."""
    length = max(len(strand) for strand, _ in clusters) if clusters else 0
    most = max(READ_LETTERS // max(length * len(clusters), 1), READS_OF_A_STRAND)
    kept = [
        (strand, own) for strand, reads in clusters if (own := [r for r in reads[:most] if len(r) < 2 * length + 5])
    ]
    letters = length * sum(len(reads) for _, reads in kept)
    return kept[:: max(letters // READ_LETTERS, length * len(kept) // STRAND_LETTERS) + 1]


def _sample_of(clusters: Labelled) -> Sample:
    strands, reads = zip(*clusters, strict=True)
    every = [read for own in reads for read in own]
    return Sample(read_rows(list(strands)), read_rows(every), np.cumsum([0, *map(len, reads)]))


def grown(clusters: Labelled, plain: Model) -> Model:
    """Return the model of the size that explains best the reads that were left out of its fit."""
    if len(clusters) < LEFT_OUT:
        return plain
    judges = _sample_of(clusters[::LEFT_OUT])
    sample = _sample_of([cluster for index, cluster in enumerate(clusters) if index % LEFT_OUT])
    model = _starting_model(plain)
    best, best_bits = plain, _align_all(plain, judges, 0)[0]
    for size, rounds in GROWTH:
        model = _resized(model, size)
        model = _improved(model, plain, sample, range(100 * size, 100 * size + rounds))
        if (bits := _align_all(model, judges, 0)[0]) > best_bits + LEAST_GAIN:
            best, best_bits = model, bits
        elif size > 1:
            break
    return best


def refitted(clusters: Labelled, model: Model, plain: Model) -> Model:
    """Fit a model of a settled size to all clusters."""
    return plain if model is plain else _improved(model, plain, _sample_of(clusters), range(LAST_ROUNDS))


def _starting_model(plain: Model) -> Model:
    """Give each level its own amount of noise, and set the classes a little apart so that the kinds can form."""
    levels = 1.6 ** (np.arange(CLASSES) // KINDS - (LEVELS - 1) / 2)
    odds = plain.odds.reshape(OUTSIDE + 1, CLASSES, EVENTS, ERRORS).copy()
    odds[:, :, MATCH] *= levels[:, None]
    odds *= np.exp(np.random.default_rng(0).uniform(-0.3, 0.3, odds.shape))
    return plain._replace(odds=odds.reshape(-1, ERRORS))


def _resized(model: Model, size: int) -> Model:
    added = np.ones((STARTS[size] - len(model.odds), ERRORS), np.float32)
    return model._replace(odds=np.concatenate([model.odds, added]), tables=size)


def _improved(model: Model, plain: Model, sample: Sample, rounds: range) -> Model:
    """Run some rounds. Their numbers seed them."""
    model = model._replace(odds=model.odds.copy())
    for number in rounds:
        counts, expected = _align_all(model, sample, number)[1], np.zeros_like(model.odds)
        model = model._replace(shares=((counts.classes + 1) / (counts.classes + 1).sum()).astype(np.float32))
        for table in range(model.tables):
            own, strength = slice(STARTS[table], STARTS[table + 1]), tables.TABLES[table].strength
            _expect(model, counts, table, expected)
            inverse = 1 / np.maximum(plain.odds, 1e-12) if table == tables.BASE else 1
            model.odds[own] = (counts.errors[own] + strength) / (
                expected[own] / np.maximum(model.odds[own], 1e-12) + strength * inverse
            )
    return model


def _align_all(model: Model, sample: Sample, seed: int) -> tuple[float, Counts]:
    """Draw an alignment of each read. Return the mean log2 likelihood of a read, and the counts."""
    (strands, positions), sizes = sample.strands.letters.shape, sample.reads.sizes
    drift = int(np.abs(sizes - np.repeat(sample.strands.sizes, np.diff(sample.firsts))).max())
    lattices, profile = lattice.empty_lattices(1, positions - 1, drift), tables.empty_profile(positions - 1)
    counts = Counts(
        np.zeros_like(model.odds),
        np.zeros(CLASSES),
        np.empty((strands * positions, model.tables), np.int32),
        np.empty((int(sizes.sum()) + len(sizes) * positions, 3), np.int32),
        np.zeros((positions, CLASSES * EVENTS), np.int32),
    )
    bits, visits = 0.0, 0
    for piece in np.array_split(np.arange(strands), len(sizes) * positions // PIECE_LETTERS + 1):
        more, visits = _align_some(model, sample, piece, Word(seed), lattices, profile, counts, visits)
        bits += more
    return bits / len(sizes), counts._replace(visits=counts.visits[:visits])


@inline
def _picked(weights: Pointer, count: int, word: Word) -> int:
    """Choose an index in proportion to its weight, by a random word."""
    whole = 0.0
    for index in range(count):
        whole += weights[index]
    return index_at(weights, count, uniform(word) * whole) % count


@helper
def _count_alignment(
    model: Model, strand: Array, read: Array, key: Word, lattices: Lattices, profile: Profile, counts: Counts
) -> None:
    """Draw a read's class and alignment from its forward lattice, from the end to the start, and count its events."""
    row, j, (low, high) = len(strand), len(read), lattice.drifts_of(len(strand), len(read))
    weights, word = pointer(lattices.totals), random_pair(key, 0, 0, 0)[0]
    for own in range(CLASSES):
        weights[own] = row_of(lattices.forward, 0, row + 1, low)[j * CELL + DELETION * CLASSES + own]
    own, step = _picked(weights, CLASSES, word), DELETE
    counts.classes[own] += 1
    while True:
        for event in range(EVENTS):
            weight = row_of(lattices.forward, 0, row, low)[j * CELL + event * CLASSES + own]
            weights[event] = np.float64(weight) * profile.chances[row, step, event, own]
        word = word * Word(6364136223846793005) + Word(1442695040888963407)  # Knuth's generator is quick.
        event, letter = _picked(weights, EVENTS, word), tables.letter_at(pointer(strand), len(strand), row)
        if step != GIVE + UNKNOWN and step != INSERT + UNKNOWN:
            counts.of_strand[row, own * EVENTS + event] += 1
            if step != (DELETE if letter == OUTSIDE else GIVE + letter):
                lane = step - GIVE if step < INSERT else step - INSERT + tables.FIRST_INSERTION
                error = letter if step == DELETE else lane
                for table in range(model.tables):
                    counts.errors[tables.entry_of(pointer(profile.keys[row]), table, own, event), error] += 1
        row, j = row - (event != INSERTION), j - (event != DELETION)
        if row < 0 or j < 0 or not low <= j - row <= high:
            return
        step = DELETE if event == DELETION else (INSERT if event == INSERTION else GIVE) + int(read[j])


@kernel
def _align_some(
    model: Model, sample: Sample, piece: Array, seed: Word, lattices: Lattices, profile: Profile, counts: Counts,
    visits: int,
) -> tuple[float, int]:  # fmt: skip
    """Count the events in the reads of some strands. Return their log2 likelihood, and the new number of visits."""
    bits, positions = 0.0, sample.strands.letters.shape[1]
    for owner in piece:
        strand = sample.strands.letters[owner, : sample.strands.sizes[owner]]
        tables.fill_profiles(model, pointer(strand), len(strand), 0, len(strand) + 1, profile)
        for index in range(sample.firsts[owner], sample.firsts[owner + 1]):
            read = sample.reads.letters[index, : sample.reads.sizes[index]]
            own = lattice.forward(model, profile, strand, read, lattices, 0)
            bits += lattice.or_outlier(own)
            if own > lattice.OUTLIER_BITS:
                _count_alignment(model, strand, read, (seed << Word(32)) + Word(index), lattices, profile, counts)
        for position in range(len(strand) + 1):
            row = owner * positions + position
            for table in range(model.tables):
                counts.keys[row, table] = profile.keys[position, table]
            for state in range(CLASSES * EVENTS):
                if counts.of_strand[position, state] > 0:
                    visit = counts.visits[visits]
                    visit[0], visit[1], visit[2] = row, state, counts.of_strand[position, state]
                    counts.of_strand[position, state], visits = 0, visits + 1
    return bits, visits


@kernel
def _expect(model: Model, counts: Counts, table: int, expected: Array) -> None:
    """Add the errors that the model expects in the visited states to the entries of one table."""
    for visit in counts.visits:
        keys, own, event = pointer(counts.keys[visit[0]]), visit[1] // EVENTS, visit[1] % EVENTS
        odds, place = tables.odds_at(model, keys, own, event), ERRORS * tables.entry_of(keys, table, own, event)
        more = odds * (np.float32(visit[2]) / (np.float32(1) + total(odds)))
        store(pointer(expected), place, load(pointer(expected), place, ERRORS) + more)
