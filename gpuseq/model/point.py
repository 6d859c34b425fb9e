"""A point: everything that decides the counts of a frame, given its number."""

import hashlib
import json
from dataclasses import dataclass, field, fields, is_dataclass
from functools import cached_property
from typing import Any

from gpuseq.errors import InputError, check_choice, check_range
from gpuseq.model.bursts import Bursts
from gpuseq.model.channel import Channel
from gpuseq.model.code import Code
from gpuseq.model.decoder import Decoder

OFFSETS = ("random", "none")


@dataclass(frozen=True)
class Point:
    """
    >>> Point(Code("CC2"), Channel(0.01, 0.01)).id == Point(Code("171,165,133"), Channel(0.01, 0.01)).id
    True
    """

    code: Code
    channel: Channel
    traces: int = 1
    decoder: Decoder = field(default_factory=Decoder)
    offset: str = "random"
    seed: int = 0
    ml_bound: bool = False
    reads: str | None = None
    """The digest of the recorded reads that stand in for the channel, which is then only the decoder's model."""

    def __post_init__(self) -> None:
        check_choice("offset", self.offset, OFFSETS)
        check_range("seed", self.seed, 0, 2**63 - 1)
        if self.reads is not None:
            if self.decoder.name != "summed":
                raise InputError(f"decoder {self.decoder.name} does not support recorded reads: use --decoder summed")
            if self.offset == "none" or self.ml_bound:
                raise InputError("recorded reads go with neither --offset none nor --ml-bound")
        object.__setattr__(self, "decoder", self.decoder.settled(self.code, self.channel, self.traces))

    @property
    def window(self) -> int:
        """The largest |drift| that the decoder considers."""
        assert self.decoder.max_drift is not None
        return self.decoder.max_drift

    @property
    def drift_changes(self) -> tuple[int, int]:
        """The most that a block may lower and raise the drift (d_max, i_max)."""
        return self.decoder.max_del or 0, self.decoder.max_ins or 0

    @cached_property
    def id(self) -> str:
        """A hash of the settings in use, so one that is added later leaves older ids as they are."""
        return _hash({**_used(self), "code": self.code.digest}).hex()[:16]

    @cached_property
    def key(self) -> int:
        """The 64-bit key of the random numbers. Decoders and trace counts share it, and so see the same noise."""
        noise = {"seed": self.seed, "code": self.code.digest, "channel": self.reads or _used(self.channel)}
        return int.from_bytes(_hash(noise)[:8], "little")

    @cached_property
    def json(self) -> str:
        """The settings in use, as `from_settings` takes them."""
        return json.dumps(_used(self), default=int)

    @classmethod
    def from_settings(cls, settings: dict[str, Any]) -> "Point":
        decoder = dict(settings["decoder"])
        if "bursts" in decoder:
            decoder["bursts"] = Bursts(**decoder["bursts"])
        parts = {
            "code": Code(**settings["code"]),
            "channel": Channel(**settings["channel"]),
            "decoder": Decoder(**decoder),
        }
        return cls(**{**settings, **parts})


def _used(value: Any) -> dict[str, Any]:
    pairs = ((item.name, getattr(value, item.name)) for item in fields(value))
    return {
        name: _used(setting) if is_dataclass(setting) else setting
        for name, setting in pairs
        if setting is not None and setting is not False
    }


def _hash(value: dict[str, Any]) -> bytes:
    return hashlib.sha256(json.dumps(value, sort_keys=True, separators=(",", ":"), default=int).encode()).digest()
