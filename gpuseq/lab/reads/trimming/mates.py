"""Recognising read pairs: in two files, interleaved in one, glued into one record, or anywhere in a BAM file.

Names or places suggest which reads belong together, and the letters decide: mates overlap each other, and not the
reads of other pairs.
"""

import itertools
import os
import re
from collections import Counter, OrderedDict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache

from rapidfuzz.distance.Levenshtein import distance

from gpuseq.lab.reads.formats.sequences import Record, peeked
from gpuseq.lab.reads.grouping.resemblance import resembles
from gpuseq.lab.reads.trimming.overlap import agreement

MOST_WAITING = 2**20  # At most this many reads are held until their mates come.
SAMPLE_PAIRS = 40
PARTNERS = 8  # This many of the files with the most similar names are tried as a file's partner.
LONGEST_MATE = 640
LEAD_LETTERS = 5  # Mates agree in at least this many more letters than reads of different pairs do.
# Illumina writes the mate's number after the name. Older pipelines and the Sequence Read Archive put it at the end.
_COMMENT_MARK = re.compile(r"\S+\s+(?:\S+\s+)?([12]):[YN]:")
_NAME_MARK = re.compile(r"([DES]RR\d+\.\d+(?=\.)|\S+(?=/|_.:[YN]:)).([12])(?:;\d+|:[YN]:\S*)?(?!\S)")
Pairs = Iterable[tuple[Record, Record | None]]


