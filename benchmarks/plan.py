"""What `plan` projects for a mixed campaign, beside what the campaign then takes. It takes about twelve minutes."""

import json
import statistics
import subprocess
import sys
import time

import gpuseq
from benchmarks.common import report
from gpuseq.support.resources import shipped

CAMPAIGN = shipped("experiments") / "mixed.toml"


def command(name):
    started = time.perf_counter()
    line = [sys.executable, "-m", "gpuseq", name, str(CAMPAIGN), "--threads", "1", "--format", "json"]
    rows = json.loads(subprocess.run(line, capture_output=True, text=True, check=True).stdout)
    return rows, time.perf_counter() - started


if __name__ == "__main__":
    gpuseq.run(CAMPAIGN, max_frames=1)  # compiles
    (planned, planning), (real, running) = command("plan"), command("run")
    for own, result in zip(planned, real, strict=True):
        span = own["cpu_seconds_low"], own["cpu_seconds"], own["cpu_seconds_high"]
        print(own["code"], own["decoder"], own["traces"], own["p_del"], span, result["seconds"], own["judged_by"])
    ends = [(own["cpu_seconds_low"], own["cpu_seconds_high"] or float("inf")) for own in planned]
    inside = [low <= result["seconds"] <= high for (low, high), result in zip(ends, real, strict=True)]
    report(f"planning {len(planned)} points, which then took {running:.0f} s", planning, None, 60, " s")
    total = sum(own["cpu_seconds"] for own in planned) / sum(result["seconds"] for result in real)
    report("the projected total over the real one", total, 0.5, 2)
    report("the share of points within their intervals", statistics.mean(inside), 0.9)
    report("the median interval's upper end over its lower", statistics.median(b / a for a, b in ends), None, 4)
    rules = [own["ends_by"] == result["stopped_by"] for own, result in zip(planned, real, strict=True)]
    report("the share that ended by the projected rule", statistics.mean(rules))
