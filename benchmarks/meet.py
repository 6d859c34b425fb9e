"""`meet` against its reference values, the C++ reference and `summed`. Arguments pick parts by name."""

import json
import sys

import gpuseq
from benchmarks.common import baseline, measure, needs_shared, processor_time, report

# Settings, the reference's frame error rate, and our frames
ROWS = (
    ({"bits": 3552, "length": 4995, "p": 0.008, "max_steps": 1e6}, 0.004, 500),
    ({"bits": 3552, "length": 4995, "p": 0.01, "max_steps": 1e6}, 0.03, 300),
    ({"bits": 1000, "length": 2597, "p": 0.04, "max_steps": 1e6}, 0, 500),
    ({"bits": 1000, "length": 2597, "p": 0.05, "max_steps": 1e6}, 0.045, 400),
    ({"bits": 999, "length": 4662, "p": 0.08, "max_steps": 1e6}, 0, 300),
    ({"bits": 999, "length": 4662, "p": 0.09, "max_steps": 1e6}, 0.033, 300),
    ({"bits": 300, "length": 900, "p": 0.05}, 0.027, 2000),
    ({"bits": 450, "length": 900, "p": 0.06, "p_sub": 0.01, "traces": 2}, 0.41, 300),
    ({"bits": 200, "length": 150, "alphabet": "dna", "p": 0.02, "p_sub": 0.02, "max_steps": 4e5}, 0.088, 500),
)


def rates():
    for job, theirs, frames in ROWS:
        [ours] = gpuseq.run(code="twoway:0", **job, max_frames=frames)
        name = f"{job}: {ours.fer:.3g} of {frames}, {ours.gave_up} given up; reference {theirs}. Lower end"
        report(name, ours.fer_low, at_most=1.5 * theirs or 0.01)


def short_memory():
    ours, summed = gpuseq.run(code="CC3", p=0.05, decoder=["meet", "summed"], max_frames=1000)
    report(f"CC3, p = 0.05: {ours.gave_up} given up, over summed's", ours.gave_up / summed.gave_up, at_most=1 / 3)
    report(f"    fer {ours.fer:.3g}, over summed's", ours.fer / summed.fer, at_most=1)


def speed():
    needs_shared()
    arguments = "2 4995 3552 56 1 .008 .008 0 100 1e6 2", "4 150 200 18 1 .02 .02 .02 100 4e5 2"
    with baseline("meet.cpp", "-ffast-math", "-fno-finite-math-only") as reference:
        for (job, _, frames), line in zip((ROWS[0], ROWS[-1]), arguments, strict=True):
            theirs, (seconds, ours) = json.loads(reference(line)[1]), processor_time({"code": "twoway:0"} | job, frames)
            report(f"{job}: {1e3 * seconds:.3g} ms a frame; the reference's over it", theirs["ms"] / 1e3 / seconds, 3)
            ratio = theirs["ms"] / theirs["steps"] / (1e3 * seconds / ours.steps)
            report(f"    {1e9 * seconds / ours.steps:.0f} ns a step; the reference's over it", ratio, 3)


def memory():
    """Junk takes all its steps."""
    line = "run --code twoway:0 --alphabet dna --bits 1500 --length 1000 --p 0.1 --threads 1 --max-frames 1 --max-steps"
    few, many = (measure(*line.split(), steps, "--format", "json") for steps in (3e6, 8e6))
    steps = json.loads(many.out)[0]["steps"] - json.loads(few.out)[0]["steps"]
    report("bytes for each step", (many.megabytes - few.megabytes) * 2**20 / steps, at_most=300)


PARTS = {part.__name__: part for part in (rates, short_memory, speed, memory)}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
