"""Reads generators and puncturing patterns as books and MATLAB write them. No text is ever evaluated.

A generator is read into an integer whose bit d taps the input of d blocks ago.
"""

import math
import re

from gpuseq.errors import InputError, suggestion
from gpuseq.model import limits

NOTATIONS = ("plain", "lsb", "left")
Rows = tuple[tuple[int, ...], ...]
_DIGIT_BITS = {"0b": 1, "0o": 3, "0x": 4}
_NUMBER = re.compile(r"(0b)([01]+)|(0x)([0-9a-f]+)|(0o)?([0-7]+)")
_POLY2TRELLIS = re.compile(r"(?:\w+\s*=\s*)?poly2trellis\s*\(\s*(\d+|\[[\d\s,]+\])\s*,(.*)\)\s*;?", re.DOTALL)
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻−–⊕", "0123456789---+")


def mirror(value: int, width: int) -> int:
    """Reverse the order of so many bits."""
    return int(f"{value:0{width}b}"[::-1], 2)


def read_generators(text: str) -> Rows:
    """Read a generator matrix in any notation.

    >>> {read_generators(text) for text in ("7,5", "0b111 0b101", "[1+D+D^2, 1+D^2]", "poly2trellis(3,[7 5])")}
    {((7, 5),)}
    """
    _refuse_unsupported(text)
    spelt = text.strip().lower().translate(_SUPERSCRIPTS)
    if call := _POLY2TRELLIS.fullmatch(spelt):
        return _poly2trellis(call[1], call[2], text)
    notation, _, matrix = spelt.rpartition(":")
    notation = notation.strip() or "plain"
    if notation not in NOTATIONS:
        raise InputError(f"unknown notation in code {text!r}: {suggestion(notation, [*NOTATIONS, 'random', 'twoway'])}")
    if _has_polynomials(matrix):
        return _polynomials(matrix, text)
    numbers = _numbers(matrix, text)
    if notation == "plain" and all(value % 2 == 0 for row in numbers for value, _ in row):
        raise InputError(
            f"every generator of code {text!r} is even, so it looks left-justified: type 'left:{matrix.strip()}'"
        )
    if notation == "lsb":
        return tuple(tuple(value for value, _ in row) for row in numbers)
    if notation == "left":
        return tuple(tuple(mirror(value, width) for value, width in row) for row in numbers)
    return tuple(tuple(mirror(value, max(row)[0].bit_length()) for value, _ in row) for row in numbers)


def as_binary(text: str) -> str | None:
    """Return the code with `0b` before each generator, if its octal digits could as well be bits.

    >>> as_binary("lsb:111,101"), as_binary("171,133"), as_binary("1,1")
    ('lsb:0b111,0b101', None, None)
    """
    unprefixed = re.fullmatch(r"(?i)(\s*[a-z]+\s*:)?[01\s,;\[\]()]+", text)
    return re.sub(r"[01]+", r"0b\g<0>", text) if unprefixed and re.search("1[01]", text) else None


def _refuse_unsupported(text: str) -> None:
    if len(text) > limits.CODE_LETTERS:
        raise InputError(f"the code has {len(text):,} characters; the limit is {limits.CODE_LETTERS:,}")
    if re.search(r"\.[a-z]\w+\s*$|^\s*[.~]*/", text, re.IGNORECASE):
        raise InputError(f"code {text!r} names a file, not generators: run, encode and decode take it as --code-file")
    if re.search(r"tail.?bit|^tb(cc)?\b", text, re.IGNORECASE):
        raise InputError(f"code {text!r}: tail-biting codes are not supported; frames end with zero blocks")
    if re.search(r"/|^rsc\b|recursive|feedback", text, re.IGNORECASE):
        raise InputError(f"code {text!r}: recursive codes are not supported; give feedforward generators")
    if re.search(r"(^|[\s,;:\[])[-−–~!]\s*\d", text):
        raise InputError(
            f"code {text!r} has an inverted output, as in CCSDS, which is not supported. An inversion is a fixed "
            "offset, so under the random offset the error rates are those of the code without the sign: leave it out"
        )


def _words(matrix: str) -> list[list[str]]:
    rows = re.split(r";|\]\s*,?\s*\[", matrix.strip().rstrip(";"))
    return [re.split(r"\s*,\s*|\s+", row.strip(" \t\n[]()")) for row in rows]


