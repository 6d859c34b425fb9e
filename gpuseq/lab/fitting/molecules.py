"""How few molecules are behind a strand's reads. PCR copies of one molecule repeat its errors of synthesis."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from rapidfuzz.distance.Levenshtein import distance
from rapidfuzz.process import cdist

from gpuseq.model.context import MOLECULE_COUNTS

MOST_READS = 16  # This many reads of a cluster are compared with each other.
ENOUGH_READS, FEWEST_READS = 200, 30
COPY_SHARE = 1 / 3  # A read that has this share of another one's errors is a copy of the same molecule.
# Reads are copies only if 2.5% of their pairs have 70% of their errors in common. Hard contexts alone give under 1%.
LEAST_PAIRS, CLEAR_SHARE = 0.025, 0.7


class Molecules(NamedTuple):
    mean: float
    """The number of different molecules among the reads of a strand that has any."""
    shares: tuple[float, ...]
    """The share of the strands whose reads are drawn from each of `MOLECULE_COUNTS` molecules."""
    noise: float
    """The edits for each letter that PCR and sequencing add to a copy."""


def fit_molecules(clusters: Iterable[tuple[bytes, Sequence[bytes]]]) -> Molecules | None:
    """Count the molecules behind the reads of these strands, or return None if the reads are no copies.

    A read's errors mark its molecule. If that is one of M, each other read has the same mark with the chance 1 / M.
    """
    rows, sizes, apart = list[tuple[float, ...]](), list[int](), list[int]()
    for strand, reads in clusters:
        sizes += [len(reads)] * bool(reads)
        length = len(strand)
        if (others := len(reads := reads[:MOST_READS]) - 1) > 0:
            errors, *edits = cdist([strand, *reads], reads, scorer=distance, dtype=np.int32)
            for at in np.flatnonzero((errors > 0) & (4 * errors < len(strand))):
                common = np.delete(errors[at] + errors - edits[at], at) / 2
                copies, clear = (np.sum(common >= share * errors[at]) for share in (COPY_SHARE, CLEAR_SHARE))
                rows.append((errors[at], copies, others, clear / others))
                apart += np.delete(edits[at], at)[common >= 2].tolist()  # Two common errors are seldom chance.
    table = np.array(rows).reshape(-1, 4)
    # A single error is often the read's own, so reads with several are preferred.
    table = several if len(several := table[table[:, 0] > 1]) >= ENOUGH_READS else table
    if len(table) < FEWEST_READS or table[:, 3].mean() < LEAST_PAIRS:
        return None
    chances, hits, trials = np.minimum(1 / np.array(MOLECULE_COUNTS), 0.98), table[:, 1:2], table[:, 2:3]
    likelihoods, shares = chances**hits * (1 - chances) ** (trials - hits), np.ones(len(chances))
    for _ in range(100):  # Expectation maximisation finds the mixture of those binomial laws.
        posteriors = likelihoods * shares
        shares = (posteriors / posteriors.sum(axis=1, keepdims=True)).mean(axis=0)
    noise = -math.log((apart.count(0) + 8) / (len(apart) + 10)) / 2  # Two copies are equal if neither has an edit.
    seen = (1 - (1 - 1 / np.array(MOLECULE_COUNTS)) ** np.array(sizes)[:, None]) * MOLECULE_COUNTS
    return Molecules(float(f"{seen.mean(axis=0) @ shares:.3g}"), tuple(shares.round(4).tolist()), noise / length)
