"""Judging clusters by their content: whether their reads are of one strand, and run the same way."""

from dataclasses import dataclass

from rapidfuzz.distance.Levenshtein import distance

from gpuseq.errors import InputError
from gpuseq.files.letters import COMPLEMENT, reverse_complement
from gpuseq.lab.libraries import library
from gpuseq.lab.reads.formats.sequences import Record
from gpuseq.lab.reads.grouping.labels import NAMED_CLUSTER, WAY_OUT, Cluster, label_of
from gpuseq.support.arrays import Array
from gpuseq.support.notes import Note

# Edits for each symbol. Unrelated strings are about 0.55 apart in DNA and 0.31 in bits; two reads with 6% errors, 0.11.
MOST_EDITS = {"dna": 0.36, "bits": 0.22}
JUDGED_READS = 12  # A cluster is judged by this many of its reads, spread evenly over it.
SHORTEST_TURNED, TURNING_EDITS = 20, 8  # A read is turned only if it has 20 letters, and turning saves 8 edits.
GUIDES = 3  # A read is compared with this many of its cluster's first reads, since one of them may be an outlier.
SURE_READS = 6  # From this size on, a cluster without a majority is no accident of outliers.


def most_edits(mean: float) -> float:
    """Return the most edits that a channel explains which makes so many on average."""
    return float(mean + 3 * mean**0.5 + 1)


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
        has_hint = on_a_hint and 2 * sum(is_nearer_turned(letters, guide) for guide in guides) > len(guides)
        turns.append(has_hint or any(runs_against(letters, guide) for guide in guides))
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
    judged = (_group_sizes(reads, alphabet) for reads in labelled.values() if len(reads) > 1)
    alike = [(sizes[0] - 1) / (sum(sizes) - 1) for sizes in judged]
    return bool(alike) and 2 * sum(alike) >= len(alike)


def _group_sizes(reads: list[bytes], alphabet: str) -> list[int]:
    """Group an even sample of a cluster's reads, whichever way they run. Return the falling sizes, and a last 0."""
    groups, count = list[list[bytes]](), min(len(reads), JUDGED_READS)
    for read in (reads[index * (len(reads) - 1) // (count - 1)] for index in range(count)):
        ways = [read, turned(read)] if alphabet == "dna" else [read]
        fits = ((own, way) for way in ways for own in groups if any(resembles(way, one, alphabet) for one in own[:3]))
        if found := next(fits, None):
            found[0].append(found[1])
        else:
            groups.append([read])
    return [*sorted(map(len, groups), reverse=True), 0]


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
        largest, second, *_ = sizes = _group_sizes([read.tobytes() for read in cluster.reads], self.alphabet)
        if 2 * largest > (count := sum(sizes)):
            return
        self.mixed += 1
        self._example = self._example or cluster.label
        if cluster.label is not None and count >= SURE_READS and (2 * largest < count or second > 1):
            raise self._refusal(cluster.label)

    def check(self) -> None:
        """Refuse labels under which, so far, mixed clusters are the rule."""
        if self._example is not None and 2 * self.mixed > self.judged:
            raise self._refusal(self._example)

    def warn(self, note: Note) -> None:
        example = "" if self._example is None else f" (the first is {self._example!r})"
        if self.mixed:
            note(
                f"warning: {self.file}: in {self.mixed:,} cluster(s){example}, most reads do not resemble each other, "
                "so they may not decode; `gpuseq cluster` groups reads by their letters"
            )

    def _refusal(self, label: str) -> InputError:
        return InputError(
            f"{self.file}: the names do not give clusters, for most reads with the label {label!r} do not resemble "
            f"each other: {WAY_OUT}"
        )
