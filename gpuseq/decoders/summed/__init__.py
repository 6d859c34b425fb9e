"""Fano's search over message prefixes alone, with each trace's drift summed out (docs/method.md, "summed")."""

import math
from typing import Any

from gpuseq.codes.convolutional import Code
from gpuseq.model.channel import Channel
from gpuseq.model.decoder import Decoder
from gpuseq.model.point import Point
from gpuseq.model.registry import DecoderKind
from gpuseq.theory.sizes import MARGIN, check_size, check_tail_table

BAND = 32  # drifts that are followed for each trace
BAND_FLOATS = 3 * BAND + 16  # one trace at one node: three vectors of cells, and a cache line of scalars


def tail_span(point: Point) -> int:
    """The largest |drift − final drift| in the tail table."""
    return 2 * point.window + BAND + MARGIN


def band_slots(code: Code) -> int:
    """Sets of bands that a node keeps: its own, and in blocks of several symbols one for each input."""
    return 1 if code.widths[-1] == code.symbol_bits else 1 + code.successors


def default_bias(code: Code, channel: Channel, traces: int) -> float:
    """Bits for each block that `summed` subtracts. A bias makes the search more thorough and slower, so it spends what
    margin there is between the code's rate and the cutoff rate, and at most half of the code's redundancy.

    The cutoff rate is taken as that of M looks at a symmetric channel whose error probability is 1.15·(Pi + Pd) + Ps.
    That factor is fitted to simulated frames. The value enters a point's id, so this rule must not change.

    >>> [default_bias(Code("CC2"), Channel(p, p), traces) for p, traces in ((0.04, 1), (0.06, 2), (0.1, 1))]
    [0.03, 0.32, 0.0]
    """
    q = 2**code.symbol_bits
    error = min(1.15 * (channel.p_ins + channel.p_del) + channel.p_sub, 1 - 1 / q)
    overlap = 2 * math.sqrt((1 - error) * error / (q - 1)) + error * (q - 2) / (q - 1)  # Bhattacharyya's
    cutoff_rate = 1 - math.log(1 + (q - 1) * overlap**traces, q)
    sent, inputs = code.mean_block
    return round(max(min(sent * cutoff_rate - inputs, (sent - inputs) / 2, 2), 0.0), 2)


def _settle(decoder: Decoder, code: Code, assumed: Channel, traces: int) -> dict[str, Any]:
    bias = default_bias(code, assumed, traces) if decoder.bias is None else decoder.bias
    return decoder.with_defaults("delta", "max_steps") | {"bias": bias + 0.0, "bursts": decoder.bursts}


def _check(point: Point) -> None:
    bands = 4 * BAND_FLOATS * point.traces * band_slots(point.code) * (len(point.code.sections) + 1)
    check_size(bands, "the stack of bands", "lower --traces, --merge or --blocks")
    check_tail_table(point, point.code.symbols, tail_span(point))


KIND = DecoderKind(
    __name__,
    most_traces=32,
    settle=_settle,
    check=_check,
    alphabets=("bits", "dna"),
    sequential=True,
    gives_confidence=True,
    skips_absent_traces=True,
)
