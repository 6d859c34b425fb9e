"""Writes text, numbers and tables for LaTeX. They need no package."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

from gpuseq.report.formats import Row, cell, printable

_REPLACED = {
    **{sign: "\\" + sign for sign in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "[": "{[}",  # At the start of a row, a bare [ or * would belong to the line break before it.
    "*": "{*}",
    "]": "{]}",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "≠": r"$\ne$",
    "≈": r"$\approx$",
    "−": "$-$",
    "∞": r"$\infty$",
}
_CAPITALS = "ΓΔΘΛΞΠΣΥΦΨΩ"  # The other Greek capitals have no command.


class Markup(str):
    """Marks a text as LaTeX that gpuseq wrote, which is not escaped."""


def escaped(text: str) -> str:
    r"""Escape text for LaTeX. Letters beyond Latin and Greek stay as they are, for XeLaTeX and LuaLaTeX.

    >>> print(escaped(r"50% of \x, Δ--ν"))
    50\% of \textbackslash{}x, $\Delta$-{}-$\nu$
    """
    letters = unicodedata.normalize("NFC", text).replace("\u00a0", " ")
    return re.sub("-(?=-)", "-{}", "".join(_REPLACED.get(sign) or _greek(sign) for sign in printable(letters)))


def _greek(sign: str) -> str:
    if sign not in _CAPITALS and (not "α" <= sign <= "ω" or sign in "ος"):
        return sign
    name = unicodedata.name(sign).split()[-1].lower().replace("lamda", "lambda")
    return f"$\\{name.capitalize() if sign in _CAPITALS else name}$"


def scientific(value: float, digits: int = 3) -> str:
    r"""Write a number with a power of ten, for math mode.

    >>> print(scientific(1.736e-6))
    1.74 \times 10^{-6}
    """
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    return rf"{mantissa} \times 10^{{{int(exponent)}}}" if value and int(exponent) else mantissa


def tabular(rows: Sequence[Row], remarks: Sequence[str] = ()) -> str:
    """Write a table. The remarks become comments, from which to write a caption."""
    lines = [" & ".join(map(_cell, row)) + r" \\" for row in [rows[0], *(row.values() for row in rows)]]
    head = [*(f"% {printable(remark)}" for remark in remarks), rf"\begin{{tabular}}{{{'l' * len(rows[0])}}}"]
    return "\n".join([*head, r"\hline", lines[0], r"\hline", *lines[1:], r"\hline", r"\end{tabular}"]) + "\n"


def _cell(value: Any) -> str:
    if isinstance(value, Markup):
        return value
    if isinstance(value, float) and "e" in cell(value):
        return f"${scientific(value)}$"
    return "--" if value is None else escaped(cell(value))
