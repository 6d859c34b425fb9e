"""Judging clusters by their content: whether their reads are of one strand, and run the same way."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from rapidfuzz.distance.Levenshtein import distance

from gpuseq.errors import InputError
from gpuseq.files.letters import COMPLEMENT, reverse_complement
from gpuseq.lab.libraries import library
from gpuseq.lab.reads.formats.sequences import Record
from gpuseq.lab.reads.grouping.labels import NAMED_CLUSTER, WAY_OUT, Cluster, label_of
from gpuseq.support.arrays import Array

# Edits for each symbol. Unrelated strings are about 0.55 apart in DNA and 0.31 in bits; two reads with 6% errors, 0.11.
MOST_EDITS = {"dna": 0.36, "bits": 0.22}
JUDGED_READS = 12  # A cluster is judged by this many of its reads, spread evenly over it.
SHORTEST_TURNED, TURNING_EDITS = 20, 8  # A read is turned only if it has 20 letters, and turning saves 8 edits.
GUIDES = 3  # A read is compared with this many of its cluster's first reads, since one of them may be an outlier.
SURE_READS = 6  # From this size on, a cluster without a majority is no accident of outliers.


def resembles(one: bytes, other: bytes, alphabet: str = "dna") -> bool:
    most = int(MOST_EDITS[alphabet] * min(len(one), len(other))) + abs(len(one) - len(other)) // 2
    return bool(distance(one, other, score_cutoff=most) <= most)


def turned(read: bytes) -> bytes:
    """Return the reverse complement of a read."""
    return read[::-1].translate(COMPLEMENT)


def runs_against(read: bytes, guide: bytes) -> bool:
    """Say whether a read is clearly the reverse complement of `guide`. A short one may seem so by chance."""
    if min(len(read), len(guide)) < max(len(guide) // 2, SHORTEST_TURNED) or not resembles(turned(read), guide):
        return False
    return bool(distance(turned(read), guide) + TURNING_EDITS <= distance(read, guide))


def is_nearer_turned(read: bytes, guide: bytes) -> bool:
    """Say whether a read's reverse complement fits `guide` better than the read does, by however little."""
    if 4 * abs(len(read) - len(guide)) <= len(guide):
        return bool(distance(turned(read), guide) < distance(read, guide))
    # A far shorter string is a subsequence of the longer either way round, so it must match one stretch of it.
    forward, backward = (library("edlib").align(*sorted((way, guide), key=len), "HW") for way in (read, turned(read)))
    return bool(backward["editDistance"] < forward["editDistance"])


def agreeing(reads: list[Array], on_a_hint: bool) -> list[Array]:
    """Turn the reads of a cluster to run as most of them do: those that clearly do not, or all that seem not to."""
    guides, turns = list[bytes](), list[bool]()
    for letters in (read.tobytes() for read in reads):
        turn = any(runs_against(letters, guide) for guide in guides)
        turns.append(
            turn or (on_a_hint and 2 * sum(is_nearer_turned(letters, guide) for guide in guides) > len(guides))
        )
        if len(guides) < GUIDES:
            guides.append(turned(letters) if turns[-1] else letters)
    most = 2 * sum(turns) > len(turns)
    return [read if turn == most else reverse_complement(read) for read, turn in zip(reads, turns, strict=True)]


def shows_clusters(head: list[Record], alphabet: str) -> bool:
    """Say whether a file's first records are in clusters: between lines of '=', or under labels of similar reads.

    A sequencer's names give each read a label of its own, or one label to unrelated reads.
    """
    labelled: dict[str | None, list[bytes]] = {}
    for record in head:
        if record.symbols is None or NAMED_CLUSTER.search(record.name or ""):
            return True
        if record.name is not None and len(record.symbols):
            labelled.setdefault(label_of(record.name), []).append(record.symbols.tobytes())
    groups = [reads for reads in labelled.values() if len(reads) > 1]
    alike = 0.0
    for first, *others in groups:
        others = others[:: len(others) // JUDGED_READS + 1]
        ways = [first, turned(first)] if alphabet == "dna" else [first]
        alike += sum(any(resembles(way, read, alphabet) for way in ways) for read in others) / len(others)
    return bool(groups) and 2 * alike >= len(groups)


@dataclass
class Judge:
    """Sees a file's clusters one by one. An outlier passes; a label that holds several strands does not."""

    file: str
    alphabet: str
    judged: int = 0
    mixed: int = 0
    """Clusters in which most reads do not resemble each other."""
    _example: str | None = None

    def see(self, cluster: Cluster) -> None:
        if len(cluster.reads) < 2:
            return
        self.judged += 1
        count = min(len(cluster.reads), JUDGED_READS)
        places = [index * (len(cluster.reads) - 1) // (count - 1) for index in range(count)]
        # Neighbours as well as distant ones: the reads of two strands may alternate, or follow each other.
        first, *others = (cluster.reads[place].tobytes() for place in sorted({0, 1, places[count // 2], places[-1]}))
        if all(resembles(first, read, self.alphabet) for read in others):
            return
        sizes = self._group_sizes([cluster.reads[place].tobytes() for place in places])
        largest, second, *_ = *sorted(sizes, reverse=True), 0
        if 2 * largest > count:
            return
        self.mixed += 1
        self._example = self._example or cluster.label
        if cluster.label is not None and count >= SURE_READS and (2 * largest < count or second > 1):
            raise self._refusal(cluster.label)

    def check(self) -> None:
        """Refuse labels under which, so far, mixed clusters are the rule."""
        if self._example is not None and 2 * self.mixed > self.judged:
            raise self._refusal(self._example)

    def warnings(self) -> Iterator[str]:
        if self.mixed:
            example = "" if self._example is None else f" (the first is {self._example!r})"
            yield (
                f"warning: {self.file}: in {self.mixed:,} cluster(s){example}, most reads do not resemble each other, "
                "so they may not decode; `gpuseq cluster` groups reads by their letters"
            )

    def _group_sizes(self, reads: list[bytes]) -> list[int]:
        """Return the sizes of the groups of similar reads, whichever way they run."""
        groups: list[list[bytes]] = []
        alike = partial(resembles, alphabet=self.alphabet)
        for read in reads:
            ways = [read, turned(read)] if self.alphabet == "dna" else [read]
            fits = ((g, way) for way in ways for g in groups if any(alike(way, member) for member in g[:3]))
            if found := next(fits, None):
                found[0].append(found[1])
            else:
                groups.append([read])
        return [len(group) for group in groups]

    def _refusal(self, label: str) -> InputError:
        return InputError(
            f"{self.file}: the names do not give clusters, for most reads with the label {label!r} do not resemble "
            f"each other: {WAY_OUT}"
        )
