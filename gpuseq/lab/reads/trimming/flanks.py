"""Finding strands in a read by what flanks them: primers, adapters, or the ends of the read.

The search is Myers' bit-parallel edit distance (J. ACM 46, 1999). edlib has the same algorithm, but reports only the
best matches, whereas a read with several strands needs all of them.
"""

from typing import NamedTuple

import numpy as np

from gpuseq.files.letters import IUPAC, reverse_complement, turned_text
from gpuseq.support.arrays import Array
from gpuseq.support.jit import inline, kernel

LONGEST_FLANK = 32  # Only this many letters next to the strand are matched.
# A match is scored in bits of evidence against random letters. Each letter earns up to 2.
EDIT_BITS = 6  # An edit costs this much.
LEAST_BITS = 6.0  # A flank needs this much if its partner stands about a strand's length away.
ALONE_BITS = 26.0  # A flank needs this much without a partner.
PAIR_BITS = 20.0  # Two primers need this much together.
FAR_BITS = 14.0  # Two flanks at an unusual distance need this much each, and one of them PAIR_BITS.
MISFIT_BITS = 2.5  # Each doubling of the error in a strand's length costs this much.
BROKEN_BITS = 8.0  # A primer loses this much if it lacks its outer part although the read goes on.
LEAD = 40  # Up to this many letters of adapter may come before a primer at a read's end.
SHORTEST_PIECE = 5  # A broken primer must have kept this many letters.
LENGTH_SHARE = 4  # A strand's length may be off by a quarter.
SHORTEST_STRAND = 20


def _flank(inwards: str) -> tuple[Array, int, float]:
    """Return for each letter a mask of the places that allow it, the number of places, and a perfect match's bits."""
    codes = inwards[-LONGEST_FLANK:]
    masks = [sum((letter in IUPAC[code]) << place for place, code in enumerate(codes)) for letter in "ACGT"]
    unknown = sum((code == "N") << place for place, code in enumerate(codes))
    bits = sum(2 - np.log2(len(IUPAC[code])) for code in codes)
    return np.array([*masks, unknown], np.int64), len(codes), float(bits)


class Span(NamedTuple):
    """The place of a strand in a read."""

    bits: float
    start: int
    end: int
    both_flanks: bool

    def overlaps(self, other: "Span") -> bool:
        return self.start < other.end and other.start < self.end


