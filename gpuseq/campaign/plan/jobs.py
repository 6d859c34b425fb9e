"""From settings to the points that they mean, each with its stop rule."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from gpuseq.campaign.plan.stop import StopRule
from gpuseq.codes.convolutional import ALPHABETS, Code
from gpuseq.codes.offset import offset_symbols
from gpuseq.errors import InputError
from gpuseq.model import limits
from gpuseq.model.bursts import BurstChannel, Bursts
from gpuseq.model.channel import Channel
from gpuseq.model.decoder import default_decoder
from gpuseq.model.plugin import Plugin
from gpuseq.model.point import Point, RecordedReads, Source
from gpuseq.reads.dataset import DataFiles, Dataset, load_dataset
from gpuseq.settings import grid
from gpuseq.settings.declared import ASSUMED
from gpuseq.settings.grid import Place
from gpuseq.settings.parsing import Settings
from gpuseq.settings.plugins import decoder_of, plugin_of
from gpuseq.support.arrays import Array
from gpuseq.support.notes import Note

RECORDED_RATE = 0.75  # of the default code on recorded reads


@dataclass(frozen=True)
class Job:
    point: Point
    rule: StopRule
    data: Dataset | None = None
    auto: bool = False
    """A pilot decides whether the point is sampled plainly or as rare events."""
    shard: str | None = None
    """As it was typed, for the campaign or for this curve alone."""


@dataclass(frozen=True)
class _Shared:
    """What all places of a curve's grid have in common."""

    source: Source | None
    """None where the grid gives it."""
    model: Channel | None
    bursts: Bursts | None
    """These two are what the decoder assumes, unless it is told otherwise."""
    filed: tuple[Code, Array] | None


def jobs_of(curves: list[Settings], note: Note) -> list[Job]:
    """A point that comes up twice is run once, by its first rule."""
    jobs: dict[tuple[str, bool, str | None], Job] = {}
    for job in every_job(curves, note):
        jobs.setdefault((job.point.id, job.auto, job.shard), job)
    return list(jobs.values())


def every_job(curves: list[Settings], note: Note) -> Iterator[Job]:
    """One for each place of each curve's grid."""
    size = sum(map(grid.grid_size, curves))
    if size > limits.GRID_POINTS:
        raise InputError(f"the grid has {size:,} points; the limit is {limits.GRID_POINTS:,}")
    load = cache(load_dataset)

    @cache
    def estimated(data: Dataset) -> tuple[Channel, Bursts]:
        from gpuseq.theory.estimate import estimate

        note(f"estimating the channel from {data.files.reads}")
        found = estimate(data.strands, data.clusters, data.alphabet)
        note(f"estimated p_ins {found.p_ins:g}, p_del {found.p_del:g}, p_sub {found.p_sub:g}")
        return found.channel, found.bursts

    for curve in map(with_plugins, curves):
        if (curve.reads is None) != (curve.centers is None):
            raise InputError("--reads and --centers go together: give both")
        if curve.reads is None and (curve.orient or curve.primers or curve.label):
            raise InputError("--orient, --primers and --label are for recorded reads: give --reads and --centers")
        if sum(map(bool, (curve.reads, curve.channel, curve.channel_model))) > 1:
            raise InputError("traces have one source: give only one of --reads, --channel and --channel-model")
        files = curve.reads and DataFiles(curve.reads, curve.centers, curve.orient, curve.primers, curve.label)
        data = load(files) if files else None
        if (versus := curve.given.get("versus")) is None:
            yield from _jobs(curve, data, estimated, note)
            continue
        if grid.grid_size(versus) > 1 or "rare" in (curve.sampling or ()):
            raise InputError("a comparison takes one second decoder, and counts plain frames: it has no rare sampling")
        second = with_plugins(curve.updated(**versus.given))
        for at in grid.grid_of(curve):
            own = grid.narrowed(curve, at)
            other = own.updated(**{name: second.given[name] for name in versus.given})
            yield _paired(*_jobs(own, data, estimated, note), *_jobs(other, data, estimated, lambda text: None))


def _paired(first: Job, second: Job) -> Job:
    if first.point.id == second.point.id:
        raise InputError(f"there is nothing to compare: both sides are {first.point.decoder.name}, set the same")
    if first.point.key != second.point.key:
        raise InputError("the two sides of a comparison must have the same channel: give it with --p or its kin")
    return replace(first, point=replace(first.point, versus=second.point), auto=False)


def with_plugins(curve: Settings) -> Settings:
    """With names and users' objects loaded, once for the whole grid."""
    channels = [own if isinstance(own, Source) else plugin_of("channel", own) for own in curve.channel or ()]
    return curve.updated(decoder=list(map(decoder_of, curve.decoder or ())) or None, channel=channels or None)