def paired_sources(
    files: list[str], opened_file: Callable[[str], Iterator[Record]], molecule: int | None
) -> Iterator[tuple[Iterator[Record], bool]]:
    """Yield the records of each file, or of two files of mates in turn, and whether they are paired."""
    pipes: dict[int, Iterator[Record]] = {}  # A file is opened again after a look at its start, but a pipe cannot be.

    def records_of(index: int) -> Iterator[Record]:
        return pipes.pop(index, None) or opened_file(files[index])

    @cache
    def start_of(index: int) -> tuple[list[Record], set[str]]:
        head, records = peeked(records_of(index), SAMPLE_PAIRS)
        pipes.update({} if os.path.isfile(files[index]) else {index: records})
        return head, {pair_name(record)[0] for record in head if record.name}

    def rank(index: int, other: int) -> tuple[bool, int, bool]:
        """Rank a partner by its reads' names. Runs may number their reads alike, so the files' names count too."""
        is_other_run = re.sub("R[12]", "R", files[index]) != re.sub("R[12]", "R", files[other])
        return start_of(index)[1].isdisjoint(start_of(other)[1]), distance(files[index], files[other]), is_other_run

    waiting = list(range(len(files)))
    while waiting:
        index = waiting.pop(0)
        partners = sorted((rank(index, other), other) for other in waiting)[:PARTNERS]
        head, records = peeked(records_of(index))
        paired = _are_named_as_mates(head, molecule)
        holds_both = paired and any(mate for _, mate in with_mates(head))
        for (differs, _, _), other in () if holds_both else partners:
            starts = list(zip(start_of(index)[0], start_of(other)[0], strict=False))
            by_name = not differs and _are_named_as_mates(list(itertools.chain(*starts)), molecule)
            # Mates that do not meet need names that end in 1 and 2.
            marks = {tuple(pair_name(read)[0][-1:] for read in pair) for pair in starts}
            if by_name or _letters_fit(starts, molecule, len(starts) // 2, marks in ({("1", "2")}, {("2", "1")})):
                waiting.remove(other)
                both = (records, records_of(other)) if files[index] <= files[other] else (records_of(other), records)
                pairs = itertools.zip_longest(*both)
                records, paired = filter(None, itertools.chain.from_iterable(pairs)) if by_name else _named(pairs), True
                break
        if not paired and all(record.symbols is not None for record in head):
            if paired := _letters_fit(zip(head[::2], head[1::2], strict=False), None, control=1):
                records = _named(itertools.zip_longest(records, records))
            elif paired := _letters_fit(_halves(head), None, control=1):
                records = _named(_halves(records))
        yield records, paired


def _halves(records: Iterable[Record]) -> Pairs:
    """Cut each record in two, for `fastq-dump` writes a pair as one record by default."""
    for record in records:
        letters, marks, half = record.letters, record.qualities or "", len(record.letters) // 2
        first = record._replace(symbols=letters[:half], qualities=marks[:half])
        yield first, record._replace(symbols=letters[half:], qualities=marks[half:])


def _named(pairs: Pairs) -> Iterator[Record]:
    """Mark reads as mates, under the name of the first."""
    for number, pair in enumerate(pairs):
        name = next((read.name for read in pair if read and read.name), f"pair{number}")
        yield from (read._replace(name=name, mate=mate) for mate, read in enumerate(pair, 1) if read)


def pair_name(record: Record) -> tuple[str, int]:
    """Return the name that a read shares with its mate, and whether it is mate 1 or 2, or 0 if nothing tells."""
    name = record.name or ""
    if found := _NAME_MARK.match(name):
        return found[1], record.mate or int(found[2])
    found = _COMMENT_MARK.match(name)
    return name.split(None, 1)[0] if name else "", record.mate or (int(found[1]) if found else 0)


def with_mates(records: Iterable[Record]) -> Pairs:
    """Yield each pair as mate 1 and mate 2, under their shared name. Reads whose mate never comes follow alone."""
    waiting: OrderedDict[str, Record] = OrderedDict()
    for given in records:
        name, mate = pair_name(given)
        # The name loses the mate's number, and keeps any comment, which may hold the read's label.
        record = given._replace(name=given.name and _NAME_MARK.sub(r"\1", given.name, count=1), mate=mate)
        earlier = waiting.pop(name, None)
        if earlier and not (mate and mate == earlier.mate):
            yield (record, earlier) if mate == 1 else (earlier, record)
            continue
        if alone := earlier if name else record:
            yield alone, None
        waiting.update({name: record} if name else {})
        if len(waiting) > MOST_WAITING:
            yield waiting.popitem(last=False)[1], None
    yield from ((record, None) for record in waiting.values())


def _are_named_as_mates(sample: Sequence[Record], molecule: int | None) -> bool:
    """Say whether the first records of a file, or of two files taken in turn, are mates that share their names.

    `strand7/1` and `strand7/2` may be two reads of one cluster, and two runs may number their reads alike. So the
    letters must agree: mates overlap, or else each is too short for a strand.
    """
    reads = list({(record.name, record.letters.tobytes()): record for record in sample if record.name}.values())
    if any(record.mate for record in reads):
        return True
    lengths, marks = Counter(len(record.letters) for record in reads), {pair_name(record)[1] for record in reads}
    is_short = 2 * sum(count for size, count in lengths.items() if size < (molecule or 0)) > len(reads)
    if not (pairs := [pair for pair in with_mates(reads) if pair[1]]):
        return is_short and len(sample) > 100 and 0 not in marks  # The second mates may follow all the first.
    # A cluster's name stands on more than two records. So does that of a repeated pair, but those are few.
    uses = Counter(pair_name(record)[0] for record in sample)
    if 4 * len(pairs) < len(reads) or 10 * sum(count > 2 for count in uses.values()) > len(uses):
        return False
    # Deletions shorten whole reads too, but only a sequencer's number of cycles gives them all one length.
    has_cycles = 4 * sum(count for _, count in lengths.most_common(2)) > 3 * len(reads)
    return _letters_fit(pairs, molecule, 0, may_not_meet=marks == {1, 2} or (is_short and has_cycles))


def _letters_fit(pairs: Pairs, molecule: int | None, control: int, may_not_meet: bool = False) -> bool:
    """Say whether most pairs overlap as mates do, and hardly any are two reads of a strand in one direction.

    Reads also overlap in their flanks. So with a `control`, mates must fit better than reads so many pairs apart.
    """
    sample = [(one.letters, other.letters) for one, other in itertools.islice(pairs, SAMPLE_PAIRS) if other]
    sample = [(one, other) for one, other in sample if max(len(one), len(other)) <= LONGEST_MATE]
    overlapping = same_way = 0
    for place, (one, other) in enumerate(sample):
        if not (own := agreement(one, other, molecule or 0)):
            same_way += resembles(one.tobytes(), other.tobytes())
        elif not control or own >= agreement(one, sample[place - control % len(sample)][1], 0) + LEAD_LETTERS:
            overlapping += 1
    enough = overlapping > max(len(sample) / 2, 3) if control else 3 * overlapping > len(sample)
    return 10 * same_way <= len(sample) and (enough or may_not_meet)
