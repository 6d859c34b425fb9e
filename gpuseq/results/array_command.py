"""The shell command that finishes a job array, built from the runs that its files record (docs/clusters.md)."""

import itertools
import os
import re
import shlex
import shutil
import sys
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from gpuseq.model.shard import LARGEST_ARRAY, Shard
from gpuseq.results.completion import last_run, latest
from gpuseq.results.results_file import Entry
from gpuseq.support.notes import Note
from gpuseq.support.resources import shipped

# A shard's own file is named FOLDER/shard-I-of-N.h5, or STEM.shard-I-of-N.h5.
SHARD_FILE = re.compile(r"(?P<stem>.*\.)?shard-(?P<index>\d+)-of-(?P<count>\d+)(?P<suffix>\.\w+)?")
_ANY_SHARD = "shard-I-of-N"
_SLURM_CONFIGURATIONS = "/etc/slurm/slurm.conf", "/run/slurm/conf/slurm.conf"
Stored = Mapping[int, tuple[Entry, Path]]
"""One point's entries and their files, by the index of their shard."""


class _Step(NamedTuple):
    """One of the commands that wrote to the array, as a shard is to run it again."""

    directory: Path
    arguments: tuple[str, ...]
    """These follow `gpuseq`, and name neither the output nor the shard."""
    output: Path
    """Where _ANY_SHARD is part of its name, each shard puts its own numbers there."""


def finishing_command(left: Sequence[int], count: int, points: Sequence[Stored], note: Note) -> str | None:
    """Build the command that finishes the shards `left` of `count`. Return None if no command line is known.

    Each shard runs again, in their order, the commands that gave the points their latest rules.
    """
    files_of: dict[tuple[Path, tuple[str, ...]], dict[int, Path]] = {}
    newest = [(stored[latest([entry for entry, _ in stored.values()]).shard.index], stored) for stored in points]
    for (entry, path), stored in sorted(newest, key=lambda pair: last_run(pair[0][0])["order"]):
        run = last_run(entry)
        if not (line := str(run.get("command_line") or run.get("command"))).startswith("gpuseq "):
            note(f"no command line gives point {entry.point.id}: run its script again, as each shard that is left")
            continue
        arguments = _arguments(line, any(own.stopped_by == "max_time" for own, _ in stored.values()))
        key = _directory(run.get("directory"), arguments, path), arguments
        files_of[key] = files_of.pop(key, {}) | {index: file for index, (_, file) in stored.items()}
    alike: dict[tuple[_Step, ...], list[int]] = defaultdict(list)
    for index in left if files_of else ():
        alike[tuple(_Step(*key, _output(files, Shard(index, count))) for key, files in files_of.items())].append(index)
    options = _sbatch_options([entry for stored in points for entry, _ in stored.values()], count)
    commands = [
        _loop(steps, indices, count) if options is None else _submissions(steps, indices, count, options)
        for steps, indices in alike.items()
    ]
    return " && ".join(commands) or None


def _arguments(line: str, ran_out_of_time: bool) -> tuple[str, ...]:
    """Return a command line's arguments without its output, its shard and its time limit.

    >>> _arguments("gpuseq limit --shard auto --p 0 --max-time=5 -o shards/", ran_out_of_time=True)
    ('limit', '--p', '0')
    """
    kept, words = [], iter(shlex.split(line)[1:])
    for word in words:
        name, equals_sign, _ = word.partition("=")
        if name not in ("-o", "--output", "--shard", "--max-time"):
            kept.append(word)
        elif not equals_sign:
            next(words, None)
    if ran_out_of_time and ("--max-time" not in line or ".toml" in line):
        kept += ["--max-time", "365d"]  # Only another limit can override that of a campaign file.
    return tuple(kept)


def _directory(recorded: str | None, arguments: Sequence[str], file: Path) -> Path:
    """Find the directory that a command started from, even if its results have moved: it has the files it names."""
    folder = file.resolve().parent
    candidates = [*([(folder / recorded).resolve()] if recorded else []), Path.cwd(), folder, *folder.parents]
    names = [re.split("[=:]", word)[-1] for word in arguments]
    return max(filter(Path.is_dir, candidates), key=lambda start: sum(os.path.isfile(start / name) for name in names))


def _output(files: Mapping[int, Path], shard: Shard) -> Path:
    """Return the file that holds a shard, or for a missing shard, a file like those of the others."""
    file = (files.get(shard.index) or next(iter(files.values()))).absolute()
    named = SHARD_FILE.fullmatch(file.name)
    if shard.index in files and not (named and named["index"] == shard.padded_index):
        return file
    stem, suffix = named.group("stem", "suffix") if named else (None, ".h5")
    return file.with_name(f"{stem or ''}{_ANY_SHARD}{suffix or ''}")


