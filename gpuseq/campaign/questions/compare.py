"""Two decoders, or two settings of one, on the same frames; or two codes, each on frames of its own."""

import math
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

from gpuseq.campaign.jobs.expansion import Job, every_job
from gpuseq.campaign.runner import CampaignFile, Ending, called_from_python, listing
from gpuseq.campaign.session import Caller, open_session
from gpuseq.decoders import DECODER_SETTINGS
from gpuseq.errors import InputError
from gpuseq.measurements.pair import paired
from gpuseq.model.shard import WHOLE
from gpuseq.results.completion import joined
from gpuseq.results.result import SETTINGS, Result, result_of
from gpuseq.results.results_file import Entry
from gpuseq.settings.declared import CODE, COMPARE, DECODING
from gpuseq.settings.parsing import Settings
from gpuseq.support.notes import Note, log_note
from gpuseq.support.records import Record, with_fields
from gpuseq.theory.intervals import ratio_of_shares


@dataclass(frozen=True, kw_only=True, repr=False)
@with_fields(*SETTINGS)
class Comparison(Record):
    """The fields are those of `gpuseq compare --format json`, which docs/questions.md explains."""

    settings = SETTINGS
    shown = "code", "p_ins", "p_del", "first", "second", "frames", "ratio", "ratio_low", "ratio_high", "p_value"

    id: str
    first: str
    second: str
    frames: int
    only_first: int | None
    only_second: int | None
    both: int | None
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
    paired: bool = True
    """Both sides got the same frames. Two codes cannot, so each is then a point of its own."""
    second_id: str | None = None
    second_frames: int | None = None

    @property
    def result(self) -> Result:
        """The stored point, with the first decoder's settings and counts."""
        return self.behind  # type: ignore[no-any-return]


@listing(COMPARE)
def compare(
    campaign: CampaignFile = None,
    *,
    executor: Executor | None = None,
    note: Note = log_note,
    **settings: Any,
) -> list[Comparison]:
    """Give two decoders the same frames, as `gpuseq compare` does.

    Args:
        campaign: A campaign file.
        executor: As for `run`.
        note: Gets each remark that is not a result.
        **settings: As for `run`, with two decoders, values of a decoder's setting, or codes. Other lists make a grid.

    Returns:
        A comparison for each point.

    >>> [found] = compare(code="CC1", blocks=50, p=0.03, decoder=["fano", "summed"], max_frames=500)
    >>> found.first, found.second, found.ratio_low < found.ratio < found.ratio_high
    ('fano', 'summed', True)
    """
    return called_from_python("compare", compare_curves, campaign, settings, executor, note)


def compare_curves(curves: list[Settings], settings: Settings, caller: Caller) -> Ending[Comparison]:
    sides = [pair for curve in curves for pair in _sides(curve, caller.note)]
    jobs = [job for pair in sides for job in pair]
    with open_session(settings, [job.point for job in jobs], caller) as session:
        results = iter(session.run_each(jobs, announce=True))
        pairs = [[result for _ in pair if (result := next(results))] for pair in sides]
        comparisons = [comparison_of(*pair) if len(pair) == 1 else _unpaired(*pair) for pair in pairs]
        return Ending(list({(c.id, c.second_id): c for c in comparisons}.values()), session.signal, session.error)


def _sides(curve: Settings, note: Note) -> Iterator[tuple[Job, ...]]:
    """Yield the jobs of each comparison: one that has both decoders, or one for each of two codes.

    What is compared is the first setting that has several values, of the decoding or else of the code. Its first value
    meets each of the others.
    """
    if "versus" in curve.given:
        yield from zip(every_job([curve], note))
        return
    for name in (name for name, setting in (DECODING | CODE).items() if setting.split):
        first, *others = curve.given.get(name, [None])
        if not (others := [other for other in others if other != first]):
            continue
        for other in others:
            if name in DECODING:
                versus = Settings({name: [other]}, DECODING)
                yield from zip(every_job([curve.updated(**{name: [first]}, air=None, versus=versus)], note))
            else:
                yield from _two_codes(curve, name, first, other, note)
        return
    raise InputError(
        "say what to compare: two decoders, as in --decoder fano,summed; two settings, --delta 1,4; or two codes"
    )


