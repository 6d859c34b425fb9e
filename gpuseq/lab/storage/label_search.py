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
from gpuseq.lab.reads.grouping.copies import one_of_each_molecule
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
BATCH = 4096  # This many words are clustered and decoded together.
READS_USED = 12
FAILED_PROBES = 6  # A batch is given up once this many of its clusters were tried at every length in vain.
SHORTER, LONGER = 0.08, 0.2  # A word may be shorter or longer than its reads by these shares.
CHANNEL = Channel(0.03, 0.06, 0.06)
BEAM = 64


def word_in(read: bytes) -> tuple[float, bytes] | None:
    """Return the evidence for a pair of markers and the letters between them, turned as they say, if there is one."""
    found, gap = [], round(SHORTEST_WORD * (1 - LONGER))
    for way in (read, turned(read)) if len(read) > gap else ():
        bits = MARKERS.evidence(np.frombuffer(way, np.uint8))
        if bits.max(axis=1).sum() >= LEAST_BITS:
            pairs = np.maximum.accumulate(bits[0, :-gap]) + bits[1, gap:]
            end = int(pairs.argmax())
            found.append((float(pairs[end]), way[int(bits[0, : end + 1].argmax()) : end + gap]))
    return max(found) if found and max(found)[0] >= LEAST_BITS else None


def is_label_strand(reads: list[bytes]) -> bool:
    """Say whether a cluster's reads, which have no primers, have the markers at their very ends."""
    words = [(read, word_in(read)) for read in reads[:3]]
    return any(word and len(read) - len(word[1]) <= FRAME_LETTERS + 4 for read, word in words)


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
        self.sure_words += len(sure)
        clusters = similar_reads([word for _, word in words], "dna", self.threads, self.progress)
        left = sorted((reads[:READS_USED] for reads in clusters), key=len, reverse=True)
        before, failures = len(left), 0
        for letters in sorted({letters for letters, _ in self.labels}):
            left = self._decode(left, letters)
        # Words that chance has made are single reads with poor markers. Any others may be of a length not yet known.
        while failures < FAILED_PROBES:
            probes = [reads for reads in left if len(reads) > 1 or reads[0] in sure]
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
        arrays = ([np.frombuffer(read, np.uint8) for read in _molecules(reads)] for reads in clusters)
        decoder, left = decoder_of("beam").with_settings({"beam": BEAM}), []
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
        return left


def _molecules(reads: list[bytes]) -> list[bytes]:
    """Count PCR copies once, or their shared errors would outvote the code."""
    return [reads[place] for place in one_of_each_molecule(reads)]


def _lengths_near(reads: list[bytes]) -> Iterator[int]:
    usual = statistics.median_high(map(len, reads))
    lengths = range(max(round(usual * (1 - SHORTER)), SHORTEST_WORD), min(round(usual * (1 + LONGER)), 2000) + 1)
    return iter(sorted(lengths, key=lambda letters: abs(letters - usual - 0.25)))


def chosen_label(files: list[str], name: str, pick: str | None, threads: int | None, progress: Progress) -> Label:
    """Return the label of the one file that the reads hold, or of the one that `pick` names."""
    reads, search = Reads(files, "dna", None, forgives_cut_files=True, progress=progress), _Search(threads, progress)
    words = filter(None, map(word_in, reads.letters()))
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
