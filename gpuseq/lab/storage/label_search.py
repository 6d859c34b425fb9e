"""Finding the labels in a sequencer's reads, with no knowledge of the primers or of the strands' length."""

import itertools
import statistics
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from gpuseq import Channel, decode_clusters
from gpuseq.decoders.choice import decoder_of
from gpuseq.errors import InputError, RunError
from gpuseq.lab.reads.grouping.copies import without_copies
from gpuseq.lab.reads.grouping.resemblance import turned
from gpuseq.lab.reads.grouping.similarity import similar_reads
from gpuseq.lab.reads.pipeline import Reads
from gpuseq.lab.reads.trimming.flanks import Layout
from gpuseq.lab.storage import label as label_format
from gpuseq.lab.storage.label import FRAME_LETTERS, SHORTEST_WORD, Label, LabelPacket, code_of_words, label_from
from gpuseq.support.notes import Progress, announcing, tell

MARKERS = Layout(label_format.START, label_format.END)
# Two perfect markers are 48 bits, and each edit costs 6. Chance gives the first limit in about one read of 1,000.
LEAST_BITS, SURE_BITS = 24, 42
CLEAR_BITS = 18  # A marker with at most one edit is hardly ever chance.
LONGEST_WORD, MOST_LENGTHS = 2000, 80  # A cluster is tried at up to 80 lengths, so its cost is linear in its letters.
BATCH = 4096  # This many words are clustered and decoded together.
READS_USED = 12
FAILED_PROBES = 6  # A batch is given up once this many of its clusters were tried at every length in vain.
SHORTER, LONGER = 0.08, 0.2  # A word may be shorter or longer than its reads by these shares.
CHANNEL = Channel(0.03, 0.06, 0.06)
BEAM = 64


def words_in(read: bytes) -> Iterator[tuple[float, bytes]]:
    """Yield the evidence for each pair of markers, and the letters between them, turned as they say.

    A read may hold many strands. It is divided at each clear marker, so that no word spans several of them.
    """
    gap = round(SHORTEST_WORD * (1 - LONGER))
    for way in (read, turned(read)) if len(read) > gap else ():
        bits = MARKERS.evidence(np.frombuffer(way, np.uint8))
        if bits.max(axis=1).sum() < LEAST_BITS:
            continue
        starts, ends = (np.flatnonzero(side >= CLEAR_BITS).tolist() for side in bits)
        cuts = sorted({0, len(way) + 1, *(start - 2 for start in starts), *(end + 3 for end in ends)})
        for first, stop in ((first, stop) for first, stop in itertools.pairwise(cuts) if stop - first > gap):
            pairs = np.maximum.accumulate(bits[0, first : stop - gap]) + bits[1, first + gap : stop]
            last_start = first + int(pairs.argmax())
            word = way[first + int(bits[0, first : last_start + 1].argmax()) : last_start + gap]
            if pairs.max() >= LEAST_BITS and len(word) <= LONGEST_WORD * (1 + SHORTER):
                yield float(pairs.max()), word


def is_label_strand(reads: list[bytes]) -> bool:
    """Say whether a cluster's reads, which have no primers, have the markers at their very ends."""
    return any(len(read) - len(word) <= FRAME_LETTERS + 4 for read in reads[:3] for _, word in words_in(read))


