"""The time of all the paper's error rates to ±10%, beside another checkout of gpuseq.

python -m benchmarks.paper OTHER_CHECKOUT [SECONDS_FOR_EACH_FIGURE]

Both checkouts run at once, on one thread each. A point that neither finishes is projected. Both draw the same frames,
so the one that got further says how many the point needs, and each side's own speed turns those into time.
"""

import json
import sys
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

from benchmarks.common import report
from benchmarks.long_searches import output_in
from benchmarks.rare import CLUMPING
from tests.helpers import COMMAND, ROOT

FIGURES = "one-sided", "traces", "memory"
POINT = "code", "decoder", "traces", "p_ins", "p_del", "p_sub"


def rows_of(checkout, seconds):
    with tempfile.TemporaryDirectory() as folder:
        for name in FIGURES:
            options = ["--threads", "1", "--max-time", str(seconds), "-o", f"{folder}/r.h5"]
            output_in(checkout, [*COMMAND, "run", ROOT / "experiments" / f"{name}.toml", *options])
        rows = json.loads(output_in(checkout, [*COMMAND, "show", f"{folder}/r.h5", "--format", "json"]))
    return {tuple(row[name] for name in POINT): row for row in sorted(rows, key=lambda row: row["seconds"])}


def frames_needed(row):
    """Project, on the low side, the frames for ±10%. The standard error falls with their root."""
    errors = row["effective_errors"] or (row["frame_errors"] - row["gave_up"]) / CLUMPING
    return row["frames"] * (1 if row["stopped_by"] == "precision" else max((1.96 / 0.1) ** 2 / max(errors, 1), 1))


def main(other, seconds=120):
    with ThreadPoolExecutor(2) as pool:
        sides = list(pool.map(rows_of, (other, ROOT), [seconds] * 2))
    times, finished = [Counter(), Counter()], 0
    for point in sides[0].keys() & sides[1].keys():
        rows = [side[point] for side in sides]
        furthest = max(rows, key=lambda row: row["frames"])
        finished += furthest["stopped_by"] == "precision"
        for total, row in zip(times, rows, strict=True):
            frames = frames_needed(furthest if row["id"] == furthest["id"] else row)
            total[f"{row['decoder']}, {row['traces']} trace(s)"] += frames * row["seconds"] / max(row["frames"], 1)
    print(f"{len(sides[1])} points, of which {finished} finished")
    for kind, ours in times[1].most_common():
        print(f"{kind}: {ours:.0f} s, and in the other checkout {times[0][kind]:.0f} s")
    report("all points, times quicker", times[0].total() / times[1].total(), at_least=2.5)


if __name__ == "__main__":
    main(*sys.argv[1:])
