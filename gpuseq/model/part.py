"""What a point's code, source, decoder and measurement have in common."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields, is_dataclass, replace
from typing import TYPE_CHECKING, Any, Self

from gpuseq.model.plugin import Plugin

if TYPE_CHECKING:
    from gpuseq.model.point import Point


class Part:
    """Every kind of part is a frozen dataclass, so that points can be hashed, compared and sent to workers."""

    def settled(self, point: Point) -> Self:
        """Return a copy in which each open setting has the default that follows from this point."""
        return self

    def revision(self, point: Point) -> int:
        """Count the changes to this part that have altered the counts of such a point. The number only ever rises."""
        return 0

    @property
    def plugins(self) -> list[Plugin]:
        """The users' own objects that this part runs."""
        return []

    def with_plugins(self, load: Callable[[Plugin], Plugin]) -> Self:
        """Return a copy that can run, for a part that was read from a file. `load` finds a plug-in's object."""
        return self


class PluginPart(Part):
    """A part that wraps one object of the user's."""

    plugin: Plugin

    @property
    def plugins(self) -> list[Plugin]:
        return [self.plugin]

    def with_plugins(self, load: Callable[[Plugin], Plugin]) -> Self:
        return replace(self, plugin=load(self.plugin))  # type: ignore[type-var]


Json = dict[str, Any]
"""Values by name, each of which JSON can hold."""


def stored_form(value: Any) -> Json:
    """Return the fields of a dataclass that are in use, so that a field which is added later changes no older id."""
    settings = {field.name: getattr(value, field.name) for field in fields(value)}
    return {
        name: stored_form(setting) if is_dataclass(setting) else setting
        for name, setting in settings.items()
        if setting is not None and setting is not False
    }
