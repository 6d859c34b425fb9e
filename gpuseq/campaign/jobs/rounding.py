"""Treating points as one where their settings differ only by the rounding errors of floating-point arithmetic."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from gpuseq.campaign.jobs.expansion import Job
from gpuseq.campaign.jobs.sampling import sampled
from gpuseq.model.point import Point
from gpuseq.results.ledger import Ledger
from gpuseq.sources.memoryless import Memoryless


def with_known_points(jobs: Sequence[Job], ledger: Ledger) -> Iterator[Job]:
    """Yield the jobs. A point that is not stored gives way to a stored or earlier one that looks the same."""
    stored = [next(iter(shards.values())).point for shards in ledger.points.values() if shards]
    # Where a file holds a point both with and without rounding errors, the one without them is preferred.
    known = {_rounded_settings(point): point for point in stored} | {point.json: point for point in stored}
    earlier: dict[str, Point] = {}
    for job in jobs:
        point = ledger.spelling(job.point)
        candidates = [point, sampled(point, rare=True)] if job.auto else [point]
        twin = next(filter(None, (known.get(_rounded_settings(own)) for own in candidates)), None)
        # A point without rounding errors is not joined to an earlier job's, so that a file with both can be repeated.
        if twin is None and (settings := _rounded_settings(point)) != point.json:
            twin = earlier.setdefault(settings, point)
        is_stored = any(ledger.points.get(own.id) for own in candidates)
        yield job if twin is None or twin is point or is_stored else replace(job, point=_ready_to_run(twin, job))


def _rounded_settings(point: Point) -> str:
    """Return the point's settings as JSON, with its numbers rounded to ten digits."""
    return re.sub(r"\d+\.\d{10,}(e-\d+)?", lambda number: repr(float(f"{float(number[0]):.10g}")), point.json)


def _ready_to_run(twin: Point, job: Job) -> Point:
    """Give the twin of a job's point what the job has loaded and a results file lacks: plug-ins and recorded reads."""
    loaded = {(plugin.role, plugin.name, plugin.settings): plugin for plugin in job.point.plugins}
    twin = twin.with_plugins(lambda plugin: loaded.get((plugin.role, plugin.name, plugin.settings), plugin))
    if job.auto:  # Such a job starts from the plain point, whichever sampling it then takes.
        return replace(twin, source=Memoryless(twin.nominal), measurement=job.point.measurement)
    return twin if job.point.source.frame_count is None else replace(twin, source=job.point.source)
