"""Recorded strands with their clusters of reads."""

import hashlib
import itertools
import re
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gpuseq.errors import InputError
from gpuseq.files.letters import reverse_complement
from gpuseq.lab.reads.counts import ReadCounts
from gpuseq.lab.reads.formats.folders import read_files
from gpuseq.lab.reads.formats.sequences import Record, peeked, read_strings
from gpuseq.lab.reads.grouping.design import Design
from gpuseq.lab.reads.grouping.labels import LARGEST_FIRST_CLUSTER, Cluster, clusters_of, label_of
from gpuseq.lab.reads.grouping.resemblance import Judge, is_nearer_turned, runs_against
from gpuseq.lab.reads.pipeline import SAMPLE_READS, Reads, held
from gpuseq.lab.reads.trimming.centers import each_read, whole_reads, with_true_gap
from gpuseq.lab.reads.trimming.primers import PrimerCutter, primers_for, shared_ends
from gpuseq.model import limits
from gpuseq.support.arrays import Array
from gpuseq.support.notes import Ticker, tell, tell_once
from gpuseq.support.text import name_of

SAMPLE = 200  # This many clusters or reads are examined to see whether the labels are of any use.


@dataclass(frozen=True)
class DataFiles:
    reads: str
    centers: str
    orient: bool = False
    primers: str | None = None
    label: str | None = None


@dataclass(frozen=True, eq=False)
class Dataset:
    files: DataFiles
    alphabet: str
    strands: Array
    """uint8 [cluster, symbol]"""
    clusters: list[list[Array]]
    counts: ReadCounts = field(default_factory=ReadCounts)

    @property
    def dropout(self) -> float:
        """The share of strands that have no read."""
        return float(f"{sum(not reads for reads in self.clusters) / len(self.clusters):.4g}")

    @cached_property
    def digest(self) -> str:
        """Return a hash of the letters, which is the same however the files are named or saved."""
        digest = hashlib.sha256(f"{self.alphabet} {self.strands.shape}".encode() + self.strands.tobytes())
        for cluster in self.clusters:
            digest.update(b"=" + b"".join(read.tobytes() + b"\n" for read in cluster))
        return digest.hexdigest()[:32]


def load_dataset(files: DataFiles) -> Dataset:
    """Read the centers and their reads, and reduce each read to the letters of its strand.

    Of a mixed design, it keeps the centers that have the primers, and of those the ones with the commonest length.
    """
    centers = list(read_strings(files.centers, None, "center"))
    if not centers:
        raise InputError(f"{name_of(files.centers)} has no centers")
    entries, strands = zip(*centers, strict=True)
    alphabet = entries[0].alphabet
    primers = primers_for(files.primers, alphabet, files.orient)
    kept = primers.off_strands(strands) if primers else dict(enumerate(strands))
    if not kept:
        raise InputError(f"no center of {files.centers} has both of these primers")
    strands = tuple(kept.get(place, strand) for place, strand in enumerate(strands))
    (length, _), *other_lengths = Counter(len(strands[place]) for place in kept).most_common()
    if not 0 < length <= limits.BLOCKS:
        raise InputError(f"the centers of {files.centers} must have a length from 1 to {limits.BLOCKS:,}")
    kept = {place: strand for place, strand in kept.items() if len(strand) == length}
    if len(kept) < len(strands):
        tell_once(
            f"warning: {files.centers}: only the {len(kept):,} of {len(strands):,} centers with {length} letters"
            f"{' between the primers' * bool(primers)} are used; the others, and their reads, are left out"
        )

    raw = Reads(read_files(files.reads), alphabet, None if other_lengths else length, primers)
    head, records = peeked(iter(raw), LARGEST_FIRST_CLUSTER + 1)
    if alphabet != "dna" or files.label is not None or any(record.symbols is None for record in head):
        reads = _as_grouped(records, raw, entries, files)
    else:
        strands, reads = _by_names_or_letters(records, raw, entries, strands)
    strands, reads = tuple(strands[place] for place in kept), [raw.in_fair_order(reads[place]) for place in kept]
    pairs = ((read.tobytes(), strand.tobytes()) for own, strand in zip(reads, strands, strict=True) for read in own)
    if files.orient or (alphabet == "dna" and any(itertools.starmap(runs_against, pairs))):
        reads = each_read(_turned_like, reads, strands)
    if raw.counts.pairs_with_gap:
        reads = each_read(with_true_gap, reads, strands)
    if alphabet == "dna":
        reads = whole_reads(reads, strands, raw.counts, raw.name)
    if raw.counts.eventful:
        tell_once(f"{raw.name}: {raw.counts.summary()}")
    if (raw.counts.set_aside and not any(reads)) or raw.counts.fragments > 3 * sum(map(len, reads)):
        raise InputError(
            f"{raw.name}: most reads hold no whole strand of {len(strands[0])} letters: are these the right centers, "
            "and do they need --primers?"
        )
    return Dataset(files, alphabet, np.stack(strands), reads, raw.counts)


