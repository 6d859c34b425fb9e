"""Passing the user's own codewords through a channel."""

import hashlib
from typing import Any

import numpy as np

from gpuseq.backends.cpu.frames import draw_traces
from gpuseq.codes.convolutional import ALPHABETS
from gpuseq.errors import InputError, check_choice, check_range
from gpuseq.frames import tables
from gpuseq.frames.layout import NO_OFFSET, Draws, Frames
from gpuseq.frames.packing import clusters_in, pack, words_for
from gpuseq.model import limits
from gpuseq.model.bursts import BurstChannel
from gpuseq.model.channel import Channel
from gpuseq.model.coverage import Coverage
from gpuseq.sources import bursts
from gpuseq.sources.coverage import mark_absent
from gpuseq.support.arrays import Array
from gpuseq.support.values import named, whole
from gpuseq.theory.estimate import Estimate
from gpuseq.userdata.codec import checked_symbols

MOST_TRACES = 10_000
MOST_SYMBOLS = 10**9  # of all traces of one codeword


def transmit(
    codeword: Any,
    channel: Channel | Estimate,
    *,
    traces: int | None = None,
    seed: int = 0,
    frame: int = 0,
    alphabet: str = "bits",
    coverage: str | None = None,
) -> list[Array]:
    """Pass one codeword through a channel.

    Args:
        codeword: Its symbols.
        channel: A `Channel`; or an `Estimate`, whose burst model is then simulated.
        traces: How many (1); with a `coverage`, the most.
        seed: With `frame`, it decides the noise.
        frame: Give each codeword its own.
        alphabet: "bits" or "dna".
        coverage: "poisson:MEAN" or "nbinom:MEAN,SHAPE", for a random number of traces.

    Returns:
        The traces, each uint8.

    >>> [len(trace) for trace in transmit(np.zeros(100, int), Channel(p_sub=0.5), traces=2)]
    [100, 100]
    """
    check_choice("alphabet", alphabet, ALPHABETS)
    symbols = checked_symbols(codeword, "codeword", len(ALPHABETS[alphabet]), flat=True)
    source = BurstChannel(channel.bursts, channel.channel, channel.shared) if isinstance(channel, Estimate) else channel
    law = None if coverage is None else named("coverage", Coverage.parse, coverage)
    return transmit_rows(symbols[None], source, traces, law, whole("seed", seed), whole("frame", frame), alphabet)[0]


def transmit_rows(
    codewords: Array,
    channel: Channel | BurstChannel,
    traces: int | None,
    coverage: Coverage | None,
    seed: int,
    first_frame: int,
    alphabet: str,
) -> list[list[Array]]:
    """A cluster for each row of `codewords`, which are the frames from `first_frame` on."""
    most = whole("traces", (MOST_TRACES if coverage else 1) if traces is None else traces)
    check_range("traces", most, 1, MOST_TRACES)
    check_range("frame", first_frame, 0, limits.FRAMES)
    (count, symbols), packed_bits = codewords.shape, 1 if alphabet == "bits" else 4
    key = np.frombuffer(hashlib.sha256(f"gpuseq transmit {seed}".encode()).digest(), "<u8")[0]
    draws, lengths = Draws(key, first_frame, 1, NO_OFFSET), np.zeros((count, most), np.int32)
    lengths = lengths[:, : mark_absent(coverage, key, range(first_frame, first_frame + count), lengths)].copy()
    average = channel if isinstance(channel, Channel) else channel.average
    if symbols / (1 - average.p_ins) > min(10**8, MOST_SYMBOLS / max(lengths.shape[1], 1)):
        raise InputError(f"a trace may have a mean length of 1e8, and those of a codeword {MOST_SYMBOLS:.0e} in all")

    sent, unused = pack(codewords, packed_bits, words_for(symbols * packed_bits)), np.empty((count, 0), np.uint64)
    counts, room, longest = np.empty((count, 0), np.int32), -1, symbols + 64
    while longest > room:  # a trace that did not fit is drawn again, the same
        room, received = longest, np.empty((*lengths.shape, words_for(longest * packed_bits)), np.uint64)
        frames = Frames(
            unused, unused, sent, received, lengths, unused, counts, counts, counts.view(np.float32), unused
        )
        if isinstance(channel, Channel):
            draw_traces(draws, tables.noise(channel, alphabet, symbols), frames)
        else:
            bursts.draw_traces(draws, bursts.thresholds(channel.bursts), channel.shared, symbols, packed_bits, frames)
        longest = int(lengths.max(initial=0))
    return clusters_in(frames, packed_bits)
