"""Writing strands in the form that a vendor takes: FASTA, CSV, TSV or an Excel workbook, by the file's ending."""

from collections.abc import Iterable
from contextlib import nullcontext
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from gpuseq.errors import InputError
from gpuseq.files.outputs import WORKBOOKS, check_text_name, endings_of
from gpuseq.lab.libraries import library

WORKBOOK_ROWS = 2**20  # Excel opens no more rows than this.
HEADER = "Name", "Sequence"
_DELIMITERS = {"csv": ",", "tsv": "\t"}


class OrderFormat(NamedTuple):
    kind: str
    """fasta, csv, tsv or xlsx."""
    compression: Any
    """An ending that xopen knows, or None."""

    def check_room(self, strands: int) -> None:
        """Raise InputError if a file of this kind cannot hold so many strands."""
        if self.kind == "xlsx" and strands >= WORKBOOK_ROWS:
            raise InputError(f"{strands:,} strands are more than a sheet of Excel has rows: end the name in .csv")


def order_format(path: Path) -> OrderFormat:
    """Return the format that a name asks for, and refuse a name that promises one that is not written.

    >>> order_format(Path("order.CSV.gz"))
    OrderFormat(kind='csv', compression='gz')
    """
    ending, compression = endings_of(path)
    if ending in WORKBOOKS or (ending == "xlsx" and compression):
        raise InputError(f"strands cannot be written as {path.name}: end the name in .fasta, .csv, .tsv or .xlsx")
    if ending != "xlsx":
        check_text_name(path)
    return OrderFormat(ending if ending in (*_DELIMITERS, "xlsx") else "fasta", compression)


def write_order(file: BinaryIO, format: OrderFormat, strands: Iterable[tuple[str, str]]) -> None:
    """Write each strand's name and letters to an open file, and leave it open."""
    if format.kind == "xlsx":
        _write_workbook(file, strands)
        return
    from xopen import xopen

    with xopen(file, "wb", format=format.compression, threads=0) if format.compression else nullcontext(file) as out:
        if delimiter := _DELIMITERS.get(format.kind):
            out.write(f"{delimiter.join(HEADER)}\n".encode())
        for name, letters in strands:
            out.write((f"{name}{delimiter}{letters}\n" if delimiter else f">{name}\n{letters}\n").encode())


def _write_workbook(file: BinaryIO, strands: Iterable[tuple[str, str]]) -> None:
    workbook = library("openpyxl").Workbook(write_only=True)
    sheet = workbook.create_sheet("Strands")
    sheet.append(HEADER)
    for row in strands:
        sheet.append(row)
    workbook.save(file)
