"""Finding users' decoders and channels: as objects, by entry point, or as `module:Class`."""

import os
import pkgutil
import sys
from collections.abc import Callable
from functools import partial
from importlib.metadata import entry_points
from typing import Any

from gpuseq.errors import InputError, suggestion
from gpuseq.model.decoder import Decoder
from gpuseq.model.plugin import Plugin, raised
from gpuseq.model.registry import BUILT_IN


def decoder_of(given: Any) -> Decoder:
    """From a `Decoder`, a name, or a user's object."""
    if isinstance(given, Decoder):
        return given
    if isinstance(given, str) and (name := given.strip().lower().replace("-", "_")) in BUILT_IN:
        return Decoder(name)
    plugin = plugin_of("decoder", given)
    if plugin.name in BUILT_IN:
        raise InputError(f"{plugin.name!r} is the name of a built-in decoder: give yours another `name`")
    return Decoder(plugin.name, plugin=plugin)


def plugin_of(role: str, given: Any, settings: dict[str, Any] | None = None) -> Plugin:
    """A class is called without arguments; or with the stored `settings` as keywords, if it takes that to get them."""
    if not isinstance(given, str):
        return Plugin.of(role, given)
    load = _loader(role, given)
    try:
        made = load()
        if isinstance(made, type):
            made = _object_of(made, settings)
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot load the {role} {given!r}: it {raised(error)}") from error
    return Plugin.of(role, made)


def loaded(stored: Plugin, given: Any = None) -> Plugin:
    """The object behind a plug-in that a results file names: the `given` one, or else one that is installed."""
    role, settings = stored.role, stored.stored["settings"]
    installed = sorted(entry_points(group=f"gpuseq.{role}s").names, key=lambda name: name != stored.name)
    for candidate in installed if given is None else [given]:
        if (plugin := plugin_of(role, candidate, settings)).stored == stored.stored:
            return plugin
    raise InputError(
        f"this point needs the {role} {stored.name!r} with the settings {stored.settings}, "
        + (f"which is not installed: give --{role} module:Class" if given is None else f"but {given!r} is another")
    )


def _object_of(kind: type, settings: dict[str, Any] | None) -> Any:
    try:
        made = kind()
    except TypeError:
        if not settings:
            raise
        return kind(**settings)
    differs = settings and getattr(made, "settings", None) not in (None, settings)
    return kind(**settings or {}) if differs else made


def _loader(role: str, name: str) -> Callable[[], Any]:
    if ":" in name:
        if os.getcwd() not in sys.path:  # as `python -m` has it
            sys.path.append(os.getcwd())
        return partial(pkgutil.resolve_name, name)
    installed = {entry.name.lower(): entry for entry in entry_points(group=f"gpuseq.{role}s")}
    if name.lower() not in installed:
        known = [*(BUILT_IN if role == "decoder" else ()), *installed]
        hint = f"{suggestion(name.lower(), known)} " if known else ""
        raise InputError(f"unknown {role} {name!r}: {hint}(one of your own is an entry point, or module:Class)")
    return installed[name.lower()].load
