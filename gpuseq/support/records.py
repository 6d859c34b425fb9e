"""Dataclasses with many fields, such as those that users get as results."""

from collections.abc import Callable, Iterable
from dataclasses import field
from typing import Any, TypeVar

T = TypeVar("T")


def with_fields(*names: str) -> Callable[[type[T]], type[T]]:
    """Give a class that is about to become a dataclass those of these fields that it lacks, as optional keywords.

    So a setting or an estimate that is declared elsewhere needs no line in the class.
    """

    def add(cls: type[T]) -> type[T]:
        for name in names:
            if name not in cls.__annotations__:
                cls.__annotations__[name] = Any
                setattr(cls, name, field(default=None, kw_only=True))
        return cls

    return add


def short_repr(record: Any, names: Iterable[str]) -> str:
    """Show those of the named fields that have a value, with numbers rounded."""
    values = {name: value for name in names if (value := getattr(record, name)) is not None}
    shown = (
        f"{name}={value:.4g}" if isinstance(value, float) else f"{name}={value!r}" for name, value in values.items()
    )
    return f"<{type(record).__name__} {', '.join(shown)}>"
