"""Reading settings from a campaign file, options or Python's keywords, by their declarations."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from gpuseq.codes.ldpc import FILE_KINDS
from gpuseq.codes.plugin import names_a_class
from gpuseq.errors import InputError, check_range, suggestion
from gpuseq.files.toml import read_toml
from gpuseq.model.code import OFFSETS
from gpuseq.model.setting import Setting
from gpuseq.settings.declared import CAMPAIGN, CLUSTER, CURVE_TABLE, DECODING
from gpuseq.support.text import name_of
from gpuseq.support.values import as_typed, is_hexadecimal

# These keys ask for kinds of code that gpuseq lacks, so they get a message of their own.
UNSUPPORTED = dict.fromkeys(("tail_biting", "tailbiting"), "tail-biting")
UNSUPPORTED |= dict.fromkeys(("recursive", "feedback"), "recursive")


@dataclass(frozen=True)
class Settings:
    """Each declared setting is an attribute: its value, or else its default. An axis of the grid is a list or None."""

    given: Mapping[str, Any] = field(default_factory=dict)
    declared: Mapping[str, Setting] = field(default_factory=lambda: CAMPAIGN, repr=False)
    curves: tuple["Settings", ...] = ()

    def __getattr__(self, name: str) -> Any:
        if name not in vars(self).get("declared", ()):
            raise AttributeError(name)
        return self.given.get(name, None if self.declared[name].split else self.declared[name].default)

    def updated(self, **values: Any) -> "Settings":
        """Return a copy with these values. None takes a setting back."""
        return replace(self, given={key: value for key, value in {**self.given, **values}.items() if value is not None})

    def under(self, upper: "Settings") -> "Settings":
        """Return these settings, overridden by those that `upper` gives."""
        update = dict(upper.given)
        if "cluster" in update and self.cluster:
            update["cluster"] = self.cluster.under(upper.cluster)
        lapsed = {old: None for key in update for old in upper.declared[key].replaces}
        return replace(self.updated(**lapsed | update), declared={**self.declared, **upper.declared})


def parse_settings(given: Mapping[str, Any], where: str = "", declared: Mapping[str, Setting] = CAMPAIGN) -> Settings:
    """Check and convert settings as they were typed.

    Keys may have dashes or underscores. `where` starts any error message.
    """
    parsed: dict[str, Any] = {}
    curves: list[Settings] = []
    for key, value in given.items():
        name = str(key).strip().lower().replace("-", "_")
        if name in parsed:
            raise InputError(f"{where}key {name!r} is given twice")
        if value is None:
            continue
        if name == "curve" and "output" in declared:
            tables = value if isinstance(value, list | tuple) else [value]
            curves = [_table(table, f"{where}curve {index}: ", CURVE_TABLE) for index, table in enumerate(tables, 1)]
        elif name not in declared:
            raise _unknown(name, where, declared)
        elif name == "cluster":
            parsed[name] = _table({"kind": value} if isinstance(value, str) else value, f"{where}cluster: ", CLUSTER)
        elif name == "versus":
            parsed[name] = _table(value, f"{where}versus: ", DECODING)
        else:
            parsed[name] = _value(name, declared[name], value, where)
    return Settings(parsed, declared, tuple(curves))


def _table(value: Any, where: str, declared: Mapping[str, Setting]) -> Settings:
    if not isinstance(value, Mapping):
        raise InputError(f"{where}it must be a table of keys")
    return parse_settings(value, where, declared)


def _value(name: str, setting: Setting, value: Any, where: str) -> Any:
    try:
        typed = setting.split(value) if setting.split else [value]
        parsed = [setting.parse(item) for item in typed]
    except ValueError as error:
        raise InputError(f"{where}{name}: {error}") from None
    for index, item in enumerate(parsed):
        if isinstance(item, float) and not is_hexadecimal(typed[index]):
            parsed[index] = item = as_typed(item)
        if setting.bounds and item is not None:
            check_range(where + name, item, *setting.bounds)
    return parsed if setting.split else parsed[0]


def _unknown(name: str, where: str, declared: Mapping[str, Setting]) -> InputError:
    if name in UNSUPPORTED:
        return InputError(f"{where}{UNSUPPORTED[name]} codes are not supported")
    if name in CAMPAIGN and declared in (CURVE_TABLE, CLUSTER, DECODING):
        return InputError(f"{where}{name} does not belong in this table: move it above the first one")
    return InputError(f"{where}unknown key {name!r}: {suggestion(name, declared)}")


def read_campaign(path: Path | str | None, declared: Mapping[str, Setting] = CAMPAIGN) -> Settings:
    """Read a campaign file. The files that it names are found from its own folder."""
    if path is None:
        return Settings(declared=declared)
    settings = parse_settings(read_toml(path), f"{name_of(path)}: ", declared)

    def anchored(curve: Settings) -> Settings:
        codes = [name for name in curve.given.get("code", ()) if not isinstance(name, str) or names_a_class(name)]
        for name in (*codes, *curve.given.get("decoder", ()), *curve.given.get("channel", ())):
            if not isinstance(name, str) or ":" in name:  # A file that is passed around must not choose code to run.
                raise InputError(
                    f"{name_of(path)}: a campaign file may name a plug-in only by its entry point; "
                    f"give {name!r} on the command line"
                )
        files = {key: name for key, name in curve.given.items() if curve.declared[key].file}
        found: dict[str, Any] = {key: absolute(name, Path(path).parent) for key, name in files.items()}
        if "offset" in curve.given:
            found["offset"] = [name if name in OFFSETS else absolute(name, Path(path).parent) for name in curve.offset]
        for key in ("code", "outer"):
            found[key] = [_with_file_found(name, Path(path).parent) for name in curve.given.get(key, ())] or None
        return curve.updated(**found, versus=anchored(curve.versus) if "versus" in curve.given else None)

    return replace(anchored(settings), curves=tuple(map(anchored, settings.curves)))


def _with_file_found(code: str, base: Path) -> str:
    """Make the file's name in `alist:FILE`, `codebook:FILE` and their kin absolute."""
    kind, _, name = code.partition(":")
    return f"{kind}:{absolute(name.strip(), base)}" if kind.strip().lower() in (*FILE_KINDS, "codebook") else code


def absolute(name: str, base: Path) -> str:
    """Return a file's absolute path.

    `-`, `none`, and JSON that stands in place of its file stay as they are.
    """
    return name if name in ("-", "none") or name.startswith("{") else str((base / Path(name).expanduser()).absolute())


def campaign_curves(file: Settings, options: Settings) -> list[Settings]:
    """List the settings of each curve. Options override a curve, which overrides the file's defaults."""
    return [file.under(curve).under(options) for curve in options.curves or file.curves or [Settings()]]


def backend_name(settings: Settings, default: str = "auto") -> str:
    """Name the back end and its kind of kernel, as `choose_backend` takes them."""
    kernel = settings.given.get("gpu_kernel")
    return str(settings.given.get("backend", default)) + (f":{kernel}" if kernel else "")
