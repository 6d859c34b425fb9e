"""The numbers and tables that steer `graph` on every back end. They decide its counts, so they must not change."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpuseq.bands.model import FIRST_ODDS, LEAST_ODDS
from gpuseq.decoders.shapes import section_shapes
from gpuseq.frames import tables
from gpuseq.model.code import BaseCode
from gpuseq.model.point import Point
from gpuseq.support.arrays import Array

# These are the columns of a section, as in `struct GraphSection` of kernels/graph.cu. STATE_BITS is the size of the
# encoder's state after it. BELIEF_ROW is −1 if it has no message bits, and FIRST_WORD is −1 if it has no book.
INPUTS, WIDTH, FIRST_SYMBOL, STATE_BITS, BELIEF_ROW, FIRST_WORD = range(6)
# A trace that is known to be no stray keeps this chance of being one, so that some node always survives.
REMOTE_CHANCE = np.float32(2.0**-30)
# The cache has room for so many words, each at so many places of a band.
MOST_CACHED_WORDS, CACHED_PLACES = 256, 4
# At level L, the grain is 2^(L/2) / FINEST_BINS symbols.
FINEST_BINS, COARSEST_LEVEL = 128, 20
USUAL_LEVEL, LEVEL_OF_ONE_TRACE = 8, 0  # The grain starts here. A single trace has wide bands, and needs a finer one.
LIGHT_LEVEL = 14  # Light arcs have a grain of at least one symbol.
HARMFUL_LEVEL = 16  # A grain of more than two symbols blurs the bands.


class CodeTables(NamedTuple):
    sections: Array
    """int32 [depth, column]"""
    masks: Array
    """[depth, output]: the masks of a code with a tree."""
    words: Array
    """int64: the words of all books, each with its first symbol lowest."""


class Rules(NamedTuple):
    width: int
    """The most nodes at a depth."""
    least_share: float
    """A node with less than this share of the best one's promise is dropped, even if there is room for it."""
    first_stray: np.float32
    least_stray: np.float32
    """The chance that a trace is a stray starts at the first of these, and never falls below the second."""
    cache_slots: int
    finest_level: int
    crowded_level: int
    """Once its grain has reached this level, a frame is *crowded*. It always is if the states outnumber the nodes."""
    correlation: np.float32


def rules_of(point: Point) -> Rules:
    setting, shapes = point.decoder.setting, section_shapes(point.code)
    strays = (FIRST_ODDS, LEAST_ODDS) if setting("expects_strays") and point.traces > 1 else (REMOTE_CHANCE,) * 2
    word_bits = max(shapes.inputs) if point.code.tree is None else shapes.widest * point.code.symbol_bits
    slots = CACHED_PLACES * min(1 << word_bits, MOST_CACHED_WORDS)
    return Rules(
        setting("beam"),
        2.0 ** -setting("beam_margin"),
        *strays,
        cache_slots=slots,
        finest_level=USUAL_LEVEL if point.traces > 1 else LEVEL_OF_ONE_TRACE,
        crowded_level=HARMFUL_LEVEL + 1 if shapes.most_states <= setting("beam") else 0,
        correlation=np.float32(setting("correlation")),
    )


@lru_cache(maxsize=16)
def code_tables(code: BaseCode) -> CodeTables:
    shapes = section_shapes(code)
    inputs, widths = np.array(shapes.inputs), np.array(shapes.widths)
    words: list[int] = []
    if code.tree is not None:
        masks, first_words = tables.sections(code.tree, None)[1], [-1] * len(inputs)
    else:
        masks, starts = np.zeros((1, 4), np.uint64), {}
        for book in dict.fromkeys(code.books or ()):
            starts[book] = len(words)
            words += [sum(symbol << code.symbol_bits * place for place, symbol in enumerate(word)) for word in book]
        first_words = [starts[book] for book in code.books or ()]
    belief_rows = np.where(inputs, np.cumsum(inputs > 0) - 1, -1)
    columns = inputs, widths, np.cumsum(widths) - widths, shapes.state_bits[1:], belief_rows, first_words
    return CodeTables(np.column_stack(columns).astype(np.int32), masks.view(np.int64), np.array([*words, 0], np.int64))
