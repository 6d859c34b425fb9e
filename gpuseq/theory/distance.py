"""Distances of a convolutional code, punctured or not, and whether its encoder is catastrophic."""

import heapq
from typing import NamedTuple

import numpy as np

from gpuseq.codes.convolutional import ConvolutionalCode
from gpuseq.codes.generators import Generators
from gpuseq.model.code import BaseCode
from gpuseq.model.sections import Section
from gpuseq.support.arrays import Array

MOST_BRANCHES = 600_000  # The search for the free distance follows at most so many branches.
MOST_PATHS = 2_000_000  # The search for the distance profile holds at most so many paths.


class FreeDistance(NamedTuple):
    distance: int
    exact: bool
    """If not, the search was cut short, and the distance is a lower bound."""


def free_distance(generators: Generators, puncture: str | None) -> FreeDistance:
    """Search by Dijkstra's method from the zero state back to it, starting in any block of the puncturing period."""
    period, inputs = generators.period(puncture), generators.inputs
    state_mask = (2 ** (inputs * generators.memory) - 1) << (64 - inputs * generators.memory)
    queue: list[tuple[int, int, int]] = []

    def extend(weight: int, state: int, phase: int, first_input: int) -> None:
        for value in range(first_input, 2**inputs):
            register = state >> inputs | value << (64 - inputs)
            ones = sum((register & mask).bit_count() & 1 for mask in period[phase].masks)
            heapq.heappush(queue, (weight + ones, register & state_mask, (phase + 1) % len(period)))

    for phase in range(len(period)):
        extend(0, 0, phase, 1)
    seen: set[tuple[int, int]] = set()
    while True:
        weight, state, phase = heapq.heappop(queue)
        if state == 0 or len(seen) << inputs > MOST_BRANCHES:
            return FreeDistance(weight, state == 0)
        if (state, phase) not in seen:
            seen.add((state, phase))
            extend(weight, state, phase, 0)


def distance_profile(generators: Generators, puncture: str | None) -> list[int]:
    """Return the column distances d_0 to d_m; fewer, if the search outgrows MOST_PATHS.

    >>> distance_profile(Generators.parse("7,5"), None)
    [2, 3, 3]
    """
    period = generators.period(puncture)
    profiles = []
    for phase in range(len(period)):
        sections = [period[(phase + depth) % len(period)] for depth in range(generators.memory + 1)]
        profiles.append(_column_distances(sections, MOST_PATHS // len(period) >> generators.inputs))
    return [min(column) for column in zip(*profiles, strict=False)]


def _column_distances(sections: list[Section], room: int) -> list[int]:
    registers, weights = np.zeros(1, np.uint64), np.zeros(1, np.int16)
    dropped = 2**15 - 1  # This is the least weight of a path that had no room. Distances up to it are exact.
    distances = []
    for depth, section in enumerate(sections):
        values: Array = np.arange(depth == 0, 2**section.inputs, dtype=np.uint64) << np.uint64(64 - section.inputs)
        registers = (registers[:, None] >> np.uint64(section.inputs) | values).ravel()
        weights = np.repeat(weights, len(values))
        for mask in section.masks:
            weights += np.bitwise_count(registers & np.uint64(mask)) & 1
        if not len(weights) or weights.min() > dropped:
            break
        distances.append(int(weights.min()))
        if len(weights) > room:
            dropped = min(dropped, int(np.partition(weights, room)[room]))
        registers, weights = registers[weights < dropped], weights[weights < dropped]
    return distances


def catastrophe_warning(code: BaseCode) -> str | None:
    if (
        not isinstance(code, ConvolutionalCode)
        or code.generators is None
        or not is_catastrophic(code.generators, code.puncture)
    ):
        return None
    punctured = f" punctured by {code.puncture}" if code.puncture else ""
    return f"warning: code {code.name}{punctured} is catastrophic: a few channel errors can cause endless bit errors"


def is_catastrophic(generators: Generators, puncture: str | None) -> bool:
    """Say whether the generator matrix's largest minors, over one puncturing period, share a factor besides D^k.

    >>> is_catastrophic(Generators.parse("6,5"), None), is_catastrophic(Generators.parse("7,5"), None)
    (True, False)
    """
    period, inputs = generators.period(puncture), generators.inputs
    rows = inputs * len(period)
    columns = []
    for phase, section in enumerate(period):
        for mask in section.masks:
            column = [0] * rows
            for age in range(64):
                periods_ago, row = divmod((phase + 1) * inputs - 1 - age, rows)
                column[row] |= (mask >> (63 - age) & 1) << -periods_ago
            columns.append(column)
    # Euclid's algorithm on columns makes the matrix triangular; that common factor is the product of the diagonal.
    for row in range(rows):
        while len(nonzero := sorted((c for c in columns if c[row]), key=lambda c: c[row])) > 1:
            for column in nonzero[1:]:
                shift = column[row].bit_length() - nonzero[0][row].bit_length()
                column[:] = [entry ^ pivot << shift for entry, pivot in zip(column, nonzero[0], strict=True)]
        if not nonzero or nonzero[0][row].bit_count() > 1:
            return True
        columns = [column for column in columns if not column[row]]
    return False
