"""The results file, format 2. docs/results.md describes it; the two must change together.

Format 1 is the same without the named counters and the history.
"""

import json
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from gpuseq.errors import InputError
from gpuseq.files import hdf5
from gpuseq.measurements.information import CONDITIONAL_FRAMES
from gpuseq.measurements.soft import LOST, SCALE_STEPS, SCALED, UNSCALED_FRAMES
from gpuseq.model.part import Json
from gpuseq.model.point import Point
from gpuseq.model.shard import Shard
from gpuseq.model.tally import STEP_EDGES, Tally
from gpuseq.settings.points import stored_point
from gpuseq.support.arrays import Array

KIND, VERSION = "gpuseq results", 2
_FIRST_DATASETS = "results", "points", "tallies", "histograms", "step_edges", "failures", "versions"
DATASETS = {1: _FIRST_DATASETS, 2: (*_FIRST_DATASETS, "counters", "runs", "history")}
"""Each format version has these datasets. Anything else in a file is a user's, and is kept."""
# The counters with a column of their own. This list is part of the format: any further counter is a named one.
COLUMNS = (
    "frames", "frame_errors", "gave_up", "bit_errors", "bit_errors_squared", "finished_frame_errors",
    "finished_bit_errors", "finished_bit_errors_squared", "steps", "steps_squared", "ml_errors",
)  # fmt: skip
# These counters can pass 64 bits, so each is stored as a low and a high word.
WIDE = ("bit_errors_squared", "finished_bit_errors_squared", "steps", "steps_squared")
_COVERED_FRAMES = "scaled/frames"  # Some files count here the frames that have the counters of `gmi`.


@dataclass(frozen=True)
class Entry:
    """The tally of the first frames of one shard of one point."""

    point: Point
    shard: Shard
    tally: Tally = field(default_factory=Tally)
    backend: str = ""
    """The back ends that counted its frames, joined by '+'."""
    stopped_by: str = ""
    rule: str = "{}"
    """The latest stop rules, as JSON."""
    files: Json | None = None
    """Where the data of the point's source lies."""
    history: tuple[str, ...] = ()
    """JSON for each run that worked on it, in their order: the version and build, the date and the command."""
    witness: tuple[float, ...] = ()
    """For a point with a plug-in: a number for each of the point's first frames, which shows what the plug-in did."""


def witnesses_agree(first: Sequence[float], second: Sequence[float]) -> bool:
    """Compare the frames that both have. Soft output may differ in its last digits from one machine to another."""
    return all(math.isclose(*pair, abs_tol=1e-3) for pair in zip(first, second, strict=False))


@dataclass(frozen=True)
class Contents:
    entries: list[Entry] = field(default_factory=list)
    versions: list[str] = field(default_factory=list)
    """JSON: each combination of software and device that added to the file."""


def table(columns: Mapping[str, Sequence[Any] | Array]) -> Array:
    """Build a structured array. Text becomes UTF-8 of fixed length, which the checksums cover."""
    arrays = {
        name: np.array([text.encode() for text in column])
        if len(column) and isinstance(column[0], str)
        else np.asarray(column)
        for name, column in columns.items()
    }
    rows = np.empty(len(next(iter(arrays.values()))), [(name, a.dtype, a.shape[1:]) for name, a in arrays.items()])
    for name, array in arrays.items():
        rows[name] = array
    return rows


def to_bytes(contents: Contents, summary: Array) -> bytes:
    entries = contents.entries
    owners = {entry.point.id: entry for entry in entries}
    points = {
        "id": list(owners),
        "settings": [entry.point.json for entry in owners.values()],
        "files": [json.dumps(entry.files) for entry in owners.values()],
    }
    tallies: dict[str, Any] = {
        "id": [entry.point.id for entry in entries],
        "shard_index": [entry.shard.index for entry in entries],
        "shard_count": [entry.shard.count for entry in entries],
    }
    for name in COLUMNS:
        counts = [getattr(entry.tally, name) for entry in entries]
        tallies[name] = np.array(
            [(count % 2**64, count >> 64) for count in counts] if name in WIDE else counts, np.uint64
        )
    tallies["seconds"] = [entry.tally.seconds for entry in entries]
    tallies["failures"] = [len(entry.tally.failures) for entry in entries]
    tallies |= {name: [getattr(entry, name) for entry in entries] for name in ("backend", "stopped_by", "rule")}
    tallies["witness"] = [json.dumps(entry.witness) for entry in entries]
    runs = {run: index for index, run in enumerate(dict.fromkeys(run for entry in entries for run in entry.history))}
    links = [(row, runs[run]) for row, entry in enumerate(entries) for run in entry.history]
    datasets = {
        "counters": _counters_table(entries),
        "runs": np.array([run.encode() for run in runs], np.bytes_),
        "history": np.array(links, np.int64).reshape(-1, 2),
        "results": summary,
        "points": table(points),
        "tallies": table(tallies),
        "histograms": np.stack([entry.tally.histogram for entry in entries]),
        "step_edges": STEP_EDGES,
        "failures": np.concatenate([entry.tally.failures for entry in entries]),
        "versions": np.array([text.encode() for text in contents.versions]),
    }
    return hdf5.to_bytes(KIND, VERSION, datasets)


