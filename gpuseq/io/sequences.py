"""Messages, strands and clusters of reads: as lines, FASTA or FASTQ.

The parsers are our own because errors must name their line, and text may come in any of the forms of `text`.
"""

import itertools
import re
import sqlite3
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpuseq.errors import InputError, RunError, check_choice
from gpuseq.io.text import name_of, read_lines
from gpuseq.model.code import ALPHABETS
from gpuseq.support.arrays import Array

UNKNOWN = 4  # the letter N
LARGEST_FIRST_CLUSTER = 10_000  # lines that are looked through for a separator
_INVALID = 255
_SPACING = " \t,;\u00a0"
_CODES = {"bits": {"0": 0, "1": 1}, "dna": {"A": 0, "C": 1, "G": 2, "T": 3, "U": 3, "N": UNKNOWN}}
_TABLES = {name: bytes(codes.get(chr(byte).upper(), _INVALID) for byte in range(256)) for name, codes in _CODES.items()}
_Lines = Iterator[tuple[int, str]]
_Parse = Callable[[int, str], Array]
_Found = Iterator[tuple[int, str | None, Array | None]]


class Entry(NamedTuple):
    line: int
    name: str | None
    symbols: Array | None
    """uint8; None for a separator."""
    alphabet: str


class Cluster(NamedTuple):
    label: str | None
    reads: list[Array]


def parse_symbols(text: str, alphabet: str, where: str) -> Array:
    """
    >>> parse_symbols("ac gU n", "dna", "here").tolist()
    [0, 1, 2, 3, 4]
    """
    codes = text.encode("latin-1", "replace").translate(_TABLES[alphabet], _SPACING.encode("latin-1"))
    if _INVALID in codes:
        wrong = next(letter for letter in text if letter not in _SPACING and letter.upper() not in _CODES[alphabet])
        hint = ": for DNA, give --alphabet dna" if alphabet == "bits" and wrong.upper() in _CODES["dna"] else ""
        raise InputError(f"{where}: {wrong!r} is not one of {', '.join(_CODES[alphabet])}{hint}")
    return np.frombuffer(codes, np.uint8)


def spell(symbols: Array, alphabet: str) -> str:
    """Values past the alphabet, and −1, become N for DNA and ? for bits."""
    letters = ALPHABETS[alphabet] + ("?" if alphabet == "bits" else "N")
    return np.frombuffer(letters.encode(), np.uint8)[symbols].tobytes().decode()


def read_entries(path: Path | str, alphabet: str | None) -> Iterator[Entry]:
    """Without an `alphabet`, the first symbol decides it."""
    if alphabet is not None:
        check_choice("alphabet", alphabet, ALPHABETS)
    lines = ((number, line.strip()) for number, line in read_lines(path))
    first = next((pair for pair in lines if pair[1]), None)
    if first is None:
        return

    def parse(number: int, text: str) -> Array:
        nonlocal alphabet
        if alphabet is None and text:
            alphabet = "bits" if text[0] in "01" else "dna"
        return parse_symbols(text, alphabet or "dna", f"{name_of(path)}, line {number}")

    rest = itertools.chain([first], lines)
    reader = {">": _fasta, "@": _fastq}.get(first[1][0], _plain)
    for number, name, symbols in reader(rest, parse, name_of(path)):
        yield Entry(number, name, symbols, alphabet or "dna")


def _plain(lines: _Lines, parse: _Parse, file: str) -> _Found:
    for number, line in lines:
        if line.strip(_SPACING):
            yield number, None, parse(number, line) if line.strip("=" + _SPACING) else None


def _fasta(lines: _Lines, parse: _Parse, file: str) -> _Found:
    start, name = next(lines)
    parts = [parse(start, "")]
    for number, line in itertools.chain(lines, [(0, ">")]):
        if line.startswith(">"):
            yield start, name[1:].strip(), np.concatenate(parts)
            start, name, parts = number, line, parts[:1]
        else:
            parts.append(parse(number, line))


def _fastq(lines: _Lines, parse: _Parse, file: str) -> _Found:
    for number, name in lines:
        if not name:
            continue
        letters, plus, quality = (next(lines, (0, ""))[1] for _ in range(3))
        if not name.startswith("@") or not plus.startswith("+") or len(quality) != len(letters):
            raise InputError(f"{file}, line {number}: a FASTQ record is @name, letters, +, and as many quality marks")
        yield number, name[1:].strip(), parse(number + 1, letters)


