"""Time-varying codes of any rate, with one symbol a section.

`random` has a memory of 64 bits. In `twoway` each message bit touches a fixed *span* of symbols after its first, so
that the code is a tree from either end.
"""

import hashlib
import itertools

from gpuseq.errors import InputError
from gpuseq.model import limits
from gpuseq.model.sections import Section

TWOWAY_STATE_BITS = 44  # By default, a `twoway` code's state has at most this many bits.
MOST_CLOSING_BITS = 48  # With more, the last message bits would leave the register before the end.


def default_closing(bits: int, length: int, symbol_bits: int) -> int:
    """Return how many sections at the end take no input.

    They are all that protects the last bits, but the rest of the message needs redundancy too. The shares
    here and in `default_span` are part of what a code's name means, so they must never change.

    >>> [default_closing(bits, 110, 2) for bits in (200, 165, 110)]
    [6, 8, 11]
    """
    spare = max(length * symbol_bits - bits, 0)
    return round(min(0.6 * spare, 10 + spare / 9, MOST_CLOSING_BITS) / symbol_bits)


def random_sections(seed: int, bits: int, length: int, closing: int, symbol_bits: int) -> list[Section]:
    """Spread the message bits evenly over all but the `closing` last sections. The masks must never change."""
    opening = length - closing
    sections = []
    for depth in range(length):
        inputs = -(-bits * (depth + 1) // opening) + (-bits * depth // opening) if depth < opening else 0
        attempt = 0
        while not _separates(masks := _draw(seed, depth, attempt, symbol_bits), inputs):
            attempt += 1
        sections.append(Section(inputs, masks, inputs))
    return sections


def default_span(bits: int, length: int, symbol_bits: int) -> int:
    """Return the span of a `twoway` code. A longer one makes wrong meetings rarer, and costs rate.

    >>> default_span(3552, 4995, 1), default_span(200, 150, 2), default_span(200, 110, 2)
    (61, 18, 6)
    """
    spare = max(length * symbol_bits - bits, 0)
    state = min(0.6 * spare, 12 + 0.15 * spare, TWOWAY_STATE_BITS)
    return round(length * state / (bits + state))


def twoway_sections(seed: int, bits: int, length: int, span: int, symbol_bits: int) -> list[Section]:
    """Let message bit k enter at symbol ⌊k·(length − span)/bits⌋. The masks must never change."""
    entered = [min(-(-bits * symbol // (length - span)), bits) for symbol in range(length + 1)]
    left, sections = [0] * span + entered, []
    for depth in range(length):
        inputs, leaving = entered[depth + 1] - entered[depth], left[depth + 1] - left[depth]
        if (unused := 64 - entered[depth + 1] + left[depth]) < 64 - limits.TOUCHING_BITS:
            raise InputError(
                f"with a span of {span}, over {limits.TOUCHING_BITS} message bits touch one symbol: lower --closing"
            )
        for attempt in itertools.count():
            masks = tuple(mask >> unused << unused for mask in _draw(f"twoway {seed}", depth, attempt, symbol_bits))
            oldest_on_top = tuple(mask << 64 - unused - leaving for mask in masks)
            if _separates(masks, inputs) and _separates(oldest_on_top, leaving):
                break
        sections.append(Section(inputs, masks, inputs))
    return sections


def _draw(seed: int | str, depth: int, attempt: int, count: int) -> tuple[int, ...]:
    """Return `count` masks of 64 random bits, which depend on the arguments alone."""
    digest = hashlib.sha256(f"gpuseq masks {seed} {depth} {attempt}".encode()).digest()
    return tuple(int.from_bytes(digest[8 * index : 8 * index + 8], "little") for index in range(count))


def _separates(masks: tuple[int, ...], inputs: int) -> bool:
    """Say whether different inputs give different symbols."""
    return all(any((mask >> (64 - inputs) & value).bit_count() % 2 for mask in masks) for value in range(1, 2**inputs))
