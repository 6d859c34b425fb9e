"""The libraries of the extra `lab`, which a plain install leaves out where they would need a compiler."""

from importlib import import_module
from typing import Any, Literal

from gpuseq.errors import RunError


def library(name: Literal["edlib", "openpyxl", "pysam", "raptorq"]) -> Any:
    """Import a library at its first use, so that all work which does not need it goes on without it."""
    try:
        return import_module(name)
    except ImportError:
        raise RunError(f"this needs {name}, of the extra `lab`: pip install '.[lab]' in a clone of gpuseq") from None
