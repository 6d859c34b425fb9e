"""Finding strands in a read by what flanks them: primers, adapters, or the ends of the read.

The search is Myers' bit-parallel edit distance (J. ACM 46, 1999). edlib has the same algorithm, but reports only the
best matches, whereas a read with several strands needs all of them.
"""

from typing import NamedTuple

import numpy as np

from gpuseq.files.letters import IUPAC
from gpuseq.support.arrays import Array
from gpuseq.support.jit import inline, kernel

LONGEST_FLANK = 32  # Only this many letters next to the strand are matched.
# A match is scored in bits of evidence against random letters. Each letter earns up to 2.
EDIT_BITS = 6  # An edit costs this much.
LEAST_BITS = 6.0  # A flank needs this much if its partner stands about a strand's length away.
ALONE_BITS = 26.0  # A flank needs this much without a partner.
PAIR_BITS = 20.0  # Two primers need this much together.
MISFIT_BITS = 2.5  # Each doubling of the error in a strand's length costs this much.
BROKEN_BITS = 8.0  # A primer loses this much if it lacks its outer part although the read goes on.
LEAD = 40  # Up to this many letters of adapter may come before a primer at a read's end.
SHORTEST_PIECE = 5  # A broken primer must have kept this many letters.
LENGTH_SHARE = 4  # A strand's length may be off by a quarter.


class Flank(NamedTuple):
    masks: Array
    """int64 [letter]: a bit for each place that allows the letter, from the outer end inwards."""
    size: int
    """0 stands for the end of the read."""
    bits: float
    """The evidence of a perfect match."""


def _flank(inwards: str) -> Flank:
    codes = inwards[-LONGEST_FLANK:]
    masks = [sum((letter in IUPAC[code]) << place for place, code in enumerate(codes)) for letter in "ACGT"]
    unknown = sum((code == "N") << place for place, code in enumerate(codes))
    bits = sum(2 - np.log2(len(IUPAC[code])) for code in codes)
    return Flank(np.array([*masks, unknown], np.int64), len(codes), float(bits))


class Span(NamedTuple):
    """The place of a strand in a read."""

    bits: float
    start: int
    end: int
    both_flanks: bool

    def overlaps(self, other: "Span") -> bool:
        return self.start < other.end and other.start < self.end


