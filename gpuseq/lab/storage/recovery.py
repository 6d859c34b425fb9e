"""Decoding clusters into a pool's packets: quickly at first, then with wider beams while the file lacks strands."""

import hashlib
import itertools
import math
import statistics
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from rapidfuzz.distance.Levenshtein import normalized_distance

from gpuseq import Channel, Decoded, Decoder, Estimate, decode_clusters, encode
from gpuseq.errors import InputError
from gpuseq.lab.fitting.bursts import fit_bursts
from gpuseq.lab.reads.grouping.copies import one_of_each_molecule
from gpuseq.lab.reads.grouping.near_strands import members_of
from gpuseq.lab.reads.grouping.resemblance import turned
from gpuseq.lab.reads.grouping.short_words import ReadIndex
from gpuseq.lab.storage.pool import Packet, Pool
from gpuseq.model.bursts import Bursts
from gpuseq.support.arrays import Array
from gpuseq.support.machine import usable_cores
from gpuseq.support.notes import Progress

FIRST_GUESS = Channel(0.02, 0.02, 0.02)
LEAST_CHANCE = 1e-3  # A retry assumes at least this chance of each error, since the noisier strands are left.
SAMPLE_STRANDS = 1000  # The channel is estimated from up to this many decoded strands.
TRIAL, LEAST_YIELD = 100, 0.01  # A retry gives up on clusters of one size if under 1% of the first 100 decode.
CHUNK = 2**13
# A compiled search cannot be interrupted, so one call is given at most so many steps, times the reads of a cluster.
STEPS_IN_A_CALL = 2**22
KEPT_READS = 32  # A cluster that has not decoded keeps this many reads for later attempts.
LIST_ENTRIES, LIST_BITS = 16, 10  # Up to 16 words of a beam's list are checked, if they are within 10 bits of the best.
FOREIGN_BITS = 0.0  # A message that fails its check with a higher confidence is taken for a strand of another pool.
LEAST_FOREIGN = 8  # It takes this many such messages to conclude that the reads are another pool's.