def read_strings(path: Path | str, alphabet: str | None, what: str) -> Iterator[tuple[Entry, Array]]:
    """Messages or centers: all of one length, with no unknown letters."""
    length = None
    for entry in read_entries(path, alphabet):
        where = f"{name_of(path)}, line {entry.line}"
        if entry.symbols is None:
            raise InputError(f"{where}: a file of {what}s has no lines of '='; is this the file of reads?")
        length = len(entry.symbols) if length is None else length
        if len(entry.symbols) != length:
            raise InputError(f"{where}: this {what} has {len(entry.symbols)} symbols, but the first has {length}")
        if UNKNOWN in entry.symbols:
            raise InputError(f"{where}: a {what} cannot have the unknown letter N")
        yield entry, entry.symbols


def label_of(name: str, pattern: str | None = None) -> str | None:
    """The cluster that a read's name gives: by `pattern`, or after the word "cluster", or before the read's own number.

    >>> [label_of(name) for name in ("r7 cluster=12", "cluster_12_read_7", "strand12_7", "strand12/7 len=110", "12")]
    ['12', '12', 'strand12', 'strand12', '12']
    """
    if pattern is not None:
        found = re.search(pattern, name)
        return found and found[found.re.groups and 1]
    if found := re.search(r"cluster(?:_?id)?(?:[=:]([^\s;,|]+)|[_ -]?(\d+))", name, re.IGNORECASE):
        return found[1] or found[2]
    word = name.split()[0] if name else ""
    return re.sub(r"(?<=.)[_/.:|-](?:(?:read|trace|copy)[_-]?|r)?\d+$", "", word, flags=re.IGNORECASE)


def read_clusters(
    path: Path | str, alphabet: str, label: str | None, on_last_separator: Callable[[int], None]
) -> Iterator[Cluster]:
    """In the order of the file. A last separator opens no cluster; `on_last_separator` gets its line."""
    try:
        re.compile(label or "")
    except re.error as error:
        raise InputError(f"label {label!r} is not a regular expression: {error}") from None
    entries = read_entries(path, alphabet)
    head: list[Entry] = []
    for entry in itertools.islice(entries, LARGEST_FIRST_CLUSTER + 1):
        head.append(entry)
        if entry.name is not None or entry.symbols is None:
            break
    every = itertools.chain(head, entries)
    if head and head[0].name is not None:
        yield from _by_label(every, label, name_of(path))
    elif head and head[-1].symbols is None:
        yield from _by_separator(every, on_last_separator)
    else:
        for entry in every:
            if entry.symbols is None:
                raise InputError(
                    f"{name_of(path)}, line {entry.line}: the first '=' comes this late: put one on line 1"
                )
            yield Cluster(None, [entry.symbols])


def _by_separator(entries: Iterable[Entry], on_last_separator: Callable[[int], None]) -> Iterator[Cluster]:
    reads: list[Array] = []
    opened = 0
    for entry in entries:
        if entry.symbols is not None:
            reads.append(entry.symbols)
            continue
        if opened or reads:
            yield Cluster(None, reads)
        reads, opened = [], entry.line
    if reads:
        yield Cluster(None, reads)
    else:
        on_last_separator(opened)


def _by_label(entries: Iterable[Entry], pattern: str | None, file: str) -> Iterator[Cluster]:
    """A cluster's reads may lie anywhere in the file, so they are sorted in a temporary database, not in memory."""

    def rows() -> Iterator[tuple[str, bytes]]:
        for entry in entries:
            assert entry.name is not None and entry.symbols is not None
            if (label := label_of(entry.name, pattern)) is None:
                raise InputError(f"{file}, line {entry.line}: the name {entry.name!r} does not match --label {pattern}")
            yield label, entry.symbols.tobytes()

    query = """SELECT label, symbols FROM reads JOIN (SELECT label, min(rowid) AS first FROM reads GROUP BY label)
               USING (label) ORDER BY first, reads.rowid"""
    try:
        with closing(sqlite3.connect("")) as database:
            database.execute("CREATE TABLE reads (label TEXT, symbols BLOB)")
            database.executemany("INSERT INTO reads VALUES (?, ?)", rows())
            for label, group in itertools.groupby(database.execute(query), key=lambda row: row[0]):
                yield Cluster(label, [np.frombuffer(symbols, np.uint8) for _, symbols in group if symbols])
    except sqlite3.Error as error:
        raise RunError(f"cannot sort the reads of {file} in the folder for temporary files (TMPDIR): {error}") from None
