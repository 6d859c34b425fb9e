"""Planting a rival or a lure: the sent stretch and its channel errors are drawn so that the decoder may take it."""

from gpuseq.frames.bits import Word, low_bits, merge_word, subtract_symbols
from gpuseq.model.layout import Encoder, Frames, Noise
from gpuseq.sources.rare.error_events import find_window
from gpuseq.sources.rare.path_pairs import PairWeights, draw_pair, pair_sums, pairs_through
from gpuseq.sources.rare.proposal import STRETCH, TRACES, PlantingLaws
from gpuseq.sources.rare.workspace import Window, Workspace, draw_errors, uniform_below
from gpuseq.support.arrays import Array
from gpuseq.support.exact import TINY, exp2, log2
from gpuseq.support.jit import helper, inline

ODDS_MARGIN = 36  # symbols on each side of a rival, within which its alignment may differ from the sent word's


@inline
def _pair_weights(laws: PlantingLaws, kind: int, role: int, window: Window) -> PairWeights:
    """Look up the edge weights of a kind of frame, for the STRETCH or for the other TRACES."""
    return PairWeights(laws.edges[kind, role], window.margin + laws.heads[kind, role], laws.open[kind, role])


@inline
def window_of_kind(
    work: Workspace, laws: PlantingLaws, kind: int, encoder: Encoder, message: Array, sent: Array, end: int
) -> Window:
    """Find the window around `work.event`, whose last bit is `end`, for a kind of rival or lure."""
    lure_end = laws.ends[end] if laws.lures[kind, 0] else 0
    return find_window(work, encoder, message, sent, laws.margins[kind, 0], laws.margins[kind, 1], lure_end)


@inline
def _weight_of_others(work: Workspace, laws: PlantingLaws, kind: int, window: Window) -> float:
    """Return the total weight of the pairs of paths for a trace that does not lead.

    It is 0 if such traces go through the true channel. They do so too where the weight underflows.
    """
    total = pair_sums(work, window, _pair_weights(laws, kind, TRACES, window), False) if laws.others[kind] else 0.0
    return total if total > TINY else 0.0


@helper
def plant(work: Workspace, laws: PlantingLaws, kind: int, window: Window, true_noise: Noise) -> None:
    """Draw the sent symbols of the window into `work.stretch`, and each trace's channel errors into `work.errors`.

    One trace, chosen at random, *leads*: the stretch is drawn together with its errors. Outside the window, all traces
    go through the true channel.
    """
    traces, last = len(work.counts), window.first + window.size
    lead, pair_weights = uniform_below(work.rng_state, traces), _pair_weights(laws, kind, STRETCH, window)
    index = draw_errors(work, true_noise, lead, 0, 0, window.first)
    pair_sums(work, window, pair_weights, True)
    draw_pair(work, window, pair_weights, True, lead)
    if laws.leads[kind]:
        draw_errors(work, true_noise, lead, index, last, true_noise.symbols)
    else:
        work.counts[lead], lead = 0, -1
    pair_weights = _pair_weights(laws, kind, TRACES, window)
    others_are_tilted = _weight_of_others(work, laws, kind, window) > 0
    for trace in range(traces):
        if trace != lead and others_are_tilted:
            index = draw_errors(work, true_noise, trace, 0, 0, window.first)
            draw_pair(work, window, pair_weights, False, trace)
            draw_errors(work, true_noise, trace, index, last, true_noise.symbols)
        elif trace != lead:
            draw_errors(work, true_noise, trace, 0, 0, true_noise.symbols)


@helper
def planted_ratio(work: Workspace, laws: PlantingLaws, kind: int, window: Window) -> float:
    """Return the probability that `plant` draws the stretch and the errors in `work`, over their true probability."""
    traces, pair_weights, log_ratios = len(work.counts), _pair_weights(laws, kind, TRACES, window), work.log_ratios
    of_all_pairs, log_ratio = _weight_of_others(work, laws, kind, window), 0.0
    for trace in range(traces):
        ratio = pairs_through(work, window, pair_weights, laws.true, trace) / of_all_pairs if of_all_pairs else 1.0
        log_ratios[trace] = log2(max(ratio, TINY))
        log_ratio += log_ratios[trace]
    pair_weights = _pair_weights(laws, kind, STRETCH, window)
    mean, total = max(pair_sums(work, window, pair_weights, True), TINY), 0.0
    if not laws.leads[kind]:
        return exp2(log_ratio + log2(max(pair_sums(work, window, pair_weights, False) / mean, TINY)))
    for lead in range(traces):
        through = pairs_through(work, window, pair_weights, laws.true, lead)
        total += exp2(log_ratio - log_ratios[lead] + log2(max(through / mean, TINY)))
    return total / traces


@inline
def send_stretch(work: Workspace, window: Window, encoder: Encoder, frames: Frames, slot: int) -> None:
    """Put `work.stretch` into the sent word, and change the offset so that the codeword stays the same."""
    packed_bits, sent = encoder.packed_bits, frames.sent[slot]
    for index in range(window.size):
        position = (window.first + index) * packed_bits
        sent[position >> 6] &= ~(low_bits(packed_bits) << (position & 63))
        merge_word(sent, position, Word(work.stretch[index]))
    for word in range(len(sent)):
        frames.offset[slot, word] = subtract_symbols(sent[word], work.codewords[0, word], packed_bits)


@helper
def odds_of_rival(work: Workspace, laws: PlantingLaws, encoder: Encoder, message: Array, sent: Array) -> float:
    """Return how many times likelier the traces are under the rival of `work.event` than under the sent word."""
    window = find_window(work, encoder, message, sent, ODDS_MARGIN, ODDS_MARGIN, 0)
    pair_weights, log_odds = PairWeights(laws.likelihood, 0, False), 0.0
    for sign in (1, -1):
        for trace in range(len(work.counts)):
            log_odds += sign * log2(max(pairs_through(work, window, pair_weights, laws.true, trace), TINY))
        for index in range(window.size):
            work.shift[index] = 0
    return exp2(min(log_odds, 64.0))
