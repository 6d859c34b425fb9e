"""The sizes of a code's sections, whether it has a tree or books, for the decoders that give posteriors of symbols."""

import itertools
from functools import lru_cache
from typing import NamedTuple

from gpuseq.errors import InputError
from gpuseq.model import limits
from gpuseq.model.code import BaseCode, Book, book_bits
from gpuseq.model.sections import state_bits


class SectionShapes(NamedTuple):
    inputs: tuple[int, ...]
    widths: tuple[int, ...]
    state_bits: tuple[int, ...]
    """Before each section, and after the last."""
    symbol_sizes: tuple[int, ...]
    """The message bits of each section that has any. These are the symbols that priors and posteriors belong to."""
    all_states: int
    most_states: int
    widest: int

    def planes(self, traces: int) -> int:
        """Count the planes of a frame: forward at each depth, backward at two, and those within one branch."""
        return self.all_states + 2 * self.most_states + 2 * traces * self.widest


@lru_cache(maxsize=64)
def books_of(code: BaseCode, in_words: bool) -> tuple[Book, ...]:
    """Return the book of each section of a block code. `in_words` joins each run of uncoded symbols into few books."""
    books: list[Book] = []
    for is_uncoded, group in itertools.groupby(code.books or (), lambda book: len(book[0]) == 1 < len(book)):
        run = tuple(group)
        if not (in_words and is_uncoded):
            books += run
            continue
        word_count = -(-len(run) // (limits.SECTION_INPUTS // code.symbol_bits))
        ends = [len(run) * word // word_count for word in range(word_count + 1)]
        books += [_joined(run[first:end]) for first, end in itertools.pairwise(ends)]
    return tuple(books)


@lru_cache(maxsize=64)
def _joined(books: tuple[Book, ...]) -> Book:
    """Return the book that sends one word of each of these. The first one's message bits are the lowest.

    >>> _joined((((0,), (1,)), ((2,), (3,))))
    ((0, 2), (1, 2), (0, 3), (1, 3))
    """
    return tuple(sum(reversed(words), ()) for words in itertools.product(*reversed(books)))


@lru_cache(maxsize=64)
def section_shapes(code: BaseCode, in_words: bool = False) -> SectionShapes:
    if code.tree is not None:
        sections = code.tree.sections
        inputs, widths = [s.inputs for s in sections], [len(s.masks) // code.symbol_bits for s in sections]
        bits = state_bits(sections)
    else:
        books = books_of(code, in_words)
        inputs, widths = [book_bits(book) for book in books], [len(book[0]) for book in books]
        bits = (0,) * (len(inputs) + 1)
    states = [1 << count for count in bits]
    sizes = tuple(filter(None, inputs))
    return SectionShapes(tuple(inputs), tuple(widths), tuple(bits), sizes, sum(states), max(states), max(widths))


def check_has_trellis(decoder: str, code: BaseCode) -> None:
    if code.inner.tree is None and code.inner.books is None:
        raise InputError(
            f"decoder {decoder} needs a code with a trellis, and code {code.name!r} has none: "
            "give a decoder that is made for it"
        )
