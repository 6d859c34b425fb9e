"""Chooses the reads of each cluster that a decoder gets, counts the others, and warns of what looks wrong."""

import itertools
import statistics
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from gpuseq.lab.reads.grouping.labels import Cluster
from gpuseq.lab.reads.grouping.resemblance import Judge, agreeing
from gpuseq.lab.reads.pipeline import Reads
from gpuseq.lab.reads.trimming.fragments import SURE_LETTERS, ends_too_soon
from gpuseq.model.channel import Channel
from gpuseq.model.code import BaseCode

SAMPLE = 100  # This many clusters are looked at before any is decoded.


@dataclass
class Intake:
    reads: Reads
    code: BaseCode
    channel: Channel
    most: int
    """At most this many reads of a cluster are used."""
    orient: bool

    def __post_init__(self) -> None:
        self.judge = Judge(self.reads.name, self.code.alphabet)
        self.used = self.surplus = self.shortest = 0
        self.lengths: list[int] = []
        """These are the lengths of the first reads, without their primers."""

    def clusters(self, given: Iterable[Cluster]) -> Iterator[Cluster]:
        """Prepare clusters for decoding. The first of them are judged before this returns."""
        rest = iter(given)
        head = list(itertools.islice(rest, SAMPLE))
        self.lengths = list(map(len, self.reads.sample))
        # Reads that all lack the same end would agree on a wrong message, and no hash checks a message.
        if self.code.alphabet == "dna" and ends_too_soon(self.lengths, self.code.symbols):
            self.shortest = self.code.symbols - SURE_LETTERS // 2 + 1
        ready = list(map(self._selected, head))
        self.judge.check()
        return itertools.chain(ready, map(self._selected, rest))

    def misfit(self) -> str | None:
        """Return a warning if most reads are off the code's length, as with another code, primers or too few cycles."""
        if not self.lengths:
            return None
        symbols, channel, usual = self.code.symbols, self.channel, statistics.median_low(self.lengths)
        expected = symbols * (1 - channel.p_del) / (1 - channel.p_ins)
        # The assumed channel may be off by 2% of the symbols; the median of few reads, by three standard errors.
        slack = 1 + 0.02 * symbols + 4 * (symbols * (channel.p_ins + channel.p_del) / len(self.lengths)) ** 0.5
        if (
            abs(usual - symbols) <= (self.reads.window or 0)
            and min(abs(usual - symbols), abs(usual - expected)) <= slack
        ):
            return None
        return (
            f"the first traces have about {usual} symbols, but a codeword of {self.code.message_bits} bits has "
            f"{symbols}: check --blocks and the other code options, and --primers; paired reads need both "
            "mates"
        )

    def account(self) -> str:
        """Say how many reads were used, and why the others were set aside."""
        misfits = self.reads.counts.set_aside
        reasons = [(misfits, "for their length"), (self.surplus, f"past the first {self.most} of a cluster")]
        why = ", ".join(f"{count:,} {reason}" for count, reason in reasons if count)
        return f"{self.used:,} reads used, {misfits + self.surplus:,} set aside" + (f" ({why})" if why else "")

    def _selected(self, cluster: Cluster) -> Cluster:
        """Keep a cluster's first reads, turned to run one way, and count the others."""
        whole = [read for read in cluster.reads if len(read) >= self.shortest]
        self.judge.see(Cluster(cluster.label, whole))
        kept = whole[: self.most]
        self.reads.counts.fragments += len(cluster.reads) - len(whole)
        self.surplus += len(whole) - len(kept)
        self.used += len(kept)
        return Cluster(cluster.label, agreeing(kept, self.orient) if self.code.alphabet == "dna" else kept)