@dataclass
class _Search:
    threads: int | None
    progress: Progress
    labels: dict[tuple[int, int], Label] = field(default_factory=dict)
    packets: dict[tuple[int, int], dict[LabelPacket, None]] = field(default_factory=lambda: defaultdict(dict))
    """These two are by the length of the words and the tag."""
    sure_words: int = 0

    def see(self, words: list[tuple[float, bytes]]) -> None:
        """Decode some words, and solve the labels that have enough packets."""
        sure = {word for bits, word in words if bits >= SURE_BITS}
        fair, sure_lengths = {word for bits, word in words if bits > LEAST_BITS}, np.array(list(map(len, sure)))
        self.sure_words += len(sure)
        clusters = similar_reads([word for _, word in words], "dna", self.threads, self.progress)
        left = sorted((reads[:READS_USED] for reads in clusters), key=len, reverse=True)
        before, failures = len(left), 0
        for letters in sorted({letters for letters, _ in self.labels}):
            left = self._decode(left, letters)

        def is_promising(reads: list[bytes]) -> bool:
            """Say whether a cluster may be of a length not yet known. Chance gives poor markers, or odd lengths."""
            peers = np.count_nonzero(np.abs(sure_lengths - len(reads[0])) <= SHORTER * len(reads[0]))
            has_markers = reads[0] in sure or (len(reads) > 1 and not fair.isdisjoint(reads))
            return has_markers and (not self.packets or int(peers) > max(2, len(sure) / 100))

        while failures < FAILED_PROBES:
            probes = list(filter(is_promising, left))
            if 4 * len(probes) < before - len(left) - failures:  # A few noisy words are to be expected.
                probes = [reads for reads in probes if not self._has_known_length(reads)]
            if not probes:
                break
            left.remove(probe := probes[0])
            if found := next((size for size in _lengths_near(probe) if not self._decode([probe], size)), None):
                left = self._decode(left, found)
            failures += found is None
        for key, packets in self.packets.items():
            if key not in self.labels and (label := label_from(list(packets), key[0])):
                self.labels[key] = label

    def _has_known_length(self, reads: list[bytes]) -> bool:
        known = [letters for (letters, _), packets in self.packets.items() if len(packets) > 1]
        return any(abs(len(reads[0]) - letters) <= SHORTER * letters for letters in known)

    def _decode(self, clusters: list[list[bytes]], letters: int) -> list[list[bytes]]:
        """Keep the packets of the clusters that are words of so many letters, and return the other clusters."""
        left = [reads for reads in clusters if letters not in _lengths_near(reads)]
        clusters = [reads for reads in clusters if letters in _lengths_near(reads)]
        # PCR copies count once, or their shared errors would outvote the code.
        arrays = (without_copies([np.frombuffer(read, np.uint8) for read in reads]) for reads in clusters)
        decoder = decoder_of("beam").with_settings({"beam": BEAM})
        results = decode_clusters(
            code_of_words(letters), arrays, CHANNEL, decoder=decoder, backend="cpu", threads=self.threads
        )
        for reads, result in zip(clusters, results, strict=True):
            self.progress("reading the label", len(self.labels), None)
            message = int.from_bytes(np.packbits(result.message == 1).tobytes()) >> (-letters % 8)
            if result.finished and (packet := label_format.packet_in(message, letters)):
                self.packets[letters, packet.tag][packet] = None
            else:
                left.append(reads)
        return sorted(left, key=len, reverse=True)


def _lengths_near(reads: list[bytes]) -> list[int]:
    """Return the lengths that a cluster's word may have, the likeliest first."""
    usual = statistics.median_high(map(len, reads))
    shortest, longest = max(round(usual * (1 - SHORTER)), SHORTEST_WORD), min(round(usual * (1 + LONGER)), LONGEST_WORD)
    return sorted(range(shortest, longest + 1), key=lambda letters: abs(letters - usual - 0.25))[:MOST_LENGTHS]


def chosen_label(files: list[str], name: str, pick: str | None, threads: int | None, progress: Progress) -> Label:
    """Return the label of the one file that the reads hold, or of the one that `pick` names."""
    reads = Reads(files, "dna", None, forgives_cut_files=True, progress=progress, cuts=False)
    words, search = itertools.chain.from_iterable(map(words_in, reads.letters())), _Search(threads, progress)
    with announcing(lambda text: None):  # The reads are read again for the file, and then all is said.
        while batch := list(itertools.islice(words, BATCH)):
            search.see(batch)
    # A file that was stored twice has two labels. The one with more strands among the reads is taken.
    labels = [search.labels[key] for key in sorted(search.labels, key=lambda key: len(search.packets[key]))]
    if not labels and (search.sure_words > 1 or any(len(packets) > 1 for packets in search.packets.values())):
        raise RunError(
            f"{name} has too few reads of the pool's label strands: give more reads, or the pool file as --code-file"
        )
    if not labels:
        raise InputError(
            f"{name} has no label strands that can be read: give the pool file that `store` wrote as --code-file"
        )
    if any(len(packets) > 1 and key not in search.labels for key, packets in search.packets.items()):
        tell(f"warning: {name} also has strands of a further file, but too few to read its label")
    wanted = labels if pick is None else [label for label in labels if label.name == pick]
    wanted = wanted or [label for label in labels if label.pool.sha256.startswith((pick or "").lower())]
    if len({label.pool.sha256 for label in wanted}) != 1:
        cause = "several files" if wanted else f"no file {pick!r}"
        raise InputError(
            f"the reads hold {cause}: give --pick with the name or the start of the hash of one of these: "
            + "; ".join(sorted(set(map(str, wanted or labels))))
        )
    return wanted[-1]
