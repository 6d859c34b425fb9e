"""Maximum-likelihood channel parameters from strands and their reads, by expectation maximisation (Baum and Welch)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpuseq.arrays import Array
from gpuseq.errors import InputError, check_choice
from gpuseq.jit import inline, kernel
from gpuseq.model.bursts import DELETION, INSERTION, LEAST_CHANCE, MATCH, START, SUBSTITUTION, Bursts, independent
from gpuseq.model.channel import Channel
from gpuseq.model.code import ALPHABETS

MOST_SYMBOLS = 5_000_000  # a larger data set is sampled evenly
LONGEST_STRAND = 10_000
SAMPLE_SYMBOLS = 60_000
MOST_ROUNDS = 60
NEGLIGIBLE = 1e-6  # chance of passing a cell, below which its events are not counted
TOLERANCE = 3e-4  # relative change of the expected errors at which the rounds end
FIRST_GUESS = Channel(0.02, 0.02, 0.02)
Chain = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Estimate:
    """The channel without memory, to four digits, and the burst model that `summed` can use in its place."""

    p_ins: float
    p_del: float
    p_sub: float
    reads: int
    set_aside: int
    """Reads that are likelier as random strings than as reads of their strand. They are left out."""
    bursts: Bursts

    @property
    def channel(self) -> Channel:
        return Channel(self.p_ins, self.p_del, self.p_sub)


class _Pairs(NamedTuple):
    strands: Array
    """uint8 [strand, symbol]"""
    owners: Array
    """int64 [read]: its strand."""
    symbols: Array
    """uint8: all reads in a row."""
    starts: Array
    letters: int
    slack: int
    """Drifts considered beyond those from 0 to a read's final drift."""


