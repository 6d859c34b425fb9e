"""Per-frame records: files in the folder FILE.frames that are written once and never changed.

A frame's record is a pure function of its point and number, so segments that overlap, as after a kill, agree.
"""

import secrets
from collections.abc import Container, Iterable
from pathlib import Path

import numpy as np

from gpuseq.errors import RunError
from gpuseq.files import hdf5
from gpuseq.files.atomic import replace_file
from gpuseq.model.tally import RECORD
from gpuseq.results.results_file import Entry
from gpuseq.support.arrays import Array

KIND = "gpuseq frames"
FRAME = np.dtype([("frame", "<i8"), *RECORD.descr])
MOST_PENDING = 2**20  # When this many records are waiting in memory, they are written.


def folder_of(results: Path) -> Path:
    return results.with_name(results.name + ".frames")


class SegmentWriter:
    def __init__(self, results: Path) -> None:
        self._folder = folder_of(results)
        self._pending: dict[str, list[Array]] = {}
        self._count = 0

    def add(self, point_id: str, frames: range, records: Array) -> None:
        rows = np.empty(len(records), FRAME)
        rows["frame"] = frames.start + frames.step * np.arange(len(records))
        rows[list(RECORD.names or ())] = records
        self._pending.setdefault(point_id, []).append(rows)
        self._count += len(rows)
        if self._count >= MOST_PENDING:
            self.flush()

    def flush(self) -> None:
        for point_id in list(self._pending):
            rows = np.concatenate(self._pending[point_id])
            name = f"{point_id}-{rows['frame'][0]:014}-{secrets.token_hex(4)}.h5"
            _write(self._folder / name, hdf5.to_bytes(KIND, 1, {"frames": rows}))
            del self._pending[point_id]
        self._count = 0


def _write(path: Path, data: bytes) -> None:
    try:
        path.parent.mkdir(exist_ok=True)
    except OSError as error:
        raise RunError(f"cannot make the folder {path.parent}: {error.strerror}") from None
    replace_file(path, data)


def copy_segments(source: Path, target: Path, point_ids: Container[str]) -> None:
    for segment in folder_of(source).glob("*.h5"):
        if segment.name.partition("-")[0] in point_ids and not (folder_of(target) / segment.name).exists():
            _write(folder_of(target) / segment.name, segment.read_bytes())


def read_frames(results: Iterable[Path], entries: list[Entry]) -> Array:
    """Read the kept records of the frames that one point's `entries` count, as dtype FRAME and in their order."""
    files = [path for source in results for path in folder_of(source).glob(f"{entries[0].point.id}-*.h5")]
    rows = np.concatenate(
        [np.empty(0, FRAME), *(hdf5.read_datasets(path, KIND, {1: ["frames"]})["frames"] for path in files)]
    )
    rows = rows[np.unique(rows["frame"], return_index=True)[1]]
    counted = np.zeros(len(rows), np.bool_)
    for count in {entry.shard.count for entry in entries}:
        lengths = np.zeros(count, np.int64)
        for entry in entries:
            if entry.shard.count == count:
                lengths[entry.shard.index] = entry.tally.frames
        counted |= rows["frame"] // count < lengths[rows["frame"] % count]
    kept: Array = rows[counted]
    return kept
