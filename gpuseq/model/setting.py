"""The declaration of a setting. Its option, its key in a campaign file and its Python keyword all follow from it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self


@dataclass(frozen=True)
class Setting:
    parse: Callable[[Any], Any]
    """This reads one value as it was typed, or raises ValueError with what to type instead."""
    metavar: str
    """What stands for the value in --help; empty for a flag."""
    help: str
    default: Any = None
    split: Callable[[Any], list[Any]] | None = None
    """If a list of its values makes a grid, this splits what was typed into that list."""
    replaces: tuple[str, ...] = ()
    """Settings of a campaign file that lapse when this one is given over them."""
    file: bool = False
    """It names a file to read, which a campaign file finds from its own folder."""
    bounds: tuple[float, float] | None = None

    @property
    def described(self) -> str:
        """Its help, with its default."""
        default = f"{self.default:g}" if isinstance(self.default, float) else self.default
        return f"{self.help.removesuffix('.')} ({default})." if self.metavar and default is not None else self.help


def declared(setting: Setting) -> Any:
    """Make a field a setting. Its option, its campaign key and its JSON field all follow from this."""
    return field(default=None, metadata={"setting": setting})


@dataclass(frozen=True)
class WithSettings:
    """A dataclass whose fields are `declared`. Each is open, which is None, until it is given a value."""

    @classmethod
    def declared_settings(cls) -> dict[str, Setting]:
        return {item.name: item.metadata["setting"] for item in fields(cls) if item.metadata}

    @classmethod
    def declared_defaults(cls) -> dict[str, Any]:
        return {name: setting.default for name, setting in cls.declared_settings().items()}

    def setting(self, name: str) -> Any:
        """Return the value of a setting, or None if it has no such setting."""
        return vars(self).get(name)

    def with_settings(self, settings: Mapping[str, Any]) -> Self:
        """Fill its open settings from `settings`. Those that it does not have are ignored."""
        return replace(self, **{name: settings.get(name) for name, value in vars(self).items() if value is None})
