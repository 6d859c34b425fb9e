"""A point: everything that decides the counts of a frame, given its number."""

import hashlib
import json
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

from gpuseq.errors import InputError, check_choice, check_range
from gpuseq.model.bursts import BurstChannel, Bursts
from gpuseq.model.channel import Channel
from gpuseq.model.code import Code
from gpuseq.model.coverage import Coverage
from gpuseq.model.decoder import Decoder
from gpuseq.model.plugin import Plugin
from gpuseq.model.sections import Section
from gpuseq.support.values import settle_numbers

OFFSETS = ("random", "none", "fixed")


@dataclass(frozen=True)
class RecordedReads:
    digest: str


Source: TypeAlias = Channel | BurstChannel | RecordedReads | Plugin
"""Where traces come from."""


@dataclass(frozen=True)
class Point:
    """
    >>> Point(Code("CC2"), Channel(0.01, 0.01)).id == Point(Code("171,165,133"), Channel(0.01, 0.01)).id
    True
    """

    code: Code
    source: Source
    traces: int = 1
    """Where their number varies, the most that are used."""
    decoder: Decoder = field(default_factory=Decoder)
    offset: str = "random"
    seed: int = 0
    ml_bound: bool = False
    assumed: Channel = None  # type: ignore[assignment]
    """What the decoder's tables are built from. If it is not given, it becomes the simulated channel."""
    coverage: Coverage | None = None
    fixed_offset: str | None = None
    """With the offset `fixed`: its symbols, as digits."""

    def __post_init__(self) -> None:
        check_choice("offset", self.offset, OFFSETS)
        settle_numbers(self, whole=("traces", "seed"))
        check_range("seed", self.seed, 0, 2**63 - 1)
        if isinstance(self.source, RecordedReads) and (self.offset != "random" or self.coverage):
            raise InputError("recorded reads decide the offset and the coverage: leave out --offset and --coverage")
        if self.ml_bound and not isinstance(self.source, Channel):
            raise InputError("--ml-bound needs the channel's own law, so it is for the channel of --p alone")
        if self.assumed is None:
            object.__setattr__(self, "assumed", self.nominal or Channel())
        given = self.decoder
        settled = given.settled(self.code, self.assumed, self.traces, self.default_window)
        if self.sizes_vary:  # these defaults follow each cluster's size
            settled = replace(settled, max_drift=given.max_drift, bias=None if given.bias is None else settled.bias)
        object.__setattr__(self, "decoder", settled)

    @property
    def nominal(self) -> Channel:
        """The probabilities that the point is filed under: the simulated ones if they are known, else the assumed."""
        if isinstance(self.source, BurstChannel):
            return self.source.average
        return self.source if isinstance(self.source, Channel) else self.assumed

    @property
    def plain(self) -> bool:
        """Whether its frames are simply those of the memoryless channel, which a GPU draws by itself."""
        return isinstance(self.source, Channel) and self.coverage is None

    @property
    def sizes_vary(self) -> bool:
        """Whether clusters must be sorted by size, and each size decoded as a point of its own."""
        if isinstance(self.source, RecordedReads):
            return not self.decoder.kind.skips_absent_traces
        return self.coverage is not None or isinstance(self.source, Plugin)

    @property
    def default_window(self) -> int:
        """Wide enough for the simulated channel as well: a wrong belief should show in the metric, not here."""
        channels = [self.assumed, *([self.source] if isinstance(self.source, Channel | BurstChannel) else [])]
        return max(channel.drift_window(self.code.symbols, self.traces) for channel in channels)

    @cached_property
    def window(self) -> int:
        """The largest |drift| that the decoder considers."""
        return self.default_window if self.decoder.max_drift is None else self.decoder.max_drift

    @property
    def drift_changes(self) -> tuple[int, int]:
        """The most that a block may lower and raise the drift (d_max, i_max)."""
        return self.decoder.max_del or 0, self.decoder.max_ins or 0

    @property
    def plugins(self) -> list[Plugin]:
        return [part for part in (self.source, self.decoder.plugin) if isinstance(part, Plugin)]

    def of_size(self, traces: int) -> "Point":
        """The point that decodes the clusters of this many traces."""
        source = self.source if isinstance(self.source, Channel | BurstChannel) else self.assumed
        return Point(self.code, source, traces, self.decoder, assumed=self.assumed)

    @cached_property
    def id(self) -> str:
        """A hash of the settings in use, so one that is added later leaves older ids as they are."""
        return _hash({**self.settings, "code": self.code.digest}).hex()[:16]

    @cached_property
    def key(self) -> int:
        """The 64-bit key of the random numbers. Decoders and trace counts share it, and so see the same noise."""
        channel = self.source.digest if isinstance(self.source, RecordedReads) else _used(self.source)
        return int.from_bytes(_hash({"seed": self.seed, "code": self.code.digest, "channel": channel})[:8], "little")

    @property
    def settings(self) -> dict[str, Any]:
        """Those in use, as a results file holds them and `from_settings` takes them."""
        used = _used(self)
        source, assumed = used.pop("source"), used.pop("assumed")
        if isinstance(self.source, RecordedReads):
            return used | {"channel": assumed, "reads": self.source.digest}
        if isinstance(self.source, Channel):
            return used | {"channel": source} | ({} if assumed == source else {"assumed": assumed})
        return used | {
            "channel_plugin" if isinstance(self.source, Plugin) else "channel_model": source,
            "assumed": assumed,
        }

    @cached_property
    def json(self) -> str:
        return json.dumps(self.settings)

    @classmethod
    def from_settings(cls, settings: dict[str, Any]) -> "Point":
        rest, code, decoder = dict(settings), dict(settings["code"]), dict(settings["decoder"])
        if "listed" in code:
            code["listed"] = tuple(Section(inputs, tuple(masks), bias) for inputs, masks, bias in code["listed"])
        if "bursts" in decoder:
            decoder["bursts"] = Bursts(**decoder["bursts"])
        if "plugin" in decoder:
            decoder["plugin"] = Plugin.from_stored("decoder", decoder["plugin"])
        if "reads" in rest:
            rest |= {"source": RecordedReads(rest.pop("reads")), "assumed": rest.pop("channel")}
        elif model := rest.pop("channel_model", None):
            rest["source"] = BurstChannel(Bursts(**model["bursts"]), Channel(**model["average"]))
        elif plugin := rest.pop("channel_plugin", None):
            rest["source"] = Plugin.from_stored("channel", plugin)
        else:
            rest["source"] = Channel(**rest.pop("channel"))
        for name, kind in (("assumed", Channel), ("coverage", Coverage)):
            rest[name] = kind(**rest[name]) if name in rest else None
        rest |= {"code": Code(**code), "decoder": Decoder(**decoder)}
        return cls(**rest)


def _used(value: Any) -> dict[str, Any]:
    if isinstance(value, Plugin):
        return value.stored
    pairs = ((item.name, getattr(value, item.name)) for item in fields(value))
    return {
        name: _used(setting) if is_dataclass(setting) else setting
        for name, setting in pairs
        if setting is not None and setting is not False
    }


def _hash(value: dict[str, Any]) -> bytes:
    return hashlib.sha256(json.dumps(value, sort_keys=True, separators=(",", ":")).encode()).digest()