def _jobs(
    curve: Settings, data: Dataset | None, estimated: Callable[[Dataset], tuple[Channel, Bursts]], note: Note
) -> Iterator[Job]:
    rule = StopRule(curve.max_frames, curve.max_errors, curve.precision, curve.stop_on)
    filed = grid.filed_code(curve, any_offset=True) if curve.code_file else None
    model, bursts = grid.stored_model(curve)
    told = grid.has_channel(curve) or any(name in curve.given for name in ASSUMED)
    source: Source | None = grid.burst_channel(curve)
    if isinstance(source, BurstChannel) and model is None:
        model, bursts = source.average, None if told or curve.bursts == "none" else source.bursts
    if data is not None:
        curve, source = _fitted(curve, data, note), RecordedReads(data.digest)
        if not told and model is None:
            for at in grid.grid_of(curve):  # so that a wrong setting is refused before the estimate takes its seconds
                _point(curve, at, _Shared(source, Channel(), None, None))
            model, bursts = estimated(data)
            bursts = None if curve.bursts == "none" else bursts
    for at in grid.grid_of(curve):
        point = _point(curve, at, _Shared(source, model, bursts, filed))
        faultless = isinstance(point.source, Channel) and point.source.noiseless
        auto = at["sampling"] == "auto" and not point.why_not_rare
        settled = rule.settled(faultless, None if data is None else len(data.clusters))
        yield Job(point, settled, data, auto, curve.given.get("shard"))


def _fitted(curve: Settings, data: Dataset, note: Note) -> Settings:
    """With the defaults that recorded strands imply."""
    length = data.strands.shape[1]
    if (curve.alphabet or data.alphabet) != data.alphabet or (curve.length or [length]) != [length]:
        raise InputError(
            f"{data.files.centers} has strands of length {length} in the {data.alphabet} alphabet: "
            "leave out --length and --alphabet"
        )
    if curve.code_file is not None:
        raise InputError("recorded strands decide the offset, so they do not go with --code-file")
    update: dict[str, Any] = {"alphabet": data.alphabet, "length": [length], "code": curve.code or ["random:0"]}
    if not curve.bits and not curve.blocks and any(str(code).lower().startswith("random") for code in update["code"]):
        update["bits"] = [max(round(RECORDED_RATE * length * math.log2(len(ALPHABETS[data.alphabet]))), 1)]
        note(f"no --bits is given, so a strand of {length} symbols carries {update['bits'][0]}")
    if (curve.max_frames or 0) > len(data.clusters):
        note("warning: later passes use the same reads with fresh messages, so the intervals are too narrow")
    return curve.updated(**update)


def _point(curve: Settings, at: Place, shared: _Shared) -> Point:
    code, offset = shared.filed or (grid.code_at(curve, at), None)
    if curve.offset and at["offset"] != "fixed":
        offset = None
    elif offset is None and at["offset"] == "fixed":
        offset = offset_symbols(code, "fixed", at["seed"])
    kind = at["offset"] if offset is None else "fixed" if offset.any() else "none"
    recorded = isinstance(shared.source, RecordedReads)
    decoder = grid.decoder_at(at, "summed" if recorded else default_decoder(code), shared.bursts)

    # With recorded reads or a plug-in channel, --p has nothing to simulate, and is what the decoder assumes.
    plain = grid.channel_at(at) if grid.has_channel(curve) else shared.model
    source = shared.source or at["channel"] or plain
    if source is None:
        raise InputError(
            "no channel is given: type --p 0.01, or --p-ins, --p-del and --p-sub, or --reads and --centers"
        )
    if isinstance(at["channel"], BurstChannel):
        plain = plain or at["channel"].average
    if isinstance(at["channel"], Channel):
        if grid.has_channel(curve):
            raise InputError("the channel is given twice: leave out p and its kin, or give them as assume_p")
        plain = at["channel"]
    if plain is None and decoder.plugin is None and all(at[name] is None for name in ASSUMED):
        raise InputError(f"say what decoder {decoder.name} is to assume of this channel: give --assume-p or its kin")

    varies = at["coverage"] is not None or isinstance(at["channel"], Plugin)
    return Point(
        code,
        source,
        at["traces"] if at["traces"] is not None else decoder.kind.most_traces if varies else 1,
        decoder,
        kind,
        at["seed"],
        curve.ml_bound,
        assumed=grid.channel_at(at, "assume_", plain or Channel()),
        coverage=at["coverage"],
        fixed_offset=(offset + 48).tobytes().decode() if offset is not None and kind == "fixed" else None,
        rare=at["sampling"] == "rare",
        soft=curve.air,
    )
