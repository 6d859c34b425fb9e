"""The records of a file of messages, strands or reads: plain lines, FASTA, FASTQ, SAM, BAM or an order sheet.

FASTA and FASTQ are parsed here. dnaio refuses wrapped FASTQ, and pysam's reader names no line in its errors, has no
limit on a record's size, and takes none of the encodings of `text`. SAM and BAM are pysam's.
"""

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpuseq.errors import InputError, check_choice
from gpuseq.files.letters import IUPAC, symbol_bytes
from gpuseq.lab.reads.formats import sam, sheets
from gpuseq.model.code import ALPHABETS, UNKNOWN
from gpuseq.support.arrays import Array
from gpuseq.support.text import LONGEST_LINE, SPACING, CutFileError, lines_of, name_of, opened

HEAD_RECORDS, HEAD_LETTERS = 2000, 2**21  # This much of a file is looked at before any record is passed on.
NO_LETTERS = np.frombuffer(b"", np.uint8)
ZIP_SIGNATURE = b"PK\x03\x04"
_OTHER_FORMATS = {
    b"\x89HDF": "an HDF5 file: results go after -o, and a FAST5 file must be basecalled first",
    b"\x8bPOD": "a POD5 file of raw signal: basecall it first",
    b"CRAM\x03": "a CRAM file: convert it with `samtools fastq`",
    b"\xd0\xcf\x11\xe0": "an old Excel or Word file: save it as CSV or xlsx",
}
_Lines = Iterator[tuple[int, str]]
_Parse = Callable[[int, str], bytes]
_Found = Iterator[tuple[int, str | None, bytes | None, *tuple[Any, ...]]]  # Further fields of a `Record` may follow.


class Record(NamedTuple):
    line: int
    """Where it starts; in a BAM file, its number."""
    name: str | None
    symbols: Array | None
    """uint8; None for a line of '=' between clusters."""
    alphabet: str
    qualities: str | None = None
    """The quality marks of FASTQ, one for each letter."""
    mate: int = 0
    """1 or 2 if the flags of SAM say that the read is one of a pair."""
    failed: bool = False
    """The flags of SAM say that it failed quality control."""
    reads: int = 1
    """The reads of the file that it accounts for: 2 once mates are merged, and 0 for a read's further strands."""

    @property
    def letters(self) -> Array:
        """The symbols, of which a line of '=' has none."""
        return NO_LETTERS if self.symbols is None else self.symbols


def peeked(records: Iterator[Record], count: int = HEAD_RECORDS) -> tuple[list[Record], Iterator[Record]]:
    """Return the first records, and an iterator that still gives all of them."""
    head, letters = [], 0
    for record in records:
        head.append(record)
        letters += len(record.letters)
        if len(head) >= count or letters >= HEAD_LETTERS:
            break
    return head, itertools.chain(head, records)


def read_records(path: Path | str, alphabet: str | None, centers: bool = False) -> Iterator[Record]:
    """Yield a file's records. The content decides the format, and without an `alphabet` the first symbol does that.

    Of a file that holds each center before its reads, it yields the reads, or with `centers` those.
    """
    if alphabet is not None:
        check_choice("alphabet", alphabet, ALPHABETS)
    file, may_be_dna = name_of(path), alphabet != "bits"

    def parse(number: int, text: str) -> bytes:
        nonlocal alphabet
        if alphabet is None and text:
            alphabet = "bits" if text[0] in "01" else "dna"
        try:
            return symbol_bytes(text, alphabet or "dna")
        except ValueError as error:
            raise InputError(f"{file}, line {number}: {error}") from None

    with opened(path, sam.with_end_check) as raw:
        for signature, kind in _OTHER_FORMATS.items():
            if raw.peek(len(signature)).startswith(signature):
                raise InputError(f"{file} is {kind}")
        found: _Found
        if raw.peek(4).startswith(sam.BAM_SIGNATURE):
            found = _parsed(sam.bam_reads(path, raw), parse)
        elif raw.peek(4).startswith(ZIP_SIGNATURE):
            if not may_be_dna:
                raise InputError(f"{file} is a ZIP archive or a spreadsheet: unpack it, or save it as text")
            found = _parsed(sheets.workbook_strands(raw, file, not centers), parse)
        else:
            lines: _Lines = lines_of(raw, file)
            if (first := next((pair for pair in lines if pair[1].strip()), None)) is None:
                return
            lines, start = itertools.chain([first], lines), first[1].strip()
            reader = _sam if sam.starts_sam(start) else {">": _fasta, "@": _fastq}.get(start[0], _plain)
            if reader is _plain and may_be_dna:
                lines, reader = _without_stars(lines, centers), partial(_plain_or_sheet, are_reads=not centers)
            else:
                lines = ((number, line.strip()) for number, line in lines)
            found = reader(lines, parse, file)
        for number, name, symbols, *further in found:
            array = None if symbols is None else np.frombuffer(symbols, np.uint8)
            yield Record(number, name, array, alphabet or "dna", *further)


