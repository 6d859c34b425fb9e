"""A point: everything that decides the counts of a frame, given the frame's number."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from gpuseq.errors import InputError, check_choice, check_range
from gpuseq.model.channel import Channel
from gpuseq.model.code import OFFSETS, BaseCode, Tree
from gpuseq.model.coverage import Coverage
from gpuseq.model.decoder import BaseDecoder
from gpuseq.model.measurement import Measurement
from gpuseq.model.outer_decoder import OuterDecoder
from gpuseq.model.part import Json, stored_form
from gpuseq.model.plugin import Plugin
from gpuseq.model.source import Source
from gpuseq.support.values import settle_numbers


@dataclass(frozen=True)
class Point:
    """A code, a source of traces, a decoder and a measurement. Building one checks that they go together."""

    code: BaseCode
    source: Source
    decoder: BaseDecoder
    measurement: Measurement
    assumed: Channel
    """The channel that the decoder's tables are built from."""
    traces: int = 1
    """The traces of each frame; where their number varies, the most that are used."""
    coverage: Coverage | None = None
    """The law of the number of traces, if that is random."""
    offset: str = "random"
    fixed_offset: str | None = None
    """With the offset `fixed`: its symbols, as digits."""
    seed: int = 0
    outer_decoder: OuterDecoder = field(default_factory=OuterDecoder)
    stored_revision: int | None = None
    """The revision that a results file holds, if that is not today's. Such a point can be shown, but not simulated."""
    race: bool = False
    """It gets other frames than usual, on which `rank` chooses among candidates."""

    def __post_init__(self) -> None:
        check_choice("offset", self.offset, OFFSETS)
        settle_numbers(self, whole=("traces", "seed"))
        check_range("seed", self.seed, 0, 2**63 - 1)
        object.__setattr__(self, "decoder", self.decoder.for_code(self.code))
        object.__setattr__(self, "measurement", self.measurement.settled(self))
        self.source.check(self)
        self.measurement.check(self)
        object.__setattr__(self, "decoder", self.decoder.settled(self))
        if self.code.outer_code is not None:
            self.code.outer_code.inner_decoder(self.decoder)
        outer = self.outer_decoder.with_settings(OuterDecoder.declared_defaults())
        object.__setattr__(self, "outer_decoder", outer if self.code.exchanges_priors else OuterDecoder())

    @property
    def tree(self) -> Tree:
        """The tree of the code, or of its inner code, for the parts that cannot do without one."""
        if (tree := self.code.inner.tree) is None:
            raise InputError(f"this needs a code with a tree, and code {self.code.name!r} has none")
        return tree

    @property
    def nominal(self) -> Channel:
        """The probabilities that the point is filed under: the simulated ones if they are known, else the assumed."""
        return self.source.nominal or self.assumed

    @property
    def sizes_vary(self) -> bool:
        """Whether its clusters differ in size, so that each size is decoded as a point of its own."""
        return self.coverage is not None or self.source.sizes_vary(self)

    @cached_property
    def default_window(self) -> int:
        """A drift window for the assumed and the simulated channel, so that a wrong assumption never narrows it."""
        sizes = self.code.symbols, max(self.traces, 1)
        return max(self.assumed.drift_window(*sizes), self.source.drift_window(*sizes))

    @cached_property
    def window(self) -> int:
        """The largest |drift| that the decoder considers."""
        given: int | None = self.decoder.setting("max_drift")
        return self.default_window if given is None else given

    @property
    def drift_changes(self) -> tuple[int, int]:
        """The most that a block may lower and raise the drift (d_max, i_max); zeros if the decoder has no blocks."""
        return self.decoder.drift_changes or (0, 0)

    @property
    def frame_memory(self) -> int:
        """The bytes that each frame in progress takes, where that can be much."""
        return self.decoder.frame_memory(self) + self.measurement.frame_memory(self)

    @property
    def inner_point(self) -> "Point":
        """The point of the inner code and its decoder: this one, unless the code has an outer code."""
        return self if self.code.outer_code is None else self._without_outer_code

    @cached_property
    def _without_outer_code(self) -> "Point":
        assert self.code.outer_code is not None
        return replace(self, code=self.code.inner, decoder=self.code.outer_code.inner_decoder(self.decoder))

    @property
    def kernel_points(self) -> list["Point"]:
        """The points whose kernels a back end runs for this one. A comparison has two sides, and so two of them."""
        inner_points = [side.inner_point for side in self.measurement.sides(self)]
        return [inner.decoder.kernel_point(inner) for inner in inner_points]

    @cached_property
    def stays_on_device(self) -> bool:
        """Whether a GPU can draw, decode and count its frames with no help from the host."""
        if self.coverage is not None and self.measurement.ml_bound:  # its likelihoods need the largest size's window
            return False
        if self.code.outer_code and self.code.outer_code.runs_on_device:
            # One kernel runs all rounds, for clusters of one size that are decoded jointly.
            is_joint = self.kernel_points == [self.inner_point] and self.coverage is None
            decoded_there = is_joint and self.decoder.runs_outer_rounds
        else:
            decoded_there = (
                self.code.tree is not None and self.kernel_points == [self] and not self.decoder.takes_priors
            )
        return self.source.drawn_on_device and decoded_there and self.measurement.needs_only_records

    @property
    def plugins(self) -> list[Plugin]:
        return [plugin for name in _PARTS for plugin in getattr(self, name).plugins]

    def with_plugins(self, load: Callable[[Plugin], Plugin]) -> "Point":
        """Return a copy that can run, for a point that was read from a file. `load` finds a plug-in's object."""
        return replace(self, **{name: getattr(self, name).with_plugins(load) for name in _PARTS})

    @property
    def revision(self) -> int:
        """How often a change of method has altered the counts of these settings. Each revision has an id of its own."""
        if self.stored_revision is not None:
            return self.stored_revision
        return sum(getattr(self, name).revision(self) for name in _PARTS)

    @cached_property
    def id(self) -> str:
        """A hash of the settings in use, so a setting that is added later leaves older ids as they are."""
        return _hash({**self.stored, "code": self.code.digest, **self.measurement.identity}).hex()[:16]

    @cached_property
    def key(self) -> int:
        """The 64-bit key of the random numbers. Decoders and trace counts share it, and so see the same noise.

        In a race all codes share it too, so that luck with the channel's errors favours none of them.
        """
        code = "race" if self.race else self.code.digest
        keyed_by = {"seed": self.seed, "code": code, "channel": self.source.noise_key}
        return int.from_bytes(_hash(keyed_by)[:8], "little")

    @property
    def stored(self) -> Json:
        """The settings in use, as a results file holds them. `settings.points.stored_point` reads them back."""
        decoding = self.decoder.stored | stored_form(self.outer_decoder) | self.measurement.stored_with_decoder
        stored = {"code": self.code.stored, "decoder": decoding}
        plain = {name: getattr(self, name) for name in ("traces", "offset", "fixed_offset", "seed")}
        plain["coverage"] = self.coverage and stored_form(self.coverage)
        plain |= {"revision": self.revision or None, "race": self.race or None}
        used = {name: value for name, value in plain.items() if value is not None}
        return stored | self.source.stored(self.assumed) | used | self.measurement.stored

    @cached_property
    def json(self) -> str:
        return json.dumps(self.stored)


_PARTS = "code", "decoder", "source", "measurement"


def _hash(value: dict[str, Any]) -> bytes:
    return hashlib.sha256(json.dumps(value, sort_keys=True, separators=(",", ":")).encode()).digest()
