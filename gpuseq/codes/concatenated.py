"""An outer code whose codeword is the message of an inner code (docs/concatenated.md)."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from gpuseq.codes.crc import Crc, read_divisor
from gpuseq.codes.inner import inner_code_of, stored_inner_code
from gpuseq.codes.ldpc import FILE_KINDS, Ldpc
from gpuseq.codes.ldpc.degrees import parse_degrees
from gpuseq.errors import InputError, suggestion
from gpuseq.model.code import BaseCode, OuterCode
from gpuseq.model.part import Json
from gpuseq.model.plugin import Plugin

if TYPE_CHECKING:
    from gpuseq.model.point import Point
    from gpuseq.support.arrays import Array


@dataclass(frozen=True)
class Concatenated(BaseCode):
    outer: OuterCode
    inner_code: BaseCode

    def __post_init__(self) -> None:
        if self.outer.coded_bits != self.inner_code.message_bits:
            raise InputError(f"{self.outer.name} and code {self.inner_code.name} differ in their sizes")
        object.__setattr__(self, "name", self.inner_code.name)
        object.__setattr__(self, "alphabet", self.inner_code.alphabet)

    @classmethod
    def from_settings(cls, given: Any, shape: Mapping[str, Any]) -> Self | None:
        inner_shape = {name: value for name, value in shape.items() if name not in ("outer", "degrees")}
        if isinstance(given, cls):
            own = given.result_fields | {"alphabet": given.alphabet, "length": given.symbols}
            if changed := [name for name in shape if shape[name] != own.get(name)]:
                raise InputError(f"code {given.name} under {given.outer.name} is complete: leave out --{changed[0]}")
            return given
        if "degrees" in shape and not shape.get("outer", "").strip().lower().startswith("ldpc"):
            raise InputError("--degrees shapes a constructed LDPC code: give it with --outer ldpc:N,K")
        if "outer" not in shape:
            return None
        if shape["outer"].strip().lower() == "none":
            return inner_code_of(given, inner_shape)  # type: ignore[return-value]
        outer = _outer_code(shape["outer"], shape, lambda: inner_code_of(given, inner_shape).message_bits)
        inner_shape.pop("blocks", None)
        try:
            return cls(outer, inner_code_of(given, inner_shape | {"bits": outer.coded_bits}))
        except InputError as error:
            raise InputError(f"{outer.name} gives the inner code {outer.coded_bits} bits to carry: {error}") from None

    @classmethod
    def from_stored(cls, stored: Json) -> Self | None:
        if "outer" not in stored:
            return None
        outer = stored["outer"]
        code = Crc.from_stored(outer) if "crc" in outer else Ldpc.from_stored(outer)
        return cls(code, stored_inner_code(stored["inner"]))

    def revision(self, point: Point) -> int:
        return 1  # Since revision 1, the word of zeros passes the checks only if the traces support it.

    @property
    def stored(self) -> Json:
        return {"outer": self.outer.stored, "inner": self.inner_code.stored}

    @property
    def message_bits(self) -> int:
        return self.outer.message_bits

    @property
    def symbols(self) -> int:
        return self.inner_code.symbols

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(f"{self.outer.digest} over {self.inner_code.digest}".encode()).hexdigest()

    @property
    def outer_code(self) -> OuterCode:
        return self.outer

    @property
    def inner(self) -> BaseCode:
        return self.inner_code

    def encode(self, messages: Array) -> Array:
        return self.inner_code.encode(self.outer.encode(messages))

    @property
    def plugins(self) -> list[Plugin]:
        return self.inner_code.plugins

    def with_plugins(self, load: Callable[[Plugin], Plugin]) -> Self:
        return replace(self, inner_code=self.inner_code.with_plugins(load))

    @property
    def result_fields(self) -> Json:
        checks = hashlib.sha256(self.outer.digest.encode()).hexdigest()[:8] if self.outer.needs_file else None
        own = {"outer": self.outer.name, "outer_hash": checks, "blocks": None}
        return self.inner_code.result_fields | own | self.outer.settings

    @property
    def campaign_keys(self) -> Json | None:
        if (keys := self.inner_code.campaign_keys) is None or self.outer.needs_file:
            return None
        inner_keys = {key: value for key, value in keys.items() if key != "blocks"}
        return inner_keys | {"outer": self.outer.name, "bits": self.message_bits} | self.outer.settings

    def respelt(self, spellings: dict[Hashable, Any]) -> Self:
        first: Self = spellings.setdefault(self.digest, replace(self, inner_code=self.inner_code.respelt(spellings)))
        return first


def _outer_code(text: str, shape: Mapping[str, Any], default_bits: Callable[[], int]) -> OuterCode:
    """Build the code that `--outer` names. `default_bits` gives the payload that `--blocks` or its default means."""
    kind, _, argument = text.strip().partition(":")
    if kind.lower() == "crc":
        return Crc(read_divisor(argument), shape.get("bits") or default_bits())
    if kind.lower() in ("ldpc", *FILE_KINDS):
        if kind.lower() == "ldpc":
            outer = Ldpc.constructed(argument, parse_degrees(shape["degrees"]) if "degrees" in shape else None)
        else:
            outer = Ldpc.from_file(kind.lower(), argument.strip(), shape.get("bits"))
        if shape.get("bits", outer.message_bits) != outer.message_bits:
            raise InputError(f"{outer.name} carries {outer.message_bits} bits, not {shape['bits']}")
        if "blocks" in shape and default_bits() != outer.coded_bits:
            raise InputError(f"{outer.name} sets the inner code's size to {outer.coded_bits} bits: leave out --blocks")
        return outer
    raise InputError(f"unknown outer code {text!r}: {suggestion(kind.lower(), ['crc', 'ldpc', *FILE_KINDS])}")
