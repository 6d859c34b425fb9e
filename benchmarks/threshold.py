"""How soon `threshold` answers, and how often its interval covers."""

import json

import numpy as np

import gpuseq
from benchmarks.common import measure, report

CHEAP = {"code": "CC1", "blocks": 100, "traces": 2}

if __name__ == "__main__":
    measure("run", "--p", 0.01, "--max-frames", 1)  # compiles
    done = measure("threshold", "--code", "CC2", "--stop-on", "ber_finished", "--target", 1.74e-6, "--format", "json")
    [row] = json.loads(done.out)
    report(
        f"CC2 reaches 1.74e-6 at {row['p']:.4g} ({row['p_low']:.4g} to {row['p_high']:.4g})",
        done.seconds,
        None,
        60,
        " s",
    )
    report("    its further end from 0.005", max(abs(row[end] / 0.005 - 1) for end in ("p_low", "p_high")), None, 0.05)
    for rate in ("fer", "ber_finished"):
        [known] = gpuseq.run(**CHEAP, p=0.01, stop_on=rate, precision=0.01, seed=1000)
        found = gpuseq.threshold(**CHEAP, stop_on=rate, target=getattr(known, rate), seed=list(range(100)))
        report(f"of 100 intervals for {rate}, covered", np.sum([own.p_low <= 0.01 <= own.p_high for own in found]), 90)
