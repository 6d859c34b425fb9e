"""The one step from a sequencer's files to reads of one strand each, which every command that takes reads shares.

It opens folders, pairs and merges mates, and cuts out the strands (docs/reads.md). Reads that are already trimmed pass
through unchanged.
"""

import itertools
import os
import re
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from rapidfuzz.distance import Levenshtein

from gpuseq.files.letters import reverse_complement, turned_text
from gpuseq.model.code import UNKNOWN
from gpuseq.reads.counts import ReadCounts
from gpuseq.reads.finder import StrandFinder
from gpuseq.reads.flanks import ALONE_BITS, Layout
from gpuseq.reads.folders import Paths, read_files
from gpuseq.reads.mates import are_paired, pair_name, with_mates
from gpuseq.reads.overlap import LEAST_BITS, MATCH_BITS, mate_of, merged
from gpuseq.reads.primers import Primers
from gpuseq.reads.sequences import Record, read_records
from gpuseq.support.arrays import Array
from gpuseq.support.notes import tell_once
from gpuseq.support.text import CutFileError, name_of

HEAD_RECORDS, HEAD_LETTERS = 2000, 2**21  # that are looked at before any is passed on
SAMPLE_READS = 300  # of those, spread evenly, that show what has to be cut
NAMES_COMPARED = 20  # of the first reads of two files, to see whether they may be mates
NO_LETTERS = np.frombuffer(b"", np.uint8)


