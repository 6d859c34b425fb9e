"""Recorded strands with their clusters of reads."""

import hashlib
import re
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gpuseq.errors import InputError
from gpuseq.model import limits
from gpuseq.reads.clusters import Cluster, clusters_of, label_of
from gpuseq.reads.counts import ReadCounts
from gpuseq.reads.resemblance import Judge, runs_against
from gpuseq.reads.sequences import read_strings
from gpuseq.support.arrays import Array
from gpuseq.support.notes import tell_once
from gpuseq.support.text import name_of

SAMPLE = 200  # clusters that show where primers end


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

    @cached_property
    def digest(self) -> str:
        """Return a hash of the letters, which is the same however the files are named or saved."""
        digest = hashlib.sha256(f"{self.alphabet} {self.strands.shape}".encode() + self.strands.tobytes())
        for cluster in self.clusters:
            digest.update(b"=" + b"".join(read.tobytes() + b"\n" for read in cluster))
        return digest.hexdigest()[:32]


def load_dataset(files: DataFiles) -> Dataset:
    """Read the centers and their reads, and reduce each read to the letters of its strand."""
    from gpuseq.reads.fragments import whole_reads, with_true_gap
    from gpuseq.reads.primers import Primers, prepared
    from gpuseq.reads.raw import RawReads

    centers = list(read_strings(files.centers, None, "center"))
    if not centers:
        raise InputError(f"{name_of(files.centers)} has no centers")
    entries, strands = zip(*centers, strict=True)
    alphabet = entries[0].alphabet
    if alphabet != "dna" and (files.orient or files.primers):
        raise InputError(f"--orient and --primers are for DNA, but {files.centers} holds bits")
    primers = Primers.parse(files.primers) if files.primers else None
    if primers:
        strands = tuple(primers.off_strands(strands))
    if len({len(strand) for strand in strands}) > 1 or not 0 < len(strands[0]) <= limits.BLOCKS:
        raise InputError(f"the centers of {files.centers} must all have one length, from 1 to {limits.BLOCKS:,}")

    last_separator: list[int] = []
    raw = RawReads(files.reads, alphabet, len(strands[0]), primers)
    clusters = list(clusters_of(iter(raw), raw.name, files.label, last_separator.append))
    if raw.counts.set_aside:  # such reads have kept their clusters' places, as reads without letters
        clusters = [Cluster(label, [read for read in reads if len(read)]) for label, reads in clusters]
    if last_separator and len(clusters) == len(strands) - 1:
        clusters.append(Cluster(None, []))
    reads = _in_order(clusters, [entry.name for entry in entries], files.label)
    if primers:
        primers = primers.fitted([cluster.reads for cluster in clusters[:SAMPLE]], len(strands[0]))
    if len(reads) != len(strands):  # the likeliest cause first
        judge = Judge(name_of(files.reads), alphabet)
        for cluster in clusters[:SAMPLE]:
            judge.see(Cluster(cluster.label, prepared(cluster.reads[:SAMPLE], primers, False)))
        judge.check()
    if len(reads) != len(strands):
        raise InputError(
            f"{name_of(files.reads)} has {len(reads):,} clusters, but {files.centers} has {len(strands):,} centers "
            f"(the last on line {entries[-1].line}): they must pair up, with a line of '=' even for an empty cluster"
        )
    orient = files.orient or (alphabet == "dna" and any(map(_has_reversed_reads, reads, strands)))
    if primers or orient:
        reads = [prepared(traces, primers, orient, strand) for traces, strand in zip(reads, strands, strict=True)]
    if raw.counts.pairs_with_gap:
        reads = [
            [with_true_gap(read, strand) for read in traces] for traces, strand in zip(reads, strands, strict=True)
        ]
    if alphabet == "dna":
        reads = whole_reads(reads, strands, raw.counts, raw.name)
    if raw.counts.eventful:
        tell_once(f"{raw.name}: {raw.counts.summary()}")
    if raw.counts.set_aside > 3 * sum(map(len, reads)):
        raise InputError(
            f"{raw.name}: most reads hold no whole strand of {len(strands[0])} letters: are these the right centers, "
            "and do they need --primers?"
        )
    return Dataset(files, alphabet, np.stack(strands), reads, raw.counts)


def _has_reversed_reads(reads: list[Array], strand: Array) -> bool:
    return any(runs_against(read.tobytes(), strand.tobytes()) for read in reads)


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
