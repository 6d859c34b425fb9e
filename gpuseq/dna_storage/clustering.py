"""From unordered reads, perhaps with primers, to clusters."""

import itertools
import os
import statistics
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from gpuseq.dna_storage.similarity import Group, group_reads
from gpuseq.errors import InputError, check_choice, check_range
from gpuseq.files.letters import parse_symbols, reverse_complement
from gpuseq.model import limits
from gpuseq.model.code import ALPHABETS
from gpuseq.reads.clusters import Cluster
from gpuseq.reads.counts import ReadCounts
from gpuseq.reads.folders import Paths
from gpuseq.reads.fragments import shortest_whole
from gpuseq.reads.primers import Primers
from gpuseq.reads.raw import RawReads
from gpuseq.reads.resemblance import turned
from gpuseq.support.arrays import Array
from gpuseq.support.machine import usable_cores
from gpuseq.support.notes import Note, Progress, announcing, log_note, no_progress

SAMPLE = 300  # reads that show where the primers end


def cluster(
    reads: str | os.PathLike[str] | Iterable[Any],
    *,
    orient: bool = False,
    primers: str | None = None,
    alphabet: str = "dna",
    length: int | None = None,
    threads: int | None = None,
    note: Note = log_note,
    progress: Progress = no_progress,
) -> list[list[Array]]:
    """Group reads by their letters, as `gpuseq cluster` does. A read that resembles no other is a cluster of its own.

    Args:
        reads: A file or folder of raw reads, or a list of `Path`s; or trimmed reads, as text or arrays of symbols.
        orient: Has no effect, for the reads of a cluster are always turned to run one way.
        primers: "FRONT,BACK", to be cut off.
        alphabet: "dna" or "bits".
        length: The letters of a strand without its primers. Raw reads need it if no primer or adapter shows it.
        threads: By default, all cores that may be used.
        note: Gets remarks.
        progress: Gets what is being done, how much of it is done, and of how much.

    Returns:
        The clusters, in the order of their first reads.

    >>> [len(reads) for reads in cluster(["ACGGTCATTGCAGGATCCTA", "TTTAGCGACCAGTAGAGCAT", "ACGGTCATTGCAGGATCTA"])]
    [2, 1]
    """
    given = reads if isinstance(reads, str | os.PathLike) else list(reads)
    if not isinstance(given, list) or (given and all(isinstance(name, os.PathLike) for name in given)):
        return cluster_files(given, ReadCounts(), orient, primers, alphabet, length, threads, note, progress)
    parsed = _checked_primers(primers, orient, alphabet, length)
    inner = _held((_symbols(read, alphabet) for read in given), "the list", progress)
    inner = list(without_primers(inner, parsed, length, progress)) if parsed else inner
    return _clusters(inner, alphabet, threads, note, progress)


def cluster_files(
    paths: Paths,
    counts: ReadCounts,
    orient: bool,
    primers: str | None,
    alphabet: str,
    length: int | None,
    threads: int | None,
    note: Note,
    progress: Progress,
) -> list[list[Array]]:
    """Do as `cluster` does for files of raw reads, and add to `counts` what became of the reads."""
    parsed = _checked_primers(primers, orient, alphabet, length)
    with announcing(note):
        raw = RawReads(paths, alphabet, length, parsed)
        raw.counts = counts
        inner = _strands_of(raw, progress)
    inner = list(without_primers(inner, parsed, length, progress)) if parsed else inner
    if alphabet == "dna" and inner:
        lengths = _sample_lengths(inner)
        usual = length or statistics.median_high(lengths)
        # Strands of several lengths make several peaks, whereas fragments have lengths of all kinds.
        if (
            length
            or max(Counter(size for size in lengths if size < 0.9 * usual).values(), default=0) < len(lengths) / 50
        ):
            shortest, before = shortest_whole(lengths, usual), len(inner)
            inner = [read for read in inner if len(read) >= shortest]
            counts.fragments += before - len(inner)
    if counts.eventful:
        note(counts.summary())
    return _clusters(inner, alphabet, threads, note, progress)


def _checked_primers(primers: str | None, orient: bool, alphabet: str, length: int | None) -> Primers | None:
    """Check the options of `cluster`, and return its primers."""
    check_choice("alphabet", alphabet, ALPHABETS)
    check_range("length", 1 if length is None else length, 1, limits.BLOCKS)
    if (orient or primers) and alphabet != "dna":
        raise InputError("--primers and --orient are for DNA")
    return Primers.parse(primers) if primers else None


