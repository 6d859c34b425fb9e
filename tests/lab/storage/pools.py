"""Storing files, and reading their pools back."""

import random
from collections import Counter
from pathlib import Path

from gpuseq.files.letters import reverse_complement
from gpuseq.lab.reads.pipeline import Reads, clusters_in
from tests.helpers import SHARED

NOISE = "--p 0.02 --p-sub 0.02"
FRONT, BACK = "CTACAACGCAGATTACAACC", "TCAGCGATAGCATTCACTGG"
PINNED = b"A pool file must outlive every release.\n" * 3


def content(size, seed=0):
    return random.Random(seed).randbytes(size)


def strands_in(path):
    return Path(path).read_text().splitlines()[1::2]


def stored(cli, data, options="", name="a"):
    """Store a file without a label, so that all strands are words of the pool's code."""
    Path(f"{name}.bin").write_bytes(data)
    return cli(f"store {name}.bin -o {name}.fa --code-file {name}.json --no-label {options} --format json").json[0]


def shuffled(clusters, seed=0):
    """Pairs of a strand's number and a read, half of them reversed."""
    rng = random.Random(seed)
    reads = [(n, reverse_complement(r) if rng.random() < 0.5 else r) for n, own in enumerate(clusters) for r in own]
    return rng.sample(reads, len(reads))


def recovered(clusters, found):
    """The share of clusters of which one found cluster holds 80%, and is 90% pure."""
    owner = {way.tobytes(): n for n, own in enumerate(clusters) for r in own for way in (r, reverse_complement(r))}
    tops = [(*Counter(owner.get(read.tobytes()) for read in own).most_common(1)[0], len(own)) for own in found]
    good = {n for n, count, size in tops if n is not None and count >= max(0.8 * len(clusters[n]), 0.9 * size)}
    return len(good) / sum(map(bool, clusters))


def real_clusters():
    return [own.reads for own in clusters_in(Reads([str(SHARED / "reads" / "Clusters.txt")], "dna", None), "label")]
