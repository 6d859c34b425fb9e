"""What is left to do in a job array, read from its files (docs/clusters.md, "What is left to do")."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from gpuseq.files.lock import live_writers
from gpuseq.results.array_command import SHARD_FILE, Stored, finishing_command
from gpuseq.results.completion import last_run, short_shards
from gpuseq.results.results_file import Entry, read_results, results_in
from gpuseq.results.saving import Paths, as_paths
from gpuseq.support.notes import Note, log_note
from gpuseq.support.records import Record, Records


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

    def precedence(copy: tuple[Entry, Path]) -> tuple[object, ...]:
        """Rank the copies of one shard: by their frames, then by being written now, then by their latest run."""
        entry, path = copy
        is_a_shard_file = bool(SHARD_FILE.fullmatch(path.name))
        return entry.tally.frames, path.resolve() in running, last_run(entry)["order"], is_a_shard_file

    # The best copy of each shard is arrays[number of shards][id of the point][index of the shard].
    arrays: dict[int, dict[str, dict[int, tuple[Entry, Path]]]] = defaultdict(lambda: defaultdict(dict))
    for path in files:
        for entry in read_results(path).entries:
            stored, index = arrays[entry.shard.count][entry.point.id], entry.shard.index
            stored[index] = max(stored[index], (entry, path), key=precedence) if index in stored else (entry, path)
    found = ArrayStatus()
    found.commands = []
    for count, by_id in sorted(arrays.items()):
        points = list(by_id.values())
        found.extend(rows := list(_rows(points, count, running)))
        left = [index for index, row in enumerate(rows) if row.state in ("unfinished", "missing")]
        if left and (command := finishing_command(left, count, points, note)):
            found.commands.append(command)
    return found


def _rows(points: Sequence[Stored], count: int, running: set[Path]) -> Iterator[ShardStatus]:
    """Judge the shards of one array. Each must have every point that any has, and meet that point's latest rule."""
    short = Counter(entry.shard.index for own in points for entry in short_shards([entry for entry, _ in own.values()]))
    # A task that has only just started holds the lock of its file, but has not saved it yet.
    names = filter(None, (SHARD_FILE.fullmatch(path.name) for path in running))
    locked = {int(name["index"]) for name in names if int(name["count"]) == count}
    for index in range(count):
        held = [stored[index] for stored in points if index in stored]
        left = len(points) - len(held) + short[index]
        is_running = index in locked or any(path.resolve() in running for path in {path for _, path in held})
        state = "running" if is_running else "done" if not left else "unfinished" if held else "missing"
        frames, file = sum(entry.tally.frames for entry, _ in held), str(held[0][1]) if held else None
        yield ShardStatus(shard=f"{index}/{count}", state=state, points_left=left, frames=frames, file=file)
