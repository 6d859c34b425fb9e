"""Time-varying codes of any rate, with a 64-bit memory and one symbol a section."""

import hashlib

from gpuseq.model.sections import Section

MOST_CLOSING_BITS = 48  # the last message bits must stay in the register until the end


def default_closing(bits: int, length: int, symbol_bits: int) -> int:
    """Return how many sections at the end take no input.

    They are all that protects the last bits, but the rest of the message needs redundancy too.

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


def _draw(seed: int, depth: int, attempt: int, count: int) -> tuple[int, ...]:
    digest = hashlib.sha256(f"gpuseq masks {seed} {depth} {attempt}".encode()).digest()
    return tuple(int.from_bytes(digest[8 * index : 8 * index + 8], "little") for index in range(count))


def _separates(masks: tuple[int, ...], inputs: int) -> bool:
    """Say whether different inputs give different symbols."""
    return all(any((mask >> (64 - inputs) & value).bit_count() % 2 for mask in masks) for value in range(1, 2**inputs))
