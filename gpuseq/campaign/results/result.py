"""A point's result: its settings, and the rates that its tallies give."""

import json
import math
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields
from functools import reduce
from typing import Any

from gpuseq.campaign.results.rates import achievable_rate, gave_up_share, rate_of
from gpuseq.campaign.results.results_file import Entry
from gpuseq.model.bursts import BurstChannel
from gpuseq.model.decoder import DECODER_SETTINGS, DEFAULT_DRIFT_CHANGE
from gpuseq.model.plugin import Plugin
from gpuseq.model.point import Point, RecordedReads
from gpuseq.model.tally import STEP_EDGES, Tally
from gpuseq.settings.declared import RATES
from gpuseq.support.arrays import Array
from gpuseq.theory.sizes import trellis_nodes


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
    _entries: Sequence[Entry] = field(default=(), repr=False, compare=False)

    def __getattr__(self, name: str) -> Any:
        """A decoder's setting needs no field of its own here."""
        if name not in DECODER_SETTINGS:
            raise AttributeError(f"a Result has no field {name!r}")
        return getattr(self._point.decoder, name)

    def as_dict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in FIELDS}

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


FIELDS = tuple(name for name in {item.name: None for item in fields(Result)} | DECODER_SETTINGS if name[0] != "_")
SETTINGS = (
    "code", "puncture", "merge", "blocks", "bits", "length", "closing", "alphabet", "offset", "reads",
    "decoder", "decoder_settings", *DECODER_SETTINGS, "bursts", "seed", "channel", "channel_settings", "coverage",
    "traces", "assume_p_ins", "assume_p_del", "assume_p_sub", "p_ins", "p_del", "p_sub", "sampling", "versus",
)  # fmt: skip
"""The fields that say which point it is."""


def result_of(entries: Sequence[Entry]) -> Result:
    """Of one point's shards, which must not overlap."""
    point, tally = entries[0].point, reduce(Tally.__add__, (entry.tally for entry in entries))
    code, decoder, frames = point.code, point.decoder, tally.frames
    rates = {name: rate_of(point, tally, name) for name in RATES} | {"air": achievable_rate(point, tally)}
    ends: dict[str, Any] = {
        name + end: own[index] for name, own in rates.items() for index, end in enumerate(("", "_low", "_high"))
    }
    watched = rates[json.loads(entries[0].rule).get("stop_on", "fer")]
    searched = decoder.sequential and frames > 0 and not point.rare  # the sampler's frames are harder than true ones
    spread = frames * tally.steps_squared - tally.steps**2
    changes = (DEFAULT_DRIFT_CHANGE,) * 2 if decoder.max_ins is None else point.drift_changes
    return Result(
        id=point.id,
        code=code.name,
        **{name: getattr(code, name) for name in ("blocks", "rate", "alphabet", "puncture", "merge", "closing")},
        bits=code.message_bits,
        length=code.symbols,
        decoder=decoder.name,
        **{name: getattr(decoder, name) for name in ("delta", "tail", "max_steps", "max_ins", "max_del", "bias")},
        max_drift=None if decoder.plugin else point.window,
        bursts=decoder.bursts is not None,
        **{name: getattr(point, name) for name in ("seed", "traces", "offset")},
        **_channel_fields(point),
        decoder_settings=decoder.plugin.settings if decoder.plugin else None,
        **{name: getattr(tally, name) for name in ("frames", "frame_errors", "bit_errors", "gave_up", "seconds")},
        **ends,
        sampling="rare" if point.rare else "plain",
        effective_errors=watched.effective_errors,
        largest_share=watched.largest_share,
        unsure=" ".join(name for name, own in rates.items() if own.unsure) or None,
        gave_up_share=gave_up_share(point, tally),
        versus=point.versus.id if point.versus else None,
        steps=tally.steps / frames if searched else None,
        steps_se=math.sqrt(spread / (frames - 1)) / frames if searched and frames > 1 else None,
        nu=trellis_nodes(code, point.traces, *changes) * frames / tally.steps if searched and tally.steps else None,
        frames_per_s=frames / tally.seconds if tally.seconds else None,
        backend=joined(entry.backend for entry in entries) or None,
        stopped_by=joined(entry.stopped_by for entry in entries) or None,
        ml_errors=tally.ml_errors if point.ml_bound else None,
        ml_bound=tally.ml_errors / frames if point.ml_bound and frames else None,
        _point=point,
        _tally=tally,
        _entries=entries,
    )


def _channel_fields(point: Point) -> dict[str, Any]:
    source = point.source
    own: dict[str, Any] = {
        **vars(point.nominal),
        **{f"assume_{name}": chance for name, chance in vars(point.assumed).items()},
        "coverage": point.coverage and str(point.coverage),
        "reads": source.digest if isinstance(source, RecordedReads) else None,
    }
    if isinstance(source, BurstChannel):
        own["channel"] = f"bursts:{zlib.crc32(repr(source).encode()):08x}"
    if isinstance(source, Plugin):
        own |= dict.fromkeys(vars(point.nominal)) | {"channel": source.name, "channel_settings": source.settings}
    return own


def history_of(entries: Iterable[Entry]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(run for entry in entries for run in entry.history))


def joined(names: Iterable[str]) -> str:
    """
    >>> joined(["cuda", "", "cpu+cuda"])
    'cpu+cuda'
    """
    return "+".join(sorted({part for name in names for part in name.split("+") if part}))
