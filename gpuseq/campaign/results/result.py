"""A point's result: its settings, and the rates that its tallies give."""

import json
import zlib
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import reduce
from typing import Any

from gpuseq.campaign.results.progress import joined
from gpuseq.campaign.results.results_file import Entry
from gpuseq.codes.offset import offset_symbols
from gpuseq.decoders import DECODER_SETTINGS
from gpuseq.measurements import OTHER_FIELDS, QUANTITIES
from gpuseq.model.measurement import Rate
from gpuseq.model.point import Point
from gpuseq.model.tally import STEP_EDGES, Tally
from gpuseq.support.arrays import Array


@dataclass(frozen=True)
class Result:
    """The fields are those of `--format json`, which docs/results.md explains. One that does not apply is None."""

    id: str
    code: str
    blocks: int | None
    decoder: str
    delta: float | None
    tail: str | None
    max_steps: int | None
    seed: int
    traces: int
    p_ins: float | None
    p_del: float | None
    p_sub: float | None
    rate: float
    frames: int
    frame_errors: int
    bit_errors: int
    gave_up: int
    ber: float | None
    ber_low: float | None
    ber_high: float | None
    ber_finished: float | None
    ber_finished_low: float | None
    ber_finished_high: float | None
    fer: float | None
    fer_low: float | None
    fer_high: float | None
    steps: float | None
    steps_se: float | None
    nu: float | None
    seconds: float
    frames_per_s: float | None
    backend: str | None
    stopped_by: str | None
    bits: int
    length: int
    alphabet: str
    puncture: str | None
    merge: int
    closing: int | None
    offset: str
    max_drift: int | None
    max_ins: int | None
    max_del: int | None
    bias: float | None
    bursts: bool
    reads: str | None
    ml_errors: int | None
    ml_bound: float | None
    _point: Point = field(repr=False, compare=False)
    _tally: Tally = field(repr=False, compare=False)
    assume_p_ins: float | None = None
    assume_p_del: float | None = None
    assume_p_sub: float | None = None
    coverage: str | None = None
    channel: str | None = None
    channel_settings: str | None = None
    decoder_settings: str | None = None
    sampling: str = "plain"
    effective_errors: float | None = None
    largest_share: float | None = None
    unsure: str | None = None
    gave_up_share: float | None = None
    air: float | None = None
    air_low: float | None = None
    air_high: float | None = None
    versus: str | None = None
    code_settings: str | None = None
    outer: str | None = None
    offset_hash: str | None = None
    copies: str | None = None
    revision: int = 0
    code_hash: str | None = None
    outer_hash: str | None = None
    _entries: Sequence[Entry] = field(default=(), repr=False, compare=False)
    _further: Mapping[str, Any] = field(default_factory=dict, repr=False, compare=False)

    def __getattr__(self, name: str) -> Any:
        """Look up a decoder's setting or a measurement's estimate, which needs no line of its own above."""
        if name not in FIELDS:
            raise AttributeError(f"a Result has no field {name!r}")
        return self._further.get(name)

    def as_dict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in FIELDS}

    def estimate(self, name: str) -> Rate:
        """Return an estimate, such as "fer", together with its interval."""
        return self._point.measurement.rates(self._point, self._tally)[name]

    @property
    def failures(self) -> Array:
        """int64: the numbers of the first 1000 frames with errors."""
        return self._tally.failures

    @property
    def history(self) -> list[dict[str, str | None]]:
        """The runs that added frames, each with `gpuseq` (the version), `build`, `date` and `command`."""
        runs = map(json.loads, history_of(self._entries))
        return [{key: run.get(key) for key in ("gpuseq", "build", "date", "command")} for run in runs]

    @property
    def step_histogram(self) -> tuple[Array, Array]:
        """Counts and edges, as from numpy.histogram, of the forward steps of a frame."""
        return self._tally.histogram, STEP_EDGES


_LISTED = {item.name: item.default if isinstance(item.default, str) else None for item in fields(Result) if item.repr}
_ESTIMATES = [name + end for name in QUANTITIES for end in ("", "_low", "_high")]
FIELDS = tuple(dict.fromkeys([*_LISTED, *DECODER_SETTINGS, *_ESTIMATES, *OTHER_FIELDS]))
SETTINGS = (
    "code", "code_settings", "outer", "puncture", "merge", "blocks", "bits", "length", "closing", "alphabet",
    "offset", "offset_hash", "reads", "copies",
    "decoder", "decoder_settings", *DECODER_SETTINGS, "particles", "bursts", "seed",
    "channel", "channel_settings", "coverage",
    "traces", "assume_p_ins", "assume_p_del", "assume_p_sub", "p_ins", "p_del", "p_sub", "sampling", "versus",
    "revision",
)  # fmt: skip
"""The fields that say which point it is."""


def result_of(entries: Sequence[Entry], stopped_by: str | None = None) -> Result:
    """Join one point's shards, which must not overlap. Each part of the point gives its own fields.

    By default `stopped_by` joins what these shards say, whether or not the point has others.
    """
    point, tally = entries[0].point, reduce(Tally.__add__, (entry.tally for entry in entries))
    code = point.code
    values: dict[str, Any] = {
        "id": point.id,
        "code": code.name,
        "alphabet": code.alphabet,
        "bits": code.message_bits,
        "length": code.symbols,
        "rate": code.rate,
        "merge": 1,
        **code.result_fields,
        **point.source.result_fields(point),
        "decoder": point.decoder.name,
        **point.decoder.result_fields(point),
        **{f"assume_{name}": chance for name, chance in vars(point.assumed).items()},
        **{name: getattr(point, name) for name in ("seed", "traces", "offset", "revision")},
        "offset_hash": f"{zlib.crc32(str(point.fixed_offset).encode()):08x}" if has_own_offset(point) else None,
        "coverage": point.coverage and str(point.coverage),
        **{name: getattr(tally, name) for name in ("frames", "frame_errors", "bit_errors", "gave_up", "seconds")},
        **point.measurement.result_fields(point, tally, json.loads(entries[0].rule).get("stop_on", "fer")),
        "frames_per_s": tally.frames / tally.seconds if tally.seconds else None,
        "backend": joined(entry.backend for entry in entries) or None,
        "stopped_by": stopped_by or joined(entry.stopped_by for entry in entries) or None,
    }
    listed: dict[str, Any] = {name: values.pop(name, default) for name, default in _LISTED.items()}
    return Result(**listed, _point=point, _tally=tally, _entries=entries, _further=values)


def has_own_offset(point: Point) -> bool:
    """Say whether the point's offset came from a file, and is not the one that `fixed` gives for its seed."""
    if point.fixed_offset is None:
        return False
    return point.fixed_offset != (offset_symbols(point.code, "fixed", point.seed) + ord("0")).tobytes().decode()


def respelt(point: Point, spellings: dict[Hashable, Any]) -> Point:
    """Return the point with its code in the spelling that `spellings` met first."""
    code = point.code.respelt(spellings)
    return point if code == point.code else replace(point, code=code)


def in_one_spelling(results: Iterable[Result]) -> list[Result]:
    """Give results from several files or runs one name for each code."""
    spellings: dict[Hashable, Any] = {}
    pairs = [(result, respelt(result._point, spellings)) for result in results]
    return [
        result
        if point is result._point
        else result_of([replace(entry, point=point) for entry in result._entries], result.stopped_by)
        for result, point in pairs
    ]


def history_of(entries: Iterable[Entry]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(run for entry in entries for run in entry.history))
