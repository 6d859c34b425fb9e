"""Measures how well a cluster's traces support a decoded word (docs/dna.md, "What it vouches for").

Every figure is the base-2 logarithm of a likelihood ratio, and so is in bits.
"""

import math
from dataclasses import astuple, replace
from functools import cache, cached_property

import numpy as np

from gpuseq.bands import BAND_FLOATS
from gpuseq.bands.cluster import TraceRoom, load_cluster, send_all, start_all, symbol_ratio, trace_room
from gpuseq.bands.model import BandModel, band_model
from gpuseq.frames.evidence import trace_evidence
from gpuseq.frames.packing import packed_bits_of, put_clusters
from gpuseq.frames.tables import empty_frames
from gpuseq.model.channel import Channel
from gpuseq.model.layout import Frames
from gpuseq.model.point import Point
from gpuseq.model.sections import state_bits
from gpuseq.support.aligned import aligned_empty
from gpuseq.support.arrays import Array
from gpuseq.support.exact import TINY
from gpuseq.support.jit import kernel
from gpuseq.support.simd import pointer

# A trace may come from another strand, so it never counts against a word by more than this.
OUTLIER_BITS = 10.0
# The traces may be cleaner than the user assumes, so a word is also tried on a channel with this share of the errors.
# Taking the better of two channels at most doubles a ratio, so the second one is charged a bit.
CLEANER_SHARE, CLEANER_CHARGE = 1 / 4, 1.0
# Weighing several traces jointly, a symbol at a time, is an approximation that understates what they say for the
# right word. This credit makes up for it. In simulations, foreign strands typically fall short by twice as much.
JOINT_CREDIT = 10.0


class Evidence:
    """Weighs the words of one code. `point` has the assumed channel, and room for the largest cluster."""

    def __init__(self, point: Point) -> None:
        self._point, self._code = point, point.code
        cleaner = Channel(*(round(chance * CLEANER_SHARE, 9) for chance in astuple(point.assumed)))
        self._channel = _with_every_error(point.assumed)
        self._charges = {self._channel: 0.0, _with_every_error(cleaner): CLEANER_CHARGE}
        self._band_model = cache(lambda channel: band_model(replace(point, assumed=channel)))

    def score(self, word: Array, traces: list[Array]) -> float:
        """Say how much likelier the traces are under this word than each under a random one. This ranks words."""
        return sum(self._of_each_trace(word, traces, self._channel))

    def for_code(self, word: Array, traces: list[Array], llr: Array | None, enough: float) -> float:
        """Say how much likelier the traces are if a random codeword was sent than if any random word was.

        The result is not refined once it reaches `enough`. It counts only this codeword,
        and those that differ from it in the bits which `llr` leaves in doubt.
        """
        doubtful_bits = 0.0 if llr is None else float(np.logaddexp2(0, -np.abs(llr)).sum())
        log_prior, best = doubtful_bits - self._code.message_bits, -math.inf
        for channel, charge in self._charges.items():
            # The best trace may decide alone, at the price of having been picked from all of them.
            ratio = max(self._of_each_trace(word, traces, channel)) - math.log2(len(traces))
            if len(traces) > 1 and ratio + log_prior - charge < enough:
                ratio = max(ratio, self._running_total(word, traces, channel)[-1] + JOINT_CREDIT)
            best = max(best, ratio + log_prior - charge)
            if best >= enough:
                break
        return best

    def margin_over_random_rivals(self, word: Array, traces: list[Array], enough: float) -> float:
        """Say how much likelier a word of a tree code is than all its rivals together, at their mean over random codes.

        This needs no search, so it shows where one has gone wrong: a decoder that drops the right path still ends in
        a codeword, but that fits the traces badly over some stretch.

        About 2^(j − i − 1) rivals differ from the message first in bit i and last in bit j. They send another block
        than the word where bit i enters the encoder, then random symbols until bit j has left it, and the word's own
        symbols elsewhere. The result is not refined once it reaches `enough`.
        """
        entering, entered, left = self._spans_of_bits
        bit, best = np.arange(len(entering)), -math.inf
        blocks = np.exp2((entered - entering) * self._code.symbol_bits)
        for channel, charge in self._charges.items():
            total = self._running_total(word, traces, channel)
            chance_of_own_block = np.exp2(total[entered] - total[entering]) / blocks
            other_block = np.log2(np.maximum(1 - chance_of_own_block, TINY) / (1 - 1 / blocks))
            # The logarithm of each term is a part for i plus a part for j, so one pass sums over all i ≤ j.
            part_for_first, part_for_last = total[entering] + other_block - bit, bit - 1 - total[left]
            rivals = np.logaddexp2.reduce(np.logaddexp2.accumulate(part_for_first) + part_for_last)
            best = max(best, -float(rivals) - charge)
            if best >= enough:
                break
        return best

    @cached_property
    def _spans_of_bits(self) -> tuple[Array, Array, Array]:
        """For each bit of the tree's message, the symbols sent before it enters, after its block, and as it leaves."""
        tree = self._point.tree
        symbols_sent = np.cumsum([0, *(len(section.masks) // tree.symbol_bits for section in tree.sections)])
        bits_entered = np.cumsum([0, *(section.inputs for section in tree.sections)])
        bits_left, bit = bits_entered - state_bits(tree.sections), np.arange(tree.message_bits)
        depth_entered, depth_left = bits_entered.searchsorted(bit, "right"), bits_left.searchsorted(bit, "right")
        return symbols_sent[depth_entered - 1], symbols_sent[depth_entered], symbols_sent[depth_left]

    def _of_each_trace(self, word: Array, traces: list[Array], channel: Channel) -> list[float]:
        return [max(trace_evidence(channel, self._code.alphabet, word, trace), -OUTLIER_BITS) for trace in traces]

    def _running_total(self, word: Array, traces: list[Array], channel: Channel) -> Array:
        """Say for each n how much likelier the traces make the word's first n symbols than random ones.

        The traces are weighed jointly. Those of a foreign strand agree with each other, and if they were weighed one
        by one they would all vote for the codeword that is nearest to it.
        """
        model, frames = self._band_model(channel), empty_frames(self._point, 1)
        put_clusters(frames, [traces], packed_bits_of(self._code))
        ratios, bands = np.zeros(len(word)), aligned_empty((len(traces), BAND_FLOATS), np.float32)
        _symbol_ratios(model, trace_room(model, len(traces)), frames, word, bands, ratios)
        return np.cumsum(np.log2(np.maximum(np.append(1.0, ratios), TINY)))


def _with_every_error(channel: Channel) -> Channel:
    """Give each kind of error at least an eighth of the total chance, or 0.01 if that is less.

    Decisions that are taken bit by bit can make a word that needs a kind of error which the channel lacks.
    """
    least = round(min(sum(astuple(channel)) / 8, 0.01), 9)
    return Channel(*(max(chance, least) for chance in astuple(channel)))


@kernel
def _symbol_ratios(model: BandModel, room: TraceRoom, frames: Frames, word: Array, bands: Array, ratios: Array) -> None:
    """Write how much likelier each symbol is than a random one, given those before it. It stops at a ratio of 0."""
    cluster = load_cluster(model, room, frames, 0)
    start_all(cluster, True, pointer(bands))
    for place in range(len(word)):
        symbol = int(np.int64(word[place]))
        ratios[place] = symbol_ratio(cluster, pointer(bands), symbol)
        if ratios[place] == 0 or place == len(word) - 1:
            return
        send_all(cluster, place, symbol, pointer(bands), pointer(bands))
