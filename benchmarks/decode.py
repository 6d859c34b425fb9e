"""What `decode` keeps and erases with its default settings, on simulated reads.

python -m benchmarks.decode
"""

import time

import numpy as np

import gpuseq
from gpuseq import Channel, Code

STRAND = {"alphabet": "dna", "length": 110, "bits": 165}
# The code, the chance of each kind of error, the traces of a cluster, and the number of clusters
CASES = [
    (Code("random:1", **STRAND), 0.005, 1, 1000),
    (Code("random:1", **STRAND), 0.02, 1, 300),
    (Code("random:1", **STRAND), 0.03, 2, 300),
    (Code("random:1", **STRAND), 0.02, 4, 1000),
    (Code("random:1", **STRAND, outer="crc:8"), 0.03, 2, 300),
    (Code("random:0", bits=1000, length=2000), 0.015, 1, 60),
    (Code("CC1"), 0.01, 1, 200),
    (Code("CC1"), 0.03, 3, 100),
    (Code("CC2"), 0.01, 1, 200),
    (Code("CC2"), 0.04, 2, 60),
    (Code("marker:001/6", bits=96), 0.01, 1, 200),
    (Code("marker:001/6", bits=96), 0.03, 3, 200),
    (Code("watermark:4,5", outer="ldpc:100,70,16"), 0.005, 1, 100),
]
FOREIGN = 40  # clusters of words that are no codewords


def decoded(code, words, channel, traces):
    clusters = [
        gpuseq.transmit(word, channel, traces=traces, frame=frame, alphabet=code.alphabet)
        for frame, word in enumerate(words)
    ]
    results = gpuseq.decode_clusters(code, clusters, channel, keep_unsure=False, threads=1)
    return np.array([result.message for result in results])


def main():
    for code, chance, traces, count in CASES:
        rng, channel = np.random.default_rng(0), Channel(chance, chance, chance)
        foreign = decoded(code, rng.integers(0, 2**code.symbol_bits, (FOREIGN, code.symbols)), channel, traces)
        sent, started = rng.integers(0, 2, (count, code.message_bits)), time.process_time()
        found = decoded(code, gpuseq.encode(code, sent), channel, traces)
        kept, wrong = found >= 0, (found >= 0) & (found != sent)
        right, unmarked = (found == sent).all(axis=1), kept.all(axis=1) & wrong.any(axis=1)
        print(
            f"{code.name} {code.result_fields.get('outer') or ''}, p = Ps = {chance}, {traces} trace(s):",
            f"of {count}, {right.sum()} right, {unmarked.sum()} wrong without ?, {(~kept.any(axis=1)).sum()} erased;",
            f"{kept.mean():.1%} of the bits kept, {wrong.sum()} of them wrong;",
            f"{(time.process_time() - started) / count * 1000:.1f} ms a frame;",
            f"{(foreign >= 0).any(axis=1).sum()} of {FOREIGN} foreign clusters keep any bit",
            flush=True,
        )


if __name__ == "__main__":
    main()
