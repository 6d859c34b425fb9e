"""Holding `fano` against the rows of the reference program."""

import csv
import math

import gpuseq
from gpuseq.theory.intervals import Z
from tests.helpers import SHARED


def agrees_with_reference(row, result):
    """Within three combined standard errors and 5%, for the bit error rate and for the steps."""
    ber_se = (result.ber_finished_high - result.ber_finished_low) / (2 * Z)
    pairs = [("ber_finished", ber_se), *([("steps", result.steps_se)] if row["steps"] else [])]
    return all(
        abs(getattr(result, name) - float(row[name]))
        <= 3 * math.hypot(se, float(row[name + "_se"])) + 0.05 * float(row[name])
        for name, se in pairs
    )


def reference_rows():
    with open(SHARED / "paper" / "reference.csv") as file:
        return list(csv.DictReader(file))


def run_row(row, frames):
    keys = ("code", "decoder", "traces", "p_ins", "p_del", "p_sub", "max_drift")
    return gpuseq.run(**{key: row[key] for key in keys}, max_frames=frames)[0]
