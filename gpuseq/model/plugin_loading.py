"""Finding users' codes, channels and decoders: as objects, by entry point, or as `module:Class`."""

import os
import pkgutil
import sys
from collections.abc import Callable, Iterable
from functools import partial
from typing import TYPE_CHECKING, Any

from gpuseq.errors import InputError, suggestion
from gpuseq.model.plugin import Plugin, raised

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint


def plugin_of(role: str, given: Any, settings: dict[str, Any] | None = None, built_in: Iterable[str] = ()) -> Plugin:
    """Wrap a user's object, or load the one that a name stands for. `built_in` has names to suggest for a misspelt one.

    A class is called without arguments, or with the stored `settings` as keywords if it takes that to get them.
    """
    if isinstance(given, Plugin):
        return given
    if not isinstance(given, str):
        return Plugin.of(role, given)
    make = partial(_made, _loader(role, given, built_in), settings)
    try:
        made = make()
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot load the {role} {given!r}: it {raised(error)}") from error
    return Plugin.of(role, made, make)


def installed(role: str) -> dict[str, "EntryPoint"]:
    """Return the entry points of this role, by their names in lower case."""
    from importlib.metadata import entry_points  # only now, for it would slow `--help` down

    return {entry.name.lower(): entry for entry in entry_points(group=f"gpuseq.{role}s")}


def loaded(stored: Plugin, given: Any = None) -> Plugin:
    """Find the object behind a plug-in that a results file names: the `given` one, or else an installed one."""
    role, settings = stored.role, stored.stored["settings"]
    likeliest_first = sorted(installed(role), key=lambda name: name != stored.name)
    for candidate in likeliest_first if given is None else [given]:
        if (plugin := plugin_of(role, candidate, settings)).stored == stored.stored:
            return plugin
    raise InputError(
        f"this point needs the {role} {stored.name!r} with the settings {stored.settings}, "
        + (f"which is not installed: give --{role} module:Class" if given is None else f"but {given!r} is another")
    )


def _made(load: Callable[[], Any], settings: dict[str, Any] | None) -> Any:
    found = load()
    if not isinstance(found, type):
        return found
    try:
        made = found()
    except TypeError:
        if not settings:
            raise
        return found(**settings)
    differs = settings and getattr(made, "settings", None) not in (None, settings)
    return found(**settings or {}) if differs else made


def _loader(role: str, name: str, built_in: Iterable[str]) -> Callable[[], Any]:
    if ":" in name:
        if os.getcwd() not in sys.path:  # as `python -m` has it
            sys.path.append(os.getcwd())
        return partial(pkgutil.resolve_name, name)
    entries = installed(role)
    if name.lower() not in entries:
        hint = f"{suggestion(name.lower(), known)} " if (known := [*built_in, *entries]) else ""
        raise InputError(f"unknown {role} {name!r}: {hint}(one of your own is an entry point, or module:Class)")
    return entries[name.lower()].load