def _sbatch_options(entries: Sequence[Entry], count: int) -> list[str] | None:
    """Return the resources that the array's tasks had, as options of sbatch. Return None if Slurm is not to be used."""
    runs = sorted(map(last_run, entries), key=lambda run: run["order"])
    ran_on_slurm = any("slurm" in run or re.search("--shard[ =]auto", str(run.get("command"))) for run in runs)
    is_set_up = "SLURM_CONF" in os.environ or any(map(os.path.exists, _SLURM_CONFIGURATIONS))
    if not shutil.which("sbatch") or not (ran_on_slurm or (is_set_up and count > 1)):
        return None
    resources = {"gres": "gpu:1"} if any("cuda" in entry.backend for entry in entries) else {}
    for run in runs:
        if threads := re.search(r"--threads[ =](\d+)", str(run.get("command"))):
            resources.setdefault("cpus-per-task", threads[1])
        resources |= run.get("slurm", {})
    names = "cpus-per-task", "gres", "mem", "time", "partition", "account", "qos", "constraint"
    return [f"--{name}={resources[name]}" for name in names if name in resources]


def _submissions(steps: Sequence[_Step], indices: Sequence[int], count: int, options: list[str]) -> str:
    """Submit the shards as arrays whose task numbers stay below Slurm's limit."""
    (directory, (command, *arguments), output), *others = steps
    is_a_campaign = command == "run" and arguments and not arguments[0].startswith("-")
    fits_the_script = is_a_campaign and not others and output.name == f"{_ANY_SHARD}.h5"
    one_at_a_time = "%1" if len(indices) > 1 and any(_ANY_SHARD not in step.output.name for step in steps) else ""
    submissions = []
    for offset, shards in itertools.groupby(indices, lambda index: index - index % LARGEST_ARRAY):
        tasks = ",".join(_spans([index - offset for index in shards], "{}-{}"))
        words = ["sbatch", f"--array={tasks}{one_at_a_time}", *options]
        if fits_the_script and not offset:  # Unlike a wrapped command, the script requeues itself at its time limit.
            words += [f"--chdir={directory}"] * (directory != Path.cwd())
            words += [f"--export=ALL,GPUSEQ={_program()}"] * (_program() != "gpuseq")
            words += [str(shipped("experiments") / "array.sbatch"), arguments[0], _seen_from(directory, output.parent)]
            words += [*arguments[1:], "--shard", f"auto/{count}"]
        else:
            words += ["--wrap", f"i=$((SLURM_ARRAY_TASK_ID + {offset})); {_task(steps, count)}"]
        submissions.append(shlex.join(words))
    return " && ".join(submissions)


def _loop(steps: Sequence[_Step], indices: Sequence[int], count: int) -> str:
    """Run the shards on this machine, one after another, until one fails or is interrupted."""
    return f"(for i in {' '.join(_spans(indices, '$(seq {} {})'))}; do {_task(steps, count)} || exit; done)"


def _task(steps: Sequence[_Step], count: int) -> str:
    """Write the shell code that runs the shard whose index is in the variable `i`."""
    lines = []
    for directory, arguments, output in steps:
        folder = _seen_from(directory, output.parent) + os.sep
        stem, is_a_pattern, suffix = output.name.partition(_ANY_SHARD)
        target = shlex.quote(folder + stem)
        if is_a_pattern and (stem or suffix != ".h5"):
            target += f"shard-$(printf %0{len(Shard(0, count).padded_index)}d $i)-of-{count}{suffix}"
        line = f"{shlex.join([_program(), *arguments])} -o {target}" + f" --shard $i/{count}" * (count > 1)
        lines.append(line if directory == Path.cwd() else f"(cd {shlex.quote(str(directory))} && {line})")
    return " && ".join(lines)


def _seen_from(directory: Path, folder: Path) -> str:
    """Name a folder by a relative path if it lies inside the directory. The dot keeps it from being an option."""
    return f"./{folder.relative_to(directory)}".removesuffix("/.") if folder.is_relative_to(directory) else str(folder)


def _program() -> str:
    on_the_path = "gpuseq" if shutil.which("gpuseq") else None
    return os.environ.get("GPUSEQ") or on_the_path or str(Path(sys.executable).with_name("gpuseq"))


def _spans(indices: Sequence[int], form: str) -> list[str]:
    """Write rising numbers, with three or more in a row as one span.

    >>> _spans([1, 3, 4, 5, 9], "{}-{}")
    ['1', '3-5', '9']
    """
    spans: list[str] = []
    for _, pairs in itertools.groupby(enumerate(indices), lambda pair: pair[1] - pair[0]):
        row = [index for _, index in pairs]
        spans += [form.format(row[0], row[-1])] if len(row) > 2 else map(str, row)
    return spans
