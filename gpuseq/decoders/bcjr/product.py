"""`bcjr_product`: the product of the posteriors of a cluster's traces, each of which is decoded alone."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpuseq.decoders.bcjr.symbols.trellis import LEAST_POSTERIOR
from gpuseq.decoders.bcjr.symbols.words import symbol_posteriors, word_priors
from gpuseq.decoders.posteriors import decide
from gpuseq.frames.packing import some_traces
from gpuseq.model.decoder import RunKernel
from gpuseq.model.layout import ABSENT, FINISHED, LARGEST_LLR, Frames
from gpuseq.model.point import Point
from gpuseq.support.arrays import Array
from gpuseq.support.jit import kernel


def decode_bits(single: Point, frames: Frames, run_kernel: RunKernel) -> None:
    """Add up the log-likelihood ratios that each trace gives as a frame of `single`."""
    frames.llr[:], frames.outcomes[:] = 0, 0
    for slots, llr, _ in _each_trace(single, frames, np.ones(len(frames.lengths), np.bool_), run_kernel):
        frames.llr[slots] += llr
        frames.outcomes[slots, FINISHED] = True
    np.clip(frames.llr, -LARGEST_LLR, LARGEST_LLR, out=frames.llr)
    decide(frames)


def multiply_symbols(single: Point, run_kernel: RunKernel, point: Point, frames: Frames) -> None:
    """Replace the priors by extrinsic posteriors. A cluster is finished if any of its traces is.

    The traces are multiplied a whole word at a time. Where a trace is unsure of its drift, it is unsure of several bits
    together, and a product of single bits would lose that.
    """
    sizes, word_sizes = (np.array(each.decoder.symbol_sizes(each)) for each in (point, single))
    is_large = np.count_nonzero(frames.lengths != ABSENT, axis=1) > 1
    in_words = frames._replace(beliefs=word_priors(frames.beliefs, sizes, word_sizes))
    product, frames.outcomes[:] = np.ones_like(in_words.beliefs), 0
    for slots, _, beliefs in _each_trace(single, in_words, is_large, run_kernel):
        _multiply(word_sizes, beliefs, slots, product)
        frames.outcomes[slots, FINISHED] = True
    posteriors = symbol_posteriors(product, frames.beliefs, sizes, word_sizes)
    if not is_large.all():
        slots, _, beliefs = _decode_some(replace(point, traces=1), frames, ~is_large, slice(1), run_kernel)
        posteriors[slots], frames.outcomes[slots, FINISHED] = 1, True
        _multiply(sizes, beliefs, slots, posteriors)
    frames.beliefs[:] = posteriors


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
