"""A code's trellis as tables, for every back end. They decide the order of all sums, and so the counts."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpuseq.decoders.shapes import books_of, section_shapes
from gpuseq.model.code import BaseCode, Book, book_bits
from gpuseq.model.point import Point
from gpuseq.model.sections import Section
from gpuseq.support.arrays import Array

# The columns of a section, as in `struct SymbolSection` of kernels/symbol_bcjr.cu
WIDTH, FIRST_SYMBOL, BELIEF_ROW, VALUES, FIRST_PLANE, STATES, FIRST_BRANCH, BRANCHES = range(8)
# The columns of a branch, as in `struct Branch` there. Symbol i of its word is in bits 2i and 2i + 1.
ORIGIN, TARGET, VALUE, WORD, SHARED = range(5)
FORWARD, BACKWARD = range(2)

SMALLEST = np.float32(2.0**-64)  # A smaller weight is set to zero, so that subnormal numbers never matter.
LARGEST_EXPONENT = 32  # At each depth, the weights are scaled so that the largest is about 2 to this power.
# A section is worked out only near the columns whose forward weights are within 2^−36 of the largest.
STRONG, NEAR_COLUMNS = np.float32(2.0**-4), 8
LEAST_PRIOR = np.float32(2.0**-50)  # A smaller prior is raised to this, so priors that are all zero count as uniform.
LEAST_POSTERIOR = 2.0**-100


class Trellis(NamedTuple):
    sections: Array
    """int32 [depth + 1, column]. BELIEF_ROW is −1 for a section without message bits."""
    branches: Array
    """int32 [direction, branch, column].

    Forwards they are sorted by origin and word, and backwards by target and reversed word. SHARED counts the symbols
    at the start (or the end) whose planes a branch can take over from the one before; it is −1 for a new state.
    """


def trellis_of(point: Point) -> Trellis:
    return _trellis(point.code, point.decoder.setting("in_words"))


@lru_cache(maxsize=16)
def _trellis(code: BaseCode, in_words: bool) -> Trellis:
    shapes = section_shapes(code, in_words)
    sections = np.zeros((len(shapes.widths) + 1, 8), np.int32)
    inputs, states = np.array([*shapes.inputs, 0]), 1 << np.array(shapes.state_bits)
    sections[:-1, WIDTH], sections[1:, FIRST_SYMBOL] = shapes.widths, np.cumsum(shapes.widths)
    sections[:, BELIEF_ROW], sections[:, VALUES] = np.where(inputs, np.cumsum(inputs > 0) - 1, -1), 1 << inputs
    sections[:, STATES], sections[1:, FIRST_PLANE] = states, np.cumsum(states[:-1])
    sections[:, BRANCHES] = states << inputs
    first_branches: dict[tuple[Book | Section, int, int], int] = {}
    parts, count = [], 0
    rules: Sequence[Book | Section] = code.tree.sections if code.tree else books_of(code, in_words)
    for depth, rule in enumerate(rules):
        kind = rule, shapes.state_bits[depth], shapes.state_bits[depth + 1]
        if kind not in first_branches:
            if isinstance(rule, Section):
                branches = _register_branches(rule, *kind[1:], code.symbol_bits)
            else:
                branches = _book_branches(rule)
            parts.append([_in_order(*branches, direction) for direction in (FORWARD, BACKWARD)])
            first_branches[kind], count = count, count + len(branches[0])
        sections[depth, FIRST_BRANCH] = first_branches[kind]
    return Trellis(sections, np.concatenate(parts, axis=1).astype(np.uint32).view(np.int32))


Branches = tuple[Array, Array, Array, Array]
"""Each branch's origin, target and value, and its word as [branch, symbol]."""


def _book_branches(book: Book) -> Branches:
    only_state = np.zeros(len(book), np.int64)
    return only_state, only_state, np.arange(1 << book_bits(book)), np.array(book)


def _register_branches(section: Section, bits_before: int, bits_after: int, symbol_bits: int) -> Branches:
    """A state is the newest bits of the register, so a branch is a state with the section's inputs above it."""
    size = bits_before + section.inputs
    registers = np.arange(1 << size)
    masks = np.array([mask >> (64 - size) for mask in section.masks])
    bits = (np.bitwise_count(registers[:, None] & masks) & 1).astype(np.int64)
    words = bits if symbol_bits == 1 else bits[:, ::2] + 2 * bits[:, 1::2]
    return registers & ((1 << bits_before) - 1), registers >> (size - bits_after), registers >> bits_before, words


def _in_order(origins: Array, targets: Array, values: Array, words: Array, direction: int) -> Array:
    keys = np.column_stack([origins, words] if direction == FORWARD else [targets, words[:, ::-1]])
    order = np.lexsort(keys.T[::-1])
    agreeing = np.cumprod(keys[order][1:] == keys[order][:-1], axis=1).sum(axis=1)
    packed = (words << 2 * np.arange(words.shape[1])).sum(axis=1)
    return np.column_stack([origins[order], targets[order], values[order], packed[order], np.append(0, agreeing) - 1])
