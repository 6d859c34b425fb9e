"""A campaign file that repeats stored counts exactly: each point with all its settings, and its number of frames."""

import json
import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from gpuseq.campaign.plan.jobs import every_job
from gpuseq.campaign.results.result import Result
from gpuseq.codes.offset import offset_symbols
from gpuseq.errors import RunError
from gpuseq.files.code_file import code_document
from gpuseq.files.letters import spell
from gpuseq.model.bursts import BurstChannel, Bursts
from gpuseq.model.channel import Channel
from gpuseq.model.decoder import DECODER_SETTINGS
from gpuseq.model.plugin import Plugin
from gpuseq.model.point import Point, RecordedReads
from gpuseq.settings.parsing import Settings, campaign_curves, parse_settings
from gpuseq.support.notes import Note

Table = dict[str, Any]


def campaign_text(results: Sequence[Result], note: Note) -> str:
    tables = [(result, table) for result in results for table in _tables(result)]
    if not tables:
        raise RunError("no point has a frame yet, so there is nothing to repeat")
    first, others = tables[0][1], [table for _, table in tables]
    shared = {key: value for key, value in first.items() if all(table.get(key) == value for table in others)}
    shared = {key: value for key, value in shared.items() if key not in ("shard", "versus", "max_frames")}
    parts = ["# `gpuseq run THIS.toml -o NEW.h5` repeats the counts of these points.\n" + _lines(shared)]
    for result, table in tables:
        own = {key: value for key, value in table.items() if key not in shared}
        parts.append(f"[[curve]]  # {result.id}\n{_lines(own)}")
    for plugin in {(own.role, own.name, own.settings) for result in results for own in result._point.plugins}:
        note("warning: it needs {} {!r} as an entry point of that name, with the settings {}".format(*plugin))
    text = "\n".join(parts)
    _check(text, [result._point for result, _ in tables])
    return text


def _tables(result: Result) -> Iterator[Table]:
    """One for the point if its shards make up the first frames without a gap, or else one for each shard."""
    point, entries = result._point, [entry for entry in result._entries if entry.tally.frames]
    if not entries:
        return
    table = _code(point) | _source(point) | _decoding(point)
    table |= {key: value for key, value in asdict(entries[0].files).items() if value} if entries[0].files else {}
    optional = {
        "sampling": point.rare and "rare",
        "air": point.soft,
        "ml_bound": point.ml_bound,
        "stop_on": json.loads(entries[0].rule).get("stop_on"),
    }
    table |= {key: value for key, value in optional.items() if value}
    if point.versus:
        second = {"bursts": "none", "max_drift": "auto", "bias": "auto"} | _assumed(point.versus)
        table["versus"] = second | _decoding(point.versus)
    if all(entry.tally.frames == entry.shard.share(result.frames) for entry in entries):
        yield table | {"max_frames": result.frames}
        return
    for entry in entries:
        yield table | {"shard": str(entry.shard), "max_frames": entry.shard.frames(0, entry.tally.frames)[-1] + 1}


def _code(point: Point) -> Table:
    code, own = point.code, {"offset": point.offset, "seed": point.seed}
    offset = np.array(list(map(int, point.fixed_offset or "0" * code.symbols)), np.uint8)
    if code.listed is not None or (point.fixed_offset and (offset != offset_symbols(code, "fixed", point.seed)).any()):
        return {"code_file": json.dumps(json.loads(code_document(code, spell(offset, code.alphabet))))} | own
    shape = {name: getattr(code, name) for name in ("blocks", "bits", "length", "closing", "puncture", "merge")}
    return {"code": code.name, "alphabet": code.alphabet} | {k: v for k, v in shape.items() if v is not None} | own


def _source(point: Point) -> Table:
    source, table = point.source, {"coverage": str(point.coverage)} if point.coverage else {}
    if isinstance(source, BurstChannel):
        return table | {"channel_model": _estimate(source.average, source.bursts, source.shared)}
    return table | ({"channel": source.name} if isinstance(source, Plugin) else vars(point.nominal))


def _decoding(point: Point) -> Table:
    decoder = point.decoder
    table = {"decoder": decoder.name, "traces": point.traces}
    table |= {name: value for name in DECODER_SETTINGS if (value := getattr(decoder, name)) is not None}
    table |= {"bursts": _estimate(point.assumed, decoder.bursts)} if decoder.bursts else {}
    return table | ({} if point.assumed == point.source else _assumed(point))


def _assumed(point: Point) -> Table:
    return {f"assume_{name}": chance for name, chance in vars(point.assumed).items()}


def _estimate(channel: Channel, bursts: Bursts, shared: float = 0.0) -> str:
    return json.dumps({**vars(channel), "bursts": asdict(bursts), "shared": shared})


def _lines(table: Table) -> str:
    return "".join(f"{key} = {_value(value)}\n" for key, value in table.items())


def _value(value: Any) -> str:
    """TOML writes texts, numbers and truth values as JSON does."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_value(own)}" for key, own in value.items()) + " }"
    if isinstance(value, str) and value.startswith("{") and "'" not in value:
        return f"'{value}'"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _check(text: str, points: list[Point]) -> None:
    """Read it back, except for points that would load reads or a user's code."""
    curves = campaign_curves(parse_settings(tomllib.loads(text)), Settings())
    for curve, point in zip(curves, points, strict=True):
        if point.plugins or isinstance(point.source, RecordedReads):
            continue
        if [job.point.id for job in every_job([curve], lambda text: None)] != [point.id]:
            raise RunError(f"no campaign file gives point {point.id}: leave it out with --where id!={point.id[:8]}")
