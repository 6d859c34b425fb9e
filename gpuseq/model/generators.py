"""Generator matrices of feedforward convolutional codes, and their three octal notations."""

import re
from dataclasses import dataclass

from gpuseq.errors import InputError, suggestion
from gpuseq.model import limits
from gpuseq.model.sections import WORD, Section

NAMED = {"CC1": "lsb:1,3,3", "CC2": "lsb:117,127,155", "CC3": "lsb:3645,2133,3347"}
NOTATIONS = ("plain", "lsb", "left")


def _mirror(value: int, width: int) -> int:
    return int(f"{value:0{width}b}"[::-1], 2)


@dataclass(frozen=True)
class Generators:
    """`rows[i][j]` is the polynomial from input i to output j; its bit d taps the input of d blocks ago.

    >>> Generators.parse("left:54,60").octal("plain")
    '13,14'
    """

    rows: tuple[tuple[int, ...], ...]

    @classmethod
    def parse(cls, text: str) -> "Generators":
        _refuse_unsupported(text)
        notation, _, matrix = NAMED.get(text.upper(), text).lower().rpartition(":")
        notation = notation.strip() or "plain"
        if notation not in NOTATIONS:
            raise InputError(f"unknown notation in code {text!r}: {suggestion(notation, [*NOTATIONS, 'random'])}")
        words = [re.split(r"\s*,\s*|\s+", row.strip(" \t[]()")) for row in matrix.split(";")]
        generators = cls(tuple(_read_row([word.removeprefix("0o") for word in row], notation, text) for row in words))
        generators._check(text)
        if notation == "plain" and all(int(word, 8) % 2 == 0 for row in words for word in row):
            raise InputError(
                f"every generator of code {text!r} is even, so it looks left-justified: type 'left:{matrix.strip()}'"
            )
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
        rows = []
        for row in self.rows:
            width = max(taps.bit_length() for taps in row)
            digits = -(-width // 3)
            if notation == "lsb":
                rows.append([f"{taps:o}" for taps in row])
            elif notation == "left":
                rows.append([f"{_mirror(taps, 3 * digits):0{digits}o}" for taps in row])
            else:
                rows.append([f"{_mirror(taps, width):o}" for taps in row])
        return ("" if notation == "plain" else notation + ":") + ";".join(",".join(row) for row in rows)

    def period(self, puncture: str | None) -> list[Section]:
        """The sections of one period of the puncturing pattern (of one block, without a pattern)."""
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
        """`blocks` message blocks, then the terminating ones, whose masks move in place of the register."""
        period = self.period(puncture)
        sections = [period[block % len(period)] for block in range(blocks + self.memory)]
        for zeros in range(1, self.memory + 1):
            masks = sections[blocks + zeros - 1].masks
            sections[blocks + zeros - 1] = Section(
                0, tuple(m << zeros * self.inputs & WORD for m in masks), self.inputs
            )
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


def _refuse_unsupported(text: str) -> None:
    if re.search(r"tail.?bit|^tb(cc)?\b", text, re.IGNORECASE):
        raise InputError(f"code {text!r}: tail-biting codes are not supported; frames end with zero blocks")
    if re.search(r"/|^rsc\b|recursive|feedback", text, re.IGNORECASE):
        raise InputError(f"code {text!r}: recursive codes are not supported; give feedforward generators")


def _read_row(words: list[str], notation: str, text: str) -> tuple[int, ...]:
    for word in words:
        if re.fullmatch(r"[0-9]+", word) and re.search("[89]", word):
            raise InputError(f"generator {word} of code {text!r} is not octal: its digits must be 0 to 7")
        if not re.fullmatch(r"[0-7]+", word):
            raise InputError(
                f"unknown code {text!r}: give CC1, CC2, CC3, octal generators like 171,133, or random:SEED"
            )
    values = [int(word, 8) for word in words]
    if notation == "lsb":
        return tuple(values)
    if notation == "left":
        return tuple(_mirror(value, 3 * len(word)) for value, word in zip(values, words, strict=True))
    return tuple(_mirror(value, max(values).bit_length()) for value in values)
