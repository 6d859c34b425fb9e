"""From a file to the clusters that a decoder gets, with an account of the reads and of what looks wrong with them."""

import itertools
import statistics
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from gpuseq.model.channel import Channel
from gpuseq.model.code import BaseCode
from gpuseq.reads.clusters import Cluster
from gpuseq.reads.counts import ReadCounts
from gpuseq.reads.fragments import SURE_LETTERS, ends_too_soon, shortest_whole
from gpuseq.reads.primers import SAMPLE_READS, SURE_BITS, Primers, prepared
from gpuseq.reads.resemblance import Judge, agreeing

SAMPLE = 100  # clusters that are looked at before any is decoded
SPARE_READS = 12  # of a cluster, that are prepared beyond those wanted, in case some must be set aside


@dataclass
class Intake:
    file: str
    code: BaseCode
    channel: Channel
    window: int
    """A read whose length is further than this from the code's is set aside."""
    most: int
    """Reads of a cluster to use."""
    primers: Primers | None
    orient: bool
    counts: ReadCounts
    """The account of the raw reads, to which those of the wrong length are added."""

    def __post_init__(self) -> None:
        self.judge = Judge(self.file, self.code.alphabet)
        self.used = self.surplus = 0
        self.shortest = self.code.symbols - self.window
        self.either_way = self.code.alphabet == "dna"
        """Whether only decoding can tell which way a cluster runs."""
        self.lengths: list[int] = []
        """Of the first clusters' reads, without primers."""

    def clusters(self, given: Iterable[Cluster]) -> Iterator[Cluster]:
        """Prepare clusters for decoding. The first of them are judged before this returns."""
        rest = iter(given)
        head = [self._shortened(cluster) for cluster in itertools.islice(rest, SAMPLE)]
        if self.primers is not None:
            self.primers = self.primers.fitted([cluster.reads for cluster in head], self.code.symbols)
            leads = [self.primers.lead_of_reverse(read) for cluster in head for read in cluster.reads[:SAMPLE_READS]]
            self.orient |= any(lead >= SURE_BITS for lead in leads)
            self.either_way = not self.orient or sum(abs(lead) < SURE_BITS for lead in leads) > len(leads) / 20
        head = [self._without_primers(cluster) for cluster in head]
        self.lengths = [len(read) for cluster in head for read in cluster.reads]
        if self.code.alphabet == "dna":
            self.shortest = max(self.shortest, shortest_whole(self.lengths, self.code.symbols))
            if ends_too_soon(self.lengths, self.code.symbols):
                self.shortest = max(self.shortest, self.code.symbols - SURE_LETTERS // 2 + 1)
        ready = [self._selected(cluster) for cluster in head]
        self.judge.check()
        return itertools.chain(
            ready, (self._selected(self._without_primers(self._shortened(cluster))) for cluster in rest)
        )

    def misfit(self) -> str | None:
        """Return a warning if most reads are off the code's length, as with another code, primers or too few cycles."""
        if not self.lengths:
            return None
        symbols, channel, usual = self.code.symbols, self.channel, statistics.median_low(self.lengths)
        expected = symbols * (1 - channel.p_del) / (1 - channel.p_ins)
        # The assumed channel may be off by 2% of the symbols; the median of few reads, by three standard errors.
        slack = 1 + 0.02 * symbols + 4 * (symbols * (channel.p_ins + channel.p_del) / len(self.lengths)) ** 0.5
        if abs(usual - symbols) <= self.window and min(abs(usual - symbols), abs(usual - expected)) <= slack:
            return None
        return (
            f"the first traces have about {usual} symbols, but a codeword of {self.code.message_bits} bits has "
            f"{symbols}: check --blocks and the other code options, and --primers; paired reads need both "
            "mates"
        )

    def account(self) -> str:
        """Say how many reads were used, and why the others were set aside."""
        misfits = self.counts.set_aside
        reasons = [(misfits, "for their length"), (self.surplus, f"past the first {self.most} of a cluster")]
        why = ", ".join(f"{count:,} {reason}" for count, reason in reasons if count)
        return f"{self.used:,} reads used, {misfits + self.surplus:,} set aside" + (f" ({why})" if why else "")

    def _shortened(self, cluster: Cluster) -> Cluster:
        """Keep the wanted reads and a few spare ones, which are spread over the cluster so that all of it is judged."""
        if self.counts.set_aside:  # a read without a strand has kept its cluster's place, and is counted already
            cluster = Cluster(cluster.label, [read for read in cluster.reads if len(read)])
        if len(cluster.reads) <= self.most + SPARE_READS:
            return cluster
        rest = cluster.reads[self.most :]
        self.surplus += len(rest) - SPARE_READS
        spare = [rest[index * len(rest) // SPARE_READS] for index in range(SPARE_READS)]
        return Cluster(cluster.label, cluster.reads[: self.most] + spare)

    def _without_primers(self, cluster: Cluster) -> Cluster:
        reads = prepared(cluster.reads, self.primers, self.orient)
        return Cluster(cluster.label, agreeing(reads) if self.code.alphabet == "dna" else reads)

    def _selected(self, cluster: Cluster) -> Cluster:
        """Keep the first reads of about the code's length, and count the others."""
        fitting = [read for read in cluster.reads if self.shortest <= len(read) <= self.code.symbols + self.window]
        self.judge.see(Cluster(cluster.label, fitting))
        fragments = sum(len(read) < self.shortest for read in cluster.reads)
        self.counts.fragments += fragments
        self.counts.too_long += len(cluster.reads) - len(fitting) - fragments
        self.surplus += len(fitting[self.most :])
        self.used += len(fitting[: self.most])
        return Cluster(cluster.label, fitting[: self.most])
