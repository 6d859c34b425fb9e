"""The declaration of a setting. Its option, its key in a campaign file and its Python keyword all follow from it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Setting:
    parse: Callable[[Any], Any]
    """From one value as it was typed. Raises ValueError with what to type instead."""
    metavar: str
    """What stands for the value in --help; empty for a flag."""
    help: str
    default: Any = None
    split: Callable[[Any], list[Any]] | None = None
    """For a setting whose list of values makes a grid: from what was typed to that list."""
    replaces: tuple[str, ...] = ()
    """Settings of a campaign file that lapse when this one is given over them."""
    file: bool = False
    """It names a file to read, which a campaign file finds from its own folder."""
    bounds: tuple[float, float] | None = None