def _without_stars(lines: _Lines, centers: bool) -> _Lines:
    """If a line of '*' follows each center, and then its reads, keep either the centers, or the reads after a '='."""
    head = list(itertools.islice(lines, 2))
    lines = itertools.chain(head, lines)
    if len(head) < 2 or set(head[1][1].strip()) != {"*"}:
        return lines
    pairs = itertools.pairwise(itertools.chain((pair for pair in lines if pair[1].strip()), [(0, "")]))
    marked = ((pair, set(after.strip()) == {"*"}) for pair, (_, after) in pairs if set(pair[1].strip()) != {"*"})
    if centers:
        return (pair for pair, is_center in marked if is_center)
    return ((number, "=" if is_center else line) for (number, line), is_center in marked)


def _plain_or_sheet(lines: _Lines, parse: _Parse, file: str, are_reads: bool) -> _Found:
    """Read an order sheet if the first line is no string of symbols, and a column of strands follows."""
    head = list(itertools.islice(lines, 1))
    if not _is_plain(head[0][1]):
        head += itertools.islice(lines, sheets.HEAD_ROWS)
        if delimiter := sheets.delimiter_of([line for _, line in head]):
            return _parsed(sheets.text_strands(itertools.chain(head, lines), delimiter, file, are_reads), parse)
        if sheets.is_header(head[0][1]):
            raise InputError(f"{file}: line {head[0][0]} is a table's header, but no column of strands follows it")
    return _plain(((number, line.strip()) for number, line in itertools.chain(head, lines)), parse, file)


def _is_plain(line: str) -> bool:
    letters = set(line.strip().upper()) - set(SPACING)
    return bool(letters) and any(letters <= set(allowed) for allowed in ("=", "01", IUPAC))


def _parsed(entries: sheets.Strands | sam.Reads, parse: _Parse) -> _Found:
    return ((number, name, parse(number, letters), *further) for number, name, letters, *further in entries)


def _plain(lines: _Lines, parse: _Parse, file: str) -> _Found:
    for number, line in lines:
        if line.strip(SPACING):
            yield number, None, parse(number, line) if line.strip("=" + SPACING) else None


def _sam(lines: _Lines, parse: _Parse, file: str) -> _Found:
    return _parsed(sam.sam_reads(lines, file), parse)


def _fasta(lines: _Lines, parse: _Parse, file: str) -> _Found:
    (start, name), symbols = next(lines), bytearray()
    for number, line in itertools.chain(lines, [(0, ">")]):
        if line.startswith(">"):
            yield start, name[1:].strip(), bytes(symbols)
            start, name, symbols = number, line, bytearray()
        else:
            _extend(symbols, parse(number, line), start, file)


def _fastq(lines: _Lines, parse: _Parse, file: str) -> _Found:
    """Parse FASTQ, which may be wrapped. A line of qualities may start with @ or +, so the marks are counted."""
    for start, name in lines:
        if not name:
            continue
        symbols, letters, marks, line = bytearray(), 0, "", ""
        for number, line in lines:
            if line.startswith(("+", "@")) or not name.startswith("@"):
                break
            _extend(symbols, parse(number, line), start, file)
            letters += len(line)
        while len(marks) < letters and (more := next(lines, None)):
            marks += more[1]
        if not name.startswith("@") or not line.startswith("+") or len(marks) != letters:
            cut = name.startswith("@") and len(marks) <= letters and next(lines, None) is None
            raise (CutFileError if cut else InputError)(
                f"{file}, line {start}: a FASTQ record is @name, letters, +, and as many quality marks"
                + ", but the file ends before that" * cut
            )
        yield start, name[1:].strip(), bytes(symbols), marks


def _extend(symbols: bytearray, more: bytes, start: int, file: str) -> None:
    symbols += more
    if len(symbols) > LONGEST_LINE:
        raise InputError(f"{file}, line {start}: this record is longer than {LONGEST_LINE:,} letters")


def read_strings(path: Path | str, alphabet: str | None, what: str) -> Iterator[tuple[Record, Array]]:
    """Yield messages, codewords or centers. None may have an unknown letter, and only centers may differ in length."""
    length = None
    for record in read_records(path, alphabet, centers=True):
        where = f"{name_of(path)}, line {record.line}"
        if record.symbols is None:
            raise InputError(f"{where}: a file of {what}s has no lines of '='; is this the file of reads?")
        length = len(record.symbols) if length is None else length
        if len(record.symbols) != length and (what != "center" or not len(record.symbols)):
            raise InputError(f"{where}: this {what} has {len(record.symbols)} symbols, but the first has {length}")
        if UNKNOWN in record.symbols:
            raise InputError(f"{where}: a {what} cannot have an unknown letter, such as N")
        yield record, record.symbols