def _numbers(matrix: str, text: str) -> list[list[tuple[int, int]]]:
    """Return each generator's value, and the bits that its digits stand for."""
    rows, prefixes = [], set()
    for words in _words(matrix):
        row = []
        for word in words:
            if re.fullmatch(r"[0-9]+", word) and re.search("[89]", word):
                raise InputError(f"generator {word} of code {text!r} is not octal: its digits must be 0 to 7")
            if not (found := _NUMBER.fullmatch(word)):
                raise InputError(
                    f"unknown code {text!r}: give CC1, CC2, CC3, octal generators like 171,133, polynomials like "
                    "1+D+D^2,1+D^2, or random:SEED; 0b or 0x goes before each generator that is not octal"
                )
            prefix, digits = found[1] or found[3] or found[5], found[2] or found[4] or found[6]
            bits = _DIGIT_BITS[prefix or "0o"]
            row.append((int(digits, 2**bits), bits * len(digits)))
            if row[-1][0] > 1:
                prefixes.add(prefix)
        rows.append(row)
    if None in prefixes and prefixes & {"0b", "0x"}:
        raise InputError(f"only some generators of code {text!r} have a prefix: put 0b, 0o or 0x before each")
    return rows


def _has_polynomials(matrix: str) -> bool:
    return bool(re.search(r"(?<![0-9a-z])[dxz](?![a-z])", matrix))


def _polynomials(matrix: str, text: str) -> Rows:
    """Read generators that are written as polynomials in D, x or z^-1."""
    matrix = re.sub(r"[{}'\"$]", "", matrix.rpartition("=")[2].replace("**", "^"))
    matrix = re.sub(r"\s*([+^])\s*", r"\1", re.sub(r"\^\s*\((-?\d+)\)", r"^\1", matrix))

    def taps(word: str) -> int:
        delays = []
        for term in word.strip("()").split("+"):
            if not (found := re.fullmatch(r"[01]|[dx](?:\^?(\d{1,9}))?|z\^?-(\d{1,9})", term)):
                raise InputError(f"{term!r} in code {text!r} is no term of a polynomial such as 1+D+D^2 or 1+z^-2")
            if term != "0":
                delays.append(0 if term == "1" else int(found[1] or found[2] or 1))
        if len(set(delays)) < len(delays):
            raise InputError(f"{word!r} in code {text!r} has a term twice: is a comma missing?")
        if max(delays, default=0) >= limits.REGISTER_BITS:
            raise InputError(f"code {text!r} has memory {max(delays)}; the register has {limits.REGISTER_BITS} bits")
        return sum(1 << delay for delay in delays)

    return tuple(tuple(map(taps, words)) for words in _words(matrix))


def _poly2trellis(lengths: str, matrix: str, text: str) -> Rows:
    """Read generators by MATLAB's rule: bit K − 1 taps the current input, where K is the row's constraint length."""
    if re.search(r"[\]}]\s*,\s*(\d+|\[[^\[\]]*\])\s*$|^\s*\d+\s*,", matrix):
        raise InputError(f"code {text!r} has a third argument, the feedback: recursive codes are not supported")
    widths = [min(int(word[:9]), 2 * limits.REGISTER_BITS) for word in re.findall(r"\d+", lengths)]
    polynomial = _has_polynomials(matrix)
    rows = _polynomials(matrix, text) if polynomial else [[value for value, _ in row] for row in _numbers(matrix, text)]
    if len(widths) != len(rows):
        raise InputError(f"code {text!r} needs one constraint length for each row of generators")
    for row, width in zip(rows, widths, strict=True):
        if max(row).bit_length() > width:
            raise InputError(f"a generator of code {text!r} is longer than its constraint length, {width}")
    return tuple(
        tuple(value if polynomial else mirror(value, width) for value in row)
        for row, width in zip(rows, widths, strict=True)
    )


def read_puncture(text: str, outputs: int) -> str:
    """Read a puncturing pattern, and return it with one row for each generator.

    A matrix has such rows already. A vector runs through the bits in the order in which they are sent.

    >>> [read_puncture(text, 2) for text in ("101 110", "[1 0 1; 1 1 0]", "[1;1;0;1;1;0]", "[1 1 0 1 1 0]'")]
    ['101,110', '101,110', '101,110', '101,110']
    """
    rows = _words(re.sub(r"\.?'\s*;?$", "", text.strip()))
    words = [word for row in rows for word in row]
    if any(len(word) != 1 for word in words):
        return ",".join(words)
    if len(rows) > 1 and len(words) > len(rows):
        return ",".join(map("".join, rows))
    words *= outputs // math.gcd(len(words), outputs)  # The vector repeats until it ends with a block.
    return ",".join("".join(words[output::outputs]) for output in range(outputs))
