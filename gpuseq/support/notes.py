"""Remarks for the user that are not results. The command line prints them; the library logs them."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Note = Callable[[str], None]
Progress = Callable[[str, int, int | None], None]
"""Gets what is being done, how much of it is done, and of how much, if that is known."""
PROGRESS_SECONDS = 5.0


def no_progress(task: str, done: int, total: int | None) -> None:
    """Report nothing, which is the default of the library."""


def log_note(text: str) -> None:
    logging.getLogger("gpuseq").log(logging.WARNING if text.startswith(("warning", "missing")) else logging.INFO, text)


# Each listener with what `tell_once` has told it. The last one is the current one.
_listeners: list[tuple[Note, set[str]]] = [(log_note, set())]


@contextmanager
def announcing(note: Note) -> Iterator[None]:
    """Send to `note` whatever any thread tells meanwhile."""
    listener = note, _listeners[-1][1] if len(_listeners) > 1 else set()
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners[:] = [other for other in _listeners if other is not listener]


def tell(text: str) -> None:
    _listeners[-1][0](text)


def tell_once(text: str) -> None:
    note, already_said = _listeners[-1]
    if text not in already_said:
        already_said.add(text)
        note(text)


def announce_compiling() -> None:
    tell_once("compiling for this machine, which takes some seconds; later runs reuse the result")


class Ticker:
    """Says when long work owes the user a line of progress."""

    def __init__(self) -> None:
        self._started = time.monotonic()
        self._next = self._started + PROGRESS_SECONDS

    def due(self) -> bool:
        if (now := time.monotonic()) < self._next:
            return False
        self._next = now + max(PROGRESS_SECONDS, (now - self._started) / 10)  # so that a log stays short
        return True
