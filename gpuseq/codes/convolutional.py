"""Terminated convolutional codes, given by generators or drawn at random, and the sections that they consist of."""

from __future__ import annotations

import bisect
import hashlib
import re
from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from statistics import fmean
from typing import TYPE_CHECKING, Any, NamedTuple

from gpuseq.codes.generators import NAMED, Generators, binary_reading
from gpuseq.codes.random_code import default_closing, default_span, random_sections, twoway_sections
from gpuseq.codes.spellings import read_puncture
from gpuseq.errors import InputError, check_choice, check_range
from gpuseq.model import limits
from gpuseq.model.code import ALPHABETS, BaseCode, Tree
from gpuseq.model.part import Json, stored_form
from gpuseq.model.sections import Section, merged, whole_letters
from gpuseq.support.values import code_text, joined, named, settle_numbers

if TYPE_CHECKING:
    from gpuseq.support.arrays import Array

DEFAULT_BLOCKS = 300
SEEDED = r"(random|twoway):\s*([0-9]{1,20})"


class _Built(NamedTuple):
    """Holds a code's sections and what follows from them. `model.code.Tree` explains each field."""

    sections: tuple[Section, ...]
    message_bits: int
    sent_bits: int
    widths: tuple[int, ...]
    successors: int
    mean_block: tuple[float, float]
    digest: str


