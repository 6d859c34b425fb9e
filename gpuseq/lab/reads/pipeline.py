"""The one way from a sequencer's files to clusters, which every command that takes reads shares (docs/reads.md).

    files → each read once → mates merged → strands cut out → primers cut off → fragments set aside → clusters

Reads that are already trimmed pass through unchanged.
"""

import itertools
import random
import statistics
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from gpuseq.errors import InputError
from gpuseq.lab.reads.counts import ReadCounts
from gpuseq.lab.reads.formats.sequences import NO_LETTERS, Record, peeked, read_records
from gpuseq.lab.reads.grouping.labels import LARGEST_FIRST_CLUSTER, Cluster, cluster_of, clusters_of
from gpuseq.lab.reads.grouping.resemblance import shows_clusters, turned
from gpuseq.lab.reads.grouping.similarity import similar_reads
from gpuseq.lab.reads.repeats import Repeats
from gpuseq.lab.reads.trimming.adapters import learned_flanks
from gpuseq.lab.reads.trimming.finder import StrandFinder
from gpuseq.lab.reads.trimming.fragments import has_other_lengths, shortest_whole
from gpuseq.lab.reads.trimming.mates import paired_sources, with_mates
from gpuseq.lab.reads.trimming.overlap import Joiner
from gpuseq.lab.reads.trimming.primers import PrimerCutter, Primers
from gpuseq.model import limits
from gpuseq.model.code import UNKNOWN
from gpuseq.support.arrays import Array
from gpuseq.support.notes import Progress, no_progress, tell, tell_once
from gpuseq.support.text import CutFileError, name_of_several

T = TypeVar("T")
SAMPLE_READS = 300  # This many of a file's first reads, spread evenly, show what has to be cut.


