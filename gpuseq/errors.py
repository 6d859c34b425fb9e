"""The two kinds of error that the command line reports in one line, without a traceback."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A setting or a file is wrong. Exit status 2."""


class RunError(RuntimeError):
    """The input was fine, but the work could not be done. Exit status 1."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """Say what to type in place of a misspelt `word`.

    >>> suggestion("fanno", ["fano", "bcjr"])
    "did you mean 'fano'?"
    """
    choices = list(known)
    close = difflib.get_close_matches(word, choices, n=1)
    return f"did you mean {close[0]!r}?" if close else "choose from " + ", ".join(choices)


def check_choice(name: str, value: str, known: Iterable[str]) -> None:
    choices = list(known)
    if value not in choices:
        raise InputError(f"unknown {name} {value!r}: {suggestion(str(value), choices)}")


def check_range(name: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise InputError(f"{name} is {value:,}, but must be from {low:,} to {high:,}")
