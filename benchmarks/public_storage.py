"""The public scenarios of Gimpel et al. for DNA storage codecs, as docs/storage.md reports them.

    python -m benchmarks.public_storage [--trials N] [SCENARIO ...]

The scenario `twin` needs TWIN, a command that runs their simulator dt4dds in an environment of its own. It is called as
`$TWIN STRANDS FOLDER low MOLECULES READS`, and must write R1.fq.gz and R2.fq.gz into the folder.
"""

import argparse
import os
import shlex
import subprocess
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

import gpuseq
from benchmarks.common import report
from tests.lab.storage.pools import strands_in
from tests.sequencing import synthetic_reads

FILE_BYTES = 19_456


class Scenario(NamedTuple):
    bits_per_letter: float
    errors: float
    """The total error rate e. For the twin, it is only what `store` is told to expect."""
    reads: float
    """Of each strand: exactly so many if it is a whole number, and otherwise the mean of a Poisson law."""
    length: int = 150
    molecules: float | None = None
    """Of each strand, in the twin."""
    no_label: bool = False


SCENARIOS = {
    "noisy": Scenario(1.0, 0.26, 30),
    "dense": Scenario(1.5, 0.22, 30),
    "densest": Scenario(1.72, 0.10, 30, no_label=True),
    "thin": Scenario(1.0, 0.05, 2.4),
    "twin": Scenario(0.33, 0.025, 6, 126, 0.5),
}


def sequence(scenario, folder, rng):
    """Write the reads of the folder's strands, and return their files."""
    if scenario.molecules:
        arguments = [folder / "strands.fa", folder, "low", scenario.molecules, scenario.reads]
        subprocess.run([*shlex.split(os.environ["TWIN"]), *map(str, arguments)], check=True, capture_output=True)
        return [folder / "R1.fq.gz", folder / "R2.fq.gz"]
    strands = strands_in(folder / "strands.fa")
    counts = scenario.reads if isinstance(scenario.reads, int) else rng.poisson(scenario.reads, len(strands))
    (folder / "reads.txt").write_text("\n".join(synthetic_reads(strands, counts, scenario.errors, rng)))
    return [folder / "reads.txt"]


def trial(scenario, folder, seed, bits):
    """Store and restore one random file. Return what was stored, whether it came back, and the processor seconds."""
    rng, errors = np.random.default_rng(seed), scenario.errors
    (folder / "file").write_bytes(data := rng.bytes(FILE_BYTES))
    # Copies count once, so the twin's coverage is that of its molecules. Its synthesis spreads them widely.
    law = f"nbinom:{scenario.molecules},0.7" if scenario.molecules else f"poisson:{scenario.reads}"
    expected = {"p_sub": 0.53 * errors, "p_del": 0.45 * errors, "p_ins": 0.02 * errors}
    stored = gpuseq.store(
        folder / "file", folder / "strands.fa", folder / "pool.json", length=scenario.length, bits=bits,
        bits_per_letter=scenario.bits_per_letter, no_label=scenario.no_label,
        **({} if bits else expected | {"coverage": law, "threads": 1}),
    )  # fmt: skip
    reads, started = sequence(scenario, folder, rng), time.process_time()
    try:
        gpuseq.restore(reads, folder / "pool.json" if scenario.no_label else None, folder / "back", threads=1)
    except gpuseq.RunError as error:
        print(f"    trial {seed}: {error}", flush=True)
        return stored, False, time.process_time() - started
    assert (folder / "back").read_bytes() == data
    return stored, True, time.process_time() - started


def run(name, trials):
    rows = []
    for seed in range(trials):  # `store` chooses the bits in the first trial, and would choose the same in the others
        with tempfile.TemporaryDirectory() as folder:
            rows.append(trial(SCENARIOS[name], Path(folder), seed, rows[0][0].bits if rows else None))
    stored, restored, seconds = zip(*rows, strict=True)
    text = f"{name}: {stored[0].bits} bits, {stored[0].bits_per_letter:.4f} a letter; share of {trials} trials restored"
    report(text, sum(restored) / trials, at_least=0.9)
    report("    the longest restore, on one thread", max(seconds), at_most=120, unit=" s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=10)
    parser.add_argument("names", nargs="*", metavar="SCENARIO", help=", ".join(SCENARIOS))
    given = parser.parse_args()
    for name in given.names or [name for name in SCENARIOS if name != "twin" or "TWIN" in os.environ]:
        run(name, given.trials)
