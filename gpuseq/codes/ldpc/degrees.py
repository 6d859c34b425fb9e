"""The degree distribution of a constructed LDPC code: the share of its symbols with each number of checks."""

import math
import re
from collections.abc import Mapping
from typing import Any

from gpuseq.errors import InputError, check_range
from gpuseq.support.values import joined, named, number, whole

USUAL_DEGREE, MOST_CHECKS = 3, 100
ROUNDING = 2e-3  # Published shares have three or four digits, so their sum may miss 1 by this much.
Degrees = tuple[tuple[int, float], ...]
"""Each degree with its share, in rising order."""


def parse_degrees(given: Any) -> Degrees | None:
    """Read shares such as `2:0.7,3:0.3`, or a dict of them. Return None if they give the usual matrix.

    >>> parse_degrees("3: 30%, 2: 0.7"), parse_degrees({3: 1})
    (((2, 0.7), (3, 0.3)), None)
    """
    text = ",".join(f"{key}:{share}" for key, share in given.items()) if isinstance(given, Mapping) else joined(given)
    shares: dict[int, float] = {}
    for part in re.split(r"[,;\s]+", re.sub(r"\s*:\s*", ":", text.strip(" ,;"))):
        if part.count(":") != 1:
            raise InputError(f"degrees {text!r} must be numbers of checks, each with its share, such as 2:0.7,3:0.3")
        degree, share = whole("a degree", part.split(":")[0]), named("a share of degrees", number, part.split(":")[1])
        check_range("a degree", degree, 1, MOST_CHECKS)
        check_range(f"the share of degree {degree}", share, 0, 1)
        if degree in shares:
            raise InputError(f"degrees {text!r} has the degree {degree} twice")
        shares[degree] = share
    if abs((total := math.fsum(shares.values())) - 1) > ROUNDING:
        raise InputError(f"the shares of degrees {text!r} add up to {total:g}, but must add up to 1")
    degrees = tuple(sorted((degree, share) for degree, share in shares.items() if share))
    return None if [degree for degree, _ in degrees] == [USUAL_DEGREE] else degrees


def degrees_text(degrees: Degrees) -> str:
    return ",".join(f"{degree}:{share!r}" for degree, share in degrees)


def symbol_degrees(degrees: Degrees, symbols: int) -> list[int]:
    """Return the degree of each symbol, in rising order.

    >>> symbol_degrees(((2, 0.7), (3, 0.3)), 6)
    [2, 2, 2, 2, 3, 3]
    """
    found: list[int] = []
    for count, (degree, _) in enumerate(degrees, 1):
        share = math.fsum(share for _, share in degrees[:count]) / math.fsum(share for _, share in degrees)
        found += [degree] * (round(share * symbols) - len(found))
    return found
