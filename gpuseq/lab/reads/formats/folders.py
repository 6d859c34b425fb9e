"""From the names that a user gives to files of reads. A folder stands for the files that a run left in it."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from gpuseq.errors import InputError

_READS = re.compile(r"[^.].*\.(fastq|fq|fasta|fa|fna|sam|bam|ubam)(\.(gz|bgz|bz2|xz|zst|zstd))?", re.IGNORECASE)
_INDEX_READS = re.compile(r"_I[12](_\d+)?\.")  # Illumina writes the barcodes to files of their own.
Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


def read_files(given: Paths) -> list[str]:
    """Return the files that one name, or several, stand for. One name may also be a list with commas, as R1,R2."""
    names = [os.fspath(name) for name in ([given] if isinstance(given, str | os.PathLike) else given)]
    files = []
    for name in names:
        parts = name.split(",")
        for part in parts if not os.path.exists(name) and os.path.exists(parts[0]) else [name]:
            if part != "-" and not os.path.exists(part):
                raise InputError(f"cannot read {part}: there is no such file")
            files += _files_in(part) if os.path.isdir(part) else [part]
    if not files:
        raise InputError("no file of reads is given")
    return files


def _files_in(folder: str) -> list[str]:
    """List the reads at any depth, in the order of their numbers. Those that failed the basecaller's filter go last."""
    found = []
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(".")]
        found += [Path(parent, name) for name in names if _READS.fullmatch(name) and not _INDEX_READS.search(name)]
    if not found:
        raise InputError(f"the folder {folder} has no FASTQ, FASTA, SAM or BAM files, by their endings")

    def rank(path: Path) -> tuple[bool, str]:
        failed = any(part.endswith("fail") for part in path.relative_to(folder).parts)
        return failed, re.sub(r"\d+", lambda number: number[0].zfill(12), str(path))

    return [str(path) for path in sorted(found, key=rank)]
