"""Generator matrices of feedforward convolutional codes, and their three octal notations. `spellings` reads them."""

import re
from contextlib import suppress
from dataclasses import dataclass

from gpuseq.codes.spellings import as_binary, mirror, read_generators
from gpuseq.errors import InputError
from gpuseq.model import limits
from gpuseq.model.sections import WORD, Section

NAMED = {"CC1": "lsb:1,3,3", "CC2": "lsb:117,127,155", "CC3": "lsb:3645,2133,3347"}


@dataclass(frozen=True)
class Generators:
    """`rows[i][j]` is the polynomial from input i to output j; its bit d taps the input of d blocks ago.

    >>> Generators.parse("left:54,60").octal("plain")
    '13,14'
    """

    rows: tuple[tuple[int, ...], ...]

    @classmethod
    def parse(cls, text: str) -> "Generators":
        try:
            generators = cls(read_generators(NAMED.get(text.upper(), text)))
            generators._check(text)
        except InputError as error:
            binary = as_binary(text)
            raise InputError(f"{error}; if it is binary, type {binary!r}" if binary else str(error)) from None
        return generators

    def _check(self, text: str) -> None:
        if len({len(row) for row in self.rows}) > 1:
            raise InputError(f"the rows of code {text!r} differ in length: give each input one generator per output")
        if not all(any(line) for line in [*self.rows, *zip(*self.rows, strict=True)]):
            raise InputError(f"code {text!r} has an input or an output whose generators are all 0")
        if self.outputs < self.inputs:
            raise InputError(f"code {text!r} has more inputs than outputs: ';' parts inputs, ',' parts outputs")
        if not any(taps & 1 for row in self.rows for taps in row):
            raise InputError(f"no generator of code {text!r} taps the current input: is it in another notation?")
        if (needed := self.inputs * (self.memory + 1)) > limits.REGISTER_BITS:
            raise InputError(f"code {text!r} needs a register of {needed} bits; the limit is {limits.REGISTER_BITS}")

    @property
    def inputs(self) -> int:
        return len(self.rows)

    @property
    def outputs(self) -> int:
        return len(self.rows[0])

    @property
    def memory(self) -> int:
        return max(taps.bit_length() for row in self.rows for taps in row) - 1

    def octal(self, notation: str) -> str:
        """Write the generators in one of the three notations."""
        rows = []
        for row in self.rows:
            width = max(taps.bit_length() for taps in row)
            digits = -(-width // 3)
            if notation == "lsb":
                rows.append([f"{taps:o}" for taps in row])
            elif notation == "left":
                rows.append([f"{mirror(taps, 3 * digits):0{digits}o}" for taps in row])
            else:
                rows.append([f"{mirror(taps, width):o}" for taps in row])
        return ("" if notation == "plain" else notation + ":") + ";".join(",".join(row) for row in rows)

    def period(self, puncture: str | None) -> list[Section]:
        """Return the sections of one period of the puncturing pattern (of one block, without a pattern)."""
        masks = [0] * self.outputs
        for row, polynomials in enumerate(self.rows):
            for output, taps in enumerate(polynomials):
                for delay in range(taps.bit_length()):
                    masks[output] |= (taps >> delay & 1) << (limits.REGISTER_BITS - (delay + 1) * self.inputs + row)
        return [
            Section(self.inputs, tuple(m for m, sent in zip(masks, column, strict=True) if sent == "1"), self.inputs)
            for column in zip(*self._patterns(puncture), strict=True)
        ]

    def sections(self, blocks: int, puncture: str | None) -> list[Section]:
        """List the sections of the message blocks, and then the terminating ones.

        A terminating section takes no input. So its masks are shifted, instead of zeros into the register.
        """
        period = self.period(puncture)
        sections = [period[block % len(period)] for block in range(blocks + self.memory)]
        for zeros in range(1, self.memory + 1):
            masks = tuple(mask << zeros * self.inputs & WORD for mask in sections[blocks + zeros - 1].masks)
            sections[blocks + zeros - 1] = Section(0, masks, self.inputs)
        return sections

    def _patterns(self, puncture: str | None) -> list[str]:
        if puncture is None:
            return ["1"] * self.outputs
        patterns = puncture.split(",")
        length = len(patterns[0])
        if len(patterns) != self.outputs or not all(re.fullmatch(f"[01]{{{length}}}", p) for p in patterns):
            raise InputError(
                f"puncture {puncture!r} must be {self.outputs} patterns of 0 and 1, one for each generator and all "
                "equally long, such as 101,110"
            )
        if not 1 <= length <= limits.PUNCTURE_PERIOD:
            raise InputError(f"puncture has a period of {length}; it must be from 1 to {limits.PUNCTURE_PERIOD}")
        if not all("1" in column for column in zip(*patterns, strict=True)):
            raise InputError(
                f"puncture {puncture!r} sends nothing in one block: each position needs a 1 in some pattern"
            )
        if puncture.count("1") < length * self.inputs:
            raise InputError(f"puncture {puncture!r} sends fewer bits than the message has")
        return patterns


def binary_reading(text: str) -> str | None:
    """Return the code spelt in binary, if its octal generators have only the digits 0 and 1 and make a code that way.

    >>> binary_reading("111,101"), binary_reading("0o111,0o101")
    ('0b111,0b101', None)
    """
    if binary := as_binary(text):
        with suppress(InputError):
            Generators.parse(binary)
            return binary
    return None