def _counters_table(entries: Sequence[Entry]) -> Array:
    named = [(row, *pair) for row, entry in enumerate(entries) for pair in sorted(entry.tally.named.items())]
    columns = {
        "tally": np.array([row for row, _, _ in named], np.int64),
        "name": np.array([name.encode() for _, name, _ in named], np.bytes_),
        "value": np.array([float(value) for _, _, value in named]),
        "exact": np.array([str(value).encode() for _, _, value in named], np.bytes_),
    }
    return table(columns)


def read_results(path: Path) -> Contents:
    data = hdf5.read_datasets(path, KIND, DATASETS)
    try:
        versions = [text.decode() for text in data["versions"]]
        named, history = _named_counters(data), _histories(data, versions)
        described = data["points"][["id", "settings", "files"]].tolist()
        points = {id: _point(id, settings, files) for id, settings, files in described}
        tallies = {name: data["tallies"][name].tolist() for name in data["tallies"].dtype.names or ()}
        failures = np.split(data["failures"], np.cumsum(tallies["failures"])[:-1])
        entries = []
        for row, id in enumerate(tallies["id"]):
            counts = {name: tallies[name][row] for name in COLUMNS}
            counts |= {name: counts[name][0] + (counts[name][1] << 64) for name in WIDE}
            tally = Tally(
                **counts,
                seconds=tallies["seconds"][row],
                histogram=data["histograms"][row],
                failures=failures[row],
                named=named[row],
            )
            if tally.histogram.sum() != tally.frames or max(tally.frame_errors, tally.gave_up) > tally.frames:
                raise ValueError(f"the counts of point {id.decode()} do not add up")
            shard = Shard(tallies["shard_index"][row], tallies["shard_count"][row])
            backend, stopped_by, rule = (tallies[name][row].decode() for name in ("backend", "stopped_by", "rule"))
            witness = tuple(map(float, json.loads(tallies["witness"][row]))) if "witness" in tallies else ()
            point, files = points[id]
            entries.append(
                Entry(point, shard, migrated(tally), backend, stopped_by, rule, files, tuple(history[row]), witness)
            )
        return Contents(entries, versions)
    except (ValueError, KeyError, IndexError, TypeError, AttributeError, ZeroDivisionError) as error:
        raise hdf5.damaged(path, error) from None


def _named_counters(data: Mapping[str, Array]) -> dict[int, dict[str, Fraction]]:
    named: dict[int, dict[str, Fraction]] = defaultdict(dict)
    for row, name, exact in data["counters"][["tally", "name", "exact"]].tolist() if "counters" in data else ():
        named[row][name.decode()] = Fraction(*map(int, exact.split(b"/")))
    return named


def _histories(data: Mapping[str, Array], versions: list[str]) -> dict[int, list[str]]:
    """Return the runs that added to each tally.

    Format 1 knows only the builds that wrote to the file, so each of its tallies gets them all, without dates.
    """
    if "history" not in data:
        builds = (json.dumps({key: json.loads(text).get(key) for key in ("gpuseq", "build")}) for text in versions)
        return dict.fromkeys(range(len(data["tallies"])), list(dict.fromkeys(builds)))  # noqa: RUF024
    history: dict[int, list[str]] = defaultdict(list)
    runs = [run.decode() for run in data["runs"]]
    for row, run in data["history"].tolist():
        history[row].append(runs[run])
    return history


@lru_cache(maxsize=2**14)  # Every shard's file has the same points.
def _point(id: bytes, settings: bytes, files: bytes) -> tuple[Point, Json | None]:
    point = stored_point(json.loads(settings))
    if point.id != id.decode():
        raise ValueError(f"the settings of point {id.decode()} do not give its id")
    return point, json.loads(files)


def results_in(paths: Iterable[Path]) -> list[Path]:
    """List the files themselves, and the results files directly inside the folders."""
    found = []
    for path in paths:
        inside = (
            sorted(p for p in path.iterdir() if p.suffix in (".h5", ".hdf5") and p.name[0] != ".")
            if path.is_dir()
            else [path]
        )
        if not inside:
            raise InputError(f"the folder {path} has no .h5 files")
        found += inside
    return found


def migrated(tally: Tally) -> Tally:
    """Return a stored tally with a count of the frames that lack the counters of `gmi`, if there are any."""
    named = dict(tally.named)
    has_scaled = SCALED.format(SCALE_STEPS[0]) in named
    if _COVERED_FRAMES not in named and (has_scaled or LOST not in named):
        return tally
    if lacking := tally.frames - named.pop(_COVERED_FRAMES, 0):
        named[UNSCALED_FRAMES] = Fraction(lacking)
    return replace(tally, named=named)


def counts_agree(first: Tally, second: Tally) -> bool:
    """Say whether two tallies of the same frames are equal, as far as both have counted the same things."""
    if any(first.value(name) != second.value(name) for name in (UNSCALED_FRAMES, CONDITIONAL_FRAMES)):
        first, second = replace(first, named={}), replace(second, named={})
    return first == second
