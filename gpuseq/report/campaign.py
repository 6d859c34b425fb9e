"""A campaign file that repeats stored counts exactly: each point with all its settings, and its number of frames."""

import json
import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import tomli_w

from gpuseq.campaign.jobs.expansion import every_job
from gpuseq.errors import RunError
from gpuseq.files.code_file import code_document
from gpuseq.files.letters import spell
from gpuseq.model.part import Json, stored_form
from gpuseq.model.point import Point
from gpuseq.results.result import Result, has_own_offset
from gpuseq.settings.parsing import Settings, campaign_curves, parse_settings
from gpuseq.sources.bursts import estimate_text
from gpuseq.support.notes import Note, tell_once
from gpuseq.support.values import as_typed

_OF_ONE_CURVE = ("shard", "versus", "race", "max_frames")  # These keys never move above the curves.


def campaign_text(results: Sequence[Result], note: Note) -> str:
    curves = [(result, _exact(curve)) for result in results for curve in _curves(result)]
    if not curves:
        raise RunError("no point has a frame yet, so there is nothing to repeat")
    shared = {
        key: value
        for key, value in curves[0][1].items()
        if key not in _OF_ONE_CURVE and all(curve.get(key) == value for _, curve in curves)
    }
    parts = ["# `gpuseq run THIS.toml -o NEW.h5` repeats the counts of these points.\n" + tomli_w.dumps(shared)]
    for result, curve in curves:
        table = tomli_w.dumps({"curve": {key: value for key, value in curve.items() if key not in shared}})
        parts.append(table.replace("[curve]", f"[[curve]]  # {result.id}", 1))
    for plugin in {
        (plugin.role, plugin.name, plugin.settings) for result in results for plugin in result.point.plugins
    }:
        note("warning: it needs {} {!r} as an entry point of that name, with the settings {}".format(*plugin))
    text = "\n".join(parts)
    _check(text, [result for result, _ in curves])
    return text


def _curves(result: Result) -> Iterator[Json]:
    """Yield one curve if the point's shards cover the first frames without a gap, or else one for each shard."""
    point, entries = result.point, [entry for entry in result.entries if entry.tally.frames]
    if not entries:
        return
    curve = (
        _code_keys(point) | point.source.campaign_keys(point) | _decoding_keys(point) | point.measurement.campaign_keys
    )
    optional = {
        **(entries[0].files or {}),
        "coverage": point.coverage and str(point.coverage),
        "race": point.race,
        "stop_on": json.loads(entries[0].rule).get("stop_on"),
    }
    curve |= {key: value for key, value in optional.items() if value}
    for second in point.measurement.sides(point)[1:]:
        defaults = {"bursts": "none", "max_drift": "auto", "bias": "auto"}
        curve["versus"] = defaults | _assumed_keys(second) | _decoding_keys(second)
    if all(entry.tally.frames == entry.shard.share(result.frames) for entry in entries):
        yield curve | {"max_frames": result.frames}
        return
    for entry in entries:
        yield curve | {"shard": str(entry.shard), "max_frames": entry.shard.frames(0, entry.tally.frames)[-1] + 1}


def _exact(curve: Json) -> Json:
    """Write a stored float that has rounding errors in hexadecimal, since as a decimal it would be rounded."""
    inexact = {
        key: value.hex() for key, value in curve.items() if isinstance(value, float) and as_typed(value) != value
    }
    return curve | inexact | ({"versus": _exact(curve["versus"])} if "versus" in curve else {})


def _code_keys(point: Point) -> Json:
    code, keys = point.code, point.code.campaign_keys
    offset = spell(np.array(list(map(int, point.fixed_offset or "0" * code.symbols)), np.uint8), code.alphabet)
    if keys is None:
        keys = {"code_file": json.dumps(json.loads(code_document(code, offset)))}
    elif has_own_offset(point):
        return keys | {"offset": f"{{{offset}}}", "seed": point.seed}
    return keys | {"offset": point.offset, "seed": point.seed}


def _decoding_keys(point: Point) -> Json:
    decoder = point.decoder
    keys: Json = {"decoder": decoder.name, "traces": point.traces}
    keys |= {name: value for name in decoder.declared_settings() if (value := decoder.setting(name)) is not None}
    keys |= stored_form(point.outer_decoder)
    if bursts := decoder.setting("bursts"):
        keys["bursts"] = estimate_text(point.assumed, bursts)
    assumes_the_truth = point.source.is_memoryless and point.assumed == point.nominal
    return keys | ({} if assumes_the_truth else _assumed_keys(point))


def _assumed_keys(point: Point) -> Json:
    return {f"assume_{name}": chance for name, chance in vars(point.assumed).items()}


def _check(text: str, results: list[Result]) -> None:
    """Read the file back, except for points that would load reads or a user's code."""
    curves = campaign_curves(parse_settings(tomllib.loads(text)), Settings())
    for curve, result in zip(curves, results, strict=True):
        if result.point.plugins or result.entries[0].files:
            continue
        if (today := replace(result.point, stored_revision=None).id) != result.id:
            tell_once(f"point {result.id} was counted by an earlier method; the campaign runs it afresh as {today}")
        if [job.point.id for job in every_job([curve], lambda text: None)] != [today]:
            raise RunError(f"no campaign file gives point {result.id}: leave it out with --where id!={result.id[:8]}")
