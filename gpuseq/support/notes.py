"""Remarks for the user that are not results. The command line prints them; the library logs them."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

Note = Callable[[str], None]
_listeners: list[Note] = []


def log_note(text: str) -> None:
    logging.getLogger("gpuseq").log(logging.WARNING if text.startswith(("warning", "missing")) else logging.INFO, text)


@contextmanager
def announcing(note: Note) -> Iterator[None]:
    """Tell `note`, once, if code has to be compiled meanwhile, in any thread."""
    _listeners[:] = [note]
    try:
        yield
    finally:
        _listeners.clear()


def announce_compiling() -> None:
    with suppress(IndexError):
        _listeners.pop()("compiling for this machine, which takes some seconds; later runs reuse the result")
