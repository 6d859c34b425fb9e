"""Storms: stretches in which the channel errs far more often. They cause give-ups, and errors that no rival covers."""

from gpuseq.model.layout import Encoder, Noise
from gpuseq.sources.rare.proposal import Storms
from gpuseq.sources.rare.workspace import NEXT_ERROR, Workspace, draw_errors, log_ratio_between, uniform, uniform_below
from gpuseq.support.exact import exp2
from gpuseq.support.jit import helper, inline

TRUE_CHANNEL = 0  # the kind that is the true channel


@inline
def noise_of(storms: Storms, kind: int, encoder: Encoder) -> Noise:
    """Return the channel inside a storm of this kind."""
    return Noise(storms.survival[kind], storms.kinds[kind], encoder.symbols, encoder.packed_bits)


@inline
def _extent(storms: Storms, kind: int, place: int, symbols: int) -> tuple[int, int]:
    """Return the symbols that a storm covers. It may stick out of the frame, so all symbols are struck as often."""
    end = (place + 1) * storms.strides[kind]
    return max(end - storms.widths[kind], 0), min(end, symbols)


@helper
def draw_storm(work: Workspace, storms: Storms, encoder: Encoder) -> None:
    """Draw a storm frame's channel errors. The storm's place and its trace are uniform."""
    chosen, kind = uniform(work.rng_state) * storms.shares.sum(), 0
    while kind < len(storms.shares) - 1 and chosen >= storms.shares[kind]:
        chosen, kind = chosen - storms.shares[kind], kind + 1
    true_noise = noise_of(storms, TRUE_CHANNEL, encoder)
    first, last = _extent(storms, kind, uniform_below(work.rng_state, storms.places[kind]), encoder.symbols)
    struck = uniform_below(work.rng_state, len(work.counts))
    for trace in range(len(work.counts)):
        inside = noise_of(storms, TRUE_CHANNEL if storms.single[kind] and trace != struck else kind, encoder)
        index = draw_errors(work, true_noise, trace, 0, 0, first)
        index = draw_errors(work, inside, trace, index, first, last)
        draw_errors(work, true_noise, trace, index, last, encoder.symbols)


@helper
def storm_ratio(work: Workspace, storms: Storms, symbols: int) -> float:
    """Return the probability of drawing a storm frame with these channel errors, over their true probability."""
    total, traces = 0.0, len(work.counts)
    for kind in range(len(storms.widths)):
        rows = range(traces) if storms.single[kind] else range(traces, traces + 1)
        of_kind, stride = 0.0, storms.strides[kind]
        for row in rows:
            place = 0
            while place < storms.places[kind]:
                first, last = _extent(storms, kind, place, symbols)
                clear_ahead = work.before[row, first, NEXT_ERROR] - last if last - first == storms.widths[kind] else 0
                alike = 1 + max(clear_ahead, 0) // stride  # whole storms that meet no error
                of_kind += alike * exp2(log_ratio_between(work, row, first, last, storms.log_ratios[kind]))
                place += alike
        total += storms.shares[kind] * of_kind / (storms.places[kind] * len(rows))
    return total