class Layout:
    """What stands before and after a strand. An empty flank means that the read starts or ends with the strand.

    The `inner` letters of each flank find the strand. More of them are compared to tell which way it runs.
    """

    def __init__(self, before: str, after: str, inner: int = LONGEST_FLANK) -> None:
        self.before, self.after, self._whole = before, after, (*_flank(before), *_flank(after[::-1]))
        ways = (before, after), (turned_text(after), turned_text(before))
        self._ways = [(*_flank(front[-inner:]), *_flank(back[:inner][::-1])) for front, back in ways]

    def evidence(self, read: Array) -> Array:
        """Return float64 [side, place]: the bits for a strand to start, and to end, before each letter of the read."""
        _evidence(read, *self._whole, bits := np.empty((2, len(read) + 1)))
        return bits

    def is_reversed(self, read: Array) -> bool:
        """Say whether the flanks fit a read's reverse complement better than the read, by more than two edits."""
        forward, backward = (self.evidence(way).max(axis=1).sum() for way in (read, reverse_complement(read)))
        return bool(backward > forward + 2 * EDIT_BITS)

    def spans(self, read: Array, length: int, any_length: bool) -> list[Span]:
        """Return the places, in either direction, where a strand may lie. They may overlap each other.

        It has about `length` letters. With `any_length` that is only its usual length, or 0 if none is known.
        """
        bits, found, rows = np.empty((2, len(read) + 1)), np.empty((len(read) // 4 + 8, 4)), []
        for flanks in self._ways:
            _evidence(read, *flanks, bits)
            rows += found[: _pair_flanks(bits, length, any_length, found)].tolist()
        return [Span(score, int(start), int(end), bool(both)) for score, start, end, both in rows]


class PrimerEnd:
    """A primer that is expected near the start of a read. It is spelled from its outer end inwards."""

    def __init__(self, inwards: str) -> None:
        (self._masks, self.size, bits), self._reach = _flank(inwards), len(inwards) + LEAD
        self.letter_bits = 0.95 * bits / max(self.size, 1)  # The discount allows for the errors of the read.

    def raise_evidence(self, read: Array, bits: Array) -> None:
        """Raise bits[n] to the evidence that the primer, or an inner part of it, ends after n letters of the read."""
        start, trial = read[: self._reach if self.size else 0].copy(), np.empty(self._reach + 1)
        _match_pieces(start, self._masks, self.size, self.letter_bits * self.size, trial, bits)


@inline
def _scan(read: Array, masks: Array, size: int, perfect: float, backwards: bool, bits: Array, skipped: int) -> None:
    """Set bits[place] to the evidence that a flank, without `skipped` outer letters, has its inner end at that place.

    The flank may begin before the read does. Only its letters within the read count then.
    """
    bits[:] = -np.inf
    if size == 0:
        bits[len(read) if backwards else 0] = LEAST_BITS
        return
    letter_bits, size = perfect / size, size - skipped
    plus = minus = edits = 0
    for step in range(len(read)):
        equal = masks[read[len(read) - 1 - step if backwards else step]] >> skipped
        vertical, horizontal = equal | minus, (((equal & plus) + plus) ^ plus) | equal
        rises, falls = minus | ~(horizontal | plus), plus & horizontal
        edits += (rises >> (size - 1) & 1) - (falls >> (size - 1) & 1)
        plus, minus = (falls << 1) | ~(vertical | (rises << 1)), (rises << 1) & vertical
        bits[len(read) - 1 - step if backwards else step + 1] = letter_bits * min(step + 1, size) - EDIT_BITS * edits


@kernel
def _evidence(
    read: Array, before: Array, before_size: int, before_bits: float, after: Array, after_size: int, after_bits: float,
    bits: Array,
) -> None:  # fmt: skip
    _scan(read, before, before_size, before_bits, False, bits[0], 0)
    _scan(read, after, after_size, after_bits, True, bits[1], 0)


@kernel
def _match_pieces(read: Array, masks: Array, size: int, perfect: float, trial: Array, bits: Array) -> None:
    for skipped in range(max(size - SHORTEST_PIECE, 0) + 1):
        _scan(read, masks, size, perfect, False, trial, skipped)
        for place in range(1, len(read) + 1):
            bits[place] = max(bits[place], trial[place] - BROKEN_BITS * (skipped > 0), -BROKEN_BITS)


@kernel
def _pair_flanks(bits: Array, length: int, any_length: bool, found: Array) -> int:
    """Fill rows of `found` with the fields of a Span, and return their number."""
    count, last, slack = 0, bits.shape[1] - 1, length // LENGTH_SHARE
    for side in range(2):
        direction = 1 - 2 * side
        for place in range(last + 1):
            own, room = bits[side, place], place if side else last - place
            is_peak = own >= max(LEAST_BITS, bits[side, max(place - 1, 0)], bits[side, min(place + 1, last)])
            if count == len(found) or not is_peak:
                continue
            best, partner, fragment = -np.inf, -1, False
            for size in range(1, (room if any_length else min(length + slack, room)) + 1):
                other = bits[1 - side, place + direction * size]
                if any_length and size > SHORTEST_STRAND and bits[side, place + direction * size] >= ALONE_BITS:
                    break  # Another strand begins here.
                fragment |= size < length - slack and other >= ALONE_BITS
                is_near = abs(size - length) <= slack and (own + other >= ALONE_BITS or not any_length)
                is_sure = size >= SHORTEST_STRAND and other >= PAIR_BITS and (own >= FAR_BITS or room == last)
                if other >= LEAST_BITS and (is_near or (any_length and is_sure)):
                    score = other - MISFIT_BITS * np.log2(1.0 + abs(size - length))
                    if score > best:
                        best, partner = score, place + direction * size
            both = partner >= 0
            if not both:  # The other flank is damaged or missing, so the strand's length must stand in for it.
                best, partner = 0.0, place + direction * min(length, room)
                may_be_longer = any_length and (length == 0 or room > length + SHORTEST_STRAND + 4)
                if own < ALONE_BITS or fragment or room < length - slack or may_be_longer:
                    continue
            found[count, 0], found[count, 3] = own + best, both
            found[count, 1], found[count, 2] = min(place, partner), max(place, partner)
            count += 1
    return count
