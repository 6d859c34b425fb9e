"""The reads of SAM and BAM files, through pysam: each read once, as it was sequenced, whatever its alignment."""

import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

from gpuseq.errors import InputError
from gpuseq.files.text import name_of
from gpuseq.support.notes import Ticker, tell

BAM_SIGNATURE = b"BAM\x01"
_HEADER = re.compile(r"@(HD|SQ|RG|PG)\s+[A-Z]{2}:|@CO\t")
_ALIGNMENT = re.compile(r"[^\t]+\t\d+\t[^\t]+\t\d+\t\d+\t(\*|(\d+[MIDNSHP=X])+)\t")
Reads = Iterator[tuple[int, str, str]]
"""For each read its place in the file, its name with its tags after it, and its letters."""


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
    file, ticker = name_of(path), Ticker()
    with ExitStack() as stack, _quiet_pysam() as pysam:
        if str(path) == "-" or not Path(path).is_file():  # a pipe, whose start has been read already
            source: Any = stack.enter_context(tempfile.TemporaryFile())
            shutil.copyfileobj(decompressed, source)
            source.seek(0)
        else:
            source = stack.enter_context(open(path, "rb"))  # given a name, htslib would also take it for a URL
        try:
            with pysam.AlignmentFile(source, "rb", check_sq=False) as bam:
                for number, segment in enumerate(bam.fetch(until_eof=True), 1):
                    tags = [f"{tag}:Z:{value}" for tag, value in segment.get_tags() if isinstance(value, str)]
                    yield from _read(number, segment, tags)
                    if ticker.due():
                        tell(f"reading {file}: {number:,} reads so far")
        except (ValueError, OSError) as error:
            raise InputError(f"{file}: the BAM data is cut or corrupt ({error})") from None


def _read(number: int, segment: Any, tags: list[str]) -> Reads:
    if not segment.is_secondary and not segment.is_supplementary:
        name = " ".join([segment.query_name, *(tag for tag in tags if tag[2:5] == ":Z:")])
        yield number, name, segment.get_forward_sequence() or ""


@contextmanager
def _quiet_pysam() -> Iterator[Any]:
    """htslib would print each error that it also raises."""
    pysam: Any = import_module("pysam")  # here, for it takes a tenth of a second
    before = pysam.set_verbosity(0)
    try:
        yield pysam
    finally:
        pysam.set_verbosity(before)
