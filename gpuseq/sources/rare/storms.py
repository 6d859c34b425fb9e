"""Storms: stretches in which the channel errs far more often. They bring about give-ups, and what no rival foresees."""

from gpuseq.model.layout import Encoder, Noise
from gpuseq.sources.rare.proposal import Storms
from gpuseq.sources.rare.work import NEXT_ERROR, Work, below, draw_errors, gain_between
from gpuseq.support.jit import helper, inline
from gpuseq.theory.exact import exp2

CALM = 0  # the kind that is the true channel


@inline
def noise_of(storms: Storms, kind: int, encoder: Encoder) -> Noise:
    return Noise(storms.survival[kind], storms.kinds[kind], encoder.symbols, encoder.packed_bits)


@inline
def _extent(storms: Storms, kind: int, place: int, symbols: int) -> tuple[int, int]:
    """A storm may stick out at either end of the frame, so that all symbols are struck equally often."""
    end = (place + 1) * storms.strides[kind]
    return max(end - storms.widths[kind], 0), min(end, symbols)


@helper
def draw_storm(work: Work, storms: Storms, encoder: Encoder) -> None:
    """Fill the lists of errors. The kind, the place and the trace are all uniform."""
    kind, calm = below(work.dice, len(storms.widths)), noise_of(storms, CALM, encoder)
    first, last = _extent(storms, kind, below(work.dice, storms.places[kind]), encoder.symbols)
    struck = below(work.dice, len(work.counts))
    for trace in range(len(work.counts)):
        inside = noise_of(storms, CALM if storms.single[kind] and trace != struck else kind, encoder)
        index = draw_errors(work, calm, trace, 0, 0, first)
        index = draw_errors(work, inside, trace, index, first, last)
        draw_errors(work, calm, trace, index, last, encoder.symbols)


@helper
def storm_ratio(work: Work, storms: Storms, symbols: int) -> float:
    """The chance of the frame's channel events under all storms together, over their true chance."""
    total, traces = 0.0, len(work.counts)
    for kind in range(len(storms.widths)):
        rows = range(traces) if storms.single[kind] else range(traces, traces + 1)
        own, stride = 0.0, storms.strides[kind]
        for row in rows:
            place = 0
            while place < storms.places[kind]:
                first, last = _extent(storms, kind, place, symbols)
                clear_ahead = work.before[row, first, NEXT_ERROR] - last if last - first == storms.widths[kind] else 0
                alike = 1 + max(clear_ahead, 0) // stride  # whole storms that meet no error
                own += alike * exp2(gain_between(work, row, first, last, storms.gains[kind]))
                place += alike
        total += own / (storms.places[kind] * len(rows))
    return total / len(storms.widths)
