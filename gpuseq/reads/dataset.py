"""Recorded strands with their clusters of reads."""

import hashlib
import re
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gpuseq.errors import InputError
from gpuseq.files.letters import reverse_complement
from gpuseq.model import limits
from gpuseq.reads.counts import ReadCounts
from gpuseq.reads.formats.folders import read_files
from gpuseq.reads.formats.sequences import read_strings
from gpuseq.reads.grouping.labels import Cluster, label_of
from gpuseq.reads.grouping.resemblance import Judge, is_nearer_turned, runs_against
from gpuseq.reads.pipeline import Reads, clusters_in
from gpuseq.reads.trimming.fragments import whole_reads, with_true_gap
from gpuseq.reads.trimming.primers import primers_for
from gpuseq.support.arrays import Array
from gpuseq.support.notes import tell_once
from gpuseq.support.text import name_of

SAMPLE = 200  # clusters that show whether the labels are of any use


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
    centers = list(read_strings(files.centers, None, "center"))
    if not centers:
        raise InputError(f"{name_of(files.centers)} has no centers")
    entries, strands = zip(*centers, strict=True)
    alphabet = entries[0].alphabet
    primers = primers_for(files.primers, alphabet, files.orient)
    if primers:
        strands = tuple(primers.off_strands(strands))
    if len({len(strand) for strand in strands}) > 1 or not 0 < len(strands[0]) <= limits.BLOCKS:
        raise InputError(f"the centers of {files.centers} must all have one length, from 1 to {limits.BLOCKS:,}")

    last_separator: list[int] = []
    raw = Reads(read_files(files.reads), alphabet, len(strands[0]), primers)
    clusters = list(clusters_in(raw, "label", files.label, on_last_separator=last_separator.append))
    if last_separator and len(clusters) == len(strands) - 1:
        clusters.append(Cluster(None, []))
    reads = _in_order(clusters, [entry.name for entry in entries], files.label)
    if len(reads) != len(strands):  # the likeliest cause first
        judge = Judge(name_of(files.reads), alphabet)
        for cluster in clusters[:SAMPLE]:
            judge.see(cluster)
        judge.check()
        raise InputError(
            f"{name_of(files.reads)} has {len(reads):,} clusters, but {files.centers} has {len(strands):,} centers "
            f"(the last on line {entries[-1].line}): they must pair up, with a line of '=' even for an empty cluster"
        )
    if files.orient or (alphabet == "dna" and any(map(_has_reversed_reads, reads, strands))):
        reads = list(map(_turned_like, reads, strands))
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


def _turned_like(reads: list[Array], strand: Array) -> list[Array]:
    return [reverse_complement(read) if is_nearer_turned(read.tobytes(), strand.tobytes()) else read for read in reads]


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
