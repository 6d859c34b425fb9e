"""From the posteriors of whole symbols to each bit's ratio and decision, for the decoders that take priors."""

import numpy as np

from gpuseq.decoders.bcjr.symbols.trellis import LEAST_PRIOR
from gpuseq.frames.packing import pack
from gpuseq.model.decoder import RunKernel
from gpuseq.model.layout import FINISHED, KNOWN_BITS, LARGEST_LLR, Frames
from gpuseq.model.point import Point
from gpuseq.support.arrays import Array
from gpuseq.support.exact import log2
from gpuseq.support.jit import kernel


def decode_symbols(point: Point, frames: Frames, run_kernel: RunKernel) -> None:
    """Decode a batch whose `beliefs` hold the priors. A frame that is given up gets uniform posteriors."""
    priors, sizes = frames.beliefs.copy(), np.array(point.decoder.symbol_sizes(point))
    run_kernel(point, frames)
    frames.beliefs[frames.outcomes[:, FINISHED] == 0] = 1
    _write_bit_ratios(sizes, priors, frames.beliefs, frames.llr)
    decide(frames)


def decide(frames: Frames) -> None:
    """Decide each bit of the finished frames by its ratio."""
    finished = frames.outcomes[:, FINISHED] > 0
    frames.decoded[:] = pack((frames.llr < 0) & finished[:, None], 1, frames.decoded.shape[1])
    frames.outcomes[:, KNOWN_BITS] = finished * frames.llr.shape[1]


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
