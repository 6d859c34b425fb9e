"""Low-density parity-check codes over GF(2) to GF(16) as outer codes (docs/concatenated.md).

This module loads neither NumPy nor numba. The modules beside it hold the kernels.
"""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar, Self

from gpuseq.codes.ldpc.alist import alist_matrices
from gpuseq.codes.ldpc.degrees import Degrees, degrees_text
from gpuseq.codes.ldpc.matrix import CheckMatrix, check_sizes
from gpuseq.codes.ldpc.tables import full_matrices, quasi_cyclic_matrix
from gpuseq.errors import InputError, check_range
from gpuseq.model.code import InnerDecoder
from gpuseq.model.decoder import BaseDecoder
from gpuseq.model.outer_decoder import OuterDecoder
from gpuseq.model.part import Json
from gpuseq.support.text import read_document

if TYPE_CHECKING:
    from gpuseq.support.arrays import Array

# A regular matrix such as Gallager's has up to this many redundant checks. If it is written transposed, they look like
# the free symbols of a tiny code, which nobody means.
USUAL_REDUNDANT_CHECKS = 2
FILE_KINDS = {"alist": "an alist file", "qc": "a quasi-cyclic base matrix", "matrix": "a parity-check matrix"}


@dataclass(frozen=True)
class Ldpc:
    name: str
    matrix: CheckMatrix
    message_bits: int
    """A constructed matrix may leave more bits free than were asked for. Those are sent as zeros."""
    degrees: str | None = None
    """The shares of the symbols with each number of checks, if the matrix was constructed for those."""
    punctured: tuple[int, ...] = field(default=(), repr=False, hash=False)
    """The symbols that are not sent."""

    gives_priors: ClassVar[bool] = True

    @classmethod
    def constructed(cls, argument: str, degrees: Degrees | None = None) -> Self:
        """Build `ldpc:N,K`, `ldpc:N,K,Q` or `ldpc:N,K,Q,SEED`."""
        if not re.fullmatch(r"\s*[0-9]{1,18}(\s*,\s*[0-9]{1,18}){1,3}\s*", argument):
            raise InputError("write an LDPC code as ldpc:N,K or ldpc:N,K,Q: N symbols of GF(Q), of which K are free")
        given = [int(number) for number in argument.split(",")]
        symbols, free, field_size, seed = given + [0, 0, 2, 0][len(given) :]
        check_range("N of ldpc:N,K", symbols, 2, 10**9)
        check_range(f"K of ldpc:{symbols},K", free, 1, symbols - 1)
        check_sizes(field_size, symbols, symbols - free)
        from gpuseq.codes.ldpc.construction import grown_matrix

        matrix = grown_matrix(symbols, symbols - free, field_size, seed, degrees)
        # The name leaves out a seed of 0, and then a field of 2.
        sizes = [symbols, free, field_size, seed][: 4 if seed else 3 if field_size > 2 else 2]
        name = f"ldpc:{','.join(map(str, sizes))}"
        return cls(name, matrix, free * matrix.symbol_bits, degrees_text(degrees) if degrees else None)

    @classmethod
    def from_file(cls, kind: str, file: str, bits: int | None) -> Self:
        """Read a matrix. Where it gives a code both as written and transposed, the message's `bits` settle it."""
        field_size, punctured = None, tuple[int, ...]()
        if kind == "matrix" and (with_field := re.fullmatch(r"(.+),\s*([0-9]{1,9})", file)):
            file, field_size = with_field[1], int(with_field[2])
        if not file:
            raise InputError(f"name the file of the matrix, as in {kind}:code.{kind}")
        text = read_document(file)
        try:
            if kind == "qc":
                matrix, punctured = quasi_cyclic_matrix(text)
                matrices = [matrix]
            else:
                matrices = alist_matrices(text) if kind == "alist" else full_matrices(text, field_size, file)
        except InputError as error:
            raise InputError(f"cannot use {file} as {FILE_KINDS[kind]}: {error}") from None
        from gpuseq.codes.ldpc.encoder import systematic_form

        sizes = {size: matrix for matrix in matrices if (size := len(systematic_form(matrix).free_places))}
        if not sizes:
            raise InputError(f"{file}: the checks leave no symbol free, so the code carries no message")
        if len(sizes) > 1 and bits not in sizes and min(sizes) <= USUAL_REDUNDANT_CHECKS * matrices[0].symbol_bits:
            del sizes[min(sizes)]
        if len(sizes) > 1 and bits not in sizes:
            written, transposed = sizes
            raise InputError(
                f"{file} has more rows than columns: give --bits {written} if it holds {matrices[1].symbols} checks on "
                f"{matrices[0].symbols} symbols, or --bits {transposed} if it is written transposed"
            )
        size = bits if bits in sizes else next(iter(sizes))
        if size > sizes[size].symbols * sizes[size].symbol_bits - len(punctured):
            raise InputError(f"{file}: its last line leaves fewer bits to send than the {size} of the message")
        return cls(f"{kind}:{os.path.basename(file)}", sizes[size], size, punctured=punctured)

    @classmethod
    def from_stored(cls, stored: Json) -> Self:
        matrix, punctured = CheckMatrix.from_stored(stored["matrix"]), tuple(map(int, stored.get("punctured", ())))
        return cls(stored["name"], matrix, int(stored["bits"]), stored.get("degrees"), punctured)

    @property
    def stored(self) -> Json:
        optional = {name: value for name in ("degrees", "punctured") if (value := getattr(self, name))}
        return {"name": self.name, "bits": self.message_bits, "matrix": self.matrix.stored} | optional

    @property
    def settings(self) -> Json:
        return {"degrees": self.degrees} if self.degrees else {}

    @property
    def runs_on_device(self) -> bool:
        return not self.punctured

    @property
    def needs_file(self) -> bool:
        return not self.name.startswith("ldpc")

    @property
    def coded_bits(self) -> int:
        return (self.matrix.symbols - len(self.punctured)) * self.matrix.symbol_bits

    @property
    def digest(self) -> str:
        unsent = f" but for {self.punctured}" if self.punctured else ""
        return f"ldpc {self.matrix.digest} with {self.message_bits} bits{unsent}"

    def encode(self, messages: Array) -> Array:
        import numpy as np

        from gpuseq.codes.ldpc.encoder import encode

        words = encode(self.matrix, messages)
        return np.delete(words, self.punctured, axis=1) if self.punctured else words  # Only binary codes are punctured.

    def inner_decoder(self, decoder: BaseDecoder) -> BaseDecoder:
        if not decoder.takes_priors:
            raise InputError(
                f"{self.name} needs the posteriors of whole symbols, which decoder {decoder.name} does not give: "
                "use --decoder bcjr"
            )
        return decoder

    def decode(self, inner: InnerDecoder, decoder: OuterDecoder, stop: Array) -> tuple[Array, Array, Array]:
        from gpuseq.codes.ldpc.rounds import decode_in_rounds
        from gpuseq.model.layout import LARGEST_LLR

        bits, passes = decode_in_rounds(self.matrix, self.message_bits, self.punctured, inner, decoder, stop)
        return bits, passes, LARGEST_LLR * passes  # Belief propagation finds no rival to a word that passes.
