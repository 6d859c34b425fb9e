"""Saying why a file was not restored, and whether more reads will help."""

import math
import statistics

import numpy as np

from gpuseq.lab.reads.pipeline import Reads
from gpuseq.lab.storage.pool import Pool
from gpuseq.lab.storage.recovery import UTMOST, Recovery
from gpuseq.model.code import UNKNOWN

USUAL_READS = 2.5  # If no strand has decoded, one is assumed to take this many reads.
DEEP_READS = 8  # If the usual strand has this many reads, sampling hardly ever misses one that is as common.
MOST_UNKNOWN = 0.2  # A strand at the default rate cannot lose a larger share of its letters.
LEAST_SHAPE, MOST_SHAPE = 0.2, 1000.0  # With the largest shape, the coverage is as good as Poisson's.
THIN_READS = 3  # A strand with no more reads than this could have been missed with a little less luck.


def how_far(recovery: Recovery, reads: int) -> str:
    """Say how many strands were found, and how many are needed."""
    needed = max(recovery.pool.strands_needed, recovery.strands + max(recovery.lacking, 1))
    return f"the file was not restored: {reads:,} reads gave {recovery.strands:,} strands, and it needs {needed:,}"


def shortfall(recovery: Recovery, raw: Reads, undecoded: list[int]) -> str:
    """Return the error of a failed `restore`, with its likeliest cause. `undecoded` has the failed clusters' sizes."""
    pool, counts = recovery.pool, raw.counts
    text, length = how_far(recovery, counts.reads_in), pool.code.symbols
    molecules = counts.reads_in - counts.pairs_merged - counts.pairs_with_gap
    usual_length = statistics.median_low(list(map(len, raw.sample)) or [0])
    if recovery.of_another_pool:
        return f"{text}; the reads decode, but as strands of another file: is this the right pool file?"
    if 2 * counts.pairs_with_gap > molecules:
        return (
            f"{text}; the mates do not meet, and leave about {round(raw.joiner.gap_letters / counts.pairs_with_gap)} "
            "letters of each strand unread: if this is the right pool file, it takes longer reads"
        )
    if (unknown_share := np.mean(np.concatenate([[0], *raw.sample]) == UNKNOWN)) > MOST_UNKNOWN:
        return (
            f"{text}; {unknown_share:.0%} of the reads' letters are unknown (N), so they say too little: "
            "check the sequencing run and its base calling"
        )
    if 2 * counts.set_aside > molecules or (not recovery.has_strands and abs(usual_length - length) > 2 + length // 20):
        about = f"have about {usual_length} letters, which is" if usual_length else "are"
        return (
            f"{text}; most reads {about} far from the {length} letters of a strand: is this the right pool file, is a "
            "file of mates missing, or do they have other primers (--primers)?"
        )
    if _strands_are_absent(recovery, undecoded):
        noisy = sum(reads >= DEEP_READS for reads in undecoded)
        return (
            f"{text}; more reads will not help: the strands that were found have many reads each, so the others are "
            "absent from the sample" + f", or damaged ({noisy:,} large clusters did not decode)" * bool(noisy)
        )
    worst = min(len(recovery.packets[block]) for block in range(pool.blocks))
    sizes = [*recovery.coverage.values(), *undecoded]
    more = f"that takes about {more_reads(counts.reads_in, pool, worst, sizes):,} more reads"
    if recovery.has_strands:
        return f"{text}; {more}"
    text += "; no read is known to be of this pool: is this the right pool file?"
    return text if molecules > 2 * USUAL_READS * pool.strands else f"{text} If so, {more}"


def _strands_are_absent(recovery: Recovery, undecoded: list[int]) -> bool:
    """Say whether the strands that are lacking are too many to have been missed by chance.

    As in counting species, strands that were seen only a few times tell how many were not seen at all. Small clusters
    that did not decode may yet do so with more reads.
    """
    coverage = list(recovery.coverage.values())
    if not coverage or statistics.median(coverage) < DEEP_READS:
        return False
    thin = sum(reads <= THIN_READS for reads in coverage)
    growing = sum(1 < reads < UTMOST.reads for reads in undecoded)
    return 2 * thin + growing < recovery.lacking


def more_reads(reads: int, pool: Pool, block_strands: int, sizes: list[int]) -> int:
    """Estimate how many more reads the file takes, from the strands that its worst block has and the clusters' sizes.

    The coverage is taken to be negative binomial, with the mean and the variance of those sizes, and a strand to decode
    from some number of reads on. That number is fitted to the share of strands so far. The goal lies two standard
    deviations above what is needed.
    """
    from scipy.optimize import brentq
    from scipy.special import betainc, betaincinv

    needed = pool.block_symbols / pool.block_strands
    goal = min(needed + 2 * math.sqrt(needed * (1 - needed) / pool.block_strands), 1 - 0.1 / pool.block_strands)
    share, mean = min(block_strands, pool.block_symbols - 0.5) / pool.block_strands, max(sum(sizes), 1) / pool.strands
    excess = sum(size * (size - 1) for size in sizes) / pool.strands / mean**2 - 1  # This is 1 / shape.
    shape = 1 / min(max(excess, 1 / MOST_SHAPE), 1 / LEAST_SHAPE) if block_strands else MOST_SHAPE

    def surplus(takes: float) -> float:
        """Return by how much the share of strands with at least so many reads exceeds the share that decoded."""
        return float(betainc(takes, shape, mean / (mean + shape))) - share

    takes = brentq(surplus, 1e-9, 1e9) if block_strands and surplus(1e-9) > 0 else USUAL_READS
    odds = max(float(betaincinv(shape, takes, 1 - goal)), 1e-12)  # At the goal, this is shape / (mean + shape).
    more = max(reads * (shape * (1 - odds) / odds / mean - 1), reads / 20, 1)
    return round(float(f"{more:.2g}"))