def _two_codes(curve: Settings, name: str, first: Any, second: Any, note: Note) -> Iterator[tuple[Job, Job]]:
    if {"rare", "auto"} & set(curve.sampling or ()):
        raise InputError("a comparison counts plain frames: it has no rare sampling")
    # The relative errors of the two rates add in squares, so each needs 1/√2 of the ratio's.
    curve = curve.updated(precision=curve.precision and curve.precision / math.sqrt(2))
    sides = (list(every_job([curve.updated(**{name: [value]})], note)) for value in (first, second))
    for one, other in zip(*sides, strict=True):
        if one.point.id == other.point.id:
            raise InputError(f"there is nothing to compare: {first} and {second} are the same code")
        yield one, other


def _unpaired(first: Result, second: Result) -> Comparison:
    counts = first.frame_errors, first.frames, second.frame_errors, second.frames
    return Comparison(
        **{name: getattr(first, name) for name in SETTINGS},
        id=first.id,
        first=_label(first, second, "code"),
        second=_label(second, first, "code"),
        frames=first.frames,
        only_first=None,
        only_second=None,
        both=None,
        **ratio_of_shares(*counts)._asdict(),
        steps_ratio=first.steps / second.steps if first.steps and second.steps else None,
        **{
            f"{side}_{name}": getattr(result, name)
            for side, result in (("first", first), ("second", second))
            for name in ("fer", "bit_errors", "gave_up")
        },
        stopped_by=joined([first.stopped_by or "", second.stopped_by or ""]) or None,
        replay=[],
        sources=first,
        paired=False,
        second_id=second.id,
        second_frames=second.frames,
    )


def comparison_of(result: Result) -> Comparison:
    """Describe the result of a point that has a second decoder."""
    tally, points = result.tally, result.point.measurement.sides(result.point)
    pair, sides = paired(tally), [result_of([Entry(point, WHOLE)]) for point in points]
    second_steps = tally.value("second_steps") if tally.steps else 0
    return Comparison(
        **{name: getattr(result, name) for name in SETTINGS},
        id=result.id,
        first=_label(sides[0], sides[1], "decoder"),
        second=_label(sides[1], sides[0], "decoder"),
        frames=tally.frames,
        **pair._asdict(),
        ratio=pair.ratio,
        ratio_low=pair.interval[0],
        ratio_high=pair.interval[1],
        p_value=pair.p_value,
        steps_ratio=tally.steps / second_steps if second_steps else None,
        first_fer=result.fer,
        second_fer=(pair.only_second + pair.both) / tally.frames if tally.frames else None,
        first_bit_errors=tally.bit_errors,
        second_bit_errors=int(tally.named.get("second_bit_errors", 0)),
        first_gave_up=tally.gave_up,
        second_gave_up=int(tally.named.get("second_gave_up", 0)),
        stopped_by=result.stopped_by,
        replay=tally.failures.tolist(),
        sources=result,
        second_id=result.versus,
        second_frames=tally.frames,
    )


def _label(side: Result, other: Result, kind: str) -> str:
    """Name a side by its `kind`, the decoder or the code, and by every other choice that tells it from the other."""
    differing = [
        name
        for name in SETTINGS
        if name != kind and getattr(side, name) != getattr(other, name) and not _follows(name, side, other)
    ]
    if kind == "code":  # Sizes follow from a code's name, and from each other.
        sizes = [name for name in differing if name in CODE]
        implied = sizes[1:] if side.code == other.code else sizes
        differing = [name for name in differing if name not in implied]
    return " ".join([getattr(side, kind), *(f"{name}={getattr(side, name)}" for name in differing)])


def _follows(name: str, side: Result, other: Result) -> bool:
    """Say whether a setting differs only because of the rest: one side lacks it, or each has its own default."""
    values = [getattr(result, name) for result in (side, other)]
    if name not in DECODER_SETTINGS:
        return name in ("revision", "decoder_settings") and side.decoder != other.decoder
    return None in values or values == [result.point.decoder.usual(result.point).get(name) for result in (side, other)]
