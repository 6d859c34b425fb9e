"""Inner block codes for synchronisation: watermark codes, marker codes and the user's codebooks.

All three are a cycle of *books* that are used in turn. A book of 2^k words turns the next k message bits into one of
its words; the first of these bits is the lowest bit of the word's number. A marker is a book of one word.
"""

from __future__ import annotations

import bisect
import hashlib
import itertools
import json
import os
import re
from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from gpuseq.codes.convolutional import DEFAULT_BLOCKS
from gpuseq.errors import InputError, check_choice, check_range
from gpuseq.model import limits
from gpuseq.model.code import ALPHABETS, BaseCode, Book, book_bits
from gpuseq.model.part import Json
from gpuseq.support.notes import tell_once
from gpuseq.support.table import split_cells, without_labels, without_numbering
from gpuseq.support.text import SPACING, read_document, without_comment

if TYPE_CHECKING:
    from gpuseq.support.arrays import Array


@dataclass(frozen=True)
class BlockCode(BaseCode):
    name: str
    alphabet: str
    cycle: tuple[Book, ...] = field(hash=False, repr=False)
    bits: int
    last_markers: int = 0
    """This many of the markers that follow the last message bit are sent."""

    def __post_init__(self) -> None:
        check_choice("alphabet", self.alphabet, ALPHABETS)
        _check_books(self.name, self.cycle, len(ALPHABETS[self.alphabet]))
        check_range("the number of message bits", self.bits, 1, limits.MESSAGE_BITS)
        check_range(f"the length of code {self.name}", self.symbols, 1, limits.CODEWORD_SYMBOLS)

    @classmethod
    def from_settings(cls, given: Any, shape: Mapping[str, Any]) -> Self | None:
        if isinstance(given, cls):
            if not shape:
                return given
            name, alphabet, cycle = given.name, given.alphabet, given.cycle
            if not {"bits", "blocks", "length"} & set(shape):
                shape = {**shape, "bits": given.bits, "length": given.symbols}
        elif isinstance(given, str) and (kind := given.partition(":")[0].strip().lower()) in _BUILDERS:
            check_choice("alphabet", alphabet := shape.get("alphabet", "bits"), ALPHABETS)
            name, cycle = _BUILDERS[kind](given.partition(":")[2].strip(), alphabet)
            _check_books(name, cycle, len(ALPHABETS[alphabet]))
        else:
            return None
        for key, value in shape.items():
            if key not in ("blocks", "bits", "length") and (key, value) not in (("alphabet", alphabet), ("merge", 1)):
                raise InputError(f"code {name} does not take --{key} {value}")
        code = cls(name, alphabet, cycle, _message_bits(name, cycle, shape))
        # The markers after the last message bit are optional, so several lengths may fit.
        by_length = {code.symbols: code}
        while len(cycle[len(code.books) % len(cycle)]) == 1:
            code = replace(code, last_markers=code.last_markers + 1)
            by_length[code.symbols] = code
        lengths = " or ".join(map(str, by_length))
        if "length" not in shape and len(by_length) > 1 and name.startswith("codebook"):
            tell_once(f"code {name} ends with its last message bit; with --length {code.symbols} it ends in its marker")
        if (length := shape.get("length", min(by_length))) not in by_length:
            raise InputError(
                f"code {name} sends {lengths} symbols for {code.bits} bits, not {length}: "
                f"give --length {lengths}, or other --bits"
            )
        return by_length[length]

    @classmethod
    def from_stored(cls, stored: Json) -> Self | None:
        if "books" not in stored:
            return None
        cycle = tuple(tuple(tuple(map(int, word)) for word in book) for book in stored["books"])
        return cls(stored["name"], stored["alphabet"], cycle, int(stored["bits"]), int(stored.get("last_markers", 0)))

    @property
    def stored(self) -> Json:
        books = [["".join(map(str, word)) for word in book] for book in self.cycle]
        ending = {"last_markers": self.last_markers} if self.last_markers else {}
        return {"name": self.name, "alphabet": self.alphabet, "bits": self.bits, "books": books} | ending

    @cached_property
    def books(self) -> tuple[Book, ...]:
        """The book of each section. The codeword ends with the last message bit, or with `last_markers` after it."""
        ends = list(itertools.accumulate(map(book_bits, self.cycle)))
        cycles, rest = divmod(self.bits - 1, ends[-1])
        last = bisect.bisect_left(ends, rest + 1)
        if ends[last] != rest + 1:
            fitting = [cycles * ends[-1] + end for end in (ends[last] - book_bits(self.cycle[last]), ends[last])]
            raise InputError(
                f"code {self.name} takes whole symbols, and {self.bits} bits end inside one: "
                f"{' or '.join(str(bits) for bits in fitting if bits)} bits would fit"
            )
        check_range("the number of sections", cycles * len(self.cycle) + last + 1, 1, limits.CODEWORD_SYMBOLS)
        following = itertools.takewhile(lambda book: len(book) == 1, self.cycle[last + 1 :] + self.cycle)
        return self.cycle * cycles + self.cycle[: last + 1] + tuple(itertools.islice(following, self.last_markers))

    @property
    def message_bits(self) -> int:
        return self.bits

    @cached_property
    def symbols(self) -> int:
        return sum(len(book[0]) for book in self.books)

    @cached_property
    def digest(self) -> str:
        ending = [self.last_markers] if self.last_markers else []
        return hashlib.sha256(json.dumps([self.alphabet, self.bits, self.cycle, *ending]).encode()).hexdigest()

    def encode(self, messages: Array) -> Array:
        import numpy as np

        cycle_bits, cycles = sum(map(book_bits, self.cycle)), -(-len(self.books) // len(self.cycle))
        padded = np.zeros((len(messages), cycles * cycle_bits), np.uint8)
        padded[:, : self.bits] = messages
        by_cycle, words, taken = padded.reshape(len(messages), cycles, cycle_bits), [], 0
        for book in self.cycle:
            numbers = np.zeros((len(messages), cycles), np.uint8)
            for bit in range(book_bits(book)):
                numbers |= by_cycle[:, :, taken + bit] << bit
            words.append(np.array(book, np.uint8).take(numbers, axis=0))
            taken += book_bits(book)
        whole = np.concatenate(words, axis=2)
        return whole.reshape(len(messages), cycles * whole.shape[2])[:, : self.symbols]

    @property
    def result_fields(self) -> Json:
        blocks = None if self.name.startswith("marker") else sum(len(book) > 1 for book in self.books)
        words = hashlib.sha256(json.dumps(self.cycle).encode()).hexdigest()[:8]
        return {"blocks": blocks, "code_hash": words if self.name.startswith("codebook") else None}

    @property
    def campaign_keys(self) -> Json | None:
        keys = {"code": self.name, "alphabet": self.alphabet, "bits": self.bits}
        keys |= {"length": self.symbols} if self.last_markers else {}
        return None if self.name.startswith("codebook") else keys

    def respelt(self, spellings: dict[Hashable, Any]) -> Self:
        first: Self = spellings.setdefault(self.digest, self)
        return first


def _message_bits(name: str, cycle: tuple[Book, ...], shape: Mapping[str, Any]) -> int:
    """Find the message bits that `--bits`, `--blocks` or `--length` stands for."""
    if "blocks" in shape or not {"bits", "length"} & set(shape):
        check_range("blocks", blocks := shape.get("blocks", DEFAULT_BLOCKS), 1, limits.BLOCKS)
        bits = sum(itertools.islice(filter(None, map(book_bits, itertools.cycle(cycle))), blocks))
        if shape.get("bits", bits) != bits:
            raise InputError(f"{blocks} blocks of code {name} hold {bits} bits, not {shape['bits']}")
        return bits
    if "bits" in shape:
        return int(shape["bits"])
    check_range("length", shape["length"], 1, limits.CODEWORD_SYMBOLS)
    books, bits, symbols = itertools.cycle(cycle), 0, 0
    while symbols < shape["length"] or not bits:
        book = next(books)
        bits, symbols = bits + book_bits(book), symbols + len(book[0])
    return bits


def _check_books(name: str, cycle: tuple[Book, ...], letters: int) -> None:
    check_range(f"the number of books of code {name}", len(cycle), 1, limits.BLOCKS)
    for book in dict.fromkeys(cycle):
        where = f"book {cycle.index(book) + 1} of code {name}" if len(cycle) > 1 else f"code {name}"
        if len(book) != 1 << book_bits(book) or book_bits(book) > limits.SECTION_INPUTS:
            raise InputError(f"{where} has {len(book)} words, but must have 1, 2, 4, … or {2**limits.SECTION_INPUTS}")
        check_range(f"the length of the words in {where}", len(book[0]), 1, limits.SECTION_OUTPUTS)
        if any(len(word) != len(book[0]) or max(word) >= letters for word in book):
            raise InputError(
                f"the words in {where} must all have {len(book[0])} symbols, as its first one has: "
                "a spreadsheet drops a word's leading zeros unless its cell is text"
            )
        if len(set(book)) < len(book):
            raise InputError(f"{where} has a word twice")
    if not any(map(book_bits, cycle)):
        raise InputError(f"code {name} carries no message, for each of its books has only one word")


def _watermark(argument: str, alphabet: str) -> tuple[str, tuple[Book, ...]]:
    """Take the words with the fewest symbols other than 0; among equals, those with the lowest value.

    >>> _watermark("2,3", "bits")
    ('watermark:2,3', (((0, 0, 0), (0, 0, 1), (0, 1, 0), (1, 0, 0)),))
    """
    if not (sizes := re.fullmatch(r"([0-9]{1,9})\s*,\s*([0-9]{1,9})", argument)):
        raise InputError("write a watermark code as watermark:K,N, such as watermark:4,5 for 4 bits in 5 symbols")
    bits, width, letters = int(sizes[1]), int(sizes[2]), len(ALPHABETS[alphabet])
    check_range("N of watermark:K,N", width, 1, limits.SECTION_OUTPUTS)
    check_range(f"K of watermark:K,{width}", bits, 1, min(limits.SECTION_INPUTS, width * letters // 2))
    words: list[tuple[int, ...]] = []
    while len(words) < 2**bits:
        weight = len(words) and width - words[-1].count(0) + 1
        words += sorted(
            tuple(dict(zip(places, values, strict=True)).get(place, 0) for place in range(width))
            for places in itertools.combinations(range(width), weight)
            for values in itertools.product(range(1, letters), repeat=weight)
        )
    return f"watermark:{bits},{width}", (tuple(words[: 2**bits]),)


def _marker(argument: str, alphabet: str) -> tuple[str, tuple[Book, ...]]:
    if not (parts := re.fullmatch(r"(\w+)\s*/\s*([0-9]{1,9})", argument)):
        raise InputError("write a marker code as marker:PATTERN/D, such as marker:001/10 for 001 after every 10 bits")
    letters, spacing = ALPHABETS[alphabet], int(parts[2])
    pattern, symbol_bits = _word(parts[1], alphabet, "the marker"), len(letters) // 2
    check_range("D of marker:PATTERN/D", spacing, 1, limits.BLOCKS - 1)
    if spacing % symbol_bits:
        raise InputError(f"a letter holds two bits, so D must be even: {spacing + 1} would fit")
    data = tuple((symbol,) for symbol in range(len(letters)))
    name = f"marker:{''.join(letters[symbol] for symbol in pattern)}/{spacing}"
    return name, (data,) * (spacing // symbol_bits) + ((pattern,),)


def _codebook(file: str, alphabet: str) -> tuple[str, tuple[Book, ...]]:
    """Read one word from each line. A blank line ends a book, and # starts a comment."""
    if not file:
        raise InputError("name the file of the words, as in codebook:words.txt")
    lines = read_document(file).splitlines()
    blank_lines = [number for number, line in enumerate(lines, 1) if not line.strip(SPACING + '"')]

    def largest_symbol(cells: list[str]) -> int:
        """Return the largest number that could be a symbol among these cells. Among words or letters, none can."""
        return len(ALPHABETS[alphabet]) - 1 if all(len(cell) == 1 and cell.isdigit() for cell in cells) else -1

    try:
        rows = split_cells((number, without_comment(line).replace("'", "")) for number, line in enumerate(lines, 1))
        rows = without_labels(rows, _resembles_word)
        rows = rows and without_numbering(rows, largest_symbol, file)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    books = defaultdict(list)
    for number, cells in rows:
        where, parts = f"{file}, line {number}", re.findall(r"[^\s,;]+", re.sub(r"\.0+\b", "", " ".join(cells)))
        if len(parts) > 1 and max(map(len, parts)) > 1:
            raise InputError(
                f"{where}: write one word on each line, without its number, and a blank line between books"
            )
        if not all(cells[: sum(map(bool, cells))]):
            raise InputError(f"{where}: a cell of the word is empty: write all its symbols, zeros too")
        books[bisect.bisect(blank_lines, number)].append(_word("".join(parts), alphabet, where))
    if not books:
        raise InputError(f"{file} has no words")
    return f"codebook:{os.path.basename(file)}", tuple(map(tuple, books.values()))


def _resembles_word(cell: str) -> bool:
    """Say whether a cell is mostly digits or mostly DNA letters, so that a mistyped word is not taken for a header."""
    return 2 * max(len(re.findall(symbol, cell.upper())) for symbol in ("[0-9]", "[ACGT]")) > len(cell)


def _word(text: str, alphabet: str, where: str) -> tuple[int, ...]:
    """Read symbols. The letters A, C, G and T may also be written as 0 to 3."""
    letters = ALPHABETS[alphabet]
    symbols = {spelling: value for value, letter in enumerate(letters) for spelling in (letter, str(value))}
    if wrong := [letter for letter in text if letter.upper() not in symbols]:
        hint = ": for DNA, give --alphabet dna" * (wrong[0].upper() in ALPHABETS["dna"])
        raise InputError(f"{where}: {wrong[0]!r} is none of {', '.join(letters)}{hint}")
    return tuple(symbols[letter.upper()] for letter in text)


_BUILDERS = {"watermark": _watermark, "marker": _marker, "codebook": _codebook}