@dataclass
class Reads:
    """The reads of some files, as records of one strand each, without primers, and turned as the primers say.

    A read that is set aside becomes a record without letters, so that its cluster keeps its place.
    """

    files: list[str]
    alphabet: str
    """Traces of bits have neither mates nor adapters, so only their length is checked."""
    length: int | None
    """The letters of a strand between its primers, if that is known."""
    primers: Primers | None = None
    window: int | None = None
    """A read whose length is further than this from `length` is of no use to the caller, and is set aside."""
    forgives_cut_files: bool = False
    """A file that ends too soon gives a warning, not an error."""
    progress: Progress = no_progress
    listed: Iterator[Record] | None = None
    """A program's own reads, which take the place of the files."""
    cuts: bool = True
    """Cut the strands out of the reads, and set aside fragments."""

    counts: ReadCounts = field(default_factory=ReadCounts, init=False)
    sample: list[Array] = field(default_factory=list, init=False)
    """The first reads of the latest file, once they are cut, and before any is set aside for its length."""
    shows_way: bool = field(default=False, init=False)
    """Whether the primers show which way nearly every read of the latest file runs."""

    def __post_init__(self) -> None:
        self.name = "the list" if self.listed else name_of_several(self.files)
        self.repeats = Repeats(self.counts)
        self.joiner = Joiner(self.name, self.length, self.primers, self.counts)

    def __iter__(self) -> Iterator[Record]:
        sources: Iterable[tuple[Iterator[Record], bool]]
        if self.listed or self.alphabet != "dna":
            sources = [(self.listed, False)] if self.listed else ((self._records(file), False) for file in self.files)
        else:
            sources = paired_sources(self.files, self._records, self.joiner.molecule)
        for records, paired in sources:
            records = self.repeats.once_each(records, paired, self.name)
            records = self.joiner.molecules(with_mates(records)) if paired else records
            records = self.repeats.counted_out(records, self.name)
            self._has_whole_strands = not self.cuts
            yield from self._whole(self._strands(records) if self.alphabet == "dna" and self.cuts else records)

    def letters(self, records: Iterator[Record] | None = None) -> Iterator[bytes]:
        """Yield the reads that are not set aside, one symbol a byte, ignoring their names and lines of '='.

        A caller that has already begun to iterate gives its `records`.
        """
        for index, record in enumerate(records or self):
            if index % 1024 == 0:
                self.progress("reading", self.counts.reads_in, None)
            if record.symbols is not None and (letters := record.symbols.tobytes()).count(UNKNOWN) < len(letters):
                yield letters
            elif record.symbols is not None:
                self.counts.no_strand += bool(letters)  # Every letter is unknown.
        if not self.counts.reads_in:
            raise InputError(f"{self.name} has no reads")

    def in_fair_order(self, reads: list[T]) -> list[T]:
        """Shuffle reads if the file was sorted by their counts, so that the first few are a fair sample."""
        return random.Random(0).sample(reads, len(reads)) if self.repeats.has_counts else reads

    def _records(self, file: str) -> Iterator[Record]:
        try:
            yield from read_records(file, self.alphabet)
        except CutFileError as error:
            if not self.forgives_cut_files:
                raise
            tell_once(f"warning: {error}")

    def _strands(self, molecules: Iterator[Record]) -> Iterator[Record]:
        """Yield a record for each strand, once the first molecules have shown what has to be cut."""
        head, molecules = peeked(molecules)
        sample = _letters_in(head)
        sample = sample[:: len(sample) // SAMPLE_READS + 1]
        finder, cutter = StrandFinder(sample, self.length, self.primers), None
        if finder.primers and (strands := [own for read in sample for own in finder.strands_in(read, ReadCounts())]):
            # Without a length, reads pass for trimmed only if the file shows neither these primers nor any others.
            may_be_trimmed = bool(self.length) or not (finder.length or learned_flanks(sample, None))
            cutter = PrimerCutter(finder.primers, strands[:SAMPLE_READS], finder.length, may_be_trimmed)
        self._has_whole_strands = not self.length and bool(finder.finds_both_ends or (cutter and finder.length))
        self.shows_way = cutter is not None and cutter.shows_way
        for record in molecules:
            if not len(record.letters):
                yield record
                continue
            for index, strand in enumerate(finder.strands_in(record.letters, self.counts) or [NO_LETTERS]):
                if cutter and len(strand):
                    cut = cutter.cut(strand)
                    strand = NO_LETTERS if cut is None else cut
                    self.counts.no_strand += cut is None
                    self.counts.fragments += cut is not None and not len(cut)  # Nothing lies between the primers.
                is_unchanged = strand is record.symbols
                yield record if is_unchanged else record._replace(symbols=strand, reads=0 if index else record.reads)

    def _whole(self, records: Iterator[Record]) -> Iterator[Record]:
        """Count the reads, and set aside those that are too short or too long for a strand."""
        head, records = peeked(records)
        self.sample = _letters_in(head) or self.sample
        lengths, shortest, longest = list(map(len, self.sample)), 0, np.inf
        may_have_fragments = self.alphabet == "dna" and lengths and not self._has_whole_strands
        if may_have_fragments and (self.length or not has_other_lengths(lengths)):
            shortest = shortest_whole(lengths, self.length or statistics.median_high(lengths))
        if self.length is not None and self.window is not None:
            shortest, longest = max(shortest, self.length - self.window), self.length + self.window
        for record in records:
            if record.symbols is not None:
                self.counts.reads_in += record.reads
                if (size := len(record.symbols)) and not shortest <= size <= longest:
                    self.counts.fragments += size < shortest
                    self.counts.too_long += size > longest
                    record = record._replace(symbols=NO_LETTERS)
            yield record


def clusters_in(reads: Reads, group: str, label: str | None = None, threads: int | None = None) -> Iterator[Cluster]:
    """Yield the clusters of some reads.

    Args:
        reads: The files, and what is known of their strands.
        group: "label" follows the names or the lines of '=', "similarity" the letters, and "none" takes each alone.
            "auto" follows the names or lines if they give clusters, and else the letters.
        label: The pattern that finds the cluster in a name.
        threads: For comparing letters; by default, all cores that may be used.
    """

    def on_last_separator(line: int) -> None:
        if not reads.listed:
            tell(f"{reads.name}, line {line}: the last line of '=' has no reads after it, and opens no cluster")

    records = iter(reads)
    if group == "auto":
        head, records = peeked(records, LARGEST_FIRST_CLUSTER + 1)
        group = "label" if label is not None or not head or shows_clusters(head, reads.alphabet) else "similarity"
        if group == "similarity":
            tell_once(
                f"{reads.name}: no names or lines of '=' give clusters, so the reads are grouped by their letters"
            )
    if group == "label":
        clusters = clusters_of(records, reads.name, label, on_last_separator)
    elif group == "none":
        reads_alone = (record for record in records if record.symbols is not None)
        clusters = (cluster_of(own.name and own.name.split()[0], [own.letters]) for own in reads_alone)
    else:
        found = by_letters(held(reads.letters(records), reads.name), reads.alphabet, threads, reads.progress)
        clusters = (Cluster(None, members) for members in found)
    return (Cluster(cluster.label, reads.in_fair_order(cluster.reads)) for cluster in clusters)


def by_letters(reads: list[bytes], alphabet: str, threads: int | None, progress: Progress) -> Iterator[list[Array]]:
    """Yield the clusters of similar reads. Ends that most strands share would make them alike, and are not compared.

    Those ends stay on the reads, since they may as well be a part of the strands, but they give the direction.
    """
    flanks = learned_flanks(_arrays(reads[:: len(reads) // SAMPLE_READS + 1]), None) if alphabet == "dna" else []
    if flanks:
        tell_once(
            f"most reads share the flanks {flanks[0].layout.before},{flanks[0].layout.after} and have nothing outside "
            "them, so those are kept as a part of the strands; --primers would cut them off"
        )

    def core(read: bytes) -> bytes:
        for _, layout, length, _ in flanks:
            if spans := layout.spans(np.frombuffer(read, np.uint8), length, True):
                return read[max(spans).start : max(spans).end]
        margin = min(len(flanks[0].layout.before), len(flanks[0].layout.after), len(read) // 3)
        return read[margin : len(read) - margin]  # Its flanks may be there, but damaged.

    for members in similar_reads(reads, alphabet, threads, progress, list(map(core, reads)) if flanks else reads):
        turns = any(own.layout.is_reversed(np.frombuffer(members[0], np.uint8)) for own in flanks)
        yield _arrays(list(map(turned, members)) if turns else members)


def _arrays(reads: list[bytes]) -> list[Array]:
    return [np.frombuffer(read, np.uint8) for read in reads]


def held(source: Iterator[bytes], name: str) -> list[bytes]:
    """Collect reads, up to the limit of what is held in memory."""
    reads, letters = list[bytes](), 0
    while batch := list(itertools.islice(source, 256)):
        reads += batch
        letters += sum(map(len, batch))
        if len(reads) > limits.UNORDERED_READS or letters > limits.UNORDERED_LETTERS:
            raise InputError(
                f"{name} is past the limit of {limits.UNORDERED_READS:,} reads or {limits.UNORDERED_LETTERS:,} "
                "letters that are clustered at once"
            )
    return reads


def _letters_in(records: list[Record]) -> list[Array]:
    return [record.letters for record in records if len(record.letters)]
