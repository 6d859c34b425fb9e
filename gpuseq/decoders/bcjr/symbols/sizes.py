"""The sizes of a code's trellis and of its planes of drifts, known before anything is built."""

import itertools
import math
from functools import lru_cache
from typing import NamedTuple

from gpuseq.model import limits
from gpuseq.model.code import BaseCode, Book, book_bits
from gpuseq.model.point import Point
from gpuseq.model.sections import state_bits
from gpuseq.theory.sizes import check_size

LANES = 32  # A row of a plane is a whole number of vectors of this size, which on a GPU are warps.
BRANCH_BYTES = 40
# A run of insertions is followed until its chance is below UNLIKELY_RUN. A short frame can afford more, and follows
# runs of SHORT_FRAME_BUDGET divided by its length. No run is followed beyond LONGEST_RUN.
UNLIKELY_RUN, SHORT_FRAME_BUDGET, LONGEST_RUN = 1e-6, 256, 31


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


class Plane(NamedTuple):
    """The weights of one state: a column for each drift of the first trace, and a row for each of the second."""

    window: int
    longest_run: int
    row: int
    rows: int
    pitch: int
    """A plane starts this many cells after the last one. The cells between stay zero, for insertions to read."""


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


def shapes_of(point: Point) -> SectionShapes:
    return section_shapes(point.code, point.decoder.setting("in_words"))


@lru_cache(maxsize=64)
def section_shapes(code: BaseCode, in_words: bool) -> SectionShapes:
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


def check_trellis(point: Point) -> None:
    code, shapes = point.code, shapes_of(point)
    branches = shapes.most_states << max(shapes.inputs)
    # Besides its middle, a convolutional code has a kind of section for each step of its start and its end.
    check_size(4 * BRANCH_BYTES * branches, f"the trellis of code {code.name}", "use less memory, or --decoder beam")


def plane_of(point: Point) -> Plane:
    drifts, p_ins = 2 * point.window + 1, point.assumed.p_ins
    likely_run = next((run for run in range(1, LONGEST_RUN) if math.prod([p_ins] * run) < UNLIKELY_RUN), LONGEST_RUN)
    run = min(max(likely_run, SHORT_FRAME_BUDGET // point.code.symbols), LONGEST_RUN, drifts - 1) if p_ins else 0
    if point.traces == 1:
        row = -(-drifts // LANES) * LANES
        return Plane(point.window, run, row, 1, row + LANES)
    row = -(-(drifts + max(run, 1)) // LANES) * LANES
    return Plane(point.window, run, row, drifts, row * (drifts + max(run, 1)))
