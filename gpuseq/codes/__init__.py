"""The kinds of code. `model.code.BaseCode` says what each must offer."""

from abc import ABCMeta
from collections.abc import Mapping
from typing import Any

from gpuseq.codes.block import BlockCode as BlockCode
from gpuseq.codes.concatenated import Concatenated
from gpuseq.codes.convolutional import ConvolutionalCode as ConvolutionalCode
from gpuseq.codes.inner import INNER_CODES, inner_code_of, stored_inner_code
from gpuseq.codes.plugin import PluginCode as PluginCode
from gpuseq.model.code import BaseCode
from gpuseq.model.part import Json


class Code(metaclass=ABCMeta):  # noqa: B024
    """Builds any built-in code, each of which counts as an instance of this class.

    Args:
        name: CC1, CC2, CC3, generators (`171,133`, `lsb:117,155`, `1+D+D^2,1+D^2`, `poly2trellis(7,[171 133])`; `;`
            parts the rows of a matrix), `random:SEED`, `twoway:SEED`, `watermark:K,N`, `marker:PATTERN/D` or
            `codebook:FILE`.
        blocks: Message blocks in a frame (300), for generators.
        puncture: A pattern for each generator, such as "101,110", or MATLAB's vector or matrix.
        merge: Blocks that are decoded as one.
        alphabet: "bits" or "dna".
        bits: Message bits, in place of `blocks`. A random code needs them.
        length: Symbols in a codeword. A random code needs it.
        closing: Symbols at the end of a random code that take no input; for `twoway`, its span.
        outer: An outer code, such as "crc:16" or "ldpc:999,888,16".
        degrees: For a constructed LDPC code, the shares of its symbols with each number of checks.

    >>> code = Code("171,133", blocks=7)
    >>> code.message_bits, code.symbols, round(code.rate, 3)
    (7, 26, 0.269)
    """

    def __new__(  # type: ignore[misc]
        cls,
        name: str = "CC2",
        blocks: int | None = None,
        puncture: str | None = None,
        merge: int = 1,
        alphabet: str = "bits",
        bits: int | None = None,
        length: int | None = None,
        closing: int | None = None,
        *,
        outer: str | None = None,
        degrees: str | Mapping[int, float] | None = None,
    ) -> BaseCode:
        sizes = {"blocks": blocks, "bits": bits, "length": length, "closing": closing}
        shape = sizes | {
            "puncture": puncture,
            "merge": None if merge == 1 else merge,
            "alphabet": alphabet,
            "outer": outer,
            "degrees": degrees,
        }
        given = {key: value for key, value in shape.items() if value is not None}
        return next(code for kind in _BUILT_IN if (code := kind.from_settings(name, given)) is not None)


_BUILT_IN: list[type[BaseCode]] = [Concatenated, *(kind for kind in INNER_CODES if kind.is_built_in)]
for _kind in _BUILT_IN:
    Code.register(_kind)


def code_of(given: Any, shape: Mapping[str, Any] = {}) -> BaseCode:
    """Build the code that a name or an object stands for. `shape` has `blocks` and its kin, where they are given."""
    return Concatenated.from_settings(given, shape) or inner_code_of(given, shape)


def stored_code(stored: Json) -> BaseCode:
    return Concatenated.from_stored(stored) or stored_inner_code(stored)
