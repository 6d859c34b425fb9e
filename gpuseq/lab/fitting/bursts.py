"""Maximum-likelihood channel parameters from strands and their reads, by expectation maximisation (Baum and Welch)."""

import math
from collections.abc import Sequence

import numpy as np

from gpuseq.errors import InputError, check_choice
from gpuseq.lab.fitting.alignment import Pairs, expected_counts
from gpuseq.lab.fitting.sharing import shared_errors
from gpuseq.model.bursts import DELETION, INSERTION, LEAST_CHANCE, MATCH, START, SUBSTITUTION, Bursts, independent
from gpuseq.model.channel import Channel
from gpuseq.model.code import ALPHABETS
from gpuseq.model.estimate import Estimate
from gpuseq.support.arrays import Array

MOST_SYMBOLS = 5_000_000  # A larger data set is sampled evenly.
LONGEST_STRAND = 10_000
SAMPLE_SYMBOLS = 60_000
MOST_ROUNDS = 60
TOLERANCE = 3e-4  # The rounds end once the expected errors change by less than this share.
FIRST_GUESS = Channel(0.02, 0.02, 0.02)


def fit_bursts(strands: Array, clusters: Sequence[Sequence[Array]], alphabet: str = "dna") -> Estimate:
    """Fit the channel without memory and the burst model. `gpuseq.estimate` adds the context model."""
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
    pairs = Pairs(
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
        bursts = _bursts(expected_counts(pairs, max(share * len(pairs.symbols) // 2**20, 1), bursts))
    shared = shared_errors(strands, clusters, len(ALPHABETS[alphabet]))
    return Estimate(channel.p_ins, channel.p_del, channel.p_sub, used, offered - used, bursts, shared)


def _rounded(chance: float) -> float:
    return float(f"{chance:.4g}") if chance >= 1e-9 else 0.0


def _channel(counts: Array) -> Channel:
    events = counts[: START + 1].sum(axis=0)
    passed = events[MATCH] + events[SUBSTITUTION]
    chances = events[INSERTION] / events.sum(), events[DELETION] / events.sum(), events[SUBSTITUTION] / passed
    return Channel(*map(_rounded, chances))


def _bursts(counts: Array) -> Bursts:
    """Turn counts into a burst model. Ten pseudocounts draw each row toward the overall rates, for small data sets."""
    pooled = np.maximum(counts[: START + 1].sum(axis=0) / counts[: START + 1].sum(), LEAST_CHANCE)
    rows = counts[: START + 1] + 10 * pooled
    chain = [[max(_rounded(chance), LEAST_CHANCE) for chance in row / row.sum()] for row in rows]
    ends = counts[START + 1]
    return Bursts(
        tuple((round(1 - sum(row[1:]), 10), *row[1:]) for row in chain),
        trailing=_rounded((ends[INSERTION] + 0.5) / (ends.sum() + 1)),
    )


def _maximise(pairs: Pairs) -> tuple[Channel, int]:
    """Return the likeliest channel without memory, and the number of reads that are no outliers.

    Most rounds run on a sample of the reads. A pass over all of them tells how far the sample's counts are off, and
    that correction is carried through the next rounds, so they end at the maximum for all reads.
    """
    stride = max(min(len(pairs.symbols) // SAMPLE_SYMBOLS, len(pairs.owners) // 50), 1)
    model, correction = independent(FIRST_GUESS), np.zeros((START + 2, START))
    for finished in (stride == 1, False, True):
        before = np.zeros(START)
        for _ in range(MOST_ROUNDS):
            sample = stride * expected_counts(pairs, stride, model)
            counts = np.maximum(sample + correction, 0)
            events = counts[: START + 1].sum(axis=0)
            if not events.any() or np.all(np.abs(events - before) <= TOLERANCE * events + 0.01):
                break
            model, before = independent(_channel(counts)), events
        if finished:
            break
        correction = expected_counts(pairs, 1, model) - sample
    used = round(counts[START + 1].sum())
    return (_channel(counts) if used else FIRST_GUESS), used
