"""A hook for MkDocs that adds the pages which are made from the source: the reference, the README and the changelog."""

import inspect
import re
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import typer
from mkdocs.structure.files import File, Files

import gpuseq
from gpuseq.cli.commands import SECTIONS, application

ROOT = Path(__file__).parents[1]


def on_files(files: Files, config: Any) -> Files:
    pages = {
        "index.md": from_the_top_level("README.md"),
        "changelog.md": from_the_top_level("CHANGELOG.md"),
        "commands.md": commands_page(),
        "api.md": api_page(),
    }
    for name, text in pages.items():
        files.append(File.generated(config, name, content=text))
    return files


def from_the_top_level(name: str) -> str:
    """Return a page that stands above docs/, with its links as they are from inside."""
    return (ROOT / name).read_text().replace("](docs/", "](").replace("](CHANGELOG.md", "](changelog.md")


def commands_page() -> str:
    """Return each command's `--help`, under the headings of `gpuseq --help`."""
    group: Any = typer.main.get_command(application)
    parent = typer.Context(group, info_name="gpuseq", terminal_width=110)
    parts = ["# Commands"]
    for heading, modules in SECTIONS.items():
        parts.append(f"## {heading}")
        for name in (name for names in modules.values() for name in names):
            command = group.get_command(parent, name)
            parts += [f"### {name}", f"```text\n{command.get_help(typer.Context(command, parent, name))}\n```"]
    return "\n\n".join(parts)


def api_page() -> str:
    """Return a directive of mkdocstrings for each public name, and the fields of those that are records."""
    parts = ["# Python reference", "Each name is imported from `gpuseq` itself. [Python API](python.md) is the guide."]
    for name in sorted(set(gpuseq.__all__) - {"__version__"}):
        value = getattr(gpuseq, name)
        # Markdown would take a docstring's example for a quotation, so it gets a fence in this process.
        value.__doc__ = re.sub(r"^>>> .*(\n.+)*", r"```\n\g<0>\n```", inspect.getdoc(value) or "", flags=re.MULTILINE)
        parts.append(f"::: {value.__module__}.{name}")
        if is_dataclass(value):
            parts.append("Fields: " + ", ".join(f"`{field.name}`" for field in fields(value)))
    return "\n\n".join(parts)