@dataclass(frozen=True)
class ConvolutionalCode(BaseCode):
    """A code over one shift register. Its fields are the arguments of `gpuseq.Code`."""

    name: str = "CC2"
    blocks: int | None = None
    puncture: str | None = None
    merge: int = 1
    alphabet: str = "bits"
    bits: int | None = None
    length: int | None = None
    closing: int | None = None
    listed: tuple[Section, ...] | None = field(default=None, repr=False, hash=False, kw_only=True)
    """The sections themselves, for a code that was read from a code file. To hash them at each use would be slow."""

    def __post_init__(self) -> None:
        check_choice("alphabet", self.alphabet, ALPHABETS)
        settle_numbers(self, whole=("blocks", "merge", "bits", "length", "closing"))
        check_range("merge", self.merge, 1, limits.SECTION_OUTPUTS)
        name = named("code", code_text, self.name).strip()
        self._set(name=name.upper() if name.upper() in NAMED else name if "+" in name else name.lower())
        if self.listed is None and self.name.startswith(("random", "twoway")):
            self._settle_random()
        elif self.listed is None:
            self._settle_convolutional()
        if self.length is not None and self.length != self.symbols:
            raise InputError(
                f"code {self.name} sends {self.symbols} symbols for {self.message_bits} bits, not {self.length}: "
                "change --blocks, or use --code random:0, which fits any --bits and --length"
            )
        check_range("the number of message bits", self.message_bits, 1, limits.MESSAGE_BITS)

    @classmethod
    def from_settings(cls, given: Any, shape: Mapping[str, Any]) -> ConvolutionalCode:
        sizes: Json = {"blocks": None} if "bits" in shape else {}  # `bits` takes the place of an object's `blocks`.
        return replace(given, **sizes | dict(shape)) if isinstance(given, cls) else cls(given, **shape)

    @classmethod
    def from_stored(cls, stored: Json) -> ConvolutionalCode:
        listed = tuple(Section(inputs, tuple(masks), bias) for inputs, masks, bias in stored.get("listed", ()))
        sections: Json = {"listed": listed or None}
        if not listed and (binary := binary_reading(stored["name"])):  # A stored name without prefixes is octal.
            sections["name"] = binary.replace("0b", "0o")
        return cls(**stored | sections)

    @property
    def stored(self) -> Json:
        return stored_form(self)

    @property
    def tree(self) -> Tree:
        return self

    def encode(self, messages: Array) -> Array:
        import numpy as np

        bits = np.empty((len(messages), self.symbols * self.symbol_bits), np.uint8)
        registers, taken, sent = np.zeros(len(messages), np.uint64), 0, 0
        for section in self.sections:
            for column in messages.T[taken : taken + section.inputs]:
                registers = registers >> np.uint64(1) | column.astype(np.uint64) << np.uint64(63)
            taps = registers[:, None] & np.array(section.masks, np.uint64)
            bits[:, sent : sent + len(section.masks)] = np.bitwise_count(taps) & 1
            taken, sent = taken + section.inputs, sent + len(section.masks)
        return bits if self.symbol_bits == 1 else bits[:, ::2] + 2 * bits[:, 1::2]

    @property
    def result_fields(self) -> Json:
        return {name: getattr(self, name) for name in ("blocks", "puncture", "merge", "closing")}

    @property
    def campaign_keys(self) -> Json | None:
        if self.listed is not None:
            return None
        return {"code" if name == "name" else name: value for name, value in self.stored.items()}

    def respelt(self, spellings: dict[Hashable, Any]) -> ConvolutionalCode:
        if self.digest not in spellings:
            name = spellings.setdefault(("code", canonical_name(self.name)), self.name)
            puncture = spellings.setdefault(("puncture", canonical_puncture(self.puncture)), self.puncture)
            # A pattern that sends every bit is the same as none, whatever its number of generators.
            puncture = puncture if canonical_puncture(puncture) else None
            same = (name, puncture) == (self.name, self.puncture)
            spellings[self.digest] = self if same else replace(self, name=name, puncture=puncture)
        first: ConvolutionalCode = spellings[self.digest]
        return first

    def _set(self, **values: Any) -> None:
        for key, value in values.items():
            object.__setattr__(self, key, value)

    def _settle_convolutional(self) -> None:
        """Check the fields of a code with generators, and give its size as `blocks`."""
        inputs = _parse(self.name).inputs
        if binary := binary_reading(self.name):
            raise InputError(
                f"code {self.name} could be binary, with memory {_parse(binary).memory}, or octal, with memory "
                f"{_parse(self.name).memory}: type {binary} for binary, or {binary.replace('0b', '0o')} for octal"
            )
        if self.closing is not None:
            raise InputError(f"closing is for random codes; {self.name} ends with as many zero blocks as its memory")
        blocks = DEFAULT_BLOCKS if self.blocks is None else self.blocks
        if self.bits is not None:
            if self.bits % inputs or (self.blocks is not None and self.bits != self.blocks * inputs):
                raise InputError(f"bits is {self.bits}, but must be blocks times {inputs} for code {self.name}")
            blocks = self.bits // inputs
        check_range("blocks", blocks, 1, limits.BLOCKS)
        puncture = None if self.puncture is None else read_puncture(joined(self.puncture), _parse(self.name).outputs)
        if self.length is not None and self.blocks is None and self.bits is None:
            blocks = self._blocks_that_fill(self.length, puncture)
        self._set(blocks=blocks, bits=None, puncture=puncture)

    def _blocks_that_fill(self, length: int, puncture: str | None) -> int:
        generators = _parse(self.name)
        period = [len(section.masks) for section in generators.period(puncture)]

        def symbols(blocks: int) -> int:
            whole, rest = divmod(blocks + generators.memory, len(period))
            return -(-(whole * sum(period) + sum(period[:rest])) // self.symbol_bits)

        blocks = max(bisect.bisect_right(range(1, limits.BLOCKS + 1), length, key=symbols), 1)
        if symbols(blocks) != length:
            raise InputError(
                f"code {self.name} sends {symbols(blocks)} or {symbols(blocks + 1)} symbols, not {length}: "
                "change --length, or use --code random:0, which fits any --bits and --length"
            )
        return blocks

    def _settle_random(self) -> None:
        """Check the fields of a random code, and fill in its default `closing`."""
        if not re.fullmatch(SEEDED, self.name):
            raise InputError(f"code {self.name!r} needs a whole number as its seed, such as {self.name[:6]}:1")
        if self.bits is None or self.length is None or self.blocks is not None or self.puncture is not None:
            raise InputError(f"code {self.name} takes --bits K and --length N, and neither --blocks nor --puncture")
        check_range("length", self.length, 1, limits.BLOCKS)
        check_range("bits", self.bits, 1, self.length * self.symbol_bits)
        most = self.length + (-self.bits // self.symbol_bits)
        if self.closing is None:
            default = default_span if self._is_twoway else default_closing
            self._set(closing=min(most, default(self.bits, self.length, self.symbol_bits)))
        else:
            check_range("closing", self.closing, 0, most)

    @property
    def _is_twoway(self) -> bool:
        return self.name.startswith("twoway")

    @property
    def own_decoder(self) -> str | None:
        return "meet" if self._is_twoway else None

    @property
    def generators(self) -> Generators | None:
        """The generator matrix, if the code has one."""
        return None if self.blocks is None else _parse(self.name)

    @property
    def sections(self) -> tuple[Section, ...]:
        return _build(self).sections

    @cached_property
    def _summary(self) -> _Built:
        """All but the sections, which are too large to keep for each of a thousand candidates."""
        return _build(self)._replace(sections=())

    @property
    def message_bits(self) -> int:
        return self._summary.message_bits

    @property
    def symbols(self) -> int:
        return self._summary.sent_bits // self.symbol_bits

    @property
    def widths(self) -> tuple[int, ...]:
        return self._summary.widths

    @property
    def successors(self) -> int:
        return self._summary.successors

    @property
    def mean_block(self) -> tuple[float, float]:
        return self._summary.mean_block

    @property
    def digest(self) -> str:
        """A hash of the sections: the same for the same code in any notation."""
        return self._summary.digest


def canonical_name(name: str) -> str:
    """Return one spelling for all names of the same generators, or of the same random code.

    >>> {canonical_name(name) for name in ("171,133", "lsb:117,155", "poly2trellis(7,[171 133])")}
    {'lsb:117,155'}
    """
    if seeded := re.fullmatch(SEEDED, name.strip().lower()):
        return f"{seeded[1]}:{int(seeded[2])}"
    with suppress(InputError):
        return _parse(name.strip()).octal("lsb")
    return name


def canonical_puncture(puncture: str | None) -> str | None:
    """Return the shortest period of a pattern, or None if it sends every bit.

    >>> canonical_puncture("101101,110110"), canonical_puncture("11,11")
    ('101,110', None)
    """
    if puncture is None or "0" not in puncture:
        return None
    rows = puncture.split(",")
    period = next(n for n in range(1, len(puncture) + 1) if all(row[n:] + row[:n] == row for row in rows))
    return ",".join(row[:period] for row in rows)


_parse = lru_cache(maxsize=256)(Generators.parse)


@lru_cache(maxsize=256)
def _build(code: ConvolutionalCode) -> _Built:
    sections = list(code.listed) if code.listed is not None else _sections(code)
    check_range("the number of sections", len(sections), 1, limits.BLOCKS + limits.REGISTER_BITS)
    for section in set(sections):
        check_range("the number of message bits in a block", section.inputs, 0, limits.SECTION_INPUTS)
        check_range("the number of bits that a block sends", len(section.masks), 1, limits.SECTION_OUTPUTS)
    text = code.alphabet + "".join(f";{s.inputs},{s.fano_bias},{','.join(map(str, s.masks))}" for s in sections)
    opening = sections[: max((depth + 1 for depth, section in enumerate(sections) if section.inputs), default=1)]
    return _Built(
        sections=tuple(sections),
        message_bits=sum(section.inputs for section in sections),
        sent_bits=sum(len(section.masks) for section in sections),
        widths=tuple(sorted({len(section.masks) for section in sections})),
        successors=1 << max(section.inputs for section in sections),
        mean_block=(fmean(len(s.masks) for s in opening), fmean(s.inputs for s in opening)),
        digest=hashlib.sha256(text.encode()).hexdigest(),
    )


def _sections(code: ConvolutionalCode) -> list[Section]:
    if code.blocks is not None:
        sections = _parse(code.name).sections(code.blocks, code.puncture)
    else:
        assert code.bits is not None
        assert code.length is not None
        assert code.closing is not None
        seed = int(code.name.partition(":")[2])
        draw = twoway_sections if code._is_twoway else random_sections
        sections = draw(seed, code.bits, code.length, code.closing, code.symbol_bits)
        # The oldest taps of a full register make way for the inputs of a merged block.
        room = 0 if code._is_twoway else (code.merge - 1) * code.symbol_bits
        sections = [s._replace(masks=tuple(mask >> room << room for mask in s.masks)) for s in sections]
    sections = merged(sections, code.merge)
    return whole_letters(sections) if code.alphabet == "dna" else sections
