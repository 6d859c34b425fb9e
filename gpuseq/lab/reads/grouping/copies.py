"""Counting the PCR copies of one molecule once.

A decoder takes reads for independent witnesses. Copies repeat their molecule's errors of synthesis, so a few of them
would outvote the code and the other molecules. Reads with errors of their own are seldom as near as copies are.
"""

from collections.abc import Sequence

import numpy as np
from rapidfuzz.distance import Levenshtein
from rapidfuzz.process import cdist

from gpuseq.support.arrays import Array

# Reads are copies if at most one letter in so many sets them apart. It decides counts, so it must not change.
LETTERS_FOR_AN_EDIT = 60


def one_of_each_molecule(reads: Sequence[bytes]) -> list[int]:
    """Return the places, in rising order, of the most typical read of each group of near copies.

    Two reads can only tie where they differ, so that one poor read would match any number of perfect ones. If there are
    just two groups, the read of the larger one is therefore listed twice.

    >>> one_of_each_molecule([b"ACGT" * 29 + b"ACGA", b"ACGT" * 30, b"ACGT" * 30, b"ACGT" * 28])
    [1, 1, 3]
    """
    if len(reads) < 2:
        return list(range(len(reads)))
    most = max(map(len, reads)) // LETTERS_FOR_AN_EDIT
    edits = cdist(reads, reads, scorer=Levenshtein.distance, score_cutoff=most, dtype=np.int32)
    groups, left = [], np.argsort(edits.sum(axis=1), kind="stable")
    while len(left):
        near = edits[left[0], left] <= most
        groups.append(left[near].tolist())
        left = left[~near]
    if len(groups) == 2 and len(groups[0]) != len(groups[1]):
        groups.append(max(groups, key=len))
    return sorted(group[0] for group in groups)


def without_copies(reads: Sequence[Array]) -> list[Array]:
    """Return the reads that stand for the cluster's molecules."""
    return [reads[place] for place in one_of_each_molecule([read.tobytes() for read in reads])]
