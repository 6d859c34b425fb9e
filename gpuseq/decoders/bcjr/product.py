"""The product over a cluster's traces, each decoded alone, and from its posteriors to each bit's ratio and decision."""

from collections.abc import Iterator

import numpy as np

from gpuseq.decoders.bcjr.symbols.trellis import LEAST_POSTERIOR, LEAST_PRIOR
from gpuseq.decoders.bcjr.symbols.words import symbol_posteriors, word_priors
from gpuseq.frames.packing import pack, some_traces
from gpuseq.model.decoder import RunKernel
from gpuseq.model.layout import ABSENT, FINISHED, KNOWN_BITS, LARGEST_LLR, Frames
from gpuseq.model.point import Point
from gpuseq.support.arrays import Array
from gpuseq.support.exact import log2
from gpuseq.support.jit import kernel


def decode_bits(single: Point, frames: Frames, run_kernel: RunKernel) -> None:
    """Add up the log-likelihood ratios that each trace gives as a frame of `single`."""
    finished = np.zeros(len(frames.lengths), np.bool_)
    frames.llr[:] = 0
    for slots, llr, _ in _each_trace(single, frames, ~finished, run_kernel):
        frames.llr[slots] += llr
        finished[slots] = True
    np.clip(frames.llr, -LARGEST_LLR, LARGEST_LLR, out=frames.llr)
    _decide(frames, finished)


def decode_symbols(point: Point, frames: Frames, parts: tuple[Point, Point] | None, run_kernel: RunKernel) -> None:
    """Decode a batch whose `beliefs` hold the priors. A frame that is given up gets uniform posteriors.

    `parts` has the points for single traces and for small clusters, unless every cluster is decoded jointly.
    """
    priors, sizes = frames.beliefs.copy(), np.array(point.decoder.symbol_sizes(point))
    if parts is None:
        run_kernel(point, frames)
        finished = frames.outcomes[:, FINISHED] > 0
    else:
        finished = _decode_in_parts(*parts, frames, sizes, run_kernel)
    frames.beliefs[~finished] = 1
    _write_bit_ratios(sizes, priors, frames.beliefs, frames.llr)
    _decide(frames, finished)


def _decode_in_parts(single: Point, joint: Point, frames: Frames, sizes: Array, run_kernel: RunKernel) -> Array:
    """Replace the priors by extrinsic posteriors. Return, for each cluster, whether any of its parts was decoded.

    The traces of a large cluster are multiplied a whole word at a time. Where a trace is unsure of its drift, it is
    unsure of several bits together, and a product of single bits would lose that.
    """
    is_large = np.count_nonzero(frames.lengths != ABSENT, axis=1) > joint.traces
    word_sizes, finished = np.array(single.decoder.symbol_sizes(single)), np.zeros(len(is_large), np.bool_)
    in_words = frames._replace(beliefs=word_priors(frames.beliefs, sizes, word_sizes))
    product = np.ones_like(in_words.beliefs)
    for slots, _, beliefs in _each_trace(single, in_words, is_large, run_kernel):
        _multiply(word_sizes, beliefs, slots, product)
        finished[slots] = True
    posteriors = symbol_posteriors(product, frames.beliefs, sizes, word_sizes)
    if not is_large.all():
        slots, _, beliefs = _decode_some(joint, frames, ~is_large, slice(joint.traces), run_kernel)
        posteriors[slots], finished[slots] = 1, True
        _multiply(sizes, beliefs, slots, posteriors)
    frames.beliefs[:] = posteriors
    return finished


def _each_trace(single: Point, frames: Frames, chosen: Array, run_kernel: RunKernel) -> Iterator[tuple[Array, ...]]:
    """Decode the first trace of the chosen frames, then the second, and so on."""
    for trace, lengths in enumerate(frames.lengths.T):
        if (has_trace := chosen & (lengths != ABSENT)).any():
            yield _decode_some(single, frames, has_trace, slice(trace, trace + 1), run_kernel)


def _decode_some(
    point: Point, frames: Frames, chosen: Array, traces: slice, run_kernel: RunKernel
) -> tuple[Array, ...]:
    """Decode some traces of some frames. Return the slots that were not given up, with their ratios and beliefs."""
    slots = np.flatnonzero(chosen)
    run_kernel(point, part := some_traces(frames, slots, traces))
    done = part.outcomes[:, FINISHED] > 0
    return slots[done], part.llr[done], part.beliefs[done]


def _decide(frames: Frames, finished: Array) -> None:
    frames.decoded[:] = pack((frames.llr < 0) & finished[:, None], 1, frames.decoded.shape[1])
    frames.outcomes[:] = 0
    frames.outcomes[:, FINISHED], frames.outcomes[:, KNOWN_BITS] = finished, finished * frames.llr.shape[1]


@kernel
def _multiply(sizes: Array, factors: Array, slots: Array, product: Array) -> None:
    for index, slot in enumerate(slots):
        for symbol, size in enumerate(sizes):
            total = 0.0
            for value in range(1 << size):
                total += float(product[slot, symbol, value]) * np.float64(factors[index, symbol, value])
            for value in range(1 << size):
                weight = float(product[slot, symbol, value]) * np.float64(factors[index, symbol, value])
                product[slot, symbol, value] = max(weight / total, LEAST_POSTERIOR)


@kernel
def _write_bit_ratios(sizes: Array, priors: Array, extrinsic: Array, llr: Array) -> None:
    """Make each symbol's extrinsic posteriors add up to 1, and write its bits' ratios, which include the priors."""
    for slot in range(len(llr)):
        first = 0
        for symbol, size in enumerate(sizes):
            beliefs, total = extrinsic[slot, symbol], 0.0
            for value in range(1 << size):
                total += beliefs[value]
            for value in range(len(beliefs)):
                beliefs[value] = beliefs[value] / total if value < 1 << size else 0.0
            for bit in range(size):
                zero = one = 0.0
                for value in range(1 << size):
                    weight = np.float64(beliefs[value]) * max(priors[slot, symbol, value], LEAST_PRIOR)
                    zero, one = (zero, one + weight) if value >> bit & 1 else (zero + weight, one)
                llr[slot, first + bit] = min(max(log2(zero / one), -LARGEST_LLR), LARGEST_LLR)
            first += size
