"""Merging the two mates of a read pair into the molecule that they were read from.

The second mate is reverse-complemented and slid along the first. A shift is scored by its best stretch of agreement,
so that an indel or a bad tail in one mate does not hide the overlap. Where the mates run past each other's starts they
have read through into the adapters, and those letters are dropped.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from rapidfuzz.distance.Levenshtein import distance as edit_distance

from gpuseq.files.letters import reverse_complement, turned_text
from gpuseq.lab.reads.counts import ReadCounts
from gpuseq.lab.reads.formats.sequences import NO_LETTERS, Record
from gpuseq.lab.reads.trimming.flanks import ALONE_BITS, LEAD, Layout
from gpuseq.lab.reads.trimming.primers import Primers
from gpuseq.model.code import UNKNOWN
from gpuseq.support.arrays import Array
from gpuseq.support.jit import inline, kernel
from gpuseq.support.notes import tell_once

MATCH_BITS, MISMATCH_BITS = 2, 5
POOR_QUALITY = ord("!") + 12  # A letter whose mark is below this is so often wrong that a mismatch says little.
LEAST_BITS = 28  # An overlap is believed from 14 letters on, which chance gives in one pair of 10,000.
LEAST_BITS_IF_EXPECTED, NEAR_EXPECTED = 12, 4  # 6 letters do if the molecule's length is then within 4 of the expected.
SURE_BITS = 60  # The search ends at the first overlap with this much evidence.


class Mate(NamedTuple):
    letters: Array
    qualities: Array
    """uint8, higher for a surer letter."""


def mate_of(letters: Array, marks: str | None) -> Mate:
    """Pair a read's letters with its quality marks. Without marks, a letter is the surer the earlier it was read."""
    if marks is None or len(marks) != len(letters):
        data = np.linspace(255, POOR_QUALITY, len(letters)).astype(np.uint8).tobytes()
    else:
        data = marks.encode("latin-1", "replace")
    return Mate(letters, np.frombuffer(data, np.uint8))


def merged(first: Mate, second: Mate, expected: int) -> Array | None:
    """Return the molecule, in the first mate's direction, or None if the mates do not overlap.

    `expected` is the molecule's likely length, or 0. Shifts near it are tried first, and need less evidence.
    """
    molecule = np.empty(len(first.letters) + len(second.letters), np.uint8)
    size = _merge(first, second, expected, molecule)
    return np.frombuffer(molecule[:size].tobytes(), np.uint8) if size else None


def agreement(first: Array, second: Array, expected: int) -> int:
    """Return the letters in which two reads overlap as mates, less three for each edit, or 0 if they do not."""
    molecule = merged(mate_of(first, None), mate_of(second, None), expected)
    size = 0 if molecule is None else len(molecule)
    one, other = first[max(size - len(second), 0) : size], second[max(size - len(first), 0) : size]
    return max(len(one) - 3 * int(edit_distance(one.tobytes(), reverse_complement(other).tobytes())), 0)


class Joiner:
    """Joins the mates in the files called `name`, whose strands have `length` letters between their primers."""

    def __init__(self, name: str, length: int | None, primers: Primers | None, counts: ReadCounts) -> None:
        front, back = primers or ("", "")
        self._name, self._length, self._counts = name, length, counts
        self._mate_starts = [Layout(primer, "") for primer in (front, back, turned_text(back)) if primer]
        self.molecule = length and length + len(front + back)
        """The letters of a strand with its primers, if that is known."""
        self.gap_letters = 0
        """The unknown letters between mates, in all."""

    def molecules(self, pairs: Iterable[tuple[Record, Record | None]]) -> Iterator[Record]:
        """Yield each pair as one record if it can be joined, and otherwise as two."""
        for first, second in pairs:
            if second is None or first.symbols is None or second.symbols is None:
                yield first
                continue
            mates = mate_of(first.symbols, first.qualities), mate_of(second.symbols, second.qualities)
            molecule = merged(*mates, self.molecule or 0)
            if molecule is None:
                molecule = self._across_gap(first.symbols, second.symbols)
            else:
                self._counts.pairs_merged += 1
                self._counts.adapters_cut += len(molecule) < max(len(first.symbols), len(second.symbols))
            if molecule is not None:
                yield Record(first.line, first.name, molecule, "dna", reads=2)
                continue
            for mate in (first.symbols, reverse_complement(second.symbols)):
                is_fragment = self._length is not None and self._letters_of_strand(mate) < self._length
                self._counts.fragments += is_fragment
                yield Record(first.line, first.name, NO_LETTERS if is_fragment else mate, "dna")

    def _across_gap(self, first: Array, second: Array) -> Array | None:
        """Join mates that do not overlap, with as many unknown letters between them as the strand's length leaves."""
        if not self._length:
            tell_once(f"warning: {self._name}: mates that do not overlap stay apart, unless --length is given")
            return None
        gap = self._length - self._letters_of_strand(first) - self._letters_of_strand(second)
        # A longer overlap would have been found, and mates that show less than half of a strand are only fragments.
        if not -LEAST_BITS // MATCH_BITS <= gap <= self._length // 2:
            return None
        self._counts.pairs_with_gap += gap > 0
        self._counts.pairs_merged += gap <= 0
        self.gap_letters += max(gap, 0)
        rest = reverse_complement(second)[max(-gap, 0) :]
        return np.frombuffer(first.tobytes() + bytes([UNKNOWN]) * gap + rest.tobytes(), np.uint8)

    def _letters_of_strand(self, mate: Array) -> int:
        """Count the letters of a mate that follow its primer; all of them, if it has none."""
        starts = (layout.evidence(mate[: len(layout.before) + LEAD])[0] for layout in self._mate_starts)
        bits = max(starts, key=np.max, default=np.zeros(1))
        return len(mate) - int(bits.argmax() if bits.max() > ALONE_BITS / 2 else 0)


