"""Decodes in rounds: the inner decoder, then belief propagation, whose output is the next round's priors."""

import numpy as np

from gpuseq.codes.ldpc.encoder import systematic_form
from gpuseq.codes.ldpc.matrix import CheckMatrix
from gpuseq.codes.ldpc.propagation import LEAST_BELIEF, graph_of, propagate
from gpuseq.model.code import InnerDecoder
from gpuseq.model.outer_decoder import OuterDecoder
from gpuseq.support.arrays import Array
from gpuseq.support.jit import kernel


def decode_in_rounds(
    matrix: CheckMatrix,
    message_bits: int,
    punctured: tuple[int, ...],
    inner: InnerDecoder,
    decoder: OuterDecoder,
    stop: Array,
) -> tuple[Array, Array]:
    """Return each frame's message, and whether its word passes all checks. Only frames that fail get another round."""
    graph, inner_sizes = graph_of(matrix), inner.symbol_sizes
    rounds, iterations, sent = decoder.rounds, decoder.iterations, np.delete(np.arange(matrix.symbols), punctured or [])
    outer_sizes = np.full(len(sent), matrix.symbol_bits)
    same_symbols = np.array_equal(inner_sizes, outer_sizes)
    decisions, passes = np.zeros((inner.frames, matrix.symbols), np.uint8), np.zeros(inner.frames, np.bool_)
    has_decisions = np.zeros(inner.frames, np.bool_)
    # The checks' messages are kept from round to round. With a single round, no frame needs them.
    kept = np.ones((inner.frames * (rounds > 1), len(graph.edge_symbols), matrix.field_size), np.float32)
    slots, priors = np.arange(inner.frames), None
    from_checks = np.full((inner.frames * (not same_symbols), len(sent) * matrix.symbol_bits, 2), 0.5, np.float32)
    for rounds_left in reversed(range(rounds)):
        output = inner(slots, priors)
        assert output.beliefs is not None
        # Without a word from the inner decoder, the decisions would be all zeros, which pass every check.
        slots, beliefs = slots[output.finished], output.beliefs[output.finished]
        has_decisions[slots] = True
        kept = kept[output.finished] if len(kept) else kept
        if not same_symbols:
            from_channel = _bit_beliefs(beliefs, inner_sizes, from_checks[output.finished])
            beliefs = _symbol_beliefs(from_channel, outer_sizes)
        if punctured:  # Nothing is known of the symbols that were not sent.
            of_sent, beliefs = beliefs, np.full((len(beliefs), matrix.symbols, 2), 0.5, np.float32)
            beliefs[:, sent] = of_sent
        batch = propagate(graph, beliefs, kept, iterations, stop)
        decisions[slots], passes[slots] = batch.decisions, batch.passes
        if not rounds_left or batch.passes.all():
            break
        # For a frame that failed, `propagate` has put the checks' beliefs in the place of the channel's.
        slots, priors, kept = slots[~batch.passes], batch.channel[~batch.passes], kept[~batch.passes]
        priors = priors.take(sent, axis=1) if punctured else priors
        if not same_symbols:
            from_checks = _bit_beliefs(priors, outer_sizes, from_channel[~batch.passes])
            priors = _symbol_beliefs(from_checks, inner_sizes)
    places = systematic_form(matrix).free_places[:message_bits]
    bits = decisions.take(places // matrix.symbol_bits, axis=1) >> (places % matrix.symbol_bits).astype(np.uint8) & 1
    return np.where(has_decisions[:, None], bits.view(np.int8), np.int8(-1)), passes


def _bit_beliefs(beliefs: Array, sizes: Array, bit_priors: Array) -> Array:
    """Return [frame, bit, value]: what the symbols say of each bit, given the priors of their other bits."""
    bits = np.empty_like(bit_priors)
    _sum_over_other_bits(beliefs, sizes, bit_priors, bits)
    return bits


def _symbol_beliefs(bits: Array, sizes: Array) -> Array:
    """Return [frame, symbol, value]: the product of the beliefs in each symbol's bits."""
    beliefs = np.zeros((len(bits), len(sizes), 1 << sizes.max()), np.float32)
    _multiply_bits(bits, sizes, beliefs)
    return beliefs


@kernel
def _sum_over_other_bits(beliefs: Array, sizes: Array, bit_priors: Array, bits: Array) -> None:
    for frame in range(len(beliefs)):
        first = 0
        for symbol, size in enumerate(sizes):
            for bit in range(size):
                zero = one = 0.0
                for value in range(1 << size):
                    weight = float(beliefs[frame, symbol, value])
                    for other in range(size):
                        weight *= 1.0 if other == bit else bit_priors[frame, first + other, value >> other & 1]
                    zero, one = (zero, one + weight) if value >> bit & 1 else (zero + weight, one)
                bits[frame, first + bit, 0] = max(zero / (zero + one), LEAST_BELIEF)
                bits[frame, first + bit, 1] = max(one / (zero + one), LEAST_BELIEF)
            first += size


@kernel
def _multiply_bits(bits: Array, sizes: Array, beliefs: Array) -> None:
    for frame in range(len(beliefs)):
        first = 0
        for symbol, size in enumerate(sizes):
            for value in range(1 << size):
                weight = 1.0
                for bit in range(size):
                    weight *= bits[frame, first + bit, value >> bit & 1]
                beliefs[frame, symbol, value] = max(weight, LEAST_BELIEF)
            first += size
