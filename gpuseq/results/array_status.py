"""What is left to do in a job array, read from its files (docs/clusters.md, "Job arrays")."""

import itertools
import json
import os
import re
import shlex
import shutil
import sys
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from gpuseq.files.lock import live_writers
from gpuseq.model.shard import Shard
from gpuseq.results.completion import short_shards
from gpuseq.results.results_file import Entry, read_results, results_in
from gpuseq.results.saving import Paths, as_paths
from gpuseq.support.notes import Note, log_note
from gpuseq.support.records import Record, Records
from gpuseq.support.resources import shipped


@dataclass(frozen=True, kw_only=True, repr=False)
class ShardStatus(Record):
    """The fields are those of `gpuseq status --format json`."""

    shown = "shard", "state", "points_left", "frames", "file"

    shard: str
    state: str
    """done, running, unfinished or missing."""
    points_left: int
    frames: int
    file: str | None


class ArrayStatus(Records[ShardStatus]):
    commands: list[str]
    """For each array that has unfinished or missing shards, the command that finishes them."""

    @property
    def is_done(self) -> bool:
        return all(shard.state == "done" for shard in self)


def status(paths: Paths, *, note: Note = log_note) -> ArrayStatus:
    """Say which shards of a job array are done, running, unfinished or missing, as `gpuseq status` does.

    Args:
        paths: The folder of the shards, or their files. They may be in the middle of being written.
        note: Gets remarks.

    Returns:
        A list with a `ShardStatus` for each shard. It has `is_done`, and the `commands` that finish the rest.
    """
    given = as_paths(paths)
    locked = [lock.with_suffix("") for folder in given if folder.is_dir() for lock in folder.glob("*.h5.lock")]
    files = results_in(given)
    # The writers are looked at first. One that ends meanwhile has then saved all by the time that its file is read.
    running = set(live_writers({path.resolve() for path in (*files, *locked)}, note))
    found: dict[Shard, dict[str, tuple[Entry, Path]]] = defaultdict(dict)
    for path in files:
        for entry in read_results(path).entries:
            known = found[entry.shard].get(entry.point.id)
            if known is None or (known[0].tally.frames, False) < (entry.tally.frames, path.resolve() in running):
                found[entry.shard][entry.point.id] = entry, path
    starting = {(int(at[1]), int(at[2])) for path in running if (at := re.search(r"shard-(\d+)-of-(\d+)", path.name))}
    array = ArrayStatus()
    array.commands = []
    for count in sorted({shard.count for shard in found}):
        shards = [found.get(Shard(index, count), {}) for index in range(count)]
        rows = _rows(shards, running, starting)
        if left := [index for index, row in enumerate(rows) if row.state in ("unfinished", "missing")]:
            array.commands.append(_command(left, count, [pair for points in shards for pair in points.values()]))
        array.extend(rows)
    return array


def _rows(
    shards: Sequence[dict[str, tuple[Entry, Path]]], running: set[Path], starting: set[tuple[int, int]]
) -> list[ShardStatus]:
    """Judge the shards of one array. Each must have every point that any has, and meet that point's latest rule."""
    by_point = defaultdict(list)
    for points in shards:
        for entry, _ in points.values():
            by_point[entry.point.id].append(entry)
    short = {(entry.point.id, entry.shard.index) for entries in by_point.values() for entry in short_shards(entries)}
    rows = []
    for index, points in enumerate(shards):
        left = sum(id not in points or (id, index) in short for id in by_point)
        files = [path for _, path in points.values()]
        is_running = (index, len(shards)) in starting or any(path.resolve() in running for path in set(files))
        state = "running" if is_running else "done" if not left else "unfinished" if points else "missing"
        frames, file = sum(entry.tally.frames for entry, _ in points.values()), str(files[0]) if files else None
        rows.append(
            ShardStatus(shard=f"{index}/{len(shards)}", state=state, points_left=left, frames=frames, file=file)
        )
    return rows


def _command(left: list[int], count: int, entries: list[tuple[Entry, Path]]) -> str:
    """Build the command that runs these shards as the array's latest run did."""
    runs: list[tuple[dict[str, str], Path]] = [
        (json.loads(run), path) for entry, path in entries for run in entry.history
    ]
    run, path = max(runs, key=lambda pair: pair[0].get("date") or "", default=(dict[str, str](), entries[0][1]))
    array, shard = ["sbatch", f"--array={_ranges(left)}"], ["--shard", f"auto/{count}"]
    script, typed = str(shipped("experiments") / "array.sbatch"), str(run.get("command"))
    if not typed.startswith("gpuseq run "):  # it was run from Python, or has not counted a frame yet
        return shlex.join([*array, script, "CAMPAIGN.toml", str(path.parent), *shard])
    outputs, words = _without_option(shlex.split(typed)[2:], "-o", "--output")
    words, output = _without_option(words, "--shard")[1], Path(outputs[-1] if outputs else path)
    # Relative paths start from the folder where the job ran. The output shows which that was.
    is_folder, folder = path.name.startswith("shard-") or path.name == "results.h5", path.parent.resolve()
    named = output if is_folder else output.parent
    if named.resolve() != folder:
        start = next((above for above in (folder, *folder.parents) if above / named == folder), None)
        if start is None:  # the files have been moved
            output = folder if is_folder else folder / output.name
        else:
            array.append(f"--chdir={start}")
    program = os.environ.get("GPUSEQ") or (
        "gpuseq" if shutil.which("gpuseq") else str(Path(sys.executable).with_name("gpuseq"))
    )
    if count == 1 and not is_folder:
        return shlex.join([array[0], *array[2:], "--wrap", shlex.join([program, "run", *words, "-o", str(output)])])
    if is_folder and words and not words[0].startswith("-"):
        exported = [f"--export=ALL,GPUSEQ={program}"] * (program != "gpuseq")
        return shlex.join([*array, *exported, script, words[0], str(output), *words[1:], *shard])
    target = f"{output}/" if is_folder else str(output) if ".shard-" in path.name else f"{output.parent}/"
    return shlex.join([*array, "--wrap", shlex.join([program, "run", *words, "-o", target, *shard])])


def _without_option(words: list[str], *names: str) -> tuple[list[str], list[str]]:
    """Return an option's values, and the other words.

    >>> _without_option(["c.toml", "--shard", "auto", "--p", "0", "--shard=1/2"], "--shard")
    (['auto', '1/2'], ['c.toml', '--p', '0'])
    """
    values, others, stream = [], [], iter(words)
    for word in stream:
        name, has_value, value = word.partition("=")
        if name in names:
            values.append(value if has_value else next(stream, ""))
        else:
            others.append(word)
    return values, others


def _ranges(indices: list[int]) -> str:
    """
    >>> _ranges([1, 3, 4, 5, 9])
    '1,3-5,9'
    """
    runs = [
        [index for _, index in run] for _, run in itertools.groupby(enumerate(indices), lambda pair: pair[1] - pair[0])
    ]
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 2 else ",".join(map(str, run)) for run in runs)
