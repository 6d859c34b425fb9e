"""Passes the user's own codewords through a channel."""

import hashlib
from typing import Any

import numpy as np

from gpuseq.codec.arrays import checked_symbols
from gpuseq.errors import InputError, check_choice, check_range
from gpuseq.frames.packing import PACKED_BITS, clusters_in, pack, words_for
from gpuseq.model import limits
from gpuseq.model.channel import Channel
from gpuseq.model.code import ALPHABETS
from gpuseq.model.coverage import MODEL, Coverage
from gpuseq.model.estimate import Estimate
from gpuseq.model.layout import NO_OFFSET, Draws, Frames
from gpuseq.model.plugin_loading import plugin_of
from gpuseq.sources.bursts import BurstChannel
from gpuseq.sources.context import ContextChannel
from gpuseq.sources.coverage import mark_absent
from gpuseq.sources.memoryless import Memoryless
from gpuseq.sources.plugin import PluginChannel
from gpuseq.sources.simulated import SimulatedChannel
from gpuseq.support.arrays import Array
from gpuseq.support.values import named, whole

MOST_TRACES = 10_000
MOST_OWN_TRACES = 256  # By default, at most this many are kept of the traces that a user's channel gives.
MOST_SYMBOLS = 10**9  # This limits all traces of one codeword together.


def transmit(
    codeword: Any,
    channel: Any,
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
        channel: A `Channel`; an `Estimate`, whose context or burst model is simulated; or a channel of your own.
        traces: How many (1); with a `coverage` or a channel of your own, the most.
        seed: With `frame`, it decides the noise.
        frame: Give each codeword its own.
        alphabet: "bits" or "dna".
        coverage: "poisson:MEAN" or "nbinom:MEAN,SHAPE", for a random number of traces; or "model" for an Estimate's.

    Returns:
        The traces, each uint8.

    >>> [len(trace) for trace in transmit(np.zeros(100, int), Channel(p_sub=0.5), traces=2)]
    [100, 100]
    """
    check_choice("alphabet", alphabet, ALPHABETS)
    symbols = checked_symbols(codeword, "codeword", len(ALPHABETS[alphabet]), flat=True)
    source = _source_of(channel)
    if coverage == MODEL and isinstance(channel, Estimate) and channel.model.coverage:
        coverage = str(channel.model.coverage)
    law = None if coverage is None else named("coverage", Coverage.parse, coverage)
    return transmit_rows(symbols[None], source, traces, law, whole("seed", seed), whole("frame", frame), alphabet)[0]


def _source_of(channel: Any) -> SimulatedChannel:
    if isinstance(channel, Estimate) and channel.context:
        return ContextChannel(channel.bursts, channel.channel, channel.shared, context=channel.context)
    if isinstance(channel, Estimate):
        return BurstChannel(channel.bursts, channel.channel, channel.shared)
    return Memoryless(channel) if isinstance(channel, Channel) else PluginChannel(plugin_of("channel", channel))


def transmit_rows(
    codewords: Array,
    source: SimulatedChannel,
    traces: int | None,
    coverage: Coverage | None,
    seed: int,
    first_frame: int,
    alphabet: str,
) -> list[list[Array]]:
    """Return a cluster for each row of `codewords`, which are the frames from `first_frame` on."""
    by_default = MOST_TRACES if coverage else MOST_OWN_TRACES if source.decides_trace_count else 1
    most = whole("traces", by_default if traces is None else traces)
    check_range("traces", most, 1, MOST_TRACES)
    check_range("frame", first_frame, 0, limits.FRAMES)
    (count, symbols), packed_bits = codewords.shape, PACKED_BITS[alphabet]
    key = np.frombuffer(hashlib.sha256(f"gpuseq transmit {seed}".encode()).digest(), "<u8")[0]
    draws, lengths = Draws(key, first_frame, 1, NO_OFFSET), np.zeros((count, most), np.int32)
    lengths = lengths[:, : mark_absent(coverage, key, range(first_frame, first_frame + count), lengths)].copy()
    average = source.nominal or Channel()
    if symbols / (1 - average.p_ins) > min(10**8, MOST_SYMBOLS / max(lengths.shape[1], 1)):
        raise InputError(f"a trace may have a mean length of 1e8, and those of a codeword {MOST_SYMBOLS:.0e} in all")

    sent, unused = pack(codewords, packed_bits, words_for(symbols * packed_bits)), np.empty((count, 0), np.uint64)
    room, longest = -1, symbols + 64
    while longest > room:  # If a trace did not fit, the same traces are drawn again with more room.
        room, received = longest, np.empty((*lengths.shape, words_for(longest * packed_bits)), np.uint64)
        frames = Frames(
            **dict.fromkeys(Frames._fields, unused) | {"sent": sent, "traces": received, "lengths": lengths}
        )
        source.draw_traces(draws, frames, symbols, alphabet)
        longest = int(lengths.max(initial=0))
    return clusters_in(frames, packed_bits)
