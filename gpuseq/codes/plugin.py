"""Users' own codes (docs/plugins.md)."""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from gpuseq.codes.generators import NAMED
from gpuseq.codes.spellings import NOTATIONS
from gpuseq.errors import InputError, check_choice, check_range
from gpuseq.model import limits
from gpuseq.model.code import ALPHABETS, BaseCode
from gpuseq.model.part import Json, PluginPart
from gpuseq.model.plugin import Plugin, PluginFailure
from gpuseq.model.plugin_loading import installed, plugin_of
from gpuseq.support.values import whole

if TYPE_CHECKING:
    from gpuseq.support.arrays import Array


def names_a_class(text: str) -> bool:
    """Tell `module:Class` from the built-in codes that have a colon.

    >>> [names_a_class(text) for text in ("my_lab.codes:Repeat", "lsb:D", "random:1")]
    [True, False, False]
    """
    found = re.fullmatch(r"([^\W\d][\w.]*):[^\W\d][\w.]*", text.strip())
    return found is not None and found[1].lower() not in (
        *NOTATIONS,
        "random",
        "twoway",
        "watermark",
        "marker",
        "codebook",
    )


@dataclass(frozen=True)
class PluginCode(PluginPart, BaseCode):
    """A user's object with `name`, `message_bits`, `symbols`, `alphabet` and `encode`."""

    is_built_in = False
    default_offset = "none"  # An offset would spoil what many codes rely on, such as their runs or their checksums.

    plugin: Plugin
    name: str
    alphabet: str
    bits: int
    length: int

    def __post_init__(self) -> None:
        check_choice(f"alphabet of code {self.name!r},", self.alphabet, ALPHABETS)
        check_range(f"symbols of code {self.name!r}", self.length, 1, limits.CODEWORD_SYMBOLS)
        most = min(limits.MESSAGE_BITS, self.length * self.symbol_bits)
        check_range(f"message_bits of code {self.name!r}", self.bits, 1, most)

    @classmethod
    def from_settings(cls, given: Any, shape: Mapping[str, Any]) -> Self | None:
        if isinstance(given, str):
            is_a_word = given.strip()[:1].isalpha() and ":" not in given and given.strip().upper() not in NAMED
            if not names_a_class(given) and not (is_a_word and given.lower() in installed("code")):
                return None
        elif isinstance(given, BaseCode) and not isinstance(given, cls):
            return None
        code = given if isinstance(given, cls) else cls._wrapping(plugin_of("code", given))
        for name, value in shape.items():
            if value != vars(code).get(name):
                raise InputError(f"code {code.name!r} has its own size and alphabet: leave out --{name}")
        return code

    @classmethod
    def _wrapping(cls, plugin: Plugin) -> Self:
        made, sizes = plugin.made, ("message_bits", "symbols")
        if missing := [name for name in sizes if not hasattr(made, name)]:
            raise InputError(f"code {plugin.name!r} needs the attribute `{missing[0]}`")
        bits, length = (whole(f"{name} of code {plugin.name!r}", getattr(made, name)) for name in sizes)
        return cls(plugin, plugin.name, getattr(made, "alphabet", "bits"), bits, length)

    @classmethod
    def from_stored(cls, stored: Json) -> Self | None:
        if "plugin" not in stored:
            return None
        plugin = Plugin.from_stored("code", stored["plugin"])
        return cls(plugin, plugin.name, stored["alphabet"], stored["bits"], stored["length"])

    @property
    def stored(self) -> Json:
        return {"plugin": self.plugin.stored, "alphabet": self.alphabet, "bits": self.bits, "length": self.length}

    @property
    def message_bits(self) -> int:
        return self.bits

    @property
    def symbols(self) -> int:
        return self.length

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(json.dumps(self.stored, sort_keys=True).encode()).hexdigest()

    def encode(self, messages: Array) -> Array:
        import numpy as np

        shape, highest = (len(messages), self.length), 2**self.symbol_bits - 1
        if not len(messages):
            return np.empty(shape, np.uint8)
        returned = self.plugin.call("encode", messages.copy())
        try:
            codewords = np.asarray(returned)
        except ValueError:  # the rows differ in length
            codewords = np.empty(len(returned))
        if codewords.shape != shape:
            raise PluginFailure(self.plugin, f"returned the shape {codewords.shape} from encode, not {shape}")
        if codewords.dtype.kind not in "biuf" or not np.isin(codewords, range(highest + 1)).all():
            raise PluginFailure(self.plugin, f"returned other values from encode than the integers 0 to {highest}")
        return codewords.astype(np.uint8)

    @property
    def for_plugins(self) -> Any:
        return self.plugin.made

    @property
    def result_fields(self) -> Json:
        return {"code_settings": self.plugin.settings}
