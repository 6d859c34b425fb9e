"""From the kernel's extrinsic posteriors to those of a whole cluster, and on to each bit's ratio and decision."""

import numpy as np

from gpuseq.decoders.symbol_bcjr import SymbolBcjr
from gpuseq.decoders.symbol_bcjr.trellis import LEAST_POSTERIOR, LEAST_PRIOR
from gpuseq.frames.packing import pack, some_traces
from gpuseq.model.decoder import RunKernel
from gpuseq.model.layout import ABSENT, FINISHED, KNOWN_BITS, LARGEST_LLR, Frames
from gpuseq.model.point import Point
from gpuseq.support.arrays import Array
from gpuseq.support.jit import kernel
from gpuseq.theory.exact import log2


def decode(point: Point, frames: Frames, run_kernel: RunKernel) -> None:
    """Decode a batch whose `beliefs` hold the priors. A frame that is given up gets uniform posteriors."""
    decoder, priors = SymbolBcjr.of(point), frames.beliefs.copy()
    sizes = np.array(decoder.symbol_sizes(point))
    if point.traces <= decoder.most_joint_traces:
        run_kernel(point, frames)
        finished = frames.outcomes[:, FINISHED] > 0
    else:
        finished = _decode_in_parts(point, frames, sizes, run_kernel)
    frames.beliefs[~finished] = 1
    _write_bit_ratios(sizes, priors, frames.beliefs, frames.llr)
    frames.decoded[:] = pack((frames.llr < 0) & finished[:, None], 1, frames.decoded.shape[1])
    frames.outcomes[:] = 0
    frames.outcomes[:, FINISHED], frames.outcomes[:, KNOWN_BITS] = finished, finished * point.code.message_bits


def _decode_in_parts(point: Point, frames: Frames, sizes: Array, run_kernel: RunKernel) -> Array:
    """Multiply the posteriors of each cluster's parts, leaving out those that are given up.

    Returns, for each cluster, whether any of its parts was decoded.
    """
    decoder, counts = SymbolBcjr.of(point), np.count_nonzero(frames.lengths != ABSENT, axis=1)
    is_large = counts > decoder.most_joint_traces
    product, finished = np.ones_like(frames.beliefs), np.zeros(len(counts), np.bool_)
    single = decoder.single_point(point)
    parts = [(single, is_large & (counts > trace), slice(trace, trace + 1)) for trace in range(point.traces)]
    if point.sizes_vary:
        parts.append((decoder.joint_point(point), ~is_large, slice(decoder.most_joint_traces)))
    for part_point, takes_part, traces in parts:
        if len(slots := np.flatnonzero(takes_part)):
            run_kernel(part_point, part := some_traces(frames, slots, traces))
            done = part.outcomes[:, FINISHED] > 0
            _multiply(sizes, part.beliefs[done], slots[done], product)
            finished[slots[done]] = True
    frames.beliefs[:] = product
    return finished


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
