"""From unordered reads, perhaps with primers, to clusters."""

import itertools
import os
import statistics
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from gpuseq.dna_storage.similarity import Group, group_reads
from gpuseq.errors import InputError, check_choice
from gpuseq.files.letters import parse_symbols, reverse_complement
from gpuseq.files.text import name_of
from gpuseq.model import limits
from gpuseq.model.code import ALPHABETS
from gpuseq.reads.clusters import Cluster
from gpuseq.reads.primers import Primers
from gpuseq.reads.resemblance import turned
from gpuseq.reads.sequences import read_records
from gpuseq.support.arrays import Array
from gpuseq.support.machine import usable_cores
from gpuseq.support.notes import Note, Progress, log_note, no_progress

SAMPLE = 300  # reads that show where the primers end


def cluster(
    reads: str | os.PathLike[str] | Iterable[Any],
    *,
    orient: bool = False,
    primers: str | None = None,
    alphabet: str = "dna",
    threads: int | None = None,
    note: Note = log_note,
    progress: Progress = no_progress,
) -> list[list[Array]]:
    """Group reads by their letters, as `gpuseq cluster` does. A read that resembles no other is a cluster of its own.

    Args:
        reads: A file of reads; or the reads, each as text or as an array of symbols.
        orient: Turn the reads of a cluster so that all run one way: as the primers say, or else as most of them do.
        primers: "FRONT,BACK", to be cut off.
        alphabet: "dna" or "bits".
        threads: By default, all cores that may be used.
        note: Gets remarks.
        progress: Gets what is being done, how much of it is done, and of how much.

    Returns:
        The clusters, in the order of their first reads.

    >>> [len(own) for own in cluster(["ACGGTCATTGCAGGATCCTA", "TTTAGCGACCAGTAGAGCAT", "ACGGTCATTGCAGGATCTA"])]
    [2, 1]
    """
    check_choice("alphabet", alphabet, ALPHABETS)
    if (orient or primers) and alphabet != "dna":
        raise InputError("--primers and --orient are for DNA")
    parsed = Primers.parse(primers) if primers else None
    given = all_reads(reads, alphabet, progress)
    inner = list(without_primers(given, parsed, None, progress)) if parsed else given
    groups = group_reads(inner, alphabet, threads or usable_cores(), progress)
    if not orient and sum(any(group.reversed) for group in groups) > len(groups) / 100:
        note("warning: some reads are reverse-complemented, and stay so in their clusters: give --orient")
    alone = sum(len(group.members) == 1 for group in groups)
    note(f"{len(given):,} reads make {len(groups):,} clusters; {alone:,} of these are a single read")
    arranged = (aligned(inner, group) if orient else [inner[index] for index in group.members] for group in groups)
    return [[np.frombuffer(read, np.uint8) for read in own] for own in arranged]


def similar_reads(
    file: str, alphabet: str, primers: Primers | None, length: int, threads: int | None
) -> Iterator[Cluster]:
    """For `decode`: the reads as they are in the file, with their primers and in either orientation."""
    given = all_reads(file, alphabet, no_progress)
    inner = list(without_primers(given, primers, length, no_progress)) if primers else given
    for group in group_reads(inner, alphabet, threads or usable_cores()):
        yield Cluster(None, [np.frombuffer(given[index], np.uint8) for index in group.members])


def aligned(reads: Sequence[bytes], group: Group) -> list[bytes]:
    """A group's reads, turned to run as most of them do."""
    most = 2 * sum(group.reversed) > len(group.members)
    return [reads[index] if way == most else turned(reads[index]) for index, way in zip(*group, strict=True)]


def file_reads(path: str | os.PathLike[str], alphabet: str) -> Iterator[bytes]:
    """Names and lines of '=' are ignored."""
    records = read_records(os.fspath(path), alphabet)
    return (record.symbols.tobytes() for record in records if record.symbols is not None)


def all_reads(given: str | os.PathLike[str] | Iterable[Any], alphabet: str, progress: Progress) -> list[bytes]:
    def symbols(read: Any) -> bytes:
        if isinstance(read, str):
            return parse_symbols(read, alphabet, "a read").tobytes()
        if np.ndim(read) != 1 or not np.isin(read, range(5 if alphabet == "dna" else 2)).all():
            raise InputError("a read must be text, or a one-dimensional array of symbols")
        return np.asarray(read, np.uint8).tobytes()

    named = isinstance(given, str | os.PathLike)
    source = file_reads(given, alphabet) if isinstance(given, str | os.PathLike) else map(symbols, given)
    name, reads, letters = name_of(str(given)) if named else "the list", list[bytes](), 0
    while some := list(itertools.islice(source, 256)):
        reads += filter(None, some)
        letters += sum(map(len, some))
        progress("reading", len(reads), None)
        if len(reads) > limits.UNORDERED_READS or letters > limits.UNORDERED_LETTERS:
            raise InputError(
                f"{name} is past the limit of {limits.UNORDERED_READS:,} reads or {limits.UNORDERED_LETTERS:,} "
                "letters that are clustered at once"
            )
    if named and not reads:
        raise InputError(f"{name} has no reads")
    return reads


def without_primers(
    reads: Sequence[bytes], primers: Primers, length: int | None, progress: Progress
) -> Iterator[bytes]:
    """Each turned as its primers say. `length` is that of a strand between them, if it is known."""
    sample = [np.frombuffer(read, np.uint8) for read in reads[:: len(reads) // SAMPLE + 1]]
    if sample:
        primers = primers.fitted([[read] for read in sample], length or _inner_length(sample, primers))
    for index, read in enumerate(reads):
        if index % 1024 == 0:
            progress("cutting primers", index, len(reads))
        yield primers.cut_either_way(np.frombuffer(read, np.uint8)).tobytes()


def _inner_length(sample: list[Array], primers: Primers) -> int:
    """By the reads whose primers are whole, or else by where their best matches end."""
    ways = [(read, reverse_complement(read)) for read in sample]
    clear = [len(cut.read) for pair in ways for way in pair if (cut := primers.clear_cut(way))]
    if 4 * len(clear) > len(sample):
        return statistics.median_low(clear)
    return statistics.median_low(max(map(primers.likeliest_ends, pair))[1] for pair in ways)
