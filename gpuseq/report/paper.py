"""The paper's plotted values, and how ours compare."""

import csv
from collections.abc import Sequence
from functools import cache
from typing import Any

from gpuseq.results.result import Result
from gpuseq.support.resources import shipped

# Each figure has the field that it shows, and a title.
FIGURES = {
    "memory": ("ber_finished", "Fano against Viterbi and BCJR: one trace, Pi = Pd"),
    "traces": ("ber_finished", "Fano with several traces: Pi = Pd, Ps = 0"),
    "one-sided": ("ber_finished", "Fano with only insertions or only deletions: Ps = 0"),
    "effort-1": ("nu", "Effort of Fano's decoder: one trace, Pi = Pd"),
    "effort-2": ("nu", "Effort of Fano's decoder: two traces, Pi = Pd, Ps = 0"),
}
KEY = ("code", "decoder", "traces", "p_ins", "p_del", "p_sub")


@cache
def paper_values() -> dict[tuple[Any, ...], float]:
    """Read the paper's values, by (figure, *KEY). The file has a line for each curve."""
    values = {}
    with open(shipped("experiments") / "paper_values.csv", newline="") as file:
        for curve in csv.DictReader(line for line in file if not line.startswith("#")):
            for pair in curve["points"].split():
                p, value = map(float, pair.split(":"))
                p_ins, p_del = (p * (curve["errors"] in (side, "both")) for side in ("ins", "del"))
                head = curve["figure"], curve["code"], curve["decoder"], int(curve["traces"])
                values[*head, p_ins, p_del, float(curve["p_sub"])] = value
    return values


def published(figure: str, result: Result) -> float | None:
    return paper_values().get((figure, *(getattr(result, name) for name in KEY)))


def comparison(figure: str, results: Sequence[Result]) -> list[dict[str, Any]]:
    quantity, rows = FIGURES[figure][0], []
    for result in results:
        theirs, ours = published(figure, result), getattr(result, quantity)
        rows.append(
            {
                "figure": figure,
                **{name: getattr(result, name) for name in (*KEY, "delta")},
                "quantity": quantity,
                "paper": theirs,
                "ours": ours,
                "low": getattr(result, quantity + "_low", None),
                "high": getattr(result, quantity + "_high", None),
                "ratio": ours / theirs if ours and theirs else None,
                **{name: getattr(result, name) for name in ("frames", "frame_errors", "gave_up", "id")},
            }
        )
    return rows
