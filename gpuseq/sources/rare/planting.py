"""Planting a rival or a lure: the sent stretch and its channel errors are drawn so that the decoder may take it."""

from gpuseq.frames.bits import Word, low_bits, merge_word, subtract_symbols
from gpuseq.model.layout import Encoder, Frames, Noise
from gpuseq.sources.rare.pairs import Leaning, draw_pair, pair_sums, pairs_through
from gpuseq.sources.rare.proposal import STRETCH, TRACES, Plants
from gpuseq.sources.rare.work import Window, Work, below, draw_errors
from gpuseq.support.jit import helper, inline
from gpuseq.theory.exact import TINY, exp2, log2


@inline
def _leaning(plants: Plants, kind: int, role: int, window: Window) -> Leaning:
    return Leaning(plants.edges[kind, role], window.margin + plants.heads[kind, role], plants.open[kind, role])


@inline
def _weight_of_others(work: Work, plants: Plants, kind: int, window: Window) -> float:
    """`pair_sums` for the traces that do not lead. With 0, also where it underflows, they take the true channel."""
    total = pair_sums(work, window, _leaning(plants, kind, TRACES, window), False) if plants.others[kind] else 0.0
    return total if total > TINY else 0.0


@helper
def plant(work: Work, plants: Plants, kind: int, window: Window, calm: Noise) -> None:
    """Draw `work.stretch`, and fill the lists of errors."""
    traces, last = len(work.counts), window.first + window.size
    lead, leaning = below(work.dice, traces), _leaning(plants, kind, STRETCH, window)
    index = draw_errors(work, calm, lead, 0, 0, window.first)
    pair_sums(work, window, leaning, True)
    draw_pair(work, window, leaning, True, lead)
    if plants.leads[kind]:
        draw_errors(work, calm, lead, index, last, calm.symbols)
    else:
        work.counts[lead], lead = 0, -1
    leaning = _leaning(plants, kind, TRACES, window)
    leaning_others = _weight_of_others(work, plants, kind, window) > 0
    for trace in range(traces):
        if trace != lead and leaning_others:
            index = draw_errors(work, calm, trace, 0, 0, window.first)
            draw_pair(work, window, leaning, False, trace)
            draw_errors(work, calm, trace, index, last, calm.symbols)
        elif trace != lead:
            draw_errors(work, calm, trace, 0, 0, calm.symbols)


@helper
def planted_ratio(work: Work, plants: Plants, kind: int, window: Window) -> float:
    """The chance that `plant` gives the stretch and the errors in `work`, over their true chance."""
    traces, leaning, gains = len(work.counts), _leaning(plants, kind, TRACES, window), work.gains
    every, gain = _weight_of_others(work, plants, kind, window), 0.0
    for trace in range(traces):
        ratio = pairs_through(work, window, leaning, plants.true, trace) / every if every else 1.0
        gains[trace] = log2(max(ratio, TINY))
        gain += gains[trace]
    leaning = _leaning(plants, kind, STRETCH, window)
    mean, total = max(pair_sums(work, window, leaning, True), TINY), 0.0
    if not plants.leads[kind]:
        return exp2(gain + log2(max(pair_sums(work, window, leaning, False) / mean, TINY)))
    for lead in range(traces):
        through = pairs_through(work, window, leaning, plants.true, lead)
        total += exp2(gain - gains[lead] + log2(max(through / mean, TINY)))
    return total / traces


@inline
def send_stretch(work: Work, window: Window, encoder: Encoder, frames: Frames, slot: int) -> None:
    """Put `work.stretch` into the sent word, by way of the offset."""
    packed_bits, sent = encoder.packed_bits, frames.sent[slot]
    for index in range(window.size):
        position = (window.first + index) * packed_bits
        sent[position >> 6] &= ~(low_bits(packed_bits) << (position & 63))
        merge_word(sent, position, Word(work.stretch[index]))
    for word in range(len(sent)):
        frames.offset[slot, word] = subtract_symbols(sent[word], work.codewords[0, word], packed_bits)