def _as_grouped(
    records: Iterator[Record], raw: Reads, centers: Sequence[Record], files: DataFiles
) -> list[list[Array]]:
    """Return the reads of each center, where the user has said what the clusters are."""
    last_separator: list[int] = []
    clusters = list(clusters_of(records, raw.name, files.label, last_separator.append))
    if last_separator and len(clusters) == len(centers) - 1:
        clusters.append(Cluster(None, []))
    reads = _in_order(clusters, [center.name for center in centers], files.label)
    if len(reads) == len(centers):
        return reads
    judge = Judge(raw.name, raw.alphabet)
    for cluster in clusters[:SAMPLE]:  # Names that give no clusters are the likeliest cause, so they are tested first.
        judge.see(cluster)
    judge.check()
    raise InputError(
        f"{raw.name} has {len(reads):,} clusters, but {files.centers} has {len(centers):,} centers "
        f"(the last on line {centers[-1].line}): they must pair up, with a line of '=' even for an empty cluster"
    )


def _by_names_or_letters(
    records: Iterator[Record], raw: Reads, centers: Sequence[Record], strands: tuple[Array, ...]
) -> tuple[tuple[Array, ...], list[list[Array]]]:
    """Return the strands, and the reads of each: by their names if those fit the centers, or else by their letters."""
    labels: list[str | None] = []

    def letters() -> Iterator[bytes]:
        for record in records:
            if record.symbols is not None:
                labels.append(None if record.name is None else sys.intern(label_of(record.name) or ""))
                yield record.symbols.tobytes()

    reads, design = held(letters(), raw.name), Design(strands)
    if not reads:
        raise InputError(f"{raw.name} has no reads")
    named = _by_names(labels, reads, [center.name for center in centers])
    if len(named) == len(strands) and not _belong_elsewhere(named, design, strands):
        return strands, named
    tell_once(f"{raw.name}: the names do not tell the strands, so each read goes to the center that it resembles")
    if raw.primers is None and (primers := shared_ends(strands)) and any(reads):
        tell_once(f"all centers have the ends {primers.front},{primers.back}, which are cut off as primers")
        strands = tuple(primers.off_strands(strands).values())
        arrays, design = [np.frombuffer(read, np.uint8) for read in reads if read], Design(strands)
        cutter = PrimerCutter(primers, arrays[:: len(arrays) // SAMPLE_READS + 1], len(strands[0]), True)
        reads = [(read if (cut := cutter.cut(read)) is None or not len(cut) else cut).tobytes() for read in arrays]
    return strands, _assigned(reads, design, len(strands), raw)


def _assigned(reads: list[bytes], design: Design, strands: int, raw: Reads) -> list[list[Array]]:
    """Return the reads of each strand of a design, and count those of no strand."""
    clusters, ticker = [list[Array]() for _ in range(strands)], Ticker()
    for index, read in enumerate(reads):
        if read and (found := design.nearest(read)):
            clusters[found[0]].append(np.frombuffer(found[1], np.uint8))
        elif read:
            raw.counts.no_strand += 1
        if index % 1024 == 0 and ticker.due():
            tell(f"assigning reads to strands: {index:,} of {len(reads):,}")
    if not any(clusters):
        raise InputError(f"{raw.name}: no read resembles any center: are these the right centers?")
    return clusters


def _by_names(labels: list[str | None], reads: list[bytes], names: list[str | None]) -> list[list[Array]]:
    """Group reads by their labels, unless there are more of those than centers. A read without one stands alone."""
    groups: dict[str | int, Cluster] = {}
    for index, (label, read) in enumerate(zip(labels, reads, strict=True)):
        cluster = groups.setdefault(index if label is None else label, Cluster(label, []))
        cluster.reads.extend([np.frombuffer(read, np.uint8)] if read else [])
        if len(groups) > len(names):
            return []
    return _in_order(list(groups.values()), names, None)


def _belong_elsewhere(clusters: list[list[Array]], design: Design, strands: Sequence[Array]) -> bool:
    """Say whether the names pair up with the centers by mere chance, since most reads resemble other centers."""
    placed = [(place, read) for place, reads in enumerate(clusters) for read in reads]
    sample = [(place, design.nearest(read.tobytes())) for place, read in placed[:: len(placed) // SAMPLE + 1]]
    found = [not np.array_equal(strands[place], strands[nearest[0]]) for place, nearest in sample if nearest]
    return 2 * sum(found) > len(found)


def _turned_like(read: Array, strand: Array) -> Array:
    return reverse_complement(read) if is_nearer_turned(read.tobytes(), strand.tobytes()) else read


def _in_order(clusters: list[Cluster], names: list[str | None], pattern: str | None) -> list[list[Array]]:
    """Pair labelled clusters with the centers that their labels name, or else in the order of their numbers."""
    labelled = {cluster.label: cluster.reads for cluster in clusters if cluster.label is not None}
    given = [name for name in names if name]
    for keys in ([name.split()[0] for name in given], [label_of(name, pattern) for name in given]):
        if labelled and len(set(keys)) == len(names) and set(labelled) <= set(keys):
            return [labelled.get(key or "", []) for key in keys]
    numbers = [re.fullmatch(r"\D*(\d{1,18})", label) for label in labelled]
    by_number = {int(found[1]): labelled[found[0]] for found in numbers if found}
    if labelled and len(by_number) == len(labelled):
        return [by_number[number] for number in sorted(by_number)]
    return [cluster.reads for cluster in clusters]
