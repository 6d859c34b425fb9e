"""The one representation of every code: a list of sections over one register.

The register holds the last 64 message bits, the newest in bit 63. A section shifts its inputs in from the top, then
sends the parity of the register under each of its masks.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache, reduce
from typing import NamedTuple

from gpuseq.errors import InputError
from gpuseq.model import limits

WORD = 2**limits.REGISTER_BITS - 1


class Section(NamedTuple):
    inputs: int
    """Message bits shifted in."""
    masks: tuple[int, ...]
    """One for each bit sent. A DNA letter is two of them, the low bit first."""
    fano_bias: int
    """The b that Fano's metric subtracts: `inputs`, except that the paper subtracts it in terminating blocks too."""


def reach(masks: Iterable[int]) -> int:
    """Return how many of the newest register bits the masks need.

    >>> reach([0b101 << 61, 0b11 << 62])
    3
    """
    taps = reduce(int.__or__, masks, 0)
    return limits.REGISTER_BITS + 1 - (taps & -taps).bit_length() if taps else 0


def join(first: Section, second: Section) -> Section:
    """Return the section that does the work of two in a row."""
    if reach(first.masks) + second.inputs > limits.REGISTER_BITS:
        raise InputError("the merged blocks need a register of more than 64 bits: merge fewer, or use less memory")
    masks = tuple(mask >> second.inputs for mask in first.masks) + second.masks
    return Section(first.inputs + second.inputs, masks, first.fano_bias + second.fano_bias)


def merged(sections: Sequence[Section], count: int) -> list[Section]:
    """Join each `count` sections in a row into one; the last group may be shorter."""
    return [reduce(join, sections[start : start + count]) for start in range(0, len(sections), count)]


def whole_letters(sections: Iterable[Section]) -> list[Section]:
    """Join sections until each sends an even number of bits. A last odd bit is padded with a zero."""
    done: list[Section] = []
    for section in sections:
        if done and len(done[-1].masks) % 2:
            section = join(done.pop(), section)
        done.append(section)
    if len(done[-1].masks) % 2:
        done[-1] = done[-1]._replace(masks=(*done[-1].masks, 0))
    return done


@lru_cache(maxsize=64)
def state_bits(sections: tuple[Section, ...]) -> tuple[int, ...]:
    """Count, for each depth from 0 to len(sections), the message bits so far that later sections still read."""
    needed = [0]
    for section in reversed(sections):
        needed.append(max(reach(section.masks), needed[-1], section.inputs) - section.inputs)
    needed.reverse()
    sent = 0
    for depth, section in enumerate(sections):
        needed[depth] = min(needed[depth], sent)
        sent += section.inputs
    return tuple(needed)


def trellis_state_bits(sections: tuple[Section, ...]) -> list[int]:
    """Return a state's size at each depth.

    It always holds the latest input, so a path of states spells the message.
    """
    latest = [0, *(section.inputs for section in sections)]
    return [max(pair) for pair in zip(state_bits(sections), latest, strict=True)]


@lru_cache(maxsize=64)
def leaving_bits(sections: tuple[Section, ...]) -> tuple[int, ...]:
    """Count, for each section, the message bits that no later one reads. They are its inputs when read backwards."""
    states = state_bits(sections)
    return tuple(states[depth] + section.inputs - states[depth + 1] for depth, section in enumerate(sections))
