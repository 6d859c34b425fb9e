"""A file through a sequencer and back, and clustering real reads. Arguments pick parts by name."""

import json
import random
import sys
import tempfile
from pathlib import Path

import gpuseq
from benchmarks.common import measure, needs_shared, report
from gpuseq.reads.clusters import read_clusters
from tests.helpers import SHARED
from tests.test_storage import recovered, shuffled

SEQUENCER = ("--p", 0.02, "--p-sub", 0.02, "--coverage", "poisson:6", "--pool", "--junk", 0.01)


def round_trip(folder, size):
    file, strands, reads, back = (folder / f"{size}.{end}" for end in ("bin", "fa", "fq", "back"))
    pool = ("--code-file", folder / f"{size}.json", "--format", "json")
    file.write_bytes(random.Random(0).randbytes(size))
    stored = measure("store", file, "-o", strands, *pool)
    measure("transmit", strands, *SEQUENCER, "-o", reads)
    restored = measure("restore", reads, "-o", back, *pool)
    assert back.read_bytes() == file.read_bytes()
    return stored, restored, measure("cluster", reads, "--orient", "-o", folder / "clusters.txt")


def files(folder):
    round_trip(folder, 1000)  # compiles
    small, whole, large = (round_trip(folder, size) for size in (10**5, 10**6, 10**7))
    report("1 MB: net bits a letter", json.loads(whole[0].out)[0]["bits_per_letter"], 1.0)
    report(f"    store takes {whole[0].seconds:.1f} s; restore", whole[1].seconds, at_most=300, unit=" s")
    report("    restore", whole[1].megabytes, at_most=2000, unit=" MB")
    print("   ", json.loads(whole[1].out)[0])
    for index, name in ((1, "restore"), (2, "cluster")):
        for first, second in ((small, whole), (whole, large)):
            text = f"{name}: {first[index].seconds:.1f} s, then {second[index].seconds:.1f} s"
            text += f" and {second[index].megabytes:.0f} MB for ten times the reads; ratio"
            report(text, second[index].seconds / first[index].seconds, at_most=15)


def clusters(_):
    needs_shared()
    real = [own.reads for own in read_clusters(SHARED / "reads" / "Clusters.txt", "dna", None, print)]
    for most in (None, 4, 2):
        given = [reads[:most] for reads in real]
        found = gpuseq.cluster([read for _, read in shuffled(given)], orient=True)
        report(
            f"real clusters recovered, from {most or 'all'} reads of each",
            recovered(given, found),
            None if most else 0.99,
        )


PARTS = {part.__name__: part for part in (clusters, files)}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        with tempfile.TemporaryDirectory() as folder:
            PARTS[name](Path(folder))
