"""Decoding clusters into a pool's packets: quickly at first, then with the channel that the decoded strands show."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gpuseq import Channel, Decoded, Decoder, Estimate, decode_clusters, encode, estimate
from gpuseq.dna_storage.pool import Pool
from gpuseq.errors import InputError
from gpuseq.model.bursts import Bursts
from gpuseq.reads.resemblance import turned
from gpuseq.support.arrays import Array
from gpuseq.support.machine import usable_cores
from gpuseq.support.notes import Progress

FIRST_GUESS, NOISY_GUESS = Channel(0.02, 0.02, 0.02), Channel(0.04, 0.04, 0.04)
LEAST_CHANCE = 1e-3  # of each error, for the strands that are left are the noisier ones
SAMPLE_STRANDS = 1000  # from which the channel is estimated
TRIAL, LEAST_YIELD = 100, 0.01  # a retry gives up on clusters of one size if so few of the first ones decode
CHUNK = 2**13
# A compiled search cannot be interrupted, so one call is given at most so many steps, times the reads of a cluster.
STEPS_IN_A_CALL = 2**22
LEAST_FOREIGN = 8
FOREIGN_BITS = 0.0  # the confidence from which a message that fails its check is a strand of another pool


class Effort(NamedTuple):
    reads: int
    steps: int
    """For each letter of a strand."""
    stage: str
    """Its name in the line of progress."""


QUICK = Effort(8, 4, "decoding")
CAREFUL = Effort(16, 30, "retrying")
UTMOST = Effort(16, 600, "retrying with the longest search")


@dataclass
class Recovery:
    pool: Pool
    backend: str
    threads: int | None
    progress: Progress
    found: Estimate | None = None
    retried: int = 0
    """Strands that only a retry gave."""
    packets: dict[int, dict[int, tuple[float, bytes]]] = field(default_factory=lambda: defaultdict(dict))
    """By block and number: the confidence, and the payload."""
    coverage: Counter[tuple[int, int]] = field(default_factory=Counter)
    """The reads of each decoded strand, by block and number."""
    foreign: int = 0
    """Clusters that decoded surely but failed their check, before any strand of this pool was found."""
    _sample: list[tuple[Array, list[bytes]]] = field(default_factory=list)
    _stage: tuple[str, int, int] = ("", 0, 0)

    @property
    def strands(self) -> int:
        return sum(map(len, self.packets.values()))

    @property
    def lacking(self) -> int:
        """Return how many more strands the outer code needs, at least."""
        return sum(max(self.pool.block_symbols - len(self.packets[block]), 0) for block in range(self.pool.blocks))

    @property
    def of_another_pool(self) -> bool:
        """Say whether the reads so far are sound strands of this code, and yet none of them is of this pool."""
        return not self.coverage and self.foreign >= LEAST_FOREIGN

    def first_try(self, clusters: list[list[bytes]]) -> list[list[bytes]]:
        """Decode the clusters with a short search and a guessed channel, and return those that failed."""
        return self._attempt(clusters, QUICK, FIRST_GUESS, None, None)

    def retry(self, clusters: list[list[bytes]], effort: Effort, probe: int | None = None) -> list[list[bytes]]:
        """Decode the failed clusters again, assuming the channel estimated from the strands already decoded.

        With `probe`, so many of the largest clusters go first, and the others are tried only if one of those decodes.
        Returns the clusters that still failed.
        """
        if probe is not None and len(clusters) > probe:
            ranked, before = sorted(clusters, key=len, reverse=True), self.coverage.total()
            left = self.retry(ranked[:probe], effort)
            return left + (self.retry(ranked[probe:], effort) if self.coverage.total() > before else ranked[probe:])
        channel, bursts, before = NOISY_GUESS, None, self.strands
        if self.found is not None:
            chances = vars(self.found.channel).values()
            channel = Channel(*(max(chance, LEAST_CHANCE) for chance in chances))
            bursts = self.found.bursts if sum(chances) > 3 * LEAST_CHANCE else None
        left = self._attempt(clusters, effort, channel, bursts, TRIAL)
        self.retried += self.strands - before
        return left

    def _attempt(
        self, clusters: list[list[bytes]], effort: Effort, channel: Channel, bursts: Bursts | None, trial: int | None
    ) -> list[list[bytes]]:
        """Decode the clusters in both directions, the largest first, and return those that failed."""
        decoder = Decoder("summed", max_steps=effort.steps * self.pool.code.symbols, bursts=bursts)
        by_size, left, seen = defaultdict(list), list[list[bytes]](), 0
        for cluster in clusters:
            by_size[min(len(cluster), effort.reads)].append(cluster)
        for size in sorted(by_size, reverse=True):
            waiting, tried, failed = by_size[size], 0, list[list[bytes]]()
            while tried < len(waiting) and not (trial and tried and len(failed) > (1 - LEAST_YIELD) * tried):
                self._stage = effort.stage, seen + tried, len(clusters)
                batch = waiting[tried : tried + min(max(tried, trial or CHUNK), CHUNK)]
                tried += len(batch)
                for _ in ("forward", "reverse"):
                    batch = [
                        list(map(turned, cluster)) for cluster in self._decode(batch, size, effort, channel, decoder)
                    ]
                failed += batch
            left, seen = left + failed + waiting[tried:], seen + len(waiting)
        self._estimate()
        return left

    def _decode(
        self, clusters: list[list[bytes]], most: int, effort: Effort, channel: Channel, decoder: Decoder
    ) -> list[list[bytes]]:
        """Decode each cluster from `most` of its reads, keep the packets, and return the clusters that failed."""
        code, failed = self.pool.code, []
        # The short search goes to the engine in one piece, which suits a GPU.
        per_call = CHUNK if effort is QUICK else max(STEPS_IN_A_CALL // (effort.steps * code.symbols * most), 1)
        for cluster, result in zip(clusters, self._results(clusters, most, per_call, channel, decoder), strict=True):
            message = int.from_bytes(np.packbits(result.message).tobytes()) >> (-code.message_bits % 8)
            if not result.finished or (packet := self.pool.packet(message)) is None:
                sure = result.finished and (result.confidence or 0) > FOREIGN_BITS
                self.foreign += sure and not self.coverage
                failed.append(cluster)
                continue
            self.packets[packet[0]].setdefault(packet[1], (result.confidence or 0, packet[2]))
            self.coverage[packet[:2]] += len(cluster)
            if len(self._sample) < SAMPLE_STRANDS:
                self._sample.append((result.message, cluster[:8]))
        return failed

    def _results(
        self, clusters: list[list[bytes]], most: int, per_call: int, channel: Channel, decoder: Decoder
    ) -> Iterator[Decoded]:
        """Decode in other threads, so that this one stays free for signals, progress and the time limit."""
        code = self.pool.code

        def decode(batch: list[list[bytes]]) -> list[Decoded]:
            nearest = (sorted(reads, key=lambda read: abs(len(read) - code.symbols))[:most] for reads in batch)
            options: dict[str, Any] = {
                "decoder": decoder,
                "offset": self.pool.offset,
                "backend": self.backend,
                "threads": self.threads,
            }
            return list(decode_clusters(code, map(_arrays, nearest), channel, **options))

        workers = ThreadPoolExecutor(max(self.threads or usable_cores(), 1), "gpuseq-restore")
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
        if not self._sample or (self.found is not None and self.found.reads > SAMPLE_STRANDS):
            return
        strands = encode(self.pool.code, [message for message, _ in self._sample], offset=self.pool.offset)
        try:
            self.found = estimate(strands, [_arrays(cluster) for _, cluster in self._sample])
        except InputError:  # a few odd reads are no reason to give up the file
            self.found = None


def _arrays(reads: list[bytes]) -> list[Array]:
    return [np.frombuffer(read, np.uint8) for read in reads]
