"""Grouping a file's reads into clusters: by lines of '=', or by the labels in their names."""

import itertools
import re
import sqlite3
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from typing import NamedTuple

import numpy as np

from gpuseq.errors import InputError, RunError
from gpuseq.lab.reads.formats.sequences import Record
from gpuseq.model import limits
from gpuseq.support.arrays import Array

LARGEST_FIRST_CLUSTER = 10_000  # A file's first line of '=' must come within this many records.
NAMED_CLUSTER = re.compile(r"cluster(?:_?id)?(?:[=:]([^\s;,|]+)|[_ -]?(\d+))", re.IGNORECASE)
WAY_OUT = (
    "give --label REGEX to find the cluster in a name, or --group none to decode each read on its own; "
    "if the names tell nothing, --group similarity (or `gpuseq cluster`) groups reads by their letters"
)
_TABLES = """
    CREATE TABLE reads (label TEXT, symbols BLOB);
    CREATE INDEX reads_by_label ON reads (label);
    CREATE TABLE labels (label TEXT UNIQUE);
    CREATE TRIGGER note_label AFTER INSERT ON reads BEGIN INSERT OR IGNORE INTO labels VALUES (new.label); END;
"""


class Cluster(NamedTuple):
    label: str | None
    reads: list[Array]


def cluster_of(label: str | None, reads: list[Array]) -> Cluster:
    """Make a cluster, without the reads that were set aside and have only kept its place."""
    return Cluster(label, [read for read in reads if len(read)])


def label_of(name: str, pattern: str | None = None) -> str | None:
    """Return the cluster in a read's name: by `pattern`, or after the word "cluster", or before the read's number.

    >>> [label_of(name) for name in ("r7 cluster=12", "cluster_12_read_7", "strand12_7", "strand12/7 len=110", "12")]
    ['12', '12', 'strand12', 'strand12', '12']
    """
    if pattern is not None:
        found = re.search(pattern, name)
        return found and found[found.re.groups and 1]
    if found := NAMED_CLUSTER.search(name):
        return found[1] or found[2]
    word = name.split()[0] if name else ""
    return re.sub(r"(?<=.)[_/.:|-](?:(?:read|trace|copy)[_-]?|r)?\d+$", "", word, flags=re.IGNORECASE)


def clusters_of(
    records: Iterator[Record], file: str, label: str | None, on_last_separator: Callable[[int], None]
) -> Iterator[Cluster]:
    """Group records in the order of the file. A last separator opens no cluster; `on_last_separator` gets its line."""
    try:
        re.compile(label or "")
    except (re.error, OverflowError, RecursionError) as error:
        raise InputError(f"label {label!r} is not a regular expression: {error}") from None
    head: list[Record] = []
    for record in itertools.islice(records, LARGEST_FIRST_CLUSTER + 1):
        head.append(record)
        if record.name is not None or record.symbols is None:
            break
    every = itertools.chain(head, records)
    if head and head[0].name is not None:
        yield from _by_label(every, label, file)
    elif head and head[-1].symbols is None:
        yield from _by_separator(every, on_last_separator, file)
    else:
        for record in every:
            if record.symbols is None:
                raise InputError(f"{file}, line {record.line}: the first '=' comes this late: put one on line 1")
            yield cluster_of(None, [record.symbols])


def _grown(size: int, record: Record, file: str, remedy: str) -> int:
    """Add a read to the size of a cluster, and check the limit. A long read counts as several."""
    if (size := size + 1 + len(record.letters) // limits.LETTERS_OF_A_READ) > limits.CLUSTER_READS:
        raise InputError(
            f"{file}, line {record.line}: this cluster is past the limit of {limits.CLUSTER_READS:,} reads "
            f"(of up to {limits.LETTERS_OF_A_READ:,} letters): {remedy}"
        )
    return size


def _by_separator(records: Iterable[Record], on_last_separator: Callable[[int], None], file: str) -> Iterator[Cluster]:
    reads: list[Array] = []
    opened = size = empty = 0
    for record in records:
        if record.symbols is not None:
            reads.append(record.symbols)
            size = _grown(size, record, file, "put a line of '=' before each strand's reads")
            continue
        if (empty := 0 if reads else empty + 1) > limits.EMPTY_CLUSTERS:
            raise InputError(f"{file}, line {record.line}: over {limits.EMPTY_CLUSTERS:,} empty clusters in a row")
        if opened or reads:
            yield cluster_of(None, reads)
        reads, opened, size = [], record.line, 0
    if reads:
        yield cluster_of(None, reads)
    else:
        on_last_separator(opened)


def _by_label(records: Iterable[Record], pattern: str | None, file: str) -> Iterator[Cluster]:
    """Group reads by their labels. They may lie anywhere in the file, so they are sorted in a temporary database."""

    def rows() -> Iterator[tuple[str, bytes]]:
        sizes = [0] * 2**18  # Labels that share a hash share a count, which keeps memory flat.
        for record in records:
            if record.name is None or record.symbols is None:
                raise InputError(f"{file}: some files have named reads and others do not: give one kind at a time")
            if (label := label_of(record.name, pattern)) is None:
                raise InputError(
                    f"{file}, line {record.line}: the name {record.name!r} does not match --label {pattern}"
                )
            slot = zlib.crc32(label.encode()) % len(sizes)
            sizes[slot] = _grown(sizes[slot], record, file, f"all have the label {label!r}; {WAY_OUT}")
            yield label, record.symbols.tobytes()

    # Each step gives a few rows, found by the index. A sort of the whole table would not hear signals.
    firsts = "SELECT label FROM labels ORDER BY rowid"
    members = "SELECT symbols FROM reads WHERE label = ? ORDER BY rowid"
    try:
        with closing(sqlite3.connect("")) as database:
            database.executescript(_TABLES)
            database.executemany("INSERT INTO reads VALUES (?, ?)", rows())
            for (label,) in database.execute(firsts):
                yield cluster_of(label, [np.frombuffer(row[0], np.uint8) for row in database.execute(members, [label])])
    except sqlite3.Error as error:
        raise RunError(f"cannot sort the reads of {file} in the folder for temporary files (TMPDIR): {error}") from None
