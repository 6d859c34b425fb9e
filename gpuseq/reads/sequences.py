"""The records of a file of messages, strands or reads: plain lines, FASTA, FASTQ, SAM or BAM.

FASTA and FASTQ are parsed here. dnaio refuses wrapped FASTQ, and pysam's reader names no line in its errors, has no
limit on a record's size, and takes none of the encodings of `text`. SAM and BAM are pysam's.
"""

import itertools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpuseq.errors import InputError, check_choice
from gpuseq.files.letters import symbol_bytes
from gpuseq.files.text import LONGEST_LINE, SPACING, lines_of, name_of, opened
from gpuseq.model.code import ALPHABETS, UNKNOWN
from gpuseq.reads import sam
from gpuseq.support.arrays import Array

_Lines = Iterator[tuple[int, str]]
_Parse = Callable[[int, str], bytes]
_Found = Iterator[tuple[int, str | None, bytes | None]]


class Record(NamedTuple):
    line: int
    """Where it starts; in a BAM file, its number."""
    name: str | None
    symbols: Array | None
    """uint8; None for a line of '=' between clusters."""
    alphabet: str


def read_records(path: Path | str, alphabet: str | None) -> Iterator[Record]:
    """The content decides the format. Without an `alphabet`, the first symbol decides that."""
    if alphabet is not None:
        check_choice("alphabet", alphabet, ALPHABETS)
    file = name_of(path)

    def parse(number: int, text: str) -> bytes:
        nonlocal alphabet
        if alphabet is None and text:
            alphabet = "bits" if text[0] in "01" else "dna"
        try:
            return symbol_bytes(text, alphabet or "dna")
        except ValueError as error:
            raise InputError(f"{file}, line {number}: {error}") from None

    with opened(path) as raw:
        found: _Found
        if raw.peek(4).startswith(sam.BAM_SIGNATURE):
            found = ((number, name, parse(number, letters)) for number, name, letters in sam.bam_reads(path, raw))
        else:
            lines = ((number, line.strip()) for number, line in lines_of(raw, file))
            if (first := next((pair for pair in lines if pair[1]), None)) is None:
                return
            reader = _sam if sam.starts_sam(first[1]) else {">": _fasta, "@": _fastq}.get(first[1][0], _plain)
            found = reader(itertools.chain([first], lines), parse, file)
        for number, name, symbols in found:
            yield Record(number, name, None if symbols is None else np.frombuffer(symbols, np.uint8), alphabet or "dna")


def _plain(lines: _Lines, parse: _Parse, file: str) -> _Found:
    for number, line in lines:
        if line.strip(SPACING):
            yield number, None, parse(number, line) if line.strip("=" + SPACING) else None


def _sam(lines: _Lines, parse: _Parse, file: str) -> _Found:
    return ((number, name, parse(number, letters)) for number, name, letters in sam.sam_reads(lines, file))


def _fasta(lines: _Lines, parse: _Parse, file: str) -> _Found:
    (start, name), symbols = next(lines), bytearray()
    for number, line in itertools.chain(lines, [(0, ">")]):
        if line.startswith(">"):
            yield start, name[1:].strip(), bytes(symbols)
            start, name, symbols = number, line, bytearray()
        else:
            _extend(symbols, parse(number, line), start, file)


def _fastq(lines: _Lines, parse: _Parse, file: str) -> _Found:
    """Letters and qualities may be wrapped. A line of qualities may start with @ or +, so they are counted."""
    for start, name in lines:
        if not name:
            continue
        symbols, letters, marks, line = bytearray(), 0, 0, ""
        for number, line in lines:
            if line.startswith(("+", "@")) or not name.startswith("@"):
                break
            _extend(symbols, parse(number, line), start, file)
            letters += len(line)
        while marks < letters and (more := next(lines, None)):
            marks += len(more[1])
        if not name.startswith("@") or not line.startswith("+") or marks != letters:
            raise InputError(f"{file}, line {start}: a FASTQ record is @name, letters, +, and as many quality marks")
        yield start, name[1:].strip(), bytes(symbols)


def _extend(symbols: bytearray, more: bytes, start: int, file: str) -> None:
    symbols += more
    if len(symbols) > LONGEST_LINE:
        raise InputError(f"{file}, line {start}: this record is longer than {LONGEST_LINE:,} letters")


def read_strings(path: Path | str, alphabet: str | None, what: str) -> Iterator[tuple[Record, Array]]:
    """Messages or centers: all of one length, with no unknown letters."""
    length = None
    for record in read_records(path, alphabet):
        where = f"{name_of(path)}, line {record.line}"
        if record.symbols is None:
            raise InputError(f"{where}: a file of {what}s has no lines of '='; is this the file of reads?")
        length = len(record.symbols) if length is None else length
        if len(record.symbols) != length:
            raise InputError(f"{where}: this {what} has {len(record.symbols)} symbols, but the first has {length}")
        if UNKNOWN in record.symbols:
            raise InputError(f"{where}: a {what} cannot have an unknown letter, such as N")
        yield record, record.symbols
