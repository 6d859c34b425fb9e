"""Dataclasses with many fields, such as those that users get as results."""

import html
from collections.abc import Callable, Mapping, Sequence
from dataclasses import InitVar, dataclass, field, fields
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

MOST_ROWS = 300  # of a table in a notebook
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


@dataclass(frozen=True, kw_only=True, repr=False)
class Record:
    """An answer whose fields are exactly those of its JSON, so that `pandas.DataFrame` of a list equals that."""

    shown: ClassVar[tuple[str, ...]]
    """The fields that a glance needs."""
    settings: ClassVar[tuple[str, ...]] = ()
    """The fields that say which point it is."""
    sources: InitVar[Any] = ()
    """What the answer was made from. It becomes `behind`, which is no field."""

    def __post_init__(self, sources: Any) -> None:
        vars(self)["behind"] = sources

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    def as_dict(self) -> dict[str, Any]:
        return {item.name: getattr(self, item.name) for item in fields(self)}

    def __repr__(self) -> str:
        values = {name: value for name in self.shown if (value := getattr(self, name)) is not None}
        return f"<{type(self).__name__} {', '.join(f'{name}={_short(value)}' for name, value in values.items())}>"

    def _repr_html_(self) -> str:
        return Records([self])._repr_html_()


R = TypeVar("R", bound=Record)


class Records(list[R]):
    """A list of answers, which a notebook shows as a table."""

    def _repr_html_(self) -> str:
        """Show the fields that a glance needs, and the settings in which the rows differ."""
        if not self:
            return "<p>no points</p>"
        kind = type(self[0])
        differing = [name for name in kind.settings if len({repr(getattr(record, name)) for record in self}) > 1]
        names = [
            name
            for name in dict.fromkeys([*differing, *kind.shown])
            if any(getattr(own, name) is not None for own in self)
        ]
        left_out = f"<p>and {len(self) - MOST_ROWS:,} more</p>" * (len(self) > MOST_ROWS)
        return html_table([{name: getattr(record, name) for name in names} for record in self[:MOST_ROWS]]) + left_out


def html_table(rows: Sequence[Mapping[str, Any]]) -> str:
    """Write rows as HTML. Text stays text, also between dollar signs."""
    lines = [("th", rows[0]), *(("td", row.values()) for row in rows)] if rows else []
    cells = ("".join(f"<{tag}>{html.escape(_short(value))}</{tag}>" for value in line) for tag, line in lines)
    return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(f"<tr>{row}</tr>" for row in cells)}</table>'


def _short(value: Any) -> str:
    return "" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)
