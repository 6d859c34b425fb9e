"""The one way from a sequencer's files to clusters, which every command that takes reads shares (docs/reads.md).

    files → each read once → mates merged → strands cut out → primers cut off → fragments set aside → clusters

Reads that are already trimmed pass through unchanged.
"""

import itertools
import random
import statistics
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from gpuseq.errors import InputError
from gpuseq.lab.reads.counts import ReadCounts
from gpuseq.lab.reads.formats.sequences import NO_LETTERS, Record, peeked, read_records
from gpuseq.lab.reads.grouping.labels import LARGEST_FIRST_CLUSTER, Cluster, clusters_of, single_reads
from gpuseq.lab.reads.grouping.resemblance import agreeing, shows_clusters
from gpuseq.lab.reads.grouping.similarity import groups_of, similar_reads
from gpuseq.lab.reads.repeats import Repeats
from gpuseq.lab.reads.trimming.finder import StrandFinder, unknown_primers
from gpuseq.lab.reads.trimming.fragments import has_other_lengths, shortest_whole
from gpuseq.lab.reads.trimming.pairs import Joiner, paired_sources
from gpuseq.lab.reads.trimming.primers import PrimerCutter, Primers
from gpuseq.model import limits
from gpuseq.model.code import UNKNOWN
from gpuseq.support.arrays import Array
from gpuseq.support.machine import usable_cores
from gpuseq.support.notes import Progress, no_progress, tell_once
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

    counts: ReadCounts = field(default_factory=ReadCounts, init=False)
    sample: list[Array] = field(default_factory=list, init=False)
    """The first reads of the latest file, once they are cut, and before any is set aside for its length."""
    shows_way: bool = field(default=False, init=False)
    """Whether the primers show which way nearly every read of the latest file runs."""

    def __post_init__(self) -> None:
        self.name = name_of_several(self.files)
        self.repeats = Repeats(self.counts)
        self.joiner = Joiner(self.name, self.length, self.primers, self.counts)

    def __iter__(self) -> Iterator[Record]:
        if self.alphabet != "dna":
            sources: Iterable[tuple[Iterator[Record], bool]] = ((self._records(file), False) for file in self.files)
        else:
            sources = paired_sources(self.files, self._records, self.joiner.molecule)
        for records, paired in sources:
            records = self.repeats.once_each(records, paired, self.name)
            records = self.joiner.molecules(records) if paired else self.repeats.counted_out(records, self.name)
            yield from self._whole(self._strands(records) if self.alphabet == "dna" else records)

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
        if self.primers and (strands := [found for read in sample for found in finder.strands_in(read, ReadCounts())]):
            cutter = PrimerCutter(self.primers, strands[:SAMPLE_READS], self.length)
        self.shows_way = cutter is not None and cutter.shows_way
        for record in molecules:
            if record.symbols is None or not len(record.symbols):
                yield record
                continue
            for index, strand in enumerate(finder.strands_in(record.symbols, self.counts) or [NO_LETTERS]):
                if cutter and len(strand) and not len(strand := cutter.cut(strand)):
                    self.counts.fragments += 1  # The read is two primers with nothing between them.
                is_unchanged = strand is record.symbols
                yield record if is_unchanged else record._replace(symbols=strand, reads=0 if index else record.reads)

    def _whole(self, records: Iterator[Record]) -> Iterator[Record]:
        """Count the reads, and set aside those that are too short or too long for a strand."""
        head, records = peeked(records)
        self.sample = _letters_in(head) or self.sample
        shortest, longest = self._lengths_to_keep(list(map(len, self.sample)))
        for record in records:
            if record.symbols is not None:
                self.counts.reads_in += record.reads
                if (size := len(record.symbols)) and not shortest <= size <= longest:
                    self.counts.fragments += size < shortest
                    self.counts.too_long += size > longest
                    record = record._replace(symbols=NO_LETTERS)
            yield record

    def _lengths_to_keep(self, lengths: list[int]) -> tuple[float, float]:
        shortest = 0
        if self.alphabet == "dna" and lengths and (self.length or not has_other_lengths(lengths)):
            shortest = shortest_whole(lengths, self.length or statistics.median_high(lengths))
        if self.length is None or self.window is None:
            return shortest, np.inf
        return max(shortest, self.length - self.window), self.length + self.window

    @property
    def unknown_share(self) -> float:
        """Return the share of the sample's letters that are N."""
        return sum(read.tobytes().count(UNKNOWN) for read in self.sample) / max(sum(map(len, self.sample)), 1)


def clusters_in(
    reads: Reads,
    group: str,
    label: str | None = None,
    threads: int | None = None,
    on_last_separator: Callable[[int], None] = lambda line: None,
) -> Iterator[Cluster]:
    """Yield the clusters of some reads.

    Args:
        reads: The files, and what is known of their strands.
        group: "label" follows the names or the lines of '=', "similarity" the letters, and "none" takes each alone.
            "auto" follows the names or lines if they give clusters, and else the letters.
        label: The pattern that finds the cluster in a name.
        threads: For comparing letters; by default, all cores that may be used.
        on_last_separator: Gets the line of a last '=' that has no reads after it.
    """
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
        clusters = single_reads(records)
    else:
        found = by_letters(held(reads.letters(records), reads.name), reads.alphabet, threads, reads.progress)
        clusters = (Cluster(None, members) for members in found)
    return (Cluster(cluster.label, reads.in_fair_order(cluster.reads)) for cluster in clusters)


def by_letters(reads: list[bytes], alphabet: str, threads: int | None, progress: Progress) -> Iterator[list[Array]]:
    """Yield the clusters of similar reads. Ends that all strands share would make them alike, and are not compared.

    Those ends stay on the reads, since they may as well be a part of the strands.
    """
    sample = _arrays(reads[:: len(reads) // SAMPLE_READS + 1])
    if alphabet != "dna" or not (primers := unknown_primers(sample)):
        return map(_arrays, similar_reads(reads, alphabet, threads, progress))
    tell_once(
        f"most reads share the flanks {primers.front},{primers.back}, so only the letters between those are compared; "
        "--primers would cut them off"
    )
    inner = without_primers(reads, primers, None, progress)
    groups = groups_of(inner, alphabet, threads or usable_cores(), progress)
    return (agreeing(_arrays([reads[place] for place in group.members]), on_a_hint=True) for group in groups)


def without_primers(reads: list[bytes], primers: Primers, length: int | None, progress: Progress) -> list[bytes]:
    """Cut primers off reads that are held in memory. A read that is nothing but primers stays as it is."""
    whole = list(filter(None, reads))
    cutter, inner = PrimerCutter(primers, _arrays(whole[:: len(whole) // SAMPLE_READS + 1]), length), list[bytes]()
    for index, read in enumerate(reads):
        if index % 1024 == 0:
            progress("cutting primers", index, len(reads))
        inner.append(read and (cutter.cut(np.frombuffer(read, np.uint8)).tobytes() or read))
    return inner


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
    return [record.symbols for record in records if record.symbols is not None and len(record.symbols)]
