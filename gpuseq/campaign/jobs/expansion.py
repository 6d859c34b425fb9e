"""From settings to the points that they mean, each with its stop rule."""

import operator
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, TypeVar

from gpuseq.codes.plugin import PluginCode
from gpuseq.decoders.choice import Decoder, decoder_of
from gpuseq.errors import InputError
from gpuseq.measurements.pair import PairedErrors
from gpuseq.model import limits
from gpuseq.model.channel import Channel
from gpuseq.model.plugin_loading import plugin_of
from gpuseq.model.point import Point
from gpuseq.model.stop import StopRule
from gpuseq.settings import grid
from gpuseq.settings.parsing import Settings
from gpuseq.settings.points import requested_point
from gpuseq.sources.rare import why_not_rare
from gpuseq.support.notes import Note

Key = TypeVar("Key", bound=Hashable)


@dataclass(frozen=True)
class Job:
    """A point to simulate, and when to stop."""

    point: Point
    rule: StopRule
    auto: bool = False
    """A pilot run decides whether the point is sampled directly or as rare events."""
    shard: str | None = None
    """The shard as it was typed, for the campaign or for this curve alone."""
    further_rules: tuple[StopRule, ...] = ()
    """A point that is listed more than once must meet the rules of those listings too."""

    @property
    def rules(self) -> tuple[StopRule, ...]:
        return self.rule, *self.further_rules


def jobs_of(curves: list[Settings], note: Note) -> list[Job]:
    """List the jobs of a campaign. A point that comes up twice is one job, with both rules."""
    return list(merged(((job.point.id, job.auto, job.shard), job) for job in every_job(curves, note)).values())


def merged(keyed: Iterable[tuple[Key, Job]]) -> dict[Key, Job]:
    """Join the jobs that have the same key into one, which has the rules of them all."""
    jobs: dict[Key, Job] = {}
    for key, job in keyed:
        if (known := jobs.setdefault(key, job)) is not job:
            # A later run looks for the choice of `--sampling auto` in the first rule.
            first, second = (job, known) if job.auto and not known.auto else (known, job)
            jobs[key] = replace(first, further_rules=tuple(dict.fromkeys([*first.rules, *second.rules]))[1:])
    return jobs


def every_job(curves: list[Settings], note: Note) -> Iterator[Job]:
    """Yield a job for each place of each curve's grid."""
    size = sum(map(grid.grid_size, curves))
    if size > limits.GRID_POINTS:
        raise InputError(f"the grid has {size:,} points; the limit is {limits.GRID_POINTS:,}")
    once = cache(operator.call)  # Through this, a file that many points name is read only once.
    for curve in map(with_plugins, curves):
        if (versus := curve.given.get("versus")) is None:
            yield from _jobs(curve, once, note)
            continue
        if grid.grid_size(versus) > 1 or "rare" in (curve.sampling or ()):
            raise InputError("a comparison takes one second decoder, and counts plain frames: it has no rare sampling")
        second = with_plugins(curve.updated(**versus.given))
        for at in grid.grid_of(curve):
            first = grid.narrowed(curve, at)
            other = first.updated(**{name: second.given[name] for name in versus.given})
            yield _paired(*_jobs(first, once, note), *_jobs(other, once, note))


def with_plugins(curve: Settings) -> Settings:
    """Load the plug-ins that a curve names, once for its whole grid."""
    codes = [PluginCode.from_settings(given, {}) or given for given in curve.code or ()]
    channels = [given if isinstance(given, Channel) else plugin_of("channel", given) for given in curve.channel or ()]
    decoders = [given if isinstance(given, Decoder) else decoder_of(given) for given in curve.decoder or ()]
    return curve.updated(code=codes or None, channel=channels or None, decoder=decoders or None)


def measuring_air(curve: Settings) -> Settings:
    """Turn `--stop-on air` into the settings that measure it."""
    return curve.updated(air=True, stop_on=None, decoder=curve.decoder or ["bcjr"])


def _jobs(curve: Settings, once: Callable[..., Any], note: Note) -> Iterator[Job]:
    rule = StopRule(curve.max_frames, curve.max_errors, curve.precision, curve.stop_on)
    filed = grid.filed_code(curve, any_offset=True) if curve.code_file else None
    for at in grid.grid_of(curve):
        point = requested_point(curve, grid.request_at(curve, at, once, note), filed)
        noiseless = point.source.is_memoryless and point.nominal.noiseless
        auto = at["sampling"] == "auto" and not why_not_rare(point)
        yield Job(point, rule.settled(noiseless, point.source.frame_count), auto, curve.given.get("shard"))


def _paired(first: Job, second: Job) -> Job:
    """Join two jobs that differ in their decoding into one that gives both decoders the same frames."""
    if first.point.id == second.point.id:
        raise InputError(f"there is nothing to compare: both sides are {first.point.decoder.name}, set the same")
    if first.point.key != second.point.key:
        raise InputError("the two sides of a comparison must have the same channel: give it with --p or its kin")
    # The second side draws through the first one's source, so it need not carry a data set to the workers.
    without_data = replace(second.point, source=second.point.source.for_frames(second.point, range(0)))
    measurement = PairedErrors(ml_bound=first.point.measurement.ml_bound, second=without_data)
    return replace(first, point=replace(first.point, measurement=measurement), auto=False)
