"""The list of commands. Each is imported and built only when it is asked for, since its options take time to build."""

import importlib
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from gpuseq.version import __version__

SECTIONS: dict[str, dict[str, tuple[str, ...]]] = {
    "Engine: campaigns and their results": {
        "gpuseq.cli.run": ("run", "plan", "reproduce"),
        "gpuseq.cli.results": ("status", "show", "plot", "merge", "replay"),
    },
    "Engine: questions about a code or a channel": {
        "gpuseq.cli.questions": ("threshold", "compare", "rank", "rate", "limit"),
        "gpuseq.cli.theory": ("cutoff", "code"),
    },
    "Engine: your own messages": {"gpuseq.lab.coding.commands": ("encode", "transmit", "decode")},
    "Engine: this machine": {"gpuseq.cli.machine": ("doctor", "bench")},
    "Lab: a sequencer's files": {"gpuseq.lab.commands": ("estimate", "cluster", "consensus", "store", "restore")},
}
"""For each heading of `--help`, the modules that hold its commands, and their names."""
MODULE_OF = {name: module for section in SECTIONS.values() for module, names in section.items() for name in names}


def _function_of(name: str) -> Any:
    return getattr(importlib.import_module(MODULE_OF[name]), name)


class _LazyGroup(TyperGroup):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # Typer lists these names, and suggests them for a misspelt command. `get_command` makes the commands.
        self.commands = dict.fromkeys(MODULE_OF)  # type: ignore[assignment]

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        if cmd_name not in MODULE_OF:
            return None
        single = typer.Typer(add_completion=False, rich_markup_mode=None)
        single.command(cmd_name)(_function_of(cmd_name))
        return typer.main.get_command(single)

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        for heading, section in SECTIONS.items():
            names = [name for names in section.values() for name in names]
            with formatter.section(heading):
                formatter.write_dl([(f"{name:9}", _function_of(name).__doc__.splitlines()[0]) for name in names])


application = typer.Typer(
    cls=_LazyGroup,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


@application.callback(invoke_without_command=True)
def overview(
    context: typer.Context, version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False
) -> None:
    """Simulate codes on channels that insert, delete and substitute symbols."""
    if version or context.invoked_subcommand is None:
        print(f"gpuseq {__version__}" if version else context.get_help())
        raise typer.Exit