@inline
def _complement(letter: int) -> int:
    return 3 - letter if letter < UNKNOWN else UNKNOWN


@inline
def _gain(first: Mate, second: Mate, size: int, place: int) -> int:
    """Return the bits that one place of a molecule of `size` letters adds to the evidence for the overlap."""
    one, other = first.letters[place], second.letters[size - 1 - place]
    if one + other == 3:
        return MATCH_BITS
    poor = min(first.qualities[place], second.qualities[size - 1 - place]) < POOR_QUALITY
    return 0 if max(one, other) >= UNKNOWN else -1 if poor else -MISMATCH_BITS


@inline
def _agreement(first: Mate, second: Mate, size: int) -> tuple[int, int, int]:
    """Score a molecule of `size` letters: return its best stretch's bits and middle, and the whole overlap's bits."""
    best = middle = running = total = 0
    start = max(size - len(second.letters), 0)
    for place in range(start, min(len(first.letters), size)):
        gain = _gain(first, second, size, place)
        total, running = total + gain, running + gain
        if running <= 0:
            running, start = 0, place + 1
        elif running > best:
            best, middle = running, (start + place) // 2
    return best, middle, total


@inline
def _best_overlap(first: Mate, second: Mate, expected: int) -> tuple[int, int]:
    """Return the molecule's length, or 0 if there is no overlap, and a place at which the mates agree."""
    centre, longest = expected if expected else len(first.letters), len(first.letters) + len(second.letters)
    best = size = splice = 0
    for step in range(2 * max(centre, longest)):
        distance = (step + 1) // 2
        trial = centre + distance if step & 1 else centre - distance
        if 0 < trial < longest:
            bits, middle, total = _agreement(first, second, trial)
            as_expected = expected > 0 and distance <= NEAR_EXPECTED and total >= LEAST_BITS_IF_EXPECTED
            # A short stretch in a long overlap that otherwise disagrees is a repeat, such as a primer at both ends.
            if bits > best and (as_expected or bits >= SURE_BITS or (bits >= LEAST_BITS and total > -bits)):
                best, size, splice = bits, trial, middle
                if bits >= SURE_BITS:
                    break
    return size, splice


@kernel
def _merge(first: Mate, second: Mate, expected: int, molecule: Array) -> int:
    """Write the molecule and return its length, or 0 if no overlap is found."""
    size, splice = _best_overlap(first, second, expected)
    if not size:
        return 0
    for place in range(size):
        molecule[place] = first.letters[place] if place <= splice else _complement(second.letters[size - 1 - place])
    # From the splice outwards the better quality wins, as far as the mates stay in step: an indel ends that.
    for direction in (-1, 1):
        running = peak = 0
        place = reach = splice
        while max(size - len(second.letters), 0) <= place < min(len(first.letters), size):
            running += _gain(first, second, size, place)
            if running >= peak:
                peak, reach = running, place
            place += direction
        if running >= peak - MISMATCH_BITS:  # The mates stay in step to the end, but for one letter.
            reach = place - direction
        for place in range(splice, reach + direction, direction):
            one, other = first.letters[place], _complement(second.letters[size - 1 - place])
            lead = np.int64(second.qualities[size - 1 - place]) - np.int64(first.qualities[place])
            if one >= UNKNOWN or other >= UNKNOWN:
                molecule[place] = min(one, other)
            elif lead:
                molecule[place] = other if lead > 0 else one
    return size
