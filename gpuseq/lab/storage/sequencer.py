"""`transmit --pool`: reads as a sequencer gives them."""

import math
import random
import uuid
from collections.abc import Iterable, Iterator

import numpy as np

from gpuseq.errors import InputError, check_range
from gpuseq.files.letters import spell
from gpuseq.lab.reads.grouping.resemblance import turned
from gpuseq.model import limits
from gpuseq.support.arrays import Array


def sequenced(clusters: Iterable[tuple[str, list[Array]]], error_rate: float, junk: float, seed: int) -> Iterator[str]:
    """Yield FASTQ records in random order, half of them reverse-complemented.

    All letters have the quality of `error_rate`. `junk` is the share of reads that are random letters.
    """
    check_range("junk", junk, 0, 0.9)
    reads: list[bytes] = []
    for alphabet, cluster in clusters:
        if alphabet != "dna":
            raise InputError("--pool is for DNA")
        reads += (trace.tobytes() for trace in cluster if len(trace))
        check_range("the number of reads in a pool", len(reads), 0, limits.UNORDERED_READS)
    rng, letters = random.Random(seed), bytes(range(4)) * 64
    reads += [
        rng.randbytes(len(rng.choice(reads))).translate(letters) for _ in range(round(len(reads) * junk / (1 - junk)))
    ]
    rng.shuffle(reads)
    mark = chr(33 + round(-10 * math.log10(min(max(error_rate, 1e-4), 1))))
    for read in reads:
        text = spell(np.frombuffer(turned(read) if rng.getrandbits(1) else read, np.uint8), "dna")
        yield f"@{uuid.UUID(int=rng.getrandbits(128), version=4)}\n{text}\n+\n{mark * len(text)}\n"
