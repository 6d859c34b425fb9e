"""`store --bits-per-letter`: sharing a net rate between the inner and the outer code, by simulating `restore`.

More bits in a strand leave more strands to spare, but fewer strands decode. With s(n) the share that decodes from n
reads, a coverage law P gives the share Σ P(n) s(n). The file comes back if that is above the share that it needs.
"""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from gpuseq import Channel, Estimate, transmit
from gpuseq.lab.storage.layout import StrandLayout
from gpuseq.lab.storage.pool import FountainPool
from gpuseq.lab.storage.recovery import CAREFUL, LEAST_CHANCE, LEAST_YIELD, QUICK, THOROUGH, UTMOST, Effort, Recovery
from gpuseq.model.coverage import Coverage, count_thresholds
from gpuseq.support.arrays import Array
from gpuseq.support.notes import Progress, no_progress

SIZES = 1, 2, 3, 4, 6, 8, 12, 16  # These numbers of reads are simulated, and s(n) is interpolated between them.
CANDIDATES = 8  # This many choices of --bits are compared.
MOST_INNER_RATE = 0.97
SUCCESS = 0.9  # At the coverage that a file is said to need, it comes back with this chance.
USUAL_OVERHEAD = 2  # On average, a block takes this many packets more than it has payloads.
LEAST_COVERAGE, MOST_COVERAGE = 0.01, 1000.0


class Survey(NamedTuple):
    """How closely s(n) is measured."""

    letters: int
    """Of all the strands that are simulated for one number of reads."""
    efforts: tuple[Effort, ...]


ROUGH, FINE = Survey(10_000, (QUICK, CAREFUL)), Survey(30_000, (QUICK, CAREFUL, THOROUGH, UTMOST))


@dataclass(frozen=True)
class Planner:
    """Plans pools for the channel and the coverage that the user expects."""

    channel: Channel | Estimate
    coverage: Coverage | None
    threads: int | None
    progress: Progress

    def best_pool(self, layout: StrandLayout, rate: float) -> FountainPool:
        """Return the pool of at least this net rate that is safest at the coverage, or else needs the least."""
        most = int(2 * MOST_INNER_RATE * layout.length)
        layout.required_pool(most, rate)
        # Below an inner rate of one half, index and check take so much that a strand's bits are better spent outside.
        steps = range(layout.length, most + 1, layout.length // 150 + 1)
        least = next((bits for bits in steps if layout.pool_at_rate(bits, rate)), most)
        candidates = sorted(set(np.linspace(least, most, CANDIDATES).round().astype(int).tolist()))
        merits: dict[FountainPool, tuple[float, float]] = {}
        for done, bits in enumerate(candidates):
            self.progress("choosing the rates", done, len(candidates))
            if (pool := layout.pool_at_rate(bits, rate)) is not None:
                shares = self._decoded_shares(pool, ROUGH)
                margin = _margin(pool, shares, self.coverage or Coverage(MOST_COVERAGE))
                least_coverage = self._least_coverage(pool, shares) or math.inf
                merits[pool] = (margin, 0) if self.coverage and margin > 0 else (-least_coverage, margin)
        return max(merits, key=merits.__getitem__)

    def coverage_needed(self, pool: FountainPool) -> float | None:
        """Return the mean coverage at which the file should come back, or None if no coverage is enough."""
        self.progress("predicting the coverage", 0, None)
        return self._least_coverage(pool, self._decoded_shares(pool, FINE))

    def _least_coverage(self, pool: FountainPool, shares: Array) -> float | None:
        law, low, high = self.coverage or Coverage(1), LEAST_COVERAGE, MOST_COVERAGE
        if _margin(pool, shares, law.with_mean(high)) < 0:
            return None
        while high > 1.002 * low:
            middle = math.sqrt(low * high)
            low, high = (middle, high) if _margin(pool, shares, law.with_mean(middle)) < 0 else (low, middle)
        return float(f"{high:.3g}")

    def _decoded_shares(self, pool: FountainPool, survey: Survey) -> Array:
        """Return s(n) for n from 0 to the most reads that `restore` uses. A strand that decodes gets no more reads."""
        count = min(max(survey.letters // pool.code.symbols, 24), pool.block_strands * 8)
        random_bytes = np.random.default_rng(0).bytes
        payloads = (int.from_bytes(random_bytes(pool.payload_size // 8)) for _ in range(count))
        messages = [pool.message(0, number % pool.block_strands, payload) for number, payload in enumerate(payloads)]
        left = [
            [read.tobytes() for read in transmit(strand, self.channel, traces=SIZES[-1], frame=frame, alphabet="dna")]
            for frame, strand in enumerate(pool.codewords(messages))
        ]
        recovery, shares = Recovery(pool, "cpu", self.threads, no_progress), [0.0]
        chances = self.channel.p_ins, self.channel.p_del, self.channel.p_sub
        assumed = Channel(*(max(chance, LEAST_CHANCE) for chance in chances))
        for size in SIZES:
            failed = whole = [reads[:size] for reads in left]
            for effort in survey.efforts:
                before, failed = len(failed), recovery.decode(failed, min(size, effort.reads), effort, assumed)
                # Like `restore`, give up where a search gains next to nothing.
                if effort.breadth and before - len(failed) <= LEAST_YIELD * count:
                    break
            lost = set(map(id, failed))
            left = [reads for reads, cluster in zip(left, whole, strict=True) if id(cluster) in lost]
            shares.append(1 - len(left) / count)
        return np.interp(np.arange(SIZES[-1] + 1), (0, *SIZES), shares)


def _margin(pool: FountainPool, shares: Array, coverage: Coverage) -> float:
    """Return by how much the share of strands that decode exceeds what the worst block needs, with bad luck."""
    at_most = np.array(count_thresholds(coverage, len(shares) - 1), np.float64) / 2**64
    share = min(float(np.diff(at_most, prepend=0, append=1) @ shares), 1)
    deviations = NormalDist().inv_cdf(SUCCESS ** (1 / pool.blocks))
    needed = (pool.block_symbols + USUAL_OVERHEAD) / pool.block_strands
    return share - deviations * math.sqrt(share * (1 - share) / pool.block_strands) - needed
