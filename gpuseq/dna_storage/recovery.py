"""Decoding clusters into a pool's packets: quickly at first, then with the channel that the decoded strands show."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gpuseq import Channel, Decoder, Estimate, decode_clusters, encode, estimate
from gpuseq.dna_storage.pool import Pool
from gpuseq.errors import InputError
from gpuseq.model.bursts import Bursts
from gpuseq.reads.resemblance import turned
from gpuseq.support.arrays import Array
from gpuseq.support.notes import Progress

FIRST_GUESS, NOISY_GUESS = Channel(0.02, 0.02, 0.02), Channel(0.04, 0.04, 0.04)
LEAST_CHANCE = 1e-3  # of each error, for the strands that are left are the noisier ones
SAMPLE_STRANDS = 1000  # from which the channel is estimated
TRIAL, LEAST_YIELD = 100, 0.01  # a retry gives up on clusters of one size if so few of the first ones decode
CHUNK = 2**13


class Effort(NamedTuple):
    reads: int
    steps: int
    """For each letter of a strand."""


QUICK, CAREFUL, UTMOST = Effort(8, 4), Effort(16, 30), Effort(16, 600)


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
    _sample: list[tuple[Array, list[bytes]]] = field(default_factory=list)

    @property
    def strands(self) -> int:
        return sum(map(len, self.packets.values()))

    @property
    def lacking(self) -> int:
        return sum(max(self.pool.block_symbols - len(self.packets[block]), 0) for block in range(self.pool.blocks))

    def first_try(self, clusters: list[list[bytes]]) -> list[list[bytes]]:
        """Gives the clusters that did not decode."""
        return self._attempt(clusters, QUICK, FIRST_GUESS, None, "decoding", None)

    def retry(self, clusters: list[list[bytes]], effort: Effort) -> list[list[bytes]]:
        """With the channel of the strands so far."""
        channel, bursts, before = NOISY_GUESS, None, self.strands
        if self.found is not None:
            chances = vars(self.found.channel).values()
            channel = Channel(*(max(chance, LEAST_CHANCE) for chance in chances))
            bursts = self.found.bursts if sum(chances) > 3 * LEAST_CHANCE else None
        left = self._attempt(clusters, effort, channel, bursts, "retrying", TRIAL)
        self.retried += self.strands - before
        return left

    def _attempt(
        self,
        clusters: list[list[bytes]],
        effort: Effort,
        channel: Channel,
        bursts: Bursts | None,
        task: str,
        trial: int | None,
    ) -> list[list[bytes]]:
        """Gives those that did not decode."""
        decoder = Decoder("summed", max_steps=effort.steps * self.pool.code.symbols, bursts=bursts)
        by_size, left, seen = defaultdict(list), list[list[bytes]](), 0
        for cluster in clusters:
            by_size[min(len(cluster), effort.reads)].append(cluster)
        for size in sorted(by_size, reverse=True):
            waiting, tried, failed = by_size[size], 0, list[list[bytes]]()
            while tried < len(waiting) and not (trial and tried and len(failed) > (1 - LEAST_YIELD) * tried):
                self.progress(task, seen + tried, len(clusters))
                some = waiting[tried : tried + min(max(tried, trial or CHUNK), CHUNK)]
                tried += len(some)
                some = [list(map(turned, cluster)) for cluster in self._decode(some, size, channel, decoder)]
                failed += [list(map(turned, cluster)) for cluster in self._decode(some, size, channel, decoder)]
            left, seen = left + failed + waiting[tried:], seen + len(waiting)
        self._estimate()
        return left

    def _decode(self, clusters: list[list[bytes]], most: int, channel: Channel, decoder: Decoder) -> list[list[bytes]]:
        code, failed = self.pool.code, []
        arrays = (_arrays(sorted(own, key=lambda read: abs(len(read) - code.symbols))[:most]) for own in clusters)
        results = decode_clusters(
            code, arrays, channel, decoder=decoder, offset=self.pool.offset, backend=self.backend, threads=self.threads
        )
        for cluster, result in zip(clusters, results, strict=True):
            message = int.from_bytes(np.packbits(result.message).tobytes()) >> (-code.message_bits % 8)
            if not result.finished or (packet := self.pool.packet(message)) is None:
                failed.append(cluster)
                continue
            self.packets[packet[0]].setdefault(packet[1], (result.confidence or 0, packet[2]))
            if len(self._sample) < SAMPLE_STRANDS:
                self._sample.append((result.message, cluster[:8]))
        return failed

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
