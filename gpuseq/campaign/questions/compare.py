"""Two decoders, or two settings of one, on the same frames."""

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, field, fields
from typing import Any

from gpuseq.campaign.results.result import SETTINGS, Result, result_of
from gpuseq.campaign.results.results_file import Entry
from gpuseq.campaign.runner import CampaignFile, Ending, called_from_python, run_curves
from gpuseq.campaign.session import Caller
from gpuseq.errors import InputError
from gpuseq.measurements.paired_counts import paired
from gpuseq.model.shard import WHOLE
from gpuseq.settings.declared import DECODING
from gpuseq.settings.parsing import Settings
from gpuseq.support.notes import Note, log_note


@dataclass(frozen=True)
class Comparison:
    """The fields are those of `gpuseq compare --format json`, which docs/questions.md explains."""

    id: str
    first: str
    second: str
    frames: int
    only_first: int
    only_second: int
    both: int
    ratio: float | None
    ratio_low: float
    ratio_high: float | None
    p_value: float
    steps_ratio: float | None
    first_fer: float | None
    second_fer: float | None
    first_bit_errors: int
    second_bit_errors: int
    first_gave_up: int
    second_gave_up: int
    stopped_by: str | None
    replay: list[int]
    result: Result = field(repr=False, compare=False)
    """The stored point, with the first decoder's settings and counts."""

    def as_dict(self) -> dict[str, Any]:
        counts = {item.name: getattr(self, item.name) for item in fields(self) if item.repr}
        return counts | {name: getattr(self.result, name) for name in SETTINGS}


def compare(
    campaign: CampaignFile = None, *, executor: Executor | None = None, note: Note = log_note, **settings: Any
) -> list[Comparison]:
    """Give two decoders the same frames, as `gpuseq compare` does.

    Args:
        campaign: A campaign file.
        executor: As for `run`.
        note: Gets each remark that is not a result.
        **settings: As for `run`, with two decoders, or two values of a decoder's setting. Other lists make a grid.

    Returns:
        A comparison for each point.

    >>> [found] = compare(code="CC1", blocks=50, p=0.03, decoder=["fano", "summed"], max_frames=500)
    >>> found.first, found.second, found.ratio_low < found.ratio < found.ratio_high
    ('fano', 'summed', True)
    """
    return called_from_python("compare", compare_curves, campaign, settings, executor, note)


def compare_curves(curves: list[Settings], settings: Settings, caller: Caller) -> Ending[Comparison]:
    ending = run_curves([pair for curve in curves for pair in _pairs(curve)], settings, caller)
    return Ending(list(map(comparison_of, ending.results)), ending.signal, ending.error)


def _pairs(curve: Settings) -> Iterator[Settings]:
    """Find the first decoding setting that has several values, and pair its first value with each other one."""
    if "versus" in curve.given:
        yield curve
        return
    for name in (name for name, setting in DECODING.items() if setting.split):
        first, *others = curve.given.get(name, [None])
        if others := [other for other in others if other != first]:
            for other in others:
                yield curve.updated(**{name: [first]}, air=None, versus=Settings({name: [other]}, DECODING))
            return
    raise InputError("say what to compare: two decoders, as in --decoder fano,summed, or two settings, --delta 1,4")


def comparison_of(result: Result) -> Comparison:
    """Describe the result of a point that has a second decoder."""
    tally, points = result._tally, result._point.measurement.sides(result._point)
    pair, sides = paired(tally), [result_of([Entry(point, WHOLE)]) for point in points]
    second_steps = tally.value("second_steps") if tally.steps else 0
    return Comparison(
        result.id,
        _name(*sides),
        _name(*reversed(sides)),
        tally.frames,
        *pair,
        pair.ratio,
        *pair.interval,
        pair.p_value,
        steps_ratio=tally.steps / second_steps if second_steps else None,
        first_fer=result.fer,
        second_fer=(pair.only_second + pair.both) / tally.frames if tally.frames else None,
        first_bit_errors=tally.bit_errors,
        second_bit_errors=int(tally.named.get("second_bit_errors", 0)),
        first_gave_up=tally.gave_up,
        second_gave_up=int(tally.named.get("second_gave_up", 0)),
        stopped_by=result.stopped_by,
        replay=tally.failures.tolist(),
        result=result,
    )


def _name(side: Result, other: Result) -> str:
    """Name a side by its decoder, and if both have the same, by the settings that tell them apart."""
    differing = [name for name in SETTINGS if getattr(side, name) != getattr(other, name)]
    if side.decoder != other.decoder:
        return side.decoder
    if len(differing) > 1:  # the window follows from the others
        differing = [name for name in differing if name != "max_drift"]
    return " ".join([side.decoder, *(f"{name}={getattr(side, name)}" for name in differing)])
