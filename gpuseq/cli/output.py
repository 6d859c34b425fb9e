"""Keeps a command's results on standard output, and its notes on standard error."""

import contextlib
import sys
from typing import TextIO

from gpuseq.errors import check_choice
from gpuseq.report.formats import FORMATS, print_note

note = print_note


def checked_format(format: str | None, *further: str) -> str:
    """Return the format that the user chose: one of the usual three, or of the `further` ones of this command."""
    chosen = (format or "table").lower()
    check_choice("format", chosen, (*FORMATS, *further))
    return chosen


def results_alone_on_stdout() -> contextlib.AbstractContextManager[TextIO]:
    """Send whatever a plug-in prints to standard error, where it cannot corrupt a table or JSON."""
    return contextlib.redirect_stdout(sys.stderr)
