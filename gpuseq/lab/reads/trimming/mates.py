"""Recognising the mates of read pairs: in two files, interleaved in one, or anywhere in a BAM file."""

import re
import statistics
from collections import Counter, OrderedDict
from collections.abc import Iterable, Iterator, Sequence

from gpuseq.lab.reads.formats.sequences import Record
from gpuseq.lab.reads.grouping.resemblance import resembles, turned
from gpuseq.lab.reads.trimming.overlap import mate_of, merged

MOST_WAITING = 2**20  # At most this many reads are held until their mates come.
SAMPLE_PAIRS = 100
# After the name as Illumina writes it, or at its end as older pipelines and the Sequence Read Archive do.
_COMMENT_MARK = re.compile(r"\S+\s+(?:\S+\s+)?([12]):[YN]:")
_NAME_MARK = re.compile(r"(\S+)/([12])(?:;\d+)?(?!\S)|([DES]RR\d+\.\d+)\.([12])(?!\S)")


def pair_name(record: Record) -> tuple[str, int]:
    """Return the name that a read shares with its mate, and whether it is mate 1 or 2, or 0 if nothing tells."""
    name = record.name or ""
    if found := _NAME_MARK.match(name):
        return found[1] or found[3], record.mate or int(found[2] or found[4])
    found = _COMMENT_MARK.match(name)
    return name.split(None, 1)[0] if name else "", record.mate or (int(found[1]) if found else 0)


def with_mates(records: Iterable[Record]) -> Iterator[tuple[Record, Record | None]]:
    """Yield each pair as mate 1 and mate 2, under their shared name. Reads whose mate never comes follow alone."""
    waiting: OrderedDict[str, tuple[Record, int]] = OrderedDict()
    for record in records:
        name, mate = pair_name(record)
        if not name:
            yield record, None
        elif (earlier := waiting.pop(name, None)) is None:
            waiting[name] = record, mate
            if len(waiting) > MOST_WAITING:
                yield _renamed(*waiting.popitem(last=False)), None
        elif mate and mate == earlier[1]:
            yield _renamed(name, earlier), None
            waiting[name] = record, mate
        elif mate == 1:
            yield _renamed(name, (record, mate)), earlier[0]
        else:
            yield _renamed(name, earlier), record
    for name, earlier in waiting.items():
        yield _renamed(name, earlier), None


def _renamed(name: str, waiting: tuple[Record, int]) -> Record:
    """Drop the mate's number from a read's name, and keep any comment, which may hold the read's label."""
    record = waiting[0]
    if (whole := record.name or "")[len(name) : len(name) + 1] in ("/", "."):
        return record._replace(name=name + whole[len(name) + 2 :])
    return record


def are_paired(sample: Sequence[Record], molecule_length: int | None) -> bool:
    """Say whether the first records of a file, or of two files taken in turn, are mates.

    Names alone can mislead: `strand7/1` and `strand7/2` may be two reads of one cluster, and two runs may number their
    reads alike. So the letters must agree: mates overlap, or else each is too short for a strand.
    """
    if any(record.mate for record in sample):
        return True
    named = {(record.name, record.symbols.tobytes()): record for record in sample if record.symbols is not None}
    reads = [record for record in named.values() if record.name]  # A record that is repeated counts once.
    if not reads:
        return False
    usual_length = statistics.median(len(record.symbols) for record in reads if record.symbols is not None)
    short = molecule_length is not None and usual_length < molecule_length
    names = [pair_name(record) for record in reads]
    pairs = [(one, other) for one, other in with_mates(reads) if other is not None]
    if not pairs:  # The second mates may follow all the first, as `cat` leaves them.
        return short and len(sample) > SAMPLE_PAIRS and all(mate for _, mate in names)
    # A cluster's name stands on more than two records. So does that of a repeated pair, but those are few.
    uses = Counter(pair_name(record)[0] for record in sample)
    if 4 * len(pairs) < len(reads) or 10 * sum(count > 2 for count in uses.values()) > len(uses):
        return False
    overlapping = same_way = 0
    for one, other in pairs[:SAMPLE_PAIRS]:
        assert one.symbols is not None
        assert other.symbols is not None
        if merged(mate_of(one.symbols, None), mate_of(other.symbols, None), molecule_length or 0) is not None:
            overlapping += 1
        else:
            same_way += resembles(one.symbols.tobytes(), other.symbols.tobytes())
    tested = len(pairs[:SAMPLE_PAIRS])
    marked = {mate for _, mate in names} == {1, 2}
    # Deletions shorten whole reads too, but only a sequencer's number of cycles gives them all one length.
    lengths = Counter(len(record.symbols) for record in reads if record.symbols is not None)
    cycles = 2 * sum(count for _, count in lengths.most_common(2)) > 1.5 * len(reads)
    return 10 * same_way <= tested and (3 * overlapping > tested or marked or (short and cycles))


def are_glued(sample: Sequence[Record], molecule_length: int | None) -> bool:
    """Say whether each record is two mates of one length in a row, as `fastq-dump` writes a pair by default."""
    distinct = {record.symbols.tobytes(): record.symbols for record in sample if record.symbols is not None}
    reads = list(distinct.values())[:SAMPLE_PAIRS]
    if (
        not reads
        or any(len(read) != len(reads[0]) for read in reads)
        or len(reads[0]) % 2
        or len(reads[0]) == molecule_length
    ):
        return False
    half, overlapping = len(reads[0]) // 2, 0
    for first, second in ((read[:half], read[half:]) for read in reads):
        molecule = merged(mate_of(first, None), mate_of(second, None), 0)
        if molecule is not None:
            # The whole overlap must agree, for a single read's two primers may be reverse complements of each other.
            size = half - abs(len(molecule) - half)
            part = slice(size) if len(molecule) < half else slice(half - size, half)
            overlapping += resembles(first[part].tobytes(), turned(second[part].tobytes()))
    return 3 * overlapping > len(reads) and overlapping >= 3


def unglued(records: Iterable[Record]) -> Iterator[Record]:
    """Yield the two halves of each record as mates."""
    for record in records:
        if record.symbols is None:
            yield record
            continue
        half = len(record.symbols) // 2
        for mate, part in ((1, slice(half)), (2, slice(half, None))):
            marks = record.qualities and record.qualities[part]
            yield record._replace(symbols=record.symbols[part], qualities=marks, mate=mate)
