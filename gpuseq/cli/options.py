"""Turning declared settings into a command's options. They arrive as text, and are read as campaign files are."""

import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from gpuseq.model.setting import Setting
from gpuseq.settings.declared import CAMPAIGN
from gpuseq.settings.parsing import UNSUPPORTED, parse_settings
from gpuseq.support.values import joined

Command = Callable[..., None]
Paths = Annotated[list[Path], typer.Argument(help="Results files, or folders of them.", metavar="PATH...")]
Input = Annotated[
    str, typer.Argument(help="The input; - is standard input (default).", metavar="[FILE]", show_default=False)
]
ReadFiles = Annotated[
    list[str] | None,
    typer.Argument(help="Files or folders of reads; - is standard input (default).", metavar="[READS...]"),
]
CampaignFile = Annotated[
    Path | None, typer.Argument(help="A campaign file; options override it.", metavar="[CAMPAIGN.toml]")
]
TEXT_OUTPUT = {"output": Setting(joined, "FILE", "Write here, not to standard output.")}


def pick(*names: str) -> dict[str, Setting]:
    return {name: CAMPAIGN[name] for name in names}


def with_options(*groups: Mapping[str, Setting], required: tuple[str, ...] = ()) -> Callable[[Command], Command]:
    """The function's first parameter gets the `Settings`; its others are the command's arguments."""
    declared = {name: setting for group in groups for name, setting in group.items()}

    def decorate(function: Command) -> Command:
        def command(**typed: Any) -> None:
            arguments = {own.name: typed.pop(own.name) for own in positional}
            given = {name: value for name, value in typed.items() if value not in (None, [], ())}
            function(parse_settings(given, declared=CAMPAIGN | declared), **arguments)

        positional = list(inspect.signature(function).parameters.values())[1:]
        parameters = [*positional, *(_option(name, setting, name in required) for name, setting in declared.items())]
        parameters += map(_refused_flag, UNSUPPORTED if "puncture" in declared else ())
        vars(command)["__signature__"] = inspect.Signature(parameters)
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        command.__name__, command.__doc__ = function.__name__, function.__doc__
        return command

    return decorate


def _option(name: str, setting: Setting, required: bool) -> inspect.Parameter:
    flags = [*(["-o"] if name == "output" else []), "--" + name.replace("_", "-")]
    option = typer.Option(*flags, help=setting.described, metavar=setting.metavar or None, show_default=False)
    kind = list[str] if setting.split else str if setting.metavar else bool
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=inspect.Parameter.empty if required else None,
        annotation=Annotated[kind | None, option],
    )


def _refused_flag(name: str) -> inspect.Parameter:
    """Make a hidden flag for a kind of code that is not supported, so that `parse_settings` can say so."""
    option = typer.Option("--" + name.replace("_", "-"), hidden=True)
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[bool | None, option]
    )
