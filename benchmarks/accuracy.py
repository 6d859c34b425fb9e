"""Error rates against the reference program, the targets of `summed`, and real reads. Arguments pick parts by name."""

import json
import math
import sys
from dataclasses import asdict

import numpy as np

import gpuseq
from benchmarks.common import needs_shared, report
from gpuseq.lab.reads.dataset import DataFiles, load_dataset
from tests.decoders.reference_rows import agrees_with_reference, reference_rows, run_row
from tests.helpers import SHARED

FILES = {"reads": str(SHARED / "reads" / "Clusters.txt"), "centers": str(SHARED / "reads" / "Centers.txt")}
CODES = [f"random:{seed}" for seed in range(8)]
STRAND_ERRORS = {
    (200, 2): 0.5,
    (200, 4): 0.058,
    (200, 6): 0.018,
    (200, 10): 0.006,
    (165, 2): 0.086,
    (165, 4): 0.002,
    (110, 2): 0.003,
}


def reference():
    rows, agreeing = reference_rows(), 0
    for row in rows:
        result = run_row(row, int(row["frames"]))
        agreeing += (agrees := agrees_with_reference(row, result))
        if not agrees:
            print("MISSED", row, result.ber_finished, result.steps)
    report(f"rows of {len(rows)} within three standard errors and 5%", agreeing, len(rows))


def summed():
    for delta in (2, 3):
        for code, traces, p, most in (("CC2", 1, 0.04, 4e-3), ("CC3", 1, 0.04, 8e-4), ("CC2", 2, 0.06, 4e-4)):
            [r] = gpuseq.run(code=code, traces=traces, p=p, decoder="summed", delta=delta, max_frames=50_000)
            detail = f"bias {r.bias}, {r.steps:.0f} steps, {r.gave_up / r.frames:.3%} given up"
            detail += f", {r.ber_low:.2g} to {r.ber_high:.2g}"
            report(f"{code}, {traces} trace(s), p = {p}, Δ = {delta} ({detail}): ber", r.ber, at_most=most)


def reads():
    curves = [
        {"bits": bits, "traces": traces, "bursts": bursts}
        for bursts in (None, "none")
        for bits, traces in STRAND_ERRORS
    ]
    results = gpuseq.run(**FILES, code=CODES, curve=curves)
    for index, curve in enumerate(curves):
        own = results[index * len(CODES) : (index + 1) * len(CODES)]
        theirs = STRAND_ERRORS[curve["bits"], curve["traces"]]
        report(
            f"{curve}: strand error rate", np.mean([r.fer for r in own]), at_most=theirs + 2 * math.sqrt(theirs / 998)
        )


def predictions():
    """Simulated strand error rates beside the real ones."""
    data = load_dataset(DataFiles(**FILES))
    model = gpuseq.estimate(data.strands, data.clusters, context=False)
    bursty = {"channel_model": json.dumps(asdict(model))}
    for bits, traces in ((200, 2), (200, 4), (200, 6), (200, 10), (165, 2)):
        shape = {"code": CODES, "bits": bits, "traces": traces}
        simulated = shape | {"alphabet": "dna", "length": 110, "max_frames": 2000}
        runs = shape | FILES, simulated | bursty, simulated | vars(model.channel)
        rates = [np.mean([result.fer for result in gpuseq.run(**own)]) for own in runs]
        print(
            f"{bits} bits, {traces} reads: real {rates[0]:.2g}, burst model {rates[1]:.2g}, memoryless {rates[2]:.2g}"
        )


def confidence():
    data = load_dataset(DataFiles(**FILES))
    model = gpuseq.estimate(data.strands, data.clusters, context=False)
    options = {"decoder": gpuseq.Decoder("summed", bursts=model.bursts), "threads": 1}
    for bits, traces in ((200, 4), (165, 2)):
        scores = {True: [], False: []}
        for seed, name in enumerate(CODES[:4]):
            code = gpuseq.Code(name, bits=bits, length=110, alphabet="dna")
            messages = np.random.default_rng(seed).integers(0, 2, (len(data.strands), bits))
            offsets = (data.strands - gpuseq.encode(code, messages, offset="none")) % 4
            for message, offset, cluster in zip(messages, offsets, data.clusters, strict=True):
                found = gpuseq.decode(code, cluster[:traces], model.channel, offset=offset, **options)
                if found.finished:
                    scores[np.array_equal(found.message, message)].append(found.confidence)
        right, wrong = np.array(scores[True]), np.array(scores[False])
        report(
            f"{bits} bits, {traces} reads, {len(wrong)} wrong: area under the ROC curve",
            np.greater.outer(right, wrong).mean(),
        )
        for least in (-12, -8, -4, 0):
            print(
                f"    below {least}: {np.mean(wrong < least):.0%} of the wrong, "
                f"{np.mean(right < least):.1%} of the right"
            )


PARTS = {part.__name__: part for part in (reference, summed, reads, predictions, confidence)}

if __name__ == "__main__":
    needs_shared()
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
