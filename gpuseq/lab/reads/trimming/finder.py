"""Cutting the strands out of raw reads. A sample of a file's reads shows what has to be cut.

Primers stay on a strand, for `primers` cuts them more finely and turns the strand by them. A file whose sample shows
nothing but strands and their primers is left exactly as it is.
"""

import statistics
from collections.abc import Sequence

from gpuseq.files.letters import reverse_complement, turned_text
from gpuseq.lab.reads.counts import ReadCounts
from gpuseq.lab.reads.trimming import adapters
from gpuseq.lab.reads.trimming.flanks import LENGTH_SHARE, LONGEST_FLANK, PAIR_BITS, Layout, Span
from gpuseq.lab.reads.trimming.primers import SHORTEST_SURE, Primers
from gpuseq.support.arrays import Array

RAW_SHARE = 0.1  # A file counts as raw if this share of its sample has letters outside its strands.
PRIMER_MARGIN = 3  # This many letters are kept outside a primer, which may have insertions.


class StrandFinder:
    """Finds the strands in the reads of one file.

    Args:
        sample: Some of the file's reads, with pairs already merged.
        length: The letters of a strand between its primers. If it is None, strands may have any lengths.
        primers: Those of the strands, if any are known.
    """

    def __init__(self, sample: Sequence[Array], length: int | None, primers: Primers | None) -> None:
        self._primers, self._any_length = primers or Primers("", ""), length is None
        self._layout: Layout | None
        self._layout, between = _primer_layout(primers, sample) if primers else (None, [])
        self.primers = Primers(self._layout.before, self._layout.after) if self._layout else None
        """The primers, with the back one as the reads have it."""
        flanks = [] if length or primers else adapters.learned_flanks(sample, None)
        self._learned = [flanking for flanking in flanks if flanking.is_adapter]
        self.length = length or statistics.median_high(between or [own.length for own in self._learned[:1]] or [0])
        """The strands' usual length, or 0 if nothing shows it."""
        self._molecule = self.length + len("".join(self._primers))
        # This allows for four standard deviations at 5% indels.
        self._longest_trimmed = self._molecule + 2 + int((0.8 * self.length) ** 0.5)
        long = [read for read in sample if len(read) > self._longest_trimmed]
        flanked = sum(any(span.both_flanks for span in self._spans(read, self._layout, self.length)) for read in long)
        # Where sure primers are found, other flanks belong to the strands of other primers.
        has_sure_primers = len(between) > 0.02 * len(sample) and min(map(len, self._primers)) >= SHORTEST_SURE
        if length and not has_sure_primers and len(long) >= RAW_SHARE * len(sample) and 2 * flanked < len(long):
            self._learned = adapters.learned_flanks(long, length)
        self._raw = bool(self._learned) or flanked >= max(RAW_SHARE * len(sample), 1)
        self.finds_both_ends = any(own.layout.before and own.layout.after for own in self._learned)
        may_have_adapters = sample and self.length and not (self._raw and primers)
        self._adapters = adapters.end_adapters(sample, self._molecule) if may_have_adapters else []

    def strands_in(self, read: Array, counts: ReadCounts) -> list[Array]:
        """Return the strands of a read, in its order, and add to `counts` what was done to it."""
        if not self.length and not self._layout:
            return [read]
        longest_whole = self._longest_trimmed if self._raw else self._molecule + self.length // LENGTH_SHARE
        may_be_raw = len(read) > longest_whole or (self._raw and self._any_length)
        if may_be_raw and (strands := self._cut_out(read)):
            counts.reads_split += len(strands) > 1
            counts.adapters_cut += len(read) > sum(map(len, strands))
            return strands
        starts = [adapters.adapter_start(read, adapter, self._molecule) for adapter in self._adapters]
        sure = [place for _, bits, place in starts if bits >= PAIR_BITS]  # Poly-G comes after another adapter.
        has_tail = starts and not self._any_length and 0 < len(read) - self._molecule <= adapters.FLANK_LETTERS
        strand = read[: min(sure)] if sure else read[: max(starts)[2]] if has_tail else read
        # A read without the flanks of the others is kept only if it has the length of a trimmed one.
        is_too_long = self._raw and not self._any_length and len(strand) > self._longest_trimmed
        is_off = self._any_length and abs(len(strand) - self.length) > self._longest_trimmed - self.length
        if is_too_long or (is_off and self.finds_both_ends):
            counts.no_strand += 1
            return []
        counts.adapters_cut += len(strand) < len(read)
        return [strand]

    def _cut_out(self, read: Array) -> list[Array]:
        for _, layout, length, _ in self._learned:
            strands = []
            for _, start, end, _ in self._spans(read, layout, length):
                turns = layout.is_reversed(read[max(start - LONGEST_FLANK, 0) : end + LONGEST_FLANK])
                strands.append(reverse_complement(read[start:end]) if turns else read[start:end])
            if strands:
                return strands
        margin, spans = max(map(len, self._primers)) + PRIMER_MARGIN, self._spans(read, self._layout, self.length)
        return [read[max(span.start - margin, 0) : span.end + margin] for span in spans]

    def _spans(self, read: Array, layout: Layout | None, length: int) -> list[Span]:
        """Choose the best places that do not overlap, and return them from left to right."""
        chosen: list[Span] = []
        for span in sorted(layout.spans(read, length, self._any_length) if layout else (), reverse=True):
            if (span.bits >= PAIR_BITS or layout is not self._layout) and not any(map(span.overlaps, chosen)):
                chosen.append(span)
        return sorted(chosen, key=lambda span: span.start)


def _primer_layout(primers: Primers, sample: Sequence[Array]) -> tuple[Layout, list[int]]:
    """Return the primers' layout, and the letters between them in the reads that have both.

    The back primer may have been given as its reverse complement. Where a reversed strand follows in the read, the
    wrong form is found too, but further away. So a pair of primers counts for less the longer the stretch between.
    """
    forms = []
    for layout in (Layout(primers.front, back) for back in (primers.back, turned_text(primers.back))):
        best = (max(spans) for read in sample if (spans := layout.spans(read, 0, True)))
        forms.append((layout, [span.end - span.start for span in best]))
    return max(forms, key=lambda form: sum(size**-2.0 for size in form[1]))
