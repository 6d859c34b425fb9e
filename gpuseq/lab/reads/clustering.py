"""`cluster`: from unordered reads, in files or in a list, to clusters."""

import os
from collections.abc import Iterable
from typing import Any

import numpy as np

from gpuseq.errors import InputError, check_choice, check_range
from gpuseq.files.letters import parse_symbols
from gpuseq.lab.reads.formats.folders import read_files
from gpuseq.lab.reads.pipeline import Reads, by_letters, clusters_in, held, without_primers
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
        reads: A file or folder of raw reads, or a list of `Path`s; or trimmed reads, as text or arrays of symbols.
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
    ends = checked(primers, alphabet, length)
    if not isinstance(given, list) or (given and all(isinstance(name, os.PathLike) for name in given)):
        return cluster_files(Reads(read_files(given), alphabet, length, ends, progress=progress), threads, note)
    strands = held(filter(None, (symbols_of(read, alphabet).tobytes() for read in given)), "the list")
    if ends and strands:
        strands = without_primers(strands, ends, length, progress)
    found = by_letters(strands, alphabet, threads, progress)
    return _described(list(found), note)


def cluster_files(reads: Reads, threads: int | None, note: Note) -> list[list[Array]]:
    """Do as `cluster` does for files of raw reads."""
    with announcing(note):
        clusters = [cluster.reads for cluster in clusters_in(reads, "similarity", threads=threads)]
    if not clusters:
        raise InputError(f"{reads.name} has no reads of whole strands: {reads.counts.summary()}")
    if reads.counts.eventful:
        note(reads.counts.summary())
    return _described(clusters, note)


def checked(primers: str | None, alphabet: str, length: int | None, orient: bool = False) -> Primers | None:
    """Check the options of `cluster`, and return its primers."""
    check_choice("alphabet", alphabet, ALPHABETS)
    check_range("length", 1 if length is None else length, 1, limits.BLOCKS)
    return primers_for(primers, alphabet, orient)


def _described(clusters: list[list[Array]], note: Note) -> list[list[Array]]:
    sizes = list(map(len, clusters))
    note(f"{sum(sizes):,} reads make {len(sizes):,} clusters; {sizes.count(1):,} of these are a single read")
    return clusters


def symbols_of(read: Any, alphabet: str) -> Array:
    """Check a read that a program gave as text or as an array."""
    if isinstance(read, str):
        return parse_symbols(read, alphabet, "a read")
    if np.ndim(read) != 1 or not np.isin(read, range(5 if alphabet == "dna" else 2)).all():
        raise InputError("a read must be text, or a one-dimensional array of symbols")
    return np.asarray(read, np.uint8)
