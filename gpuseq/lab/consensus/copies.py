"""Making one witness of the PCR copies of each molecule, which repeat its errors (docs/consensus.md, "Copies")."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence

from rapidfuzz.distance.Levenshtein import distance

from gpuseq.lab.reads.grouping.near_strands import VOTERS, edits_of, voted
from gpuseq.lab.reads.grouping.resemblance import most_edits
from gpuseq.support.arrays import Array

MANY_READS = 12
LEAST_NOISE = 0.1  # This many edits are added to the noise that was measured in a read, as a margin.


def molecules_of(cluster: Sequence[Array], noise: float) -> Counter[bytes]:
    """Return the letters of each molecule, with its number of reads.

    Reads are grouped by the edits that they have in common with others. A group is then one more molecule only if the
    errors of PCR and sequencing, `noise` for each letter of a copy, do not explain its distance from a larger group.
    """
    reads = [read.tobytes() for read in cluster]
    center = voted(reads[:VOTERS])
    # The more copies there are, the further the worst of them is from its molecule.
    noise = (noise * len(center) + LEAST_NOISE) * min(len(reads) / MANY_READS, 1)
    edits = [edits_of(center, read) for read in reads]
    holders, by_edits = Counter(edit for own in edits for edit in own), defaultdict(list)
    for read, own in zip(reads, edits, strict=True):
        shared = frozenset(edit for edit in own if holders[edit] > 1)
        by_edits[shared or (read if len(own) >= _limit(noise, 1) else None)].append(read)
    molecules = Counter[bytes]()
    for group in sorted(by_edits.values(), key=len, reverse=True):
        molecule = voted([*group[:VOTERS], *[center] * (len(group) == 2)])
        apart, nearest = min(((distance(molecule, other), other) for other in molecules), default=(math.inf, b""))
        molecules[nearest if apart < _limit(noise, len(group)) else molecule] += len(group)
    return molecules


def _limit(noise: float, reads: int) -> float:
    """Return the distance from which on so many reads are another molecule.

    It is lower than that for another strand, since a cluster is expected to hold several molecules.
    """
    return most_edits(noise / reads**2) - (0.5 if reads == 1 else 1)


def bonus_odds(copies: int, flawless: float) -> float:
    """Return the factor by which this many equal reads favour their letters more than one of them does.

    They may be of several molecules without an error, of which a strand has `flawless` (Ewens' sampling formula).
    """
    return math.prod(1 + flawless / earlier for earlier in range(1, copies))
