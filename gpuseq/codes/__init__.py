"""The kinds of code. `model.code.BaseCode` says what each must offer."""

from collections.abc import Mapping
from typing import Any

from gpuseq.codes.block import BlockCode
from gpuseq.codes.concatenated import Concatenated
from gpuseq.codes.convolutional import Code
from gpuseq.codes.plugin import PluginCode
from gpuseq.model.code import BaseCode
from gpuseq.model.part import Json

# They are asked in this order. `Code` comes last, for it takes any name, and says what is wrong with it.
CODES: tuple[type[BaseCode], ...] = (
    Concatenated,
    BlockCode,
    PluginCode,
    Code,
)


def code_of(given: Any, shape: Mapping[str, Any] = {}) -> BaseCode:
    """Build the code that a name or an object stands for. `shape` has `blocks` and its kin, where they are given."""
    return next(code for kind in CODES if (code := kind.from_settings(given, shape)) is not None)


def stored_code(stored: Json) -> BaseCode:
    return next(code for kind in CODES if (code := kind.from_stored(stored)) is not None)
