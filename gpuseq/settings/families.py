"""Names that stand for many codes: `all:OUTPUTS,MEMORY`, and ranges such as `random:0..31` or `marker:001/4..12`."""

import itertools
import math
import re
from functools import reduce
from typing import Any

from gpuseq.codes.generators import binary_reading
from gpuseq.model import limits
from gpuseq.support import values


def codes(value: Any) -> list[Any]:
    """Split a list of codes, and write out the families among them.

    >>> codes("CC1,twoway:4..6"), codes("all:2,1")
    (['CC1', 'twoway:4', 'twoway:5', 'twoway:6'], ['1,2', '1,3', '2,3'])
    """
    found = []
    for given in values.codes(value):
        name = given.strip().lower() if isinstance(given, str) else ""
        if name.startswith("all:"):
            found += _every_generator_set(name)
        elif name.startswith(("random", "twoway", "marker")) and ".." in name:
            found += _numbered(name)
        else:
            found.append(given)
        _check_size("the list of codes", len(found))
    return found


def _check_size(family: str, size: int) -> None:
    if size > limits.GRID_POINTS:
        count = f"{size:,}" if size < 10**12 else f"over 1e{len(str(size)) - 1}"
        raise ValueError(f"{family} is too large: it has {count} codes, and the limit is {limits.GRID_POINTS:,}")


def _numbered(name: str) -> list[str]:
    parts = re.fullmatch(r"([^.]*[:/])\s*([0-9]{1,20})\s*\.\.\s*([0-9]{1,20})", name)
    if not parts or (first := int(parts[2])) > (last := int(parts[3])):
        raise ValueError(f"{name!r} is no range of codes: write the lower number first, as in random:0..31")
    _check_size(name, last - first + 1)
    return [f"{parts[1]}{number}" for number in range(first, last + 1)]


def _every_generator_set(name: str) -> list[str]:
    """List the sets of generators, in rising order, that have no common factor and a longest one of this memory.

    A common factor would make the encoder catastrophic, or only delay it.
    """
    if not (sizes := re.fullmatch(r"all:\s*([0-9]{1,9})\s*,\s*([0-9]{1,9})", name)):
        raise ValueError(f"{name!r} is no family: write all:OUTPUTS,MEMORY, such as all:2,4 for rate 1/2 and memory 4")
    outputs, memory = int(sizes[1]), int(sizes[2])
    if not 2 <= outputs <= limits.SECTION_OUTPUTS:
        raise ValueError(f"{name} needs from 2 to {limits.SECTION_OUTPUTS} outputs")
    if memory >= limits.REGISTER_BITS:
        raise ValueError(f"{name} is too large: its memory does not fit the register of {limits.REGISTER_BITS} bits")

    def sets_up_to(degree: int) -> int:
        return math.comb((1 << degree + 1) + outputs - 2, outputs) if degree >= 0 else 0

    # By Möbius inversion over the polynomials, S(m) − 2·S(m − 1) of the S(m) sets up to degree m have no common factor.
    _check_size(name, sets_up_to(memory) - 3 * sets_up_to(memory - 1) + 2 * sets_up_to(memory - 2))
    every = itertools.combinations_with_replacement(range(1, 2 << memory), outputs)
    chosen = (taps for taps in every if taps[-1] >> memory and reduce(_common_factor, taps) == 1)
    names = (",".join(f"{generator:o}" for generator in taps) for taps in chosen)
    return [re.sub(r"\d+", r"0o\g<0>", octal) if binary_reading(octal) else octal for octal in names]


def _common_factor(first: int, second: int) -> int:
    """Return the greatest common divisor of two polynomials over GF(2), by Euclid's algorithm."""
    while first:
        while (shift := second.bit_length() - first.bit_length()) >= 0:
            second ^= first << shift
        first, second = second, first
    return second
