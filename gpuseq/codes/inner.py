"""The kinds of code that can stand alone, or under an outer code."""

from collections.abc import Mapping
from typing import Any

from gpuseq.codes.block import BlockCode
from gpuseq.codes.convolutional import ConvolutionalCode
from gpuseq.codes.plugin import PluginCode
from gpuseq.model.code import BaseCode
from gpuseq.model.part import Json

# They are asked in this order. The last takes any name, and says what is wrong with it.
INNER_CODES: tuple[type[BaseCode], ...] = (
    BlockCode,
    PluginCode,
    ConvolutionalCode,
)


def inner_code_of(given: Any, shape: Mapping[str, Any]) -> BaseCode:
    return next(code for kind in INNER_CODES if (code := kind.from_settings(given, shape)) is not None)


def stored_inner_code(stored: Json) -> BaseCode:
    return next(code for kind in INNER_CODES if (code := kind.from_stored(stored)) is not None)