class Effort(NamedTuple):
    reads: int
    """The most reads of a cluster that are used."""
    breadth: int
    """The width of the beam, times the reads that are used. With 0, it is a short search by `summed`."""
    stage: str
    """Its name in the line of progress."""

    def steps(self, reads: int) -> int:
        """Return the most steps for each letter of a strand."""
        return max(self.breadth // reads, 4)


QUICK = Effort(8, 0, "decoding")
CAREFUL = Effort(16, 128, "retrying")
THOROUGH = Effort(16, 512, "retrying with a wider beam")
UTMOST = Effort(16, 2048, "retrying with the longest search")


@dataclass
class Recovery:
    pool: Pool
    backend: str
    threads: int | None
    progress: Progress
    found: Estimate | None = None
    retried: int = 0
    """Strands that only a retry gave."""
    packets: dict[int, dict[Packet, float]] = field(default_factory=lambda: defaultdict(dict))
    """By block: the confidence in each packet. A wrong packet may have the number of a right one."""
    coverage: Counter[tuple[int, int]] = field(default_factory=Counter)
    """The reads of each decoded strand, by block and number."""
    foreign: int = 0
    """Clusters that decoded surely but failed their check."""
    data: bytes | None = None
    """The file, once the packets have given one with the right hash."""
    _checks: int = 0
    """Messages whose check was tried."""
    _solutions: dict[int, tuple[int, int | None]] = field(default_factory=dict)
    """By block: how many packets it had when it was last solved, and the result."""
    _sample: list[tuple[Array, list[bytes]]] = field(default_factory=list)
    _estimated_from: int = 0
    _stage: tuple[str, int, int] = ("", 0, 0)

    @property
    def strands(self) -> int:
        return sum(map(len, self.packets.values()))

    @property
    def has_strands(self) -> bool:
        """Say whether more messages have passed their check than chance explains."""
        by_chance = math.ldexp(self._checks, -self.pool.check_bits)
        return self.strands > by_chance + 4 * math.sqrt(by_chance) + (by_chance > 1e-3)

    @property
    def lacking(self) -> int:
        """Return how many more strands it takes, at least, before the outer code can be solved."""
        return sum(max(self.pool.block_symbols - len(self.packets[block]), 0) for block in range(self.pool.blocks))

    @property
    def of_another_pool(self) -> bool:
        """Say whether the reads so far are sound strands of this code, and yet none of them is of this pool."""
        return not self.has_strands and self.foreign >= LEAST_FOREIGN

    def first_try(self, clusters: list[list[bytes]]) -> list[list[bytes]]:
        """Decode the clusters with a short search and a guessed channel, and return those that failed."""
        return self._attempt(clusters, QUICK, FIRST_GUESS, None, None)

    def retry(self, clusters: list[list[bytes]], effort: Effort, probe: int | None = None) -> list[list[bytes]]:
        """Decode the failed clusters again, assuming the channel estimated from the strands already decoded.

        With `probe`, so many of the largest clusters go first, and the others are tried only if one of those decodes.
        It stops once the file is there, and returns the clusters that are left.
        """
        if probe is not None and len(clusters) > probe:
            ranked, before = sorted(clusters, key=len, reverse=True), self.coverage.total()
            left = self.retry(ranked[:probe], effort)
            return left + (self.retry(ranked[probe:], effort) if self.coverage.total() > before else ranked[probe:])
        bursts, before = None, self.strands
        if self.found is not None and self.has_strands:
            chances = vars(self.found.channel).values()
            channel = Channel(*(max(chance, LEAST_CHANCE) for chance in chances))
            bursts = self.found.bursts if sum(chances) > 3 * LEAST_CHANCE else None
        else:
            channel = _guessed_channel(clusters, self.pool.code.symbols)
        left = self._attempt(clusters, effort, channel, bursts, TRIAL)
        self.retried += self.strands - before
        return left

    def regrouped(self, clusters: list[list[bytes]]) -> list[list[bytes]]:
        """Let the decoded strands claim their reads from the failed clusters, and cluster the other reads afresh."""
        if not (reads := list(itertools.chain.from_iterable(clusters))):
            return []
        index, packets = ReadIndex(reads), list(itertools.chain.from_iterable(self.packets.values()))
        for first in range(0, len(packets), TRIAL):
            self.progress("matching reads to strands", first, len(packets))
            batch = packets[first : first + TRIAL]
            strands = self.pool.codewords([self.pool.message(*packet) for packet in batch])
            for packet, strand in zip(batch, strands, strict=True):
                self.coverage[packet[:2]] += len(index.take(strand.tobytes()))
        firsts, flips = index.groups(self.progress)
        groups = (members[:KEPT_READS] for members in members_of(firsts) if firsts[members[0]] >= 0)
        return [[turned(reads[place]) if flips[place] else reads[place] for place in members] for members in groups]

    def solve(self) -> None:
        """Set `data` if the packets give the file. The surest go first, so one that passed by chance is seldom used."""
        if self.lacking or self.data is not None:
            return
        parts = []
        for block in range(self.pool.blocks):
            packets = self.packets[block]
            if self._solutions.get(block, (0, None))[0] != len(packets):
                self.progress("solving the outer code", block, self.pool.blocks)
                ranked = sorted(packets, key=packets.__getitem__, reverse=True)
                self._solutions[block] = len(packets), self.pool.solve([packet[1:] for packet in ranked])
            if (part := self._solutions[block][1]) is None:
                return
            parts.append(part)
        data = self.pool.joined(parts)
        self.data = data if hashlib.sha256(data).hexdigest() == self.pool.sha256 else None

    def _attempt(
        self, clusters: list[list[bytes]], effort: Effort, channel: Channel, bursts: Bursts | None, trial: int | None
    ) -> list[list[bytes]]:
        """Decode the clusters in both directions, the largest first, and return those that are left."""
        by_size, left, seen = defaultdict(list), list[list[bytes]](), 0
        for cluster in clusters:
            molecules = [cluster[place] for place in one_of_each_molecule(cluster)] if effort.breadth else cluster
            by_size[min(len(molecules), effort.reads)].append(cluster)
        for size in sorted(by_size, reverse=True):
            waiting, tried, failed = by_size[size], 0, list[list[bytes]]()
            while tried < len(waiting) and not (trial and tried and len(failed) > (1 - LEAST_YIELD) * tried):
                if self.data is not None:
                    break
                self._stage = effort.stage, seen + tried, len(clusters)
                batch = waiting[tried : tried + min(max(tried // 4, trial or CHUNK), CHUNK)]
                tried += len(batch)
                for _ in ("forward", "reverse"):
                    undecoded = self.decode(batch, size, effort, channel, bursts)
                    batch = [list(map(turned, cluster)) for cluster in undecoded]
                failed += batch
                if effort.breadth and all(len(block) >= self.pool.block_needs for block in self.packets.values()):
                    self.solve()
            left, seen = left + failed + waiting[tried:], seen + len(waiting)
        self._estimate()
        return left

    def decode(
        self, clusters: list[list[bytes]], most: int, effort: Effort, channel: Channel, bursts: Bursts | None = None
    ) -> list[list[bytes]]:
        """Decode each cluster from `most` of its reads, keep the packets, and return the clusters that failed."""
        failed = []
        for cluster, result in zip(clusters, self._results(clusters, most, effort, channel, bursts), strict=True):
            for message, confidence in _worth_checking(result):
                self._checks += 1
                packet = self.pool.packet(int.from_bytes(np.packbits(message).tobytes()) >> (-len(message) % 8))
                if packet is not None:
                    self.packets[packet.block].setdefault(packet, confidence)
                    self.coverage[packet[:2]] += len(cluster)
                    if len(self._sample) < SAMPLE_STRANDS:
                        self._sample.append((message.copy(), cluster[:8]))
                    break
            else:
                self.foreign += effort is QUICK and result.finished and (result.confidence or 0) > FOREIGN_BITS
                failed.append(cluster)
        return failed

    def _results(
        self, clusters: list[list[bytes]], most: int, effort: Effort, channel: Channel, bursts: Bursts | None
    ) -> Iterator[Decoded]:
        """Decode in other threads, so that this one stays free for signals, progress and the time limit."""
        code, steps = self.pool.code, effort.steps(most)
        options: dict[str, Any] = {"offset": self.pool.offset, "backend": self.backend, "threads": self.threads}
        if effort.breadth:
            width: dict[str, Any] = {"beam": steps}
            options |= {"decoder": Decoder("beam", bursts=bursts, **width), "keep_list": True}
            per_call = max(STEPS_IN_A_CALL // (steps * code.symbols * most), 1)
        else:  # The short search goes to the engine in one piece, which suits a GPU.
            options["decoder"], per_call = Decoder("summed", max_steps=steps * code.symbols, bursts=bursts), CHUNK

        def chosen(reads: list[bytes]) -> list[Array]:
            reads = [reads[place] for place in one_of_each_molecule(reads)] if effort.breadth else reads
            return _arrays(sorted(reads, key=lambda read: abs(len(read) - code.symbols))[:most])

        def decode(batch: list[list[bytes]]) -> list[Decoded]:
            return list(decode_clusters(code, map(chosen, batch), channel, **options))

        threads = max(self.threads or usable_cores(), 1)
        per_call = max(min(per_call, -(-len(clusters) // threads)), 1) if effort.breadth else per_call
        workers = ThreadPoolExecutor(threads, "gpuseq-restore")
        try:
            calls = [workers.submit(decode, clusters[at : at + per_call]) for at in range(0, len(clusters), per_call)]
            for call in calls:
                self.progress(*self._stage)
                while not wait([call], timeout=0.2).done:
                    self.progress(*self._stage)
                yield from call.result()
        finally:
            workers.shutdown(wait=False, cancel_futures=True)

    def _estimate(self) -> None:
        """Estimate the channel again if the sample has doubled, until it is large enough."""
        if len(self._sample) <= 2 * self._estimated_from or (self.found and self.found.reads > SAMPLE_STRANDS):
            return
        self._estimated_from = len(self._sample)
        self.found = self.estimated() or self.found

    def estimated(self, mended: Callable[[Array, Array], Array] = lambda read, strand: read) -> Estimate | None:
        """Estimate the channel from decoded strands and their reads, which `mended` may change first."""
        strands = encode(self.pool.code, [message for message, _ in self._sample], offset=self.pool.offset)
        pairs = zip(strands, self._sample, strict=True)
        try:
            clusters = [[mended(read, strand) for read in _arrays(reads)] for strand, (_, reads) in pairs]
            return fit_bursts(strands, clusters)
        except InputError:  # A few odd reads are no reason to give up the file.
            return None


def _worth_checking(result: Decoded) -> Iterator[tuple[Array, float]]:
    """Yield the messages that may be the strand's, the likeliest first, each with its confidence in bits."""
    if not result.finished:
        return
    if result.candidates is None or result.scores is None:
        yield result.message, result.confidence or 0
        return
    best = float(result.scores[0])
    for message, score in zip(result.candidates[:LIST_ENTRIES], result.scores.tolist(), strict=False):
        # The best of all 2^K messages scores about K bits on junk, so a word far below that is no better than chance.
        if score < max(best - LIST_BITS, len(message) - LIST_BITS):
            return
        yield message, min((result.confidence or 0) if score == best else score - best, score - len(message))


def _guessed_channel(clusters: list[list[bytes]], length: int) -> Channel:
    """Guess a noisy channel from the lengths of the reads, and from how far those of one cluster are apart."""
    pairs = [normalized_distance(*cluster[:2]) for cluster in clusters[:SAMPLE_STRANDS] if len(cluster) > 1]
    errors = min(max(0.65 * statistics.median(pairs or [0]), 0.12), 0.35)
    lengths = [len(read) for cluster in clusters[:SAMPLE_STRANDS] for read in cluster]
    shrinking = 1 - statistics.fmean(lengths or [length]) / length
    rest = max(errors - abs(shrinking), 0.04)
    return Channel(rest / 4 + max(-shrinking, 0), rest / 4 + max(shrinking, 0), rest / 2)


def _arrays(reads: list[bytes]) -> list[Array]:
    return [np.frombuffer(read, np.uint8) for read in reads]
