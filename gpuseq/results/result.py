"""A point's result: its settings, and the rates that its tallies give."""

import json
import zlib
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, reduce
from typing import Any

from gpuseq.codes.offset import offset_symbols
from gpuseq.decoders import DECODER_SETTINGS
from gpuseq.measurements import OTHER_FIELDS, QUANTITIES
from gpuseq.model.measurement import Rate
from gpuseq.model.point import Point
from gpuseq.model.tally import STEP_EDGES, Tally
from gpuseq.results.completion import joined
from gpuseq.results.results_file import Entry
from gpuseq.support.arrays import Array
from gpuseq.support.records import Record, with_fields

SETTINGS = (
    "code", "code_settings", "outer", "degrees", "puncture", "merge", "blocks", "bits", "length", "closing", "alphabet",
    "offset", "offset_hash", "reads", "copies",
    "decoder", "decoder_settings", *DECODER_SETTINGS, "particles", "bursts", "seed",
    "channel", "channel_settings", "coverage",
    "traces", "assume_p_ins", "assume_p_del", "assume_p_sub", "p_ins", "p_del", "p_sub", "sampling", "versus",
    "revision", "race",
)  # fmt: skip
"""The fields that say which point it is."""
_ESTIMATES = [name + end for name in QUANTITIES for end in ("", "_low", "_high")]


@dataclass(frozen=True, kw_only=True, repr=False)
@with_fields(*DECODER_SETTINGS, *_ESTIMATES, *OTHER_FIELDS)
class Result(Record):
    """The fields are those of `--format json`, which docs/results.md explains. One that does not apply is None."""

    settings = SETTINGS
    shown = (
        "id", "code", "decoder", "traces", "p_ins", "p_del", "p_sub", "frames", "frame_errors",
        "fer", "ber", *QUANTITIES, "stopped_by",
    )  # fmt: skip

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
    assume_p_ins: float | None
    assume_p_del: float | None
    assume_p_sub: float | None
    coverage: str | None
    channel: str | None
    channel_settings: str | None
    decoder_settings: str | None
    sampling: str
    effective_errors: float | None
    largest_share: float | None
    unsure: str | None
    gave_up_share: float | None
    air: float | None
    air_low: float | None
    air_high: float | None
    versus: str | None
    code_settings: str | None
    outer: str | None
    offset_hash: str | None
    copies: str | None
    revision: int
    code_hash: str | None
    outer_hash: str | None
    degrees: str | None
    dropout: float | None
    bits_per_symbol: float
    race: bool

    @property
    def entries(self) -> Sequence[Entry]:
        """The point's shards, as a results file holds them."""
        return self.behind  # type: ignore[no-any-return]

    @property
    def point(self) -> Point:
        return self.entries[0].point

    @cached_property
    def tally(self) -> Tally:
        return _total(self.entries)

    def estimate(self, name: str) -> Rate:
        """Return an estimate, such as "fer", together with its interval."""
        return self.point.measurement.rates(self.point, self.tally)[name]

    @property
    def failures(self) -> Array:
        """int64: the numbers of the first 1000 frames with errors."""
        return self.tally.failures

    @property
    def history(self) -> list[dict[str, str | None]]:
        """The runs that added frames, each with `gpuseq` (the version), `build`, `date` and `command`."""
        runs = map(json.loads, history_of(self.entries))
        return [{key: run.get(key) for key in ("gpuseq", "build", "date", "command")} for run in runs]

    @property
    def step_histogram(self) -> tuple[Array, Array]:
        """Counts and edges, as from numpy.histogram, of the forward steps of a frame."""
        return self.tally.histogram, STEP_EDGES


FIELDS = tuple(item.name for item in fields(Result))


def result_of(entries: Sequence[Entry], stopped_by: str | None = None) -> Result:
    """Join one point's shards, which must not overlap. Each part of the point gives its own fields.

    By default `stopped_by` joins what these shards say, whether or not the point has others.
    """
    point, tally = entries[0].point, _total(entries)
    code = point.code
    values: dict[str, Any] = {
        "id": point.id,
        "code": code.name,
        "alphabet": code.alphabet,
        "bits": code.message_bits,
        "length": code.symbols,
        "rate": code.rate,
        "bits_per_symbol": code.message_bits / code.symbols,
        "merge": 1,
        "sampling": "plain",
        **code.result_fields,
        **point.source.result_fields(point),
        "decoder": point.decoder.name,
        **point.decoder.result_fields(point),
        **vars(point.outer_decoder),
        **{f"assume_{name}": chance for name, chance in vars(point.assumed).items()},
        **{name: getattr(point, name) for name in ("seed", "traces", "offset", "revision", "race")},
        "offset_hash": f"{zlib.crc32(str(point.fixed_offset).encode()):08x}" if has_own_offset(point) else None,
        "coverage": point.coverage and str(point.coverage),
        **{name: getattr(tally, name) for name in ("frames", "frame_errors", "bit_errors", "gave_up", "seconds")},
        **point.measurement.result_fields(point, tally, json.loads(entries[0].rule).get("stop_on", "fer")),
        "frames_per_s": tally.frames / tally.seconds if tally.seconds else None,
        "backend": joined(entry.backend for entry in entries) or None,
        "stopped_by": stopped_by or joined(entry.stopped_by for entry in entries) or None,
    }
    return Result(**{name: values.get(name) for name in FIELDS}, sources=entries)  # type: ignore[arg-type]


def _total(entries: Sequence[Entry]) -> Tally:
    return reduce(Tally.__add__, (entry.tally for entry in entries))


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
    pairs = [(result, respelt(result.point, spellings)) for result in results]
    return [
        result
        if point is result.point
        else result_of([replace(entry, point=point) for entry in result.entries], result.stopped_by)
        for result, point in pairs
    ]


def history_of(entries: Iterable[Entry]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(run for entry in entries for run in entry.history))
