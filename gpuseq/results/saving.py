"""Opening a results file for writing, and loading and merging saved results."""

import json
import os
import platform
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from gpuseq.errors import InputError, RunError
from gpuseq.files.atomic import remove_drafts, replace_file
from gpuseq.files.hdf5 import with_additions
from gpuseq.files.lock import WriterLock
from gpuseq.results.ledger import Ledger
from gpuseq.results.result import Result
from gpuseq.results.results_file import DATASETS, results_in
from gpuseq.results.segments import SegmentWriter, copy_segments, read_frames
from gpuseq.results.where import Where, chosen, conditions
from gpuseq.support.arrays import Array
from gpuseq.support.cache import build_digest
from gpuseq.support.notes import Note, log_note
from gpuseq.support.records import Records
from gpuseq.version import __version__

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


@dataclass
class OpenResults:
    """A ledger, and the file that it is saved to, if there is one."""

    ledger: Ledger
    path: Path | None = None
    segments: SegmentWriter | None = None
    check_lock: Callable[[], None] = lambda: None
    _last_save: bytes | None = None

    def save(self, merged: Sequence[Path] = ()) -> None:
        """Replace the file. It keeps what users have added to it, and gets what they added to the `merged` files."""
        if self.path is None:
            return
        if self.segments is not None:
            self.segments.flush()  # These go first, so that no tally counts a frame whose record is lost.
        image = self.ledger.to_bytes()
        try:
            image = with_additions(image, [*filter(Path.exists, [self.path]), *merged], DATASETS)
        except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
            if self._last_save is None:
                raise RunError(f"cannot keep what was added to {self.path}, so it was left as it is: {error}") from None
            image = with_additions(image, [self._last_save], DATASETS)  # Somebody may be editing the file just now.
        replace_file(self.path, image, self.check_lock)
        self._last_save = image


@contextmanager
def open_results(
    path: Path | None, note: Note, keep_frames: bool = False, of_a_run: bool = False
) -> Iterator[OpenResults]:
    """Take the writer's lock, and read what the file holds so far."""
    if path is None:
        yield OpenResults(Ledger(of_a_run))
        return
    if not path.parent.is_dir():
        raise InputError(f"the folder of the output {path} does not exist")
    if path.exists() and not path.is_file():
        raise InputError(f"the output {path} is not a regular file")
    path = path.resolve() if path.is_symlink() else path
    with WriterLock(path, note) as lock:
        ledger = Ledger.read([path] if path.exists() else [], of_a_run)
        remove_drafts(path)
        yield OpenResults(ledger, path, SegmentWriter(path) if keep_frames else None, lock.check)


def versions(device: str) -> str:
    """Describe the software and the hardware of this run, as JSON."""
    libraries = {name: import_module(name).__version__ for name in ("numpy", "numba", "h5py")}
    ours = {"gpuseq": __version__, "build": build_digest(), "python": platform.python_version()}
    return json.dumps({**ours, **libraries, "machine": platform.machine(), "device": device})


def as_paths(paths: Paths) -> list[Path]:
    return [Path(paths)] if isinstance(paths, str | os.PathLike) else [Path(path) for path in paths]


def load(paths: Paths, *, where: Where = None, note: Note = log_note) -> list[Result]:
    """Read saved results, also while they are being written.

    Args:
        paths: A results file or a folder of them, or several.
        where: Conditions that a point must all meet, such as "decoder=fano" or ["p_ins<0.1", "traces=2"].
        note: Gets remarks, such as which shards are missing.

    Returns:
        A result for each point, its shards joined.
    """
    wanted = conditions(where)
    return Records(chosen(_results(Ledger.read(as_paths(paths)), note), wanted))


def merge(paths: Paths, output: str | os.PathLike[str], *, where: Where = None, note: Note = log_note) -> list[Result]:
    """Join results files. No frame counts twice.

    Args:
        paths: A results file or a folder of them, or several.
        output: The file to write; it keeps what it already has.
        where: As for `load`: only these points are taken.
        note: Gets remarks, such as which shards are missing.

    Returns:
        A result for each point of the output.
    """
    sources, wanted = results_in(as_paths(paths)), conditions(where)
    only = {result.id for result in chosen(Ledger.read(sources).results(), wanted)} if wanted else None
    with open_results(Path(output), note) as target:
        assert target.path is not None
        if only and (others := target.ledger.points.keys() - only):
            note(f"warning: {output} keeps its {len(others)} other point(s); to drop them, merge into a new file")
        target.ledger.include(sources, only)
        for source in sources:
            copy_segments(source.resolve(), target.path, only or target.ledger.points)
        target.save(sources)
    return Records(_results(target.ledger, note))


def load_frames(paths: Paths, point: str) -> Array:
    """Read the records that `keep_frames` kept.

    Args:
        paths: A results file or a folder of them, or several.
        point: The point's id, or its start.

    Returns:
        A structured array with `frame`, `bit_errors`, `steps`, `gave_up` and `ml_error`, by frame number.
    """
    sources = results_in(as_paths(paths))
    ledger = Ledger.read(sources)
    return read_frames(map(Path.resolve, sources), list(ledger.points[find_point(ledger, point)].values()))


def find_point(ledger: Ledger, start: str) -> str:
    """Return the one id that begins with `start`."""
    found = [point_id for point_id in ledger.points if point_id.startswith(start.strip().lower())]
    if len(found) != 1:
        raise InputError(
            f"{len(found) or 'no'} points have an id that starts with {start!r}; `gpuseq show` lists the ids"
        )
    return found[0]


def _results(ledger: Ledger, note: Note) -> list[Result]:
    for text in ledger.missing_shards():
        note(text)
    return ledger.results()
