"""Finding which files hold read pairs, and joining each pair into one read of its molecule."""

import itertools
import os
import re
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from rapidfuzz.distance import Levenshtein

from gpuseq.files.letters import reverse_complement, turned_text
from gpuseq.lab.reads.counts import ReadCounts
from gpuseq.lab.reads.formats.sequences import NO_LETTERS, Record, peeked
from gpuseq.lab.reads.trimming.flanks import ALONE_BITS, Layout
from gpuseq.lab.reads.trimming.mates import are_glued, are_paired, pair_name, unglued, with_mates
from gpuseq.lab.reads.trimming.overlap import LEAST_BITS, MATCH_BITS, mate_of, merged
from gpuseq.lab.reads.trimming.primers import Primers
from gpuseq.model.code import UNKNOWN
from gpuseq.support.arrays import Array
from gpuseq.support.notes import tell_once

NAMES_COMPARED = 20  # Two files may be mates if any of their first 20 names agree.


def paired_sources(
    files: list[str], opened_file: Callable[[str], Iterator[Record]], molecule: int | None
) -> Iterator[tuple[Iterator[Record], bool]]:
    """Yield the records of each file, or of two files of mates in turn, and whether they are paired."""
    opened: dict[int, Iterator[Record]] = {}  # The start of these pipes and rejected partners has been read.
    names: dict[int, set[str]] = {}

    def records_of(index: int) -> Iterator[Record]:
        return opened.pop(index, None) or opened_file(files[index])

    def first_names(index: int) -> set[str]:
        if index not in names:
            head, records = peeked(records_of(index), NAMES_COMPARED)
            names[index] = {pair_name(record)[0] for record in head if record.name}
            if not os.path.isfile(files[index]):  # A file is opened again, so that few are open at once.
                opened[index] = records
        return names[index]

    waiting = list(range(len(files)))
    while waiting:
        index = waiting.pop(0)
        partners = [other for other in waiting if first_names(index) & first_names(other)]
        head, records = peeked(records_of(index))
        paired = are_paired(head, molecule)
        if paired and len({pair_name(record)[0] for record in head}) < 0.75 * len(head):
            partners = []  # This file holds both mates itself.
        # Runs may number their reads alike, so the file with the most similar name is tried first.
        partners.sort(key=lambda other: _mate_file_rank(files[index], files[other]))
        for other in partners[:2]:
            other_head, other_records = peeked(records_of(other))
            if _are_mate_files(head, other_head, molecule):
                waiting.remove(other)
                in_order = files[index] <= files[other]
                records = _in_turn(records, other_records) if in_order else _in_turn(other_records, records)
                paired = True
                break
            opened[other] = other_records
        if not paired and head and head[0].name and are_glued(head, molecule):
            records, paired = unglued(records), True
        yield records, paired


class Joiner:
    """Joins the mates in the files called `name`, whose strands have `length` letters between their primers."""

    def __init__(self, name: str, length: int | None, primers: Primers | None, counts: ReadCounts) -> None:
        front, back = primers or ("", "")
        self._name, self._length, self._counts = name, length, counts
        self._mate_starts = [Layout(primer, "") for primer in (front, back, turned_text(back)) if primer]
        self.molecule = length and length + len(front + back)
        """The letters of a strand with its primers, if that is known."""
        self.gap_letters = 0
        """The unknown letters between mates, in all."""

    def molecules(self, records: Iterator[Record]) -> Iterator[Record]:
        """Yield each pair as one record if it can be joined, and otherwise as two."""
        for first, second in with_mates(records):
            if second is None or first.symbols is None or second.symbols is None:
                yield first
                continue
            mates = mate_of(first.symbols, first.qualities), mate_of(second.symbols, second.qualities)
            molecule = merged(*mates, self.molecule or 0)
            if molecule is None:
                molecule = self._across_gap(first.symbols, second.symbols)
            else:
                self._counts.pairs_merged += 1
                self._counts.adapters_cut += len(molecule) < max(len(first.symbols), len(second.symbols))
            if molecule is not None:
                yield Record(first.line, first.name, molecule, "dna", reads=2)
                continue
            for mate in (first.symbols, reverse_complement(second.symbols)):
                is_fragment = self._length is not None and self._letters_of_strand(mate) < self._length
                self._counts.fragments += is_fragment
                yield Record(first.line, first.name, NO_LETTERS if is_fragment else mate, "dna")

    def _across_gap(self, first: Array, second: Array) -> Array | None:
        """Join mates that do not overlap, with as many unknown letters between them as the strand's length leaves."""
        if not self._length:
            tell_once(f"warning: {self._name}: mates that do not overlap stay apart, unless --length is given")
            return None
        gap = self._length - self._letters_of_strand(first) - self._letters_of_strand(second)
        # A longer overlap would have been found, and mates that show less than half of a strand are only fragments.
        if not -LEAST_BITS // MATCH_BITS <= gap <= self._length // 2:
            return None
        self._counts.pairs_with_gap += gap > 0
        self._counts.pairs_merged += gap <= 0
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


def _in_turn(first: Iterable[Record], second: Iterable[Record]) -> Iterator[Record]:
    return (record for pair in itertools.zip_longest(first, second) for record in pair if record is not None)


def _are_mate_files(first: list[Record], second: list[Record], molecule_length: int | None) -> bool:
    both = list(_in_turn(first, second))
    return any(mate is not None for _, mate in with_mates(both)) and are_paired(both, molecule_length)


def _mate_file_rank(file: str, other: str) -> tuple[int, bool]:
    """Rank a file as the mate of another: by how little their names differ, and then whether that is as R1 and R2."""
    as_mates = re.sub("R[12]", "R", file) == re.sub("R[12]", "R", other)
    return Levenshtein.distance(file, other), not as_mates
