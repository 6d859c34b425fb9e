"""Cutting the strands out of raw reads. A sample of a file's reads shows what has to be cut.

Primers stay on a strand, for `primers` cuts them more finely and turns the strand by them. A file whose sample shows
nothing but strands and their primers is left exactly as it is.
"""

import itertools
import statistics
from collections.abc import Sequence

import numpy as np

from gpuseq.files.letters import spell, turned_text
from gpuseq.lab.reads.counts import ReadCounts
from gpuseq.lab.reads.grouping.resemblance import resembles
from gpuseq.lab.reads.trimming import adapters
from gpuseq.lab.reads.trimming.flanks import ALONE_BITS, LENGTH_SHARE, PAIR_BITS, Layout, Span
from gpuseq.lab.reads.trimming.primers import Primers
from gpuseq.support.arrays import Array

RAW_SHARE = 0.1  # A file counts as raw if this share of its sample has letters outside its strands.
PRIMER_MARGIN = 3  # This many letters are kept outside a primer, which may have insertions.
SHORTEST_STRAND = 20


class StrandFinder:
    """Finds the strands in the reads of one file.

    Args:
        sample: Some of the file's reads, with pairs already merged.
        length: The letters of a strand between its primers. If it is None, the sample must show it.
        primers: Those of the strands, if any are known.
    """

    def __init__(self, sample: Sequence[Array], length: int | None, primers: Primers | None) -> None:
        self._primers = primers or Primers("", "")
        self._primer_layouts = _primer_layouts(*self._primers, sample)
        self._length = length or _length_in(sample, self._primer_layouts)
        self._molecule = self._length + len("".join(self._primers))
        self._longest_trimmed = self._molecule + 2 + int((0.8 * self._length) ** 0.5)  # 4 deviations at 5% indels
        self._learned: list[Layout] = []
        self._adapters: list[Layout] = []
        self._tail, self._raw = b"", False
        if sample and self._length:
            self._fit(sample)

    def _fit(self, sample: Sequence[Array]) -> None:
        long = [read for read in sample if len(read) > self._longest_trimmed]
        flanked = sum(
            any(span.both_flanks and len(read) - (span.end - span.start) > self._longest_trimmed - self._length
                for span in self._spans(read, self._primer_layouts))
            for read in long
        )  # fmt: skip
        if len(long) >= RAW_SHARE * len(sample) and 2 * flanked < len(long):
            self._learned = adapters.learned_layouts(long, self._length)
        self._raw = bool(self._learned) or flanked >= RAW_SHARE * len(sample)
        if not self._primers[1] and not self._learned:
            self._tail = adapters.short_read_through(sample, self._molecule)
        if not self._raw or not self._primer_layouts:
            self._adapters = [Layout("", adapter) for adapter in adapters.after_fragments(sample, self._molecule)]

    def strands_in(self, read: Array, counts: ReadCounts) -> list[Array]:
        """Return the strands of a read, in its order and direction, and add to `counts` what was done to it."""
        if not self._length:
            return [read]
        if len(read) > (self._longest_trimmed if self._raw else self._molecule + self._length // LENGTH_SHARE):
            if strands := self._cut_out(read):
                counts.reads_split += len(strands) > 1
                counts.adapters_cut += len(read) - sum(map(len, strands)) > 0
                return strands
            if self._raw and len(self._before_adapter(read)) > self._longest_trimmed:
                counts.no_strand += 1
                return []
        if not self._adapters and not self._tail:
            return [read]
        strand = self._before_adapter(read)
        counts.adapters_cut += len(strand) < len(read)
        return [strand]

    def _cut_out(self, read: Array) -> list[Array]:
        if self._learned and (spans := self._spans(read, self._learned)):
            return [read[span.start : span.end] for span in spans]
        margin = max(map(len, self._primers)) + PRIMER_MARGIN
        spans = self._spans(read, self._primer_layouts)
        return [read[max(span.start - margin, 0) : span.end + margin] for span in spans]

    def _spans(self, read: Array, layouts: Sequence[Layout]) -> list[Span]:
        """Choose the best places that do not overlap, and return them from left to right."""
        chosen: list[Span] = []
        for span in sorted((span for layout in layouts for span in layout.spans(read, self._length)), reverse=True):
            believed = span.bits >= PAIR_BITS or layouts is self._learned
            if believed and not any(map(span.overlaps, chosen)):
                chosen.append(span)
        return sorted(chosen, key=lambda span: span.start)

    def _before_adapter(self, read: Array) -> Array:
        """Cut a read where an adapter follows a fragment, or at the few letters of adapter at its end."""
        starts = (_first_peak(adapter.evidence(read)[1], PAIR_BITS) for adapter in self._adapters)
        if places := [place for place in starts if place is not None]:
            return read[: min(places)]
        if not self._tail or len(read) <= self._molecule:
            return read
        return read[: adapters.tail_cut(read.tobytes(), self._tail, self._molecule)[1]]


def _primer_layouts(front: str, back: str, sample: Sequence[Array]) -> list[Layout]:
    """Return the primers' layout in each direction. The back primer may have been given as its reverse complement."""
    if not front and not back:
        return []

    def layouts(after: str) -> list[Layout]:
        return [Layout(front, after), Layout(turned_text(after), turned_text(front))]

    def support(candidates: list[Layout]) -> int:
        return sum(_first_place(read, layout) is not None for layout in candidates for read in sample[:100])

    return max(layouts(back), layouts(turned_text(back)), key=support)


def _first_place(read: Array, layout: Layout) -> slice | None:
    """Return the stretch between the first sure match of a layout's first flank and the next one of its second."""
    starts, ends = layout.evidence(read)
    sure = [min(ALONE_BITS, 2 * len(flank)) for flank in (layout.before, layout.after)]
    if (start := _first_peak(starts, sure[0])) is None:
        return None
    end = _first_peak(ends[start + SHORTEST_STRAND :], sure[1])
    return None if end is None else slice(start, start + SHORTEST_STRAND + end)


def _first_peak(bits: Array, least: float) -> int | None:
    places = np.flatnonzero(bits >= least)
    return int(places[0] + bits[places[0] : places[0] + 6].argmax()) if len(places) else None


def _length_in(sample: Sequence[Array], primer_layouts: list[Layout]) -> int:
    """Return the strands' length as primers or adapters show it, or 0 if the sample shows neither."""
    layouts = primer_layouts
    if not layouts:
        # Other shared ends may be primers that the user wants kept, unless poly-G proves that the reads ran through.
        flanks = [*adapters.KNOWN_ADAPTERS.values(), adapters.POLY_G]
        if 5 * sum(adapters.POLY_G in spell(read, "dna") for read in sample) > len(sample):
            flanks += [sequence[: adapters.FLANK_LETTERS] for sequence in adapters.common_sequences(sample)]
        layouts = [Layout("", flank) for flank in flanks]
        # A long read has the whole molecule, with the adapter's reverse complement before the strand.
        layouts += [Layout(turned_text(adapter), adapter) for adapter in adapters.KNOWN_ADAPTERS.values()]
    lengths = []
    for layout in layouts:
        distances = [place.stop - place.start for read in sample if (place := _first_place(read, layout))]
        if distances and len(distances) >= (RAW_SHARE if primer_layouts else 0.4) * len(sample):
            lengths.append(statistics.median_high(distances))
    return min(lengths, default=0)


def unknown_primers(sample: Sequence[Array]) -> Primers | None:
    """Return the sequences that stand before and after all kinds of strands in these reads, if there are any."""
    sequences = adapters.common_sequences(sample) if len(sample) >= adapters.LEAST_READS else []
    trial, best, most = sample[:: len(sample) // adapters.TRIAL_READS + 1], None, 0.0
    for front, back in itertools.permutations(["", *sequences], 2):
        layout = Layout(front[-adapters.FLANK_LETTERS :], back[: adapters.FLANK_LETTERS])
        places = [(read, place) for read in trial if (place := _first_place(read, layout))]
        enclosed = [read[place].tobytes() for read, place in places]
        letters = sum(len(read) - (place.stop - place.start) for read, place in places)
        if 5 * len(enclosed) < len(trial) or letters <= most:
            continue
        # In a file of few strands, the pieces of one of them are common too. What they enclose is always the same.
        if 2 * sum(itertools.starmap(resembles, itertools.pairwise(enclosed))) < len(enclosed) - 1:
            best, most = Primers(front, back), letters
    return best
