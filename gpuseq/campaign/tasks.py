"""The piece of work that a thread, a GPU or a cluster worker is handed, and what it hands back."""

from functools import cache
from typing import NamedTuple

import numpy as np

from gpuseq.backends.base import Backend, Recorded, StopFlag
from gpuseq.backends.choose import choose_backend
from gpuseq.backends.packing import pack, pack_clusters, pitch_of, words_for
from gpuseq.errors import RunError
from gpuseq.io.dataset import Dataset
from gpuseq.model.point import Point
from gpuseq.model.tally import Tally
from gpuseq.support.arrays import Array
from gpuseq.support.cache import build_digest
from gpuseq.version import __version__


class Task(NamedTuple):
    point: Point
    frames: range
    recorded: Recorded | None
    keep_records: bool


class Outcome(NamedTuple):
    tally: Tally
    places: Array
    """Within the batch, of the frames that are wrong or given up."""
    troubled: Array
    """Their records: all that a stop rule needs, and little to send."""
    records: Array | None
    backend: str
    width: int


def recorded_frames(point: Point, data: Dataset, frames: range) -> Recorded:
    """Frame f is cluster f, and later passes start over."""
    chosen = [frame % len(data.clusters) for frame in frames]
    pitch = pitch_of(point.code)
    sent = pack(data.strands[chosen], pitch, words_for(point.code.symbols * pitch))
    return Recorded(sent, *pack_clusters(point, [data.clusters[index] for index in chosen]))


def perform(task: Task, backend: Backend, stop: StopFlag) -> Outcome:
    records, seconds, name, width = backend.simulate(task.point, task.frames, stop, task.recorded)
    places = np.flatnonzero(records["bit_errors"] | records["gave_up"])
    tally = Tally.of(records, task.frames, seconds)
    return Outcome(tally, places, records[places], records if task.keep_records else None, name, width)


def release() -> str:
    return f"{__version__} (build {build_digest()})"


def perform_remotely(expected_release: str, backend: str, task: Task) -> Outcome:
    """Runs in any process. Its name and first argument never change, so that every version can refuse another."""
    if expected_release != release():
        raise RunError(
            f"a worker has gpuseq {release()}, but this run has {expected_release}: install the same on both"
        )
    own = _backend(backend)
    own.check(task.point)
    return perform(task, own, StopFlag())


@cache
def _backend(name: str) -> Backend:
    return choose_backend(name, threads=1).backend
