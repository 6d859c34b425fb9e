"""The tallies of one or many files, with no frame counted twice."""

import itertools
import json
import math
from collections import defaultdict
from collections.abc import Container, Hashable, Iterable, Iterator
from dataclasses import replace
from functools import reduce
from operator import attrgetter
from pathlib import Path
from typing import Any

from gpuseq.errors import InputError
from gpuseq.files.lock import live_writers
from gpuseq.model.point import Point
from gpuseq.model.shard import WHOLE, Shard
from gpuseq.model.tally import Tally
from gpuseq.results import results_file
from gpuseq.results.completion import UNFINISHED, joined, lacks_shards, last_run, stopped_by
from gpuseq.results.result import FIELDS, Result, history_of, respelt, result_of
from gpuseq.results.results_file import Contents, Entry, counts_agree, read_results, results_in, witnesses_agree


class Ledger:
    """The entries of results files, by point and shard."""

    def __init__(self, of_a_run: bool = False) -> None:
        """The ledger `of_a_run` speaks of its own shards alone, so it does not miss those of other jobs."""
        self._of_a_run = of_a_run
        self.points: dict[str, dict[Shard, Entry]] = defaultdict(dict)
        self.versions: dict[str, None] = {}
        """The software and hardware that added to the files. The dictionary serves as an ordered set."""
        self._sources: dict[tuple[str, Shard], Path] = {}
        self._results: dict[str, Result] = {}
        self._spellings: dict[Hashable, Any] = {}

    @classmethod
    def read(cls, paths: Iterable[Path], of_a_run: bool = False) -> "Ledger":
        """Read files and folders. Keeps the longest run of each shard, and refuses tallies that overlap otherwise."""
        ledger = cls(of_a_run)
        ledger.include(paths)
        return ledger

    def include(self, paths: Iterable[Path], only: Container[str] | None = None) -> None:
        """Add files and folders, as `read` does. `only` has the ids of the points to take."""
        for path in results_in(paths):
            contents = read_results(path)
            self.versions |= dict.fromkeys(contents.versions)
            is_open = any(entry.shard == WHOLE and not entry.stopped_by for entry in contents.entries)
            # A point that has no `stopped_by` is still running, unless nobody holds the file's lock.
            was_killed = is_open and not live_writers([path.resolve()])
            for entry in contents.entries:
                if was_killed and not entry.stopped_by:
                    entry = replace(entry, stopped_by=UNFINISHED)
                if only is None or entry.point.id in only:
                    self._add(entry, path)
        for shards in self.points.values():
            self._refuse_overlaps(shards.values())

    def _add(self, entry: Entry, source: Path) -> None:
        key = entry.point.id, entry.shard
        known = self.points[entry.point.id].get(entry.shard)
        for other in self.points[entry.point.id].values() if entry.witness and entry.tally.frames else ():
            if other.tally.frames and not witnesses_agree(entry.witness, other.witness):
                plugins = " or ".join(map(str, entry.point.plugins))
                raise InputError(
                    f"{self._sources[key[0], other.shard]} and {source} count point {key[0]} with different versions "
                    f"of {plugins}: leave one out, or run its shard again from the start"
                )
        if known and known.tally.frames == entry.tally.frames and not counts_agree(known.tally, entry.tally):
            raise InputError(f"{self._sources[key]} and {source} count the same frames of point {key[0]} differently")
        if known is None or (known.tally.frames, last_run(known)["order"]) < (
            entry.tally.frames,
            last_run(entry)["order"],
        ):
            self.put(entry)
            self._sources[key] = source

    def spelling(self, point: Point) -> Point:
        """Return the point with its code spelt as this ledger first had it, so that one code has one name."""
        return respelt(point, self._spellings)

    def put(self, entry: Entry) -> None:
        if (point := self.spelling(entry.point)) is not entry.point:
            entry = replace(entry, point=point)
        self.points[entry.point.id][entry.shard] = entry
        self._results.pop(entry.point.id, None)

    def _refuse_overlaps(self, entries: Iterable[Entry]) -> None:
        splits = defaultdict(list)
        for entry in entries:
            splits[entry.shard.count].append(entry)
        for first, second in itertools.combinations(splits.values(), 2):
            for pair in itertools.product(first, second):
                frame = pair[0].shard.first_common_frame(pair[1].shard)
                if frame is not None and all(frame in entry.shard.frames(0, entry.tally.frames) for entry in pair):
                    names = [f"shard {e.shard} in {self._sources[e.point.id, e.shard]}" for e in pair]
                    raise InputError(
                        f"{names[0]} and {names[1]} both count frame {frame} of point {pair[0].point.id}: leave one out"
                    )

    def resume(self, point: Point, shard: Shard) -> Entry:
        """Return the entry to go on from. Merged shards that cover the first frames without a gap go on as one."""
        shards = self.points[point.id]
        counted = [entry for entry in shards.values() if entry.tally.frames]
        rivals = [e.shard for e in counted if e.shard != shard and e.shard.first_common_frame(shard) is not None]
        if rivals:
            tally = reduce(Tally.__add__, (entry.tally for entry in counted))
            if shard != WHOLE or any(entry.tally.frames != entry.shard.share(tally.frames) for entry in counted):
                raise InputError(
                    f"{self._sources[point.id, rivals[0]]} has point {point.id} as shard {rivals[0]}, which overlaps "
                    f"{shard}: extend it with --shard {rivals[0]}, or give another output"
                )
            shards.clear()
            backend, history = joined(entry.backend for entry in counted), history_of(counted)
            self.put(replace(counted[0], shard=WHOLE, tally=tally, backend=backend, history=history))
        return shards.get(shard) or Entry(point, shard)

    def result(self, point_id: str) -> Result:
        if point_id not in self._results:
            entries = [entry for _, entry in sorted(self.points[point_id].items())]
            self._results[point_id] = result_of(entries, None if self._of_a_run else stopped_by(entries))
        return self._results[point_id]

    def results(self) -> list[Result]:
        return [self.result(point_id) for point_id in self.points]

    def missing_shards(self) -> Iterator[str]:
        """Yield a note for each set of shards that some points lack."""
        lacking: dict[str, int] = defaultdict(int)
        for shards in self.points.values():
            if lacks_shards(shards.values()):
                for count in {shard.count for shard in shards}:
                    present = sorted(shard.index for shard in shards if shard.count == count)
                    lacking[_gaps(present, count)] += 1
        for gaps, points in lacking.items():
            yield f"missing shards: {gaps} (for {points} of {len(self.points)} points)"

    def to_bytes(self) -> bytes:
        columns = zip(*map(attrgetter(*FIELDS), self.results()), strict=True)
        summary = {}
        for name, column in zip(FIELDS, columns, strict=True):
            if _holds_any(column, list):
                column = tuple(value and json.dumps(value) for value in column)
            text = "str" in str(Result.__annotations__[name]) or _holds_any(column, str)
            null = "" if text else math.nan
            summary[name] = [null if value is None else value for value in column]
        entries = [entry for shards in self.points.values() for _, entry in sorted(shards.items())]
        return results_file.to_bytes(Contents(entries, list(self.versions)), results_file.table(summary))


def _gaps(present: list[int], count: int) -> str:
    """Name the shards of `count` that are not present.

    >>> _gaps([0, 2, 6], 7)
    '1/7, 3/7 to 5/7'
    """
    bounds = [
        (before + 1, after - 1) for before, after in itertools.pairwise([-1, *present, count]) if after - before > 1
    ]
    return ", ".join(f"{low}/{count}" + (f" to {high}/{count}" if high > low else "") for low, high in bounds)


def _holds_any(column: tuple[object, ...], kind: type) -> bool:
    """Say whether any value is of a kind. A column has many values but few types, so each type is tested once."""
    return any(issubclass(found, kind) for found in set(map(type, column)))
