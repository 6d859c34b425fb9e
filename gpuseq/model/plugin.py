"""A user's own code, channel or decoder, as a point holds it."""

import json
import secrets
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self

from gpuseq.errors import InputError, RunError

LONGEST_NAME = 200
_METHODS = {"code": "encode", "channel": "transmit", "decoder": "prepare"}


class PluginFailure(RunError):
    """The user's code raised, or returned something else than it must."""

    def __init__(self, plugin: "Plugin", problem: str, slot: int | None = None) -> None:
        super().__init__(f"{plugin} {problem}")
        self.slot = slot
        """The place in the batch of the frame that it failed on."""


@dataclass(frozen=True)
class Plugin:
    """A results file gives the first three fields alone, so reading one never loads anybody's code."""

    role: str
    name: str
    settings: str = "{}"
    """As JSON."""
    token: str = ""
    """Tells objects of one name apart, such as a class and its edited version, so that no cache mixes them up."""
    _made: Any = field(default=None, compare=False, repr=False)
    """The object; or in another process, until its first use, its pickle."""
    _remake: Callable[[], Any] | None = field(default=None, compare=False, repr=False)
    """Builds the object again from the name that the user typed, for a worker to whom it cannot be sent."""

    def __str__(self) -> str:
        return f"{self.role} {self.name!r}"

    @classmethod
    def of(cls, role: str, made: Any, remake: Callable[[], Any] | None = None) -> Self:
        if isinstance(made, type):
            raise InputError(f"the {role} {made.__name__} is a class: give an object of it, {made.__name__}()")
        name, method = getattr(made, "name", None), _METHODS[role]
        if not callable(getattr(made, method, None)) or not isinstance(name, str) or not 0 < len(name) <= LONGEST_NAME:
            raise InputError(f"a {role} needs a method `{method}`, and a text as its `name`; {made!r} lacks one")
        try:
            settings = json.dumps(dict(getattr(made, "settings", None) or {}), sort_keys=True, allow_nan=False)
        except (TypeError, ValueError) as error:
            raise InputError(f"the settings of {role} {name!r} must be a dict of JSON values: {error}") from None
        return cls(role, name, settings, secrets.token_hex(8), made, remake)

    @classmethod
    def from_stored(cls, role: str, stored: dict[str, Any]) -> Self:
        return cls(role, str(stored["name"]), json.dumps(stored["settings"], sort_keys=True))

    @property
    def stored(self) -> dict[str, Any]:
        return {"name": self.name, "settings": json.loads(self.settings)}

    @property
    def made(self) -> Any:
        if self._made is None:
            raise InputError(f"{self} is not loaded: name it with --{self.role}")
        if isinstance(self._made, bytes):  # sent by the run that this worker serves
            import cloudpickle

            try:
                object.__setattr__(self, "_made", cloudpickle.loads(self._made)())
            except Exception as error:
                raise PluginFailure(self, f"cannot be loaded on a worker ({error}): install it there") from None
        return self._made

    def call(self, method: str, *arguments: Any, slot: int | None = None) -> Any:
        """Call a method of the user's object. Whatever it raises becomes a PluginFailure at `slot` of the batch."""
        made = self.made
        try:
            return getattr(made, method)(*arguments)
        except (Exception, SystemExit) as error:
            raise PluginFailure(self, f"{raised(error)} in {method}", slot) from error

    def __reduce__(self) -> tuple[Any, ...]:
        """Send the object as one pickle, which is made once and unpacked only where the object is used."""
        if "_pickle" not in vars(self):
            is_packed = self._made is None or isinstance(self._made, bytes)
            vars(self)["_pickle"] = self._made if is_packed else self._packed()
        return type(self), (self.role, self.name, self.settings, self.token, vars(self)["_pickle"])

    def _packed(self) -> bytes:
        """Pickle a function that returns the object. Unlike pickle, cloudpickle can send a class from a notebook."""
        import cloudpickle

        made = self._made
        try:
            return bytes(cloudpickle.dumps(lambda: made))
        except Exception:
            if self._remake is None:
                raise
            return bytes(cloudpickle.dumps(self._remake))

    def __deepcopy__(self, _: object) -> Self:
        return self


def raised(error: BaseException) -> str:
    """Say what the user's code raised, and where."""
    trace = error.__traceback__
    while trace and trace.tb_next:
        trace = trace.tb_next
    where = f" ({trace.tb_frame.f_code.co_filename}, line {trace.tb_lineno})" if trace else ""
    return f"raised {type(error).__name__}: {error}{where}"
