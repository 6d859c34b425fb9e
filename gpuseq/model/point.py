"""A point: everything that decides the counts of a frame, given its number."""

import hashlib
import json
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

from gpuseq.codes.convolutional import Code
from gpuseq.errors import InputError, check_choice, check_range
from gpuseq.model.bursts import BurstChannel, Bursts
from gpuseq.model.channel import Channel
from gpuseq.model.coverage import Coverage
from gpuseq.model.decoder import Decoder
from gpuseq.model.plugin import Plugin
from gpuseq.model.sections import Section
from gpuseq.support.values import settle_numbers

RARE_ERRORS = 0.4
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
    rare: bool = False
    """Its frames come from the importance sampler, and have weights."""
    soft: bool = False
    """It also measures the information in the decoder's soft output."""
    versus: "Point | None" = None
    """A second decoder, with a point of its own, that gets the same frames."""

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
        if self.rare and (cause := self.why_not_rare):
            raise InputError(f"--sampling rare {cause}")
        if self.soft and not self.decoder.kind.gives_llr:
            raise InputError(
                f"an achievable rate needs soft output, as from bcjr; decoder {self.decoder.name} has none"
            )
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
    def why_not_rare(self) -> str | None:
        if not isinstance(self.source, Channel):
            return (
                "needs the law of the memoryless channel: it cannot weigh recorded reads, bursts or a plug-in channel"
            )
        causes = {
            "draws rare codewords by their offset, so it needs --offset random": self.offset != "random",
            "needs a fixed number of traces: the rare small clusters of --coverage would be missed": self.coverage,
            "does not weigh the count of --ml-bound": self.ml_bound,
            "does not weigh soft output": self.soft,
            "makes errors more frequent, but this channel has none": self.source.noiseless,
            f"is for Pi + Pd + Ps up to {RARE_ERRORS}": sum(vars(self.source).values()) > RARE_ERRORS,
        }
        return next((cause for cause, holds in causes.items() if holds), None)

    @property
    def has_sums(self) -> bool:
        """Whether its frames give values besides their records."""
        return self.rare or self.soft or self.versus is not None

    @property
    def plain(self) -> bool:
        """Whether it simply counts the errors on the memoryless channel, which a GPU does all by itself."""
        further = self.coverage or self.has_sums or self.decoder.kind.each_trace
        return isinstance(self.source, Channel) and not further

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
        return max(channel.drift_window(self.code.symbols, max(self.traces, 1)) for channel in channels)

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
        parts = self.source, self.decoder.plugin, self.versus and self.versus.decoder.plugin
        return [part for part in parts if isinstance(part, Plugin)]

    @property
    def decodings(self) -> list["Point"]:
        """The points whose kernels a back end runs for this one."""
        own = self
        if name := self.decoder.kind.each_trace:
            own = Point(self.code, self.nominal, 1, replace(self.decoder, name=name), assumed=self.assumed)
        return [own, *(self.versus.decodings if self.versus else [])]

    def of_size(self, traces: int) -> "Point":
        """The point that decodes the clusters of this many traces."""
        source = self.source if isinstance(self.source, Channel | BurstChannel) else self.assumed
        return Point(self.code, source, traces, self.decoder, assumed=self.assumed)

    @cached_property
    def id(self) -> str:
        """A hash of the settings in use, so one that is added later leaves older ids as they are."""
        second = {"versus": self.versus.id} if self.versus else {}
        return _hash({**self.settings, "code": self.code.digest, **second}).hex()[:16]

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
            rest["source"] = BurstChannel(Bursts(**model["bursts"]), Channel(**model["average"]), model["shared"])
        elif plugin := rest.pop("channel_plugin", None):
            rest["source"] = Plugin.from_stored("channel", plugin)
        else:
            rest["source"] = Channel(**rest.pop("channel"))
        for name, kind in (("assumed", Channel), ("coverage", Coverage)):
            rest[name] = kind(**rest[name]) if name in rest else None
        if "versus" in rest:
            rest["versus"] = cls.from_settings(rest["versus"])
        rest |= {"code": Code(**code), "decoder": Decoder(**decoder)}
        return cls(**rest)


def _used(value: Any) -> dict[str, Any]:
    if isinstance(value, Plugin):
        return value.stored
    pairs = ((item.name, getattr(value, item.name)) for item in fields(value))
    return {
        name: setting.settings if isinstance(setting, Point) else _used(setting) if is_dataclass(setting) else setting
        for name, setting in pairs
        if setting is not None and setting is not False
    }


def _hash(value: dict[str, Any]) -> bytes:
    return hashlib.sha256(json.dumps(value, sort_keys=True, separators=(",", ":")).encode()).digest()
