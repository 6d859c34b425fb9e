"""The reads of SAM and BAM files, through pysam: each read once, as it was sequenced, whatever its alignment."""

import io
import os
import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from gpuseq.errors import InputError
from gpuseq.lab.libraries import library
from gpuseq.support.notes import Ticker, tell
from gpuseq.support.text import CutFileError, name_of, reading

BAM_SIGNATURE = b"BAM\x01"
BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
"""This empty block ends every BAM file (SAM specification, section 4.1.2)."""
_HEADER = re.compile(r"@(HD|SQ|RG|PG)\s+[A-Z]{2}:|@CO\t")
_ALIGNMENT = re.compile(r"[^\t]+\t\d+\t[^\t]+\t\d+\t\d+\t(\*|(\d+[MIDNSHP=X])+)\t")
_QUALITY_MARKS = bytes(min(33 + score, 126) for score in range(256))
Reads = Iterator[tuple[int, str, str, str | None, int, bool]]
"""Each read has the first fields of a `Record`: its number, name, letters, qualities, mate, and whether it failed."""


def with_end_check(file: Any) -> Any:
    """Make a BGZF file, such as BAM, fail at its end if it lacks its last block. Any other file is returned as it is.

    BGZF is a series of whole gzip streams, so no decompressor notices a cut between two of them.
    """
    head = file.peek(16)
    return _CheckedBgzf(file) if head[:4] == BGZF_END[:4] and head[12:14] == b"BC" else file


class _CheckedBgzf(io.RawIOBase):
    """Passes on a file's bytes, and remembers the last of them."""

    def __init__(self, file: Any) -> None:
        self._file, self._tail, self.peek = file, b"", file.peek

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._file.read1(len(buffer))
        if not data and self._tail != BGZF_END:
            raise EOFError("its end-of-file block is missing")
        self._tail = (self._tail + data)[-len(BGZF_END) :]
        buffer[: len(data)] = data
        return len(data)


def starts_sam(line: str) -> bool:
    return bool(_HEADER.match(line) or _ALIGNMENT.match(line))


def sam_reads(lines: Iterator[tuple[int, str]], file: str) -> Reads:
    with _quiet_pysam() as pysam:
        header = pysam.AlignmentHeader()
        for number, line in lines:
            if not line or line.startswith("@"):
                continue
            fields = line.split("\t")
            try:
                # Without its place on a reference, a record needs nothing from the header.
                bare = "\t".join([*fields[:2], "*\t0\t0\t*\t*\t0\t0", *fields[9:11]])
                yield from _read(number, pysam.AlignedSegment.fromstring(bare, header), fields[11:])
            except ValueError:
                raise InputError(
                    f"{file}, line {number}: a SAM record is 11 fields with tabs between, and a quality for each letter"
                ) from None


def bam_reads(path: Path | str, decompressed: Any) -> Reads:
    """Yield the reads of a BAM file. A cut file gives the reads that it has, and then an error."""
    file, ticker, cut = name_of(path), Ticker(), None
    with ExitStack() as stack, _quiet_pysam() as pysam:
        if str(path) == "-" or not Path(path).is_file():  # The start of a pipe has been read already, so it is copied.
            source: Any = stack.enter_context(tempfile.TemporaryFile())
            try:
                with reading(file):
                    while data := decompressed.read1(2**16):
                        source.write(data)
            except CutFileError as error:
                cut = error
            source.seek(0)
        else:
            source = stack.enter_context(open(path, "rb"))  # Given a name, htslib would also take it for a URL.
            if _lacks_last_block(source.fileno()):
                cut = CutFileError(f"{file}: the BAM data is cut or corrupt (its end-of-file block is missing)")
        try:
            with warnings.catch_warnings(action="ignore"):  # pysam would warn of the missing last block.
                bam = pysam.AlignmentFile(source, "rb", check_sq=False, ignore_truncation=True)
            with bam:
                for number, segment in enumerate(bam.fetch(until_eof=True), 1):
                    tags = [f"{tag}:Z:{value}" for tag, value in segment.get_tags() if isinstance(value, str)]
                    tags += [f"dx:i:{segment.get_tag('dx')}"] if segment.has_tag("dx") else []
                    yield from _read(number, segment, tags)
                    if ticker.due():
                        tell(f"reading {file}: {number:,} reads so far")
        except (ValueError, OSError) as error:
            raise cut or CutFileError(f"{file}: the BAM data is cut or corrupt ({error})") from None
    if cut:
        raise cut


def _lacks_last_block(descriptor: int) -> bool:
    tail = os.pread(descriptor, len(BGZF_END), max(os.fstat(descriptor).st_size - len(BGZF_END), 0))
    return os.pread(descriptor, 4, 0) == BGZF_END[:4] and tail != BGZF_END


def _read(number: int, segment: Any, tags: list[str]) -> Reads:
    """Yield a primary alignment as a read. Its name takes the text tags, and the tag `dx` of nanopore duplex reads."""
    if not segment.is_secondary and not segment.is_supplementary:
        name = " ".join([segment.query_name, *(tag for tag in tags if tag[2:5] == ":Z:" or tag.startswith("dx:i:"))])
        scores = segment.query_qualities and segment.get_forward_qualities()
        qualities = bytes(scores).translate(_QUALITY_MARKS).decode() if scores else None
        mate = (1 if segment.is_read1 else 2) if segment.is_paired else 0
        yield number, name, segment.get_forward_sequence() or "", qualities, mate, segment.is_qcfail


@contextmanager
def _quiet_pysam() -> Iterator[Any]:
    """Import pysam, and keep htslib from printing each error that it also raises."""
    pysam: Any = library("pysam")
    before = pysam.set_verbosity(0)
    try:
        yield pysam
    finally:
        pysam.set_verbosity(before)