def _clusters(
    reads: list[bytes], alphabet: str, threads: int | None, note: Note, progress: Progress
) -> list[list[Array]]:
    groups = group_reads(reads, alphabet, threads or usable_cores(), progress)
    alone = sum(len(group.members) == 1 for group in groups)
    note(f"{len(reads):,} reads make {len(groups):,} clusters; {alone:,} of these are a single read")
    arranged = (aligned(reads, group) for group in groups)
    return [[np.frombuffer(read, np.uint8) for read in members] for members in arranged]


def similar_reads(
    raw: RawReads, alphabet: str, primers: Primers | None, length: int, threads: int | None
) -> Iterator[Cluster]:
    """Yield clusters for `decode`, whose reads keep their primers and their orientation."""
    given = _strands_of(raw, no_progress)
    inner = list(without_primers(given, primers, length, no_progress)) if primers else given
    if alphabet == "dna":  # a fragment would otherwise be a cluster of its own
        shortest = shortest_whole(_sample_lengths(inner), length)
        whole = [index for index, read in enumerate(inner) if len(read) >= shortest]
        raw.counts.fragments += len(inner) - len(whole)
        given, inner = [given[index] for index in whole], [inner[index] for index in whole]
    for group in group_reads(inner, alphabet, threads or usable_cores()):
        yield Cluster(None, [np.frombuffer(given[index], np.uint8) for index in group.members])


def aligned(reads: Sequence[bytes], group: Group) -> list[bytes]:
    """Return a group's reads, turned to run as most of them do."""
    most = 2 * sum(group.reversed) > len(group.members)
    return [reads[index] if way == most else turned(reads[index]) for index, way in zip(*group, strict=True)]


def _sample_lengths(reads: Sequence[bytes]) -> list[int]:
    return [len(read) for read in reads[:: len(reads) // 10_000 + 1]]


def _symbols(read: Any, alphabet: str) -> bytes:
    if isinstance(read, str):
        return parse_symbols(read, alphabet, "a read").tobytes()
    if np.ndim(read) != 1 or not np.isin(read, range(5 if alphabet == "dna" else 2)).all():
        raise InputError("a read must be text, or a one-dimensional array of symbols")
    return np.asarray(read, np.uint8).tobytes()


def _strands_of(raw: RawReads, progress: Progress) -> list[bytes]:
    """Return the letters of all reads, ignoring names and lines of '='."""
    reads = _held((record.symbols.tobytes() for record in raw if record.symbols is not None), raw.name, progress)
    if not reads:
        raise InputError(
            f"{raw.name} has no reads" + f" of whole strands: {raw.counts.summary()}" * raw.counts.eventful
        )
    return reads


def _held(source: Iterator[bytes], name: str, progress: Progress) -> list[bytes]:
    """Collect the reads that have any letters, up to the limit of what is held in memory."""
    reads, letters = list[bytes](), 0
    while batch := list(itertools.islice(source, 256)):
        reads += filter(None, batch)
        letters += sum(map(len, batch))
        progress("reading", len(reads), None)
        if len(reads) > limits.UNORDERED_READS or letters > limits.UNORDERED_LETTERS:
            raise InputError(
                f"{name} is past the limit of {limits.UNORDERED_READS:,} reads or {limits.UNORDERED_LETTERS:,} "
                "letters that are clustered at once"
            )
    return reads


def without_primers(
    reads: Sequence[bytes], primers: Primers, length: int | None, progress: Progress
) -> Iterator[bytes]:
    """Yield each read without its primers, turned as they say. `length` is that of a strand, if it is known."""
    sample = [np.frombuffer(read, np.uint8) for read in reads[:: len(reads) // SAMPLE + 1]]
    if sample:
        primers = primers.fitted([[read] for read in sample], length or _inner_length(sample, primers))
    for index, read in enumerate(reads):
        if index % 1024 == 0:
            progress("cutting primers", index, len(reads))
        yield primers.cut_either_way(np.frombuffer(read, np.uint8)).tobytes()


def _inner_length(sample: list[Array], primers: Primers) -> int:
    """Return the usual length between whole primers, or if few are whole, between their best matches."""
    ways = [(read, reverse_complement(read)) for read in sample]
    clear = [len(cut.read) for pair in ways for way in pair if (cut := primers.clear_cut(way))]
    if 4 * len(clear) > len(sample):
        return statistics.median_low(clear)
    return statistics.median_low(max(map(primers.likeliest_ends, pair))[1] for pair in ways)
