"""`cluster`: from unordered reads, in files or in a list, to clusters."""

import os
from collections.abc import Iterable
from typing import Any

import numpy as np

from gpuseq.errors import InputError, check_choice, check_range
from gpuseq.files.letters import parse_symbols
from gpuseq.lab.reads.formats.folders import read_files
from gpuseq.lab.reads.formats.sequences import Record
from gpuseq.lab.reads.pipeline import Reads, clusters_in
from gpuseq.lab.reads.trimming.primers import Primers, primers_for
from gpuseq.model import limits
from gpuseq.model.code import ALPHABETS
from gpuseq.support.arrays import Array
from gpuseq.support.notes import Note, Progress, announcing, log_note, no_progress


def cluster(
    reads: str | os.PathLike[str] | Iterable[Any],
    *,
    primers: str | None = None,
    alphabet: str = "dna",
    length: int | None = None,
    threads: int | None = None,
    note: Note = log_note,
    progress: Progress = no_progress,
) -> list[list[Array]]:
    """Group reads by their letters, as `gpuseq cluster` does. A read that resembles no other is a cluster of its own.

    Args:
        reads: A file or folder of raw reads, or a list of `Path`s; or the reads, as text or arrays of symbols.
        primers: "FRONT,BACK", to be cut off.
        alphabet: "dna" or "bits".
        length: The letters of a strand without its primers. By default, strands may have any lengths.
        threads: By default, all cores that may be used.
        note: Gets remarks.
        progress: Gets what is being done, how much of it is done, and of how much.

    Returns:
        The clusters, in the order of their first reads.

    >>> [len(reads) for reads in cluster(["ACGGTCATTGCAGGATCCTA", "TTTAGCGACCAGTAGAGCAT", "ACGGTCATTGCAGGATCTA"])]
    [2, 1]
    """
    raw = reads_of(reads, alphabet, length, checked(primers, alphabet, length), progress)
    return clusters_by_letters(raw, threads, note) if raw else []


def reads_of(given: Any, alphabet: str, length: int | None, ends: Primers | None, progress: Progress) -> Reads | None:
    """Return the reads that a program gave: as files, as a list, or as a list of clusters. An empty list gives None."""
    items: list[Any] = [given] if isinstance(given, str | os.PathLike) else list(given)
    if not items:
        return None
    if isinstance(given, str) or all(isinstance(name, os.PathLike) for name in items):
        return Reads(read_files(items), alphabet, length, ends, progress=progress)
    if not any(isinstance(item, str) or (len(item) and isinstance(item[0], int | np.number)) for item in items):
        items = [*(read for reads in items for read in (None, *reads)), None]  # None stands for a line of '='.
    symbols = (None if read is None else _symbols_of(read, alphabet) for read in items)
    records = (Record(line, None, own, alphabet) for line, own in enumerate(symbols, 1))
    return Reads([], alphabet, length, ends, progress=progress, listed=records)


def clusters_by_letters(reads: Reads, threads: int | None, note: Note) -> list[list[Array]]:
    """Do as `cluster` does, and say what became of the reads."""
    with announcing(note):
        clusters = [cluster.reads for cluster in clusters_in(reads, "similarity", threads=threads)]
    if not clusters:
        raise InputError(f"{reads.name} has no reads of whole strands: {reads.counts.summary()}")
    if reads.counts.eventful:
        note(reads.counts.summary())
    sizes = list(map(len, clusters))
    note(f"{sum(sizes):,} reads make {len(sizes):,} clusters; {sizes.count(1):,} of these are a single read")
    return clusters


def checked(primers: str | None, alphabet: str, length: int | None, orient: bool = False) -> Primers | None:
    """Check the options of `cluster`, and return its primers."""
    check_choice("alphabet", alphabet, ALPHABETS)
    check_range("length", 1 if length is None else length, 1, limits.BLOCKS)
    return primers_for(primers, alphabet, orient)


def _symbols_of(read: Any, alphabet: str) -> Array:
    """Check a read that a program gave as text or as an array."""
    if isinstance(read, str):
        return parse_symbols(read, alphabet, "a read")
    if np.ndim(read) != 1 or not np.isin(read, range(5 if alphabet == "dna" else 2)).all():
        raise InputError("a read must be text, or a one-dimensional array of symbols")
    return np.asarray(read, np.uint8)