class RawReads:
    """The reads of some files, as records of one strand each, with any primers still on.

    A read in which no strand is found becomes a record without letters, so that its cluster keeps its place.

    Args:
        paths: Files or folders.
        alphabet: Traces of bits are only read, since they have neither mates nor adapters.
        length: The letters of a strand between its primers, if that is known.
        primers: Those of the strands, if any.
        on_cut_file: Gets the error of a file that ends too soon, and then reading goes on. By default it is raised.
    """

    def __init__(
        self,
        paths: Paths,
        alphabet: str,
        length: int | None,
        primers: Primers | None,
        on_cut_file: Callable[[CutFileError], None] | None = None,
    ) -> None:
        self.files, self.counts = read_files(paths), ReadCounts()
        more = f" and {len(self.files) - 2:,} more" if len(self.files) > 2 else ""
        self.name = ", ".join(map(name_of, self.files[:2])) + more
        self.gap_letters = 0
        """The unknown letters between mates, in all."""
        self._alphabet, self._length, self._primers, self._on_cut_file = alphabet, length, primers, on_cut_file
        front, back = primers.texts if primers else ("", "")
        self._molecule = length and length + len(front + back)
        self._mate_starts = [Layout(primer, "") for primer in (front, back, turned_text(back)) if primer]

    def __iter__(self) -> Iterator[Record]:
        if self._alphabet != "dna":
            for file in self.files:
                yield from self._counted(self._records(file))
            return
        for records, paired in self._sources():
            yield from self._strands(self._molecules(records) if paired else ((record, 1) for record in records))

    def _records(self, file: str) -> Iterator[Record]:
        try:
            yield from read_records(file, self._alphabet)
        except CutFileError as error:
            if self._on_cut_file is None:
                raise
            self._on_cut_file(error)

    def _counted(self, records: Iterable[Record]) -> Iterator[Record]:
        for record in records:
            self.counts.reads_in += record.symbols is not None
            yield record

    def _sources(self) -> Iterator[tuple[Iterator[Record], bool]]:
        """Yield the records of each file, or of two files of mates in turn, and whether they are paired."""
        opened: dict[int, Iterator[Record]] = {}  # pipes and rejected partners, whose first records have been read
        names: dict[int, set[str]] = {}

        def records_of(index: int) -> Iterator[Record]:
            return opened.pop(index, None) or self._records(self.files[index])

        def first_names(index: int) -> set[str]:
            if index not in names:
                head, records = _peeked(records_of(index), NAMES_COMPARED)
                names[index] = {pair_name(record)[0] for record in head if record.name}
                if not os.path.isfile(self.files[index]):  # a file is opened again, so that few are open at once
                    opened[index] = records
            return names[index]

        waiting = list(range(len(self.files)))
        while waiting:
            index = waiting.pop(0)
            partners = [other for other in waiting if first_names(index) & first_names(other)]
            head, records = _peeked(records_of(index), HEAD_RECORDS)
            paired = are_paired(head, self._molecule)
            if paired and len({pair_name(record)[0] for record in head}) < 0.75 * len(head):
                partners = []  # this file holds both mates itself
            # Runs may number their reads alike, so the file with the most similar name is tried first.
            partners.sort(key=lambda other: _mate_file_rank(self.files[index], self.files[other]))
            for other in partners[:2]:
                other_head, other_records = _peeked(records_of(other), HEAD_RECORDS)
                if _are_mate_files(head, other_head, self._molecule):
                    waiting.remove(other)
                    in_order = self.files[index] <= self.files[other]
                    records = _in_turn(records, other_records) if in_order else _in_turn(other_records, records)
                    paired = True
                    break
                opened[other] = other_records
            yield records, paired

    def _molecules(self, records: Iterator[Record]) -> Iterator[tuple[Record, int]]:
        """Yield each pair as one record if it can be joined, with the number of reads that the record stands for."""
        for first, second in with_mates(records):
            if second is None or first.symbols is None or second.symbols is None:
                yield first, 1
                continue
            mates = mate_of(first.symbols, first.qualities), mate_of(second.symbols, second.qualities)
            molecule = merged(*mates, self._molecule or 0)
            if molecule is None:
                molecule = self._across_gap(first.symbols, second.symbols)
            else:
                self.counts.pairs_merged += 1
                self.counts.adapters_cut += len(molecule) < max(len(first.symbols), len(second.symbols))
            if molecule is not None:
                yield Record(first.line, first.name, molecule, "dna"), 2
                continue
            for mate in (first.symbols, reverse_complement(second.symbols)):
                is_fragment = self._length is not None and self._letters_of_strand(mate) < self._length
                self.counts.fragments += is_fragment
                yield Record(first.line, first.name, NO_LETTERS if is_fragment else mate, "dna"), 1

    def _across_gap(self, first: Array, second: Array) -> Array | None:
        """Join mates that do not overlap, with as many unknown letters between them as the strand's length leaves."""
        if not self._length:
            tell_once(f"warning: {self.name}: mates that do not overlap stay apart, unless --length is given")
            return None
        gap = self._length - self._letters_of_strand(first) - self._letters_of_strand(second)
        # A longer overlap would have been found, and mates that show less than half of a strand are only fragments.
        if not -LEAST_BITS // MATCH_BITS <= gap <= self._length // 2:
            return None
        self.counts.pairs_with_gap += gap > 0
        self.counts.pairs_merged += gap <= 0
        self.gap_letters += max(gap, 0)
        rest = reverse_complement(second)[max(-gap, 0) :]
        return np.frombuffer(first.tobytes() + bytes([UNKNOWN]) * gap + rest.tobytes(), np.uint8)

    def _letters_of_strand(self, mate: Array) -> int:
        """Count the letters of a mate that follow its primer; all of them, if it has none."""
        best, start = ALONE_BITS / 2, 0
        for layout in self._mate_starts:
            bits = layout.evidence(mate[: len(layout.before) + 40])[0]
            if bits.max() > best:
                best, start = bits.max(), int(bits.argmax())
        return len(mate) - start

    def _strands(self, molecules: Iterator[tuple[Record, int]]) -> Iterator[Record]:
        """Yield a record for each strand, once the first molecules have shown what has to be cut."""
        head, letters = [], 0
        for record, reads in molecules:
            head.append((record, reads))
            letters += 0 if record.symbols is None else len(record.symbols)
            if len(head) >= HEAD_RECORDS or letters >= HEAD_LETTERS:
                break
        sample = [record.symbols for record, _ in head if record.symbols is not None]
        finder = StrandFinder(sample[:: len(sample) // SAMPLE_READS + 1], self._length, self._primers, self.counts)
        for record, reads in itertools.chain(head, molecules):
            if record.symbols is None:
                yield record
                continue
            self.counts.reads_in += reads
            if not len(record.symbols):
                yield record
                continue
            for strand in finder.strands_in(record.symbols) or [NO_LETTERS]:
                yield record if strand is record.symbols else Record(record.line, record.name, strand, "dna")


def _peeked(records: Iterator[Record], count: int) -> tuple[list[Record], Iterator[Record]]:
    """Return the first records, and an iterator that still gives all of them."""
    head, letters = [], 0
    for record in records:
        head.append(record)
        letters += 0 if record.symbols is None else len(record.symbols)
        if len(head) >= count or letters >= HEAD_LETTERS:
            break
    return head, itertools.chain(head, records)


def _in_turn(first: Iterable[Record], second: Iterable[Record]) -> Iterator[Record]:
    return (record for pair in itertools.zip_longest(first, second) for record in pair if record is not None)


def _are_mate_files(first: list[Record], second: list[Record], molecule_length: int | None) -> bool:
    both = list(_in_turn(first, second))
    return any(mate is not None for _, mate in with_mates(both)) and are_paired(both, molecule_length)


def _mate_file_rank(file: str, other: str) -> tuple[int, bool]:
    """Rank a file as the mate of another: by how little their names differ, and then whether that is as R1 and R2."""
    as_mates = re.sub("R[12]", "R", file) == re.sub("R[12]", "R", other)
    return Levenshtein.distance(file, other), not as_mates
