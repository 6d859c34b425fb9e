"""Counting each read as often as it was sequenced, however many records a file has for it.

A read may be there twice, as when a folder holds a run both as FASTQ and as BAM. Or identical reads may be written
once, with their number in the name.
"""

import hashlib
import re
import zlib
from array import array
from collections.abc import Iterator

from gpuseq.errors import InputError
from gpuseq.lab.reads.counts import ReadCounts
from gpuseq.lab.reads.formats.sequences import Record, peeked
from gpuseq.model import limits

_UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}(;[0-9a-f-]{36})?")
_DUPLEX_PARENT = re.compile(r"\sdx:i:-1(?!\S)")
_FAILED_FILTER = re.compile(r"\S+[\s_]+[1-4]:Y:\d+:")  # Illumina's Y says what the flag 0x200 of SAM does.
# USEARCH and VSEARCH, OBITools, pRESTO and miRDeep2 write a count in these ways.
_COUNT = re.compile(r'(?:;size=|[\s;|](?:(?:DUP)?COUNT|count|abundance)[=:]|"count": ?)(\d{1,18})(?![\d.])')
_COUNT_AT_END = re.compile(r"\w+_\d+_x(\d{1,18})")
_RANK_AND_COUNT = re.compile(r"(\d{1,18})-(\d{1,18})")  # fastx_collapser names a read by its rank and its count.
CHECK_BITS = 16


class _SeenNames:
    """Remembers a short check of the letters under each name, in about 24 bytes a name. A dict would take 100."""

    def __init__(self) -> None:
        self._entries, self._count = array("Q", bytes(8 * 1024)), 0

    def check_under(self, name: bytes, check: int) -> int | None:
        """Return the check that a name had before. If it is new, note it with this one, and return None."""
        key = int.from_bytes(hashlib.blake2b(name, digest_size=6).digest()) or 1
        if entry := self._entries[slot := self._slot(key)]:
            return int(entry % 2**CHECK_BITS)
        self._entries[slot], self._count = key << CHECK_BITS | check, self._count + 1
        if 2 * self._count > len(self._entries):
            old, self._entries = self._entries, array("Q", bytes(16 * len(self._entries)))
            for entry in filter(None, old):
                self._entries[self._slot(entry >> CHECK_BITS)] = entry
        return None

    def _slot(self, key: int) -> int:
        entries = self._entries
        slot = key % len(entries)
        while entries[slot] and entries[slot] >> CHECK_BITS != key:
            slot = (slot + 1) % len(entries)
        return slot


class Repeats:
    """Sees the records of all files of one command."""

    def __init__(self, counts: ReadCounts) -> None:
        self._counts, self._seen = counts, _SeenNames()
        self._names_differ = True
        """No name has yet come with other letters, as the name of a cluster would."""
        self.has_counts = False
        """Some record stood for several reads. Such a file is sorted by those counts, so its order is no random one."""

    def once_each(self, records: Iterator[Record], paired: bool, file: str) -> Iterator[Record]:
        """Leave out the records that repeat an earlier one, the parents of duplex reads, and those that failed."""
        head, records = peeked(records)
        named = {(own.name.split()[0], bytes(own.symbols)) for own in head if own.name and own.symbols is not None}
        self._names_differ &= paired or len(named) == len({name for name, _ in named})
        last, in_a_row = None, 0
        for record in records:
            last, in_a_row = record.name, in_a_row + 1 if record.name and record.name == last else 0
            if in_a_row > limits.CLUSTER_READS:
                raise InputError(
                    f"{file}, line {record.line}: over {limits.CLUSTER_READS:,} reads in a row have one name"
                )
            if not record.name or record.symbols is None:
                yield record
            elif record.failed or _FAILED_FILTER.match(record.name):
                self._counts.reads_in += 1
                self._counts.failed_filter += 1
            elif _DUPLEX_PARENT.search(record.name) or self._is_repeat(record.name, record.symbols.tobytes(), paired):
                self._counts.reads_in += 1
                self._counts.repeats += 1
            else:
                yield record

    def _is_repeat(self, whole_name: str, letters: bytes, paired: bool) -> bool:
        name = whole_name.split(None, 1)[0]
        if paired or _UUID.fullmatch(name):  # Such a name is no cluster's, even if it comes with other letters too.
            return self._seen.check_under(name.encode() + letters, 0) is not None
        if not self._names_differ:
            return False
        before = self._seen.check_under(name.encode(), check := zlib.crc32(letters) % 2**CHECK_BITS)
        self._names_differ = before in (None, check)
        return bool(before == check)

    def counted_out(self, records: Iterator[Record], file: str) -> Iterator[Record]:
        """Yield each record as many times as its name says."""
        head, records = peeked(records)
        if not (ranked := _are_ranked(head)) and not any(_count_in(record.name or "", False) for record in head):
            yield from records
            return
        for record in records:
            found = _count_in(name := record.name or "", ranked)
            count = int(found[found.lastindex or 0]) if found else 1
            if count > limits.CLUSTER_READS:
                raise InputError(f"{file}, line {record.line}: its count is past the limit of {limits.CLUSTER_READS:,}")
            self.has_counts |= count > 1
            yield from [record._replace(name=_COUNT.sub("", name).rstrip(";")) if found else record] * count


def _count_in(name: str, ranked: bool) -> re.Match[str] | None:
    return _RANK_AND_COUNT.fullmatch(name) if ranked else _COUNT.search(name) or _COUNT_AT_END.fullmatch(name)


def _are_ranked(head: list[Record]) -> bool:
    """Say whether names such as `7-25` give a rank and a count. They could also be read 25 of cluster 7."""
    pairs = [found for record in head if (found := _RANK_AND_COUNT.fullmatch(record.name or ""))]
    ranks, counts = [int(pair[1]) for pair in pairs], [int(pair[2]) for pair in pairs]
    is_sorted = counts == sorted(counts, reverse=True) and min(counts, default=0) > 0
    return is_sorted and ranks == list(range(1, len(head) + 1))
