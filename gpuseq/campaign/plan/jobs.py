"""From settings to the points that they mean, each with its stop rule."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

from gpuseq.campaign.plan.stop import StopRule
from gpuseq.errors import InputError
from gpuseq.io.dataset import DataFiles, Dataset, load_dataset
from gpuseq.io.grid import Place, channel_at, code_at, decoder_at, grid_of, grid_size, has_channel, stored_model
from gpuseq.io.settings import Curve, Settings, overlaid
from gpuseq.model import limits
from gpuseq.model.bursts import Bursts
from gpuseq.model.channel import Channel
from gpuseq.model.code import ALPHABETS
from gpuseq.model.point import Point
from gpuseq.support.notes import Note

RECORDED_RATE = 0.75  # of the default code on recorded reads


@dataclass(frozen=True)
class Job:
    point: Point
    rule: StopRule
    data: Dataset | None = None


def curves_of(file: Settings, options: Settings) -> list[Curve]:
    """Options override each curve, which overrides the file's defaults."""
    defaults = overlaid(Curve(), file)
    return [overlaid(overlaid(defaults, curve), options) for curve in options.curve or file.curve or [Curve()]]


def jobs_of(curves: list[Curve], note: Note) -> list[Job]:
    """A point that comes up twice is run once, by its first rule."""
    size = sum(map(grid_size, curves))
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

    jobs: dict[str, Job] = {}
    for curve in curves:
        if (curve.reads is None) != (curve.centers is None):
            raise InputError("--reads and --centers go together: give both")
        if curve.reads is None and (curve.orient or curve.primers or curve.label):
            raise InputError("--orient, --primers and --label are for recorded reads: give --reads and --centers")
        files = curve.reads and DataFiles(
            curve.reads, curve.centers or "", bool(curve.orient), curve.primers, curve.label
        )
        for job in _jobs(curve, load(files) if files else None, estimated, note):
            jobs.setdefault(job.point.id, job)
    return list(jobs.values())


def _jobs(
    curve: Curve, data: Dataset | None, estimated: Callable[[Dataset], tuple[Channel, Bursts]], note: Note
) -> Iterator[Job]:
    rule = StopRule(curve.max_frames, curve.max_errors, curve.precision, (curve.stop_on or "fer").replace("-", "_"))
    if data is not None:
        curve = _fitted(curve, data, note)
    fallback, bursts = stored_model(curve)
    given = has_channel(curve)
    if not given and fallback is None:
        if data is None:
            raise InputError(
                "no channel is given: type --p 0.01, or --p-ins, --p-del and --p-sub, or --reads and --centers"
            )
        for at in grid_of(curve):  # so that a wrong setting is refused before the estimate, which takes seconds
            _point(curve, at, Channel(), None, data)
        fallback, bursts = estimated(data)
        bursts = None if curve.bursts == "none" else bursts
    for at in grid_of(curve):
        channel = channel_at(at) if given or fallback is None else fallback
        point = _point(curve, at, channel, bursts, data)
        yield Job(point, rule.settled(channel.noiseless, None if data is None else len(data.clusters)), data)


def _fitted(curve: Curve, data: Dataset, note: Note) -> Curve:
    """With the defaults that recorded strands imply."""
    length = data.strands.shape[1]
    if (curve.alphabet or data.alphabet) != data.alphabet or (curve.length or [length]) != [length]:
        raise InputError(
            f"{data.files.centers} has strands of length {length} in the {data.alphabet} alphabet: "
            "leave out --length and --alphabet"
        )
    update: dict[str, Any] = {"alphabet": data.alphabet, "length": [length], "code": curve.code or ["random:0"]}
    if not curve.bits and not curve.blocks and any(str(code).lower().startswith("random") for code in update["code"]):
        update["bits"] = [max(round(RECORDED_RATE * length * math.log2(len(ALPHABETS[data.alphabet]))), 1)]
        note(f"no --bits is given, so a strand of {length} symbols carries {update['bits'][0]}")
    if (curve.max_frames or 0) > len(data.clusters):
        note("warning: later passes use the same reads with fresh messages, so the intervals are too narrow")
    return curve.model_copy(update=update)


def _point(curve: Curve, at: Place, channel: Channel, bursts: Bursts | None, data: Dataset | None) -> Point:
    code = code_at(curve, at)
    decoder = decoder_at(at, "fano" if code.alphabet == "bits" and data is None else "summed", bursts)
    traces = 1 if at["traces"] is None else at["traces"]
    reads = None if data is None else data.digest
    return Point(code, channel, traces, decoder, at["offset"] or "random", at["seed"] or 0, bool(curve.ml_bound), reads)
