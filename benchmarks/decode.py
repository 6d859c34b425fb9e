"""What `decode` keeps and erases with its default settings, on simulated reads.

python -m benchmarks.decode [table | sweep] [FACTOR]

`table` gives the table of docs/dna.md. `sweep` goes from quiet channels to past the cutoff rate, and fails if more than
1 in 200 clusters of a point come out wrong with no `?`. FACTOR scales the numbers of clusters.
"""

import sys
import time

import numpy as np

import gpuseq
from gpuseq import Channel, Code

MOST_WRONG = 1 / 200
FOREIGN = 40  # So many clusters of words that are no codewords are tried for each row of the table.
STRAND = {"alphabet": "dna", "length": 110, "bits": 165}
# Each row has the code, the chance of each kind of error, the traces of a cluster, and the number of clusters.
TABLE = [
    (Code("random:1", **STRAND), 0.005, 1, 1000),
    (Code("random:1", **STRAND), 0.03, 2, 300),
    (Code("random:1", **STRAND), 0.02, 4, 1000),
    (Code("random:0", bits=1000, length=2000), 0.015, 1, 60),
    (Code("CC1"), 0.01, 1, 200),
    (Code("CC2"), 0.01, 1, 200),
    (Code("marker:001/6", bits=96), 0.01, 1, 200),
]
# Each row has the code, the traces of a cluster, the values of Pi = Pd, and the clusters for each. Ps is 0.01.
SWEEP = [
    (Code("CC2", bits=100), 1, (0.01, 0.04, 0.07), 400),
    (Code("CC2", bits=100), 3, (0.06, 0.11), 200),
    (Code("CC2", bits=1000), 1, (0.01, 0.03, 0.05), 200),
    (Code("CC3", bits=100), 1, (0.01, 0.04, 0.07), 400),
    (Code("CC3", bits=100), 2, (0.05, 0.09), 200),
    (Code("CC3", bits=1000), 1, (0.01, 0.04), 200),
    *(
        row
        for name in ("random:0", "twoway:0")
        for row in (
            (Code(name, bits=100, length=200), 1, (0.01, 0.03, 0.05), 400),
            (Code(name, bits=100, length=140), 1, (0.005, 0.015), 400),
            (Code(name, bits=200, length=110, alphabet="dna"), 3, (0.01, 0.04), 200),
            (Code(name, bits=1000, length=2000), 1, (0.01, 0.025), 200),
        )
    ),
]


def decoded(code, words, channel, traces):
    clusters = [
        gpuseq.transmit(word, channel, traces=traces, frame=frame, alphabet=code.alphabet)
        for frame, word in enumerate(words)
    ]
    results = gpuseq.decode_clusters(code, clusters, channel, keep_unsure=False, threads=1)
    return np.array([result.message for result in results])


def measure(code, channel, traces, count, rng):
    """Print what becomes of so many clusters, and return the share that is wrong with no `?`."""
    sent, started = rng.integers(0, 2, (count, code.message_bits)), time.process_time()
    found = decoded(code, gpuseq.encode(code, sent), channel, traces)
    kept, wrong = found >= 0, (found >= 0) & (found != sent)
    right, unmarked = (found == sent).all(axis=1), kept.all(axis=1) & wrong.any(axis=1)
    print(
        f"{code.name}, {code.message_bits} bits in {code.symbols}, p = {channel.p_ins}, {traces} trace(s):",
        f"of {count}, {right.sum()} right, {unmarked.sum()} wrong without ?, {(~kept.any(axis=1)).sum()} erased;",
        f"{kept.mean():.1%} of the bits kept, {wrong.sum()} of them wrong;",
        f"{(time.process_time() - started) / count * 1000:.1f} ms a frame",
        flush=True,
    )
    return unmarked.mean()


def table(factor):
    for code, chance, traces, count in TABLE:
        rng, channel = np.random.default_rng(0), Channel(chance, chance, chance)
        foreign = decoded(code, rng.integers(0, 2**code.symbol_bits, (FOREIGN, code.symbols)), channel, traces)
        measure(code, channel, traces, round(count * factor), rng)
        print(f"    {(foreign >= 0).any(axis=1).sum()} of {FOREIGN} foreign clusters keep any bit")


def sweep(factor):
    worst = max(
        measure(code, Channel(p, p, 0.01), traces, round(count * factor), np.random.default_rng(0))
        for code, traces, chances, count in SWEEP
        for p in chances
    )
    if worst > MOST_WRONG:
        sys.exit(f"at one point, {worst:.2%} of the clusters were wrong with no ?")


if __name__ == "__main__":
    parts = {"table": table, "sweep": sweep}
    for part in sys.argv[1:2] or parts:
        parts[part](float(sys.argv[2]) if len(sys.argv) > 2 else 1.0)