def estimate(strands: Array, clusters: Sequence[Sequence[Array]], alphabet: str = "dna") -> Estimate:
    """`strands` is [strand, symbol], and `clusters` has each one's reads. DNA letters are 0 to 3, and 4 is unknown."""
    check_choice("alphabet", alphabet, ALPHABETS)
    strands = np.array(strands, np.uint8, order="C")
    if strands.ndim != 2 or len(strands) != len(clusters) or not 0 < strands.shape[1] <= LONGEST_STRAND:
        raise InputError(
            f"an estimate needs one strand for each cluster, all of one length from 1 to {LONGEST_STRAND:,}"
        )
    length = strands.shape[1]
    reads = [(owner, read) for owner, cluster in enumerate(clusters) for read in cluster]
    reads = reads[:: max(-(-len(reads) * length // MOST_SYMBOLS), 1)]
    offered = len(reads)
    reads = [(owner, read) for owner, read in reads if abs(len(read) - length) <= min(length // 2 + 4, 500)]
    if not reads:
        raise InputError(f"no read has a length near that of the centers, {length}: are there primers (--primers)?")
    pairs = _Pairs(
        strands,
        np.array([owner for owner, _ in reads]),
        np.concatenate([read for _, read in reads]).astype(np.uint8),
        np.cumsum([0, *(len(read) for _, read in reads)]),
        len(ALPHABETS[alphabet]),
        slack=4 + math.isqrt(length) // 2,
    )
    channel, used = _maximise(pairs)
    if 2 * used < offered:
        raise InputError(
            f"only {used} of {offered} reads resemble their center: are the two files in the same order, and do the "
            "reads need --orient or --primers?"
        )
    # A deletion beside an insertion looks like a substitution, so the burst model has a ridge of almost equal
    # likelihood. A fixed number of rounds reaches it; more would only wander along it.
    bursts = Bursts(independent(Channel(*(max(p, 1e-4) for p in vars(channel).values()))).chain, trailing=0.01)
    for share in (8,) * 10 + (1,) * 3:
        bursts = _bursts(_counts(pairs, max(share * len(pairs.symbols) // 2**20, 1), bursts))
    return Estimate(channel.p_ins, channel.p_del, channel.p_sub, used, offered - used, bursts)


def _rounded(chance: float) -> float:
    return float(f"{chance:.4g}") if chance >= 1e-9 else 0.0


def _channel(counts: Array) -> Channel:
    events = counts[: START + 1].sum(axis=0)
    passed = events[MATCH] + events[SUBSTITUTION]
    chances = events[INSERTION] / events.sum(), events[DELETION] / events.sum(), events[SUBSTITUTION] / passed
    return Channel(*map(_rounded, chances))


def _bursts(counts: Array) -> Bursts:
    """Each row is drawn towards the rates of all events by ten made-up ones, which keeps small data sets sane."""
    pooled = np.maximum(counts[: START + 1].sum(axis=0) / counts[: START + 1].sum(), LEAST_CHANCE)
    rows = counts[: START + 1] + 10 * pooled
    chain = [[max(_rounded(chance), LEAST_CHANCE) for chance in row / row.sum()] for row in rows]
    ends = counts[START + 1]
    return Bursts(
        tuple((round(1 - sum(row[1:]), 10), *row[1:]) for row in chain),
        trailing=_rounded((ends[INSERTION] + 0.5) / (ends.sum() + 1)),
    )


def _maximise(pairs: _Pairs) -> tuple[Channel, int]:
    """The likeliest channel without memory, and the number of reads that count.

    Most rounds run on a sample of the reads. A pass over all of them tells how far the sample's counts are off, and
    that correction is carried through the next rounds, so they end at the maximum for all reads.
    """
    stride = max(min(len(pairs.symbols) // SAMPLE_SYMBOLS, len(pairs.owners) // 50), 1)
    model, correction = independent(FIRST_GUESS), np.zeros((START + 2, START))
    for finished in (stride == 1, False, True):
        before = np.zeros(START)
        for _ in range(MOST_ROUNDS):
            sample = stride * _counts(pairs, stride, model)
            counts = np.maximum(sample + correction, 0)
            events = counts[: START + 1].sum(axis=0)
            if not events.any() or np.all(np.abs(events - before) <= TOLERANCE * events + 0.01):
                break
            model, before = independent(_channel(counts)), events
        if finished:
            break
        correction = _counts(pairs, 1, model) - sample
    used = round(counts[START + 1].sum())
    return (_channel(counts) if used else FIRST_GUESS), used


def _counts(pairs: _Pairs, stride: int, model: Bursts) -> Array:
    """Expected counts of [last event, next event] in each `stride`th read, with one more row for how reads end."""
    length = pairs.strands.shape[1]
    width = int(np.abs(np.diff(pairs.starts) - length).max()) + 2 * pairs.slack + 3
    forward, backward = np.zeros((length + 1, width, START)), np.zeros((2, width, START))
    counts, reads = np.zeros((START + 2, START)), np.arange(0, len(pairs.owners), stride)
    for piece in np.array_split(reads, len(reads) * length // SAMPLE_SYMBOLS + 1):  # so that Ctrl-C is heard
        _expect(pairs, piece, model.chain, model.trailing, forward, backward, counts)
    return counts


@inline
def _emissions(pairs: _Pairs, read: Array, position: int, symbol: int) -> tuple[float, float]:
    """q times the chance of the received letter after a match, and after a substitution."""
    if position < 0 or position >= len(read):
        return 0.0, 0.0
    if read[position] >= pairs.letters:
        return 1.0, 1.0
    return (float(pairs.letters), 0.0) if read[position] == symbol else (0.0, pairs.letters / (pairs.letters - 1))


@inline
def _ending(chain: Chain, trailing: float, left: int) -> float:
    more = chain[INSERTION][INSERTION]
    return 0.0 if left < 0 else 1 - trailing if left == 0 else float(trailing * (1 - more) * more ** (left - 1))


@inline
def _dot(left: tuple[float, ...], right: tuple[float, ...]) -> float:
    return (left[0] * right[0] + left[1] * right[1]) + (left[2] * right[2] + left[3] * right[3])


@inline
def _weights(cell: Array) -> tuple[float, ...]:
    return cell[0], cell[1], cell[2], cell[3]


@inline
def _next_weight(weights: tuple[float, ...], first: tuple[float, ...], chain: Chain, event: int) -> float:
    return _dot(weights, (first[event], chain[SUBSTITUTION][event], chain[INSERTION][event], chain[DELETION][event]))


@inline
def _forward(pairs: _Pairs, strand: Array, read: Array, low: int, width: int, chain: Chain, cells: Array) -> float:
    """cells[symbols sent, drift − low, last event], START standing in MATCH's place before the first symbol.

    The cells at both ends are outside the band; the first holds the scale of its row. Returns the log of all scales.
    """
    cells[0, :width] = 0.0
    cells[0, -low, MATCH] = 1.0
    scales, scale = 0.0, 1.0
    for sent in range(len(strand)):
        here, ahead, first = cells[sent], cells[sent + 1], chain[MATCH] if sent else chain[START]
        inserted, total = 0.0, 1e-300
        for cell in range(1, width - 1):
            same, other = _emissions(pairs, read, sent + cell + low, strand[sent])
            weights = (
                scale * here[cell, MATCH],
                scale * here[cell, SUBSTITUTION],
                inserted,
                scale * here[cell, DELETION],
            )
            here[cell, MATCH], here[cell, SUBSTITUTION], here[cell, INSERTION], here[cell, DELETION] = weights
            inserted = _next_weight(weights, first, chain, INSERTION) if sent + cell + low < len(read) else 0.0
            ahead[cell, MATCH] = same * _next_weight(weights, first, chain, MATCH)
            ahead[cell, SUBSTITUTION] = other * _next_weight(weights, first, chain, SUBSTITUTION)
            ahead[cell - 1, DELETION] = _next_weight(weights, first, chain, DELETION)
            total += weights[0] + weights[1] + weights[2] + weights[3]
        ahead[width - 2, DELETION] = 0.0
        here[0, 0], scales, scale = scale, scales - math.log(scale), 1 / total
    cells[len(strand), 0, 0] = 1.0
    return scales


@kernel
def _expect(
    pairs: _Pairs, reads: Array, chain: Chain, trailing: float, forward: Array, backward: Array, counts: Array
) -> None:
    length = pairs.strands.shape[1]
    for index in reads:
        strand, read = pairs.strands[pairs.owners[index]], pairs.symbols[pairs.starts[index] : pairs.starts[index + 1]]
        low, width = min(len(read) - length, 0) - pairs.slack - 1, abs(len(read) - length) + 2 * pairs.slack + 3
        scales = _forward(pairs, strand, read, low, width, chain, forward)
        backward[:, :width] = 0.0
        likelihood = trailed = 0.0
        for cell in range(1, width - 1):
            ending, last = _ending(chain, trailing, len(read) - length - cell - low), forward[length, cell]
            backward[length & 1, cell] = ending
            weight = ending * (last[MATCH] + last[SUBSTITUTION] + last[DELETION])
            likelihood, trailed = likelihood + weight, trailed + (weight if cell + low < len(read) - length else 0.0)
        if likelihood < 1e-250 or scales + math.log(likelihood) < 0:
            continue
        counts[START + 1, INSERTION] += trailed / likelihood
        counts[START + 1, MATCH] += 1 - trailed / likelihood
        for sent in range(length - 1, -1, -1):
            here, ahead, scale = backward[sent & 1], backward[~sent & 1], forward[sent + 1, 0, 0]
            first, inserted = MATCH if sent else START, 0.0
            for cell in range(width - 2, 0, -1):
                same, other = _emissions(pairs, read, sent + cell + low, strand[sent])
                after = (
                    scale * same * ahead[cell, MATCH],
                    scale * other * ahead[cell, SUBSTITUTION],
                    inserted if sent + cell + low < len(read) else 0.0,
                    scale * ahead[cell - 1, DELETION],
                )
                inserted = _dot(chain[INSERTION], after)
                here[cell, MATCH], here[cell, INSERTION] = _dot(chain[MATCH] if sent else chain[START], after), inserted
                here[cell, SUBSTITUTION], here[cell, DELETION] = (
                    _dot(chain[SUBSTITUTION], after),
                    _dot(chain[DELETION], after),
                )
                if _dot(_weights(forward[sent, cell]), _weights(here[cell])) < NEGLIGIBLE * likelihood:
                    continue
                for last in range(START):
                    row, weight = first if last == MATCH else last, forward[sent, cell, last] / likelihood
                    for event in range(START):
                        counts[row, event] += weight * chain[row][event] * after[event]