class Layout:
    """What stands before and after a strand. An empty flank means that the read starts or ends with the strand."""

    def __init__(self, before: str, after: str) -> None:
        self.before, self.after = before, after
        self._flanks = (*_flank(before), *_flank(after[::-1]))

    def evidence(self, read: Array) -> Array:
        """Return float64 [side, place]: the bits for a strand to start, and to end, before each letter of the read."""
        bits = np.empty((2, len(read) + 1))
        _evidence(read, *self._flanks, bits)
        return bits

    def spans(self, read: Array, length: int) -> list[Span]:
        """Return the places where a strand of about `length` letters may lie. They may overlap each other."""
        bits, found = np.empty((2, len(read) + 1)), np.empty((len(read) // 4 + 8, 4))
        _evidence(read, *self._flanks, bits)
        rows = found[: _pair_flanks(bits, length, found)].tolist()
        return [Span(score, int(start), int(end), bool(both)) for score, start, end, both in rows]


class PrimerEnd:
    """A primer that is expected near the start of a read. It is spelled from its outer end inwards."""

    def __init__(self, inwards: str) -> None:
        self._masks, self.size, _ = _flank(inwards)
        self._reach = len(inwards) + LEAD
        self._worth = np.cumsum([0, *(1.9 - np.log2(len(IUPAC[code])) for code in inwards[::-1])])
        """The evidence of a perfect match of so many inner letters."""

    def whole_match(self, read: Array) -> tuple[int, int]:
        """Return the end of the whole primer's best match, and its edits."""
        return _best_match(read[: self._reach].copy(), self._masks, self.size, np.empty(self._reach + 1))

    def raise_evidence(self, read: Array, bits: Array) -> None:
        """Raise bits[n] to the evidence that the primer, or an inner part of it, ends after n letters of the read."""
        if self.size:
            start, trial = read[: self._reach].copy(), np.empty(self._reach + 1)
            _match_pieces(start, self._masks, self.size, self._worth, trial, bits)


@inline
def _scan(read: Array, masks: Array, size: int, perfect: float, backwards: bool, bits: Array, piece: int) -> None:
    """Set bits[place] to the evidence that the flank's inner end lies at that place.

    With a `piece` above 0, only so many inner letters are matched, and those may begin before the read does.
    """
    bits[:] = -np.inf
    if size == 0:
        bits[len(read) if backwards else 0] = LEAST_BITS
        return
    skipped, size = (size - piece, piece) if piece else (0, size)
    plus, minus, edits = (0, 0, 0) if piece else (-1, 0, size)
    for step in range(len(read)):
        equal = masks[read[len(read) - 1 - step if backwards else step]] >> skipped
        vertical, horizontal = equal | minus, (((equal & plus) + plus) ^ plus) | equal
        rises, falls = minus | ~(horizontal | plus), plus & horizontal
        edits += (rises >> (size - 1) & 1) - (falls >> (size - 1) & 1)
        plus, minus = (falls << 1) | ~(vertical | (rises << 1)), (rises << 1) & vertical
        bits[len(read) - 1 - step if backwards else step + 1] = perfect - EDIT_BITS * edits


@kernel
def _evidence(
    read: Array, before: Array, before_size: int, before_bits: float, after: Array, after_size: int, after_bits: float,
    bits: Array,
) -> None:  # fmt: skip
    _scan(read, before, before_size, before_bits, False, bits[0], 0)
    _scan(read, after, after_size, after_bits, True, bits[1], 0)


@kernel
def _best_match(read: Array, masks: Array, size: int, bits: Array) -> tuple[int, int]:
    _scan(read, masks, size, 0.0, False, bits, 0)
    best, end = -1.0 * EDIT_BITS * size, 0
    for place in range(1, len(read) + 1):
        if bits[place] > best:
            best, end = bits[place], place
    return end, int(-best) // EDIT_BITS


@kernel
def _match_pieces(read: Array, masks: Array, size: int, worth: Array, trial: Array, bits: Array) -> None:
    for piece in range(size, min(SHORTEST_PIECE, size) - 1, -1):
        _scan(read, masks, size, 0.0 if piece == size else -BROKEN_BITS, False, trial, piece)
        for place in range(1, len(read) + 1):
            bits[place] = max(bits[place], trial[place] + worth[min(place, piece)], -BROKEN_BITS)


@inline
def _is_peak(bits: Array, place: int) -> bool:
    return bool(bits[place] >= max(LEAST_BITS, bits[max(place - 1, 0)], bits[min(place + 1, len(bits) - 1)]))


@kernel
def _pair_flanks(bits: Array, length: int, found: Array) -> int:
    """Fill rows of `found` with the fields of a Span, and return their number."""
    count, last, slack = 0, bits.shape[1] - 1, length // LENGTH_SHARE
    for side in range(2):
        direction = 1 - 2 * side
        for place in range(last + 1):
            if count == len(found) or not _is_peak(bits[side], place):
                continue
            best, partner, fragment = -np.inf, -1, False
            for size in range(1, min(length + slack, place if side else last - place) + 1):
                other = bits[1 - side, place + direction * size]
                if size < length - slack:
                    fragment |= other >= ALONE_BITS
                elif other >= LEAST_BITS:
                    score = other - MISFIT_BITS * np.log2(1.0 + abs(size - length))
                    if score > best:
                        best, partner = score, place + direction * size
            both = partner >= 0
            if not both:  # The other flank is damaged or missing, so the strand's length must stand in for it.
                best, partner = 0.0, min(max(place + direction * length, 0), last)
                if bits[side, place] < ALONE_BITS or fragment or abs(partner - place) < length - slack:
                    continue
            found[count, 0], found[count, 3] = bits[side, place] + best, both
            found[count, 1], found[count, 2] = min(place, partner), max(place, partner)
            count += 1
    return count
