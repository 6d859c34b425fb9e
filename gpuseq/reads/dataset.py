"""Recorded strands with their clusters of reads."""

import hashlib
import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpuseq.errors import InputError
from gpuseq.files.text import name_of
from gpuseq.model import limits
from gpuseq.reads.clusters import Cluster, label_of, read_clusters
from gpuseq.reads.sequences import read_strings
from gpuseq.support.arrays import Array
from gpuseq.support.notes import tell_once

SAMPLE = 200  # clusters that show where primers end, and which way reads run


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

    @cached_property
    def digest(self) -> str:
        """A hash of the letters, so the same however the files are named or saved."""
        digest = hashlib.sha256(f"{self.alphabet} {self.strands.shape}".encode() + self.strands.tobytes())
        for cluster in self.clusters:
            digest.update(b"=" + b"".join(read.tobytes() + b"\n" for read in cluster))
        return digest.hexdigest()[:32]


def load_dataset(files: DataFiles) -> Dataset:
    from gpuseq.reads.primers import Primers, prepared
    from gpuseq.reads.resemblance import Judge, resembles, turned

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
    clusters = list(read_clusters(files.reads, alphabet, files.label, last_separator.append))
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
    if primers or files.orient:
        reads = [prepared(own, primers, files.orient, strand) for own, strand in zip(reads, strands, strict=True)]
    if alphabet == "dna" and not files.orient:
        pairs = zip(reads[:SAMPLE], strands, strict=False)
        if any(resembles(turned(read.tobytes()), strand.tobytes()) and not resembles(read.tobytes(), strand.tobytes())
               for own, strand in pairs for read in own[:8] if len(read) >= max(len(strand) // 2, 40)):  # fmt: skip
            tell_once(f"warning: {name_of(files.reads)}: some reads are reverse-complemented: give --orient")
    return Dataset(files, alphabet, np.stack(strands), reads)


def _in_order(clusters: list[Cluster], names: list[str | None], pattern: str | None) -> list[list[Array]]:
    """Labelled clusters pair with the centers that their labels name, or else in the order of their numbers."""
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
