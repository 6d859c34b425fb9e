"""`--backend auto` on a machine with a GPU: work starts on the CPU, and moves to the GPU once that pays.

Loading CuPy, compiling a point's kernels and checking them against the CPU takes seconds. A small call is over by then,
so it never touches the GPU. For a larger one, that is done in the background while the CPU goes on counting. Both back
ends give the same counts, so the moment of the change does not show in the results.
"""

import threading
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future

from gpuseq.backends.base import Backend
from gpuseq.backends.cuda.probe import Unavailable
from gpuseq.errors import InputError
from gpuseq.model.point import Point
from gpuseq.support.notes import tell_once

HEAD_START = 2.0  # seconds that a point takes on the CPU before the GPU is made ready for it


class Handover:
    def __init__(self, open_gpu: Callable[[], Backend]) -> None:
        self._open_gpu = open_gpu
        self._lock = threading.Lock()
        self._cpu_seconds: Counter[str] = Counter()
        self._gpus: dict[str, Future[Backend | None]] = {}
        self._preparing: Future[Backend | None] | None = None

    def gpu_for(self, point: Point) -> Backend | None:
        """Return the GPU if it is ready for this point. Raises RunError if it failed, or disagreed with the CPU."""
        gpu = self._gpus.get(point.id) if self._gpus else None
        return gpu.result() if gpu is not None and gpu.done() else None

    def note_cpu_time(self, point: Point, seconds: float) -> None:
        """Hear that the point has kept the whole CPU busy so long, and start to prepare the GPU if that is enough."""
        with self._lock:
            self._cpu_seconds[point.id] += seconds  # type: ignore[assignment]
            is_due = self._cpu_seconds[point.id] >= HEAD_START and point.id not in self._gpus
            if is_due and (self._preparing is None or self._preparing.done()):  # one point at a time
                self._gpus[point.id] = self._preparing = Future()
                # A daemon, so that a run which ends meanwhile does not wait for the compiler.
                threading.Thread(target=self._prepare, args=(point, self._preparing), daemon=True).start()

    def _prepare(self, point: Point, outcome: Future[Backend | None]) -> None:
        try:
            gpu = self._open_gpu()
            for decoding in point.kernel_points:
                gpu.check(decoding)
                gpu.width(decoding)
        except (Unavailable, InputError) as cause:
            tell_once(f"the work stays on the CPU: {cause}")
            outcome.set_result(None)
        except Exception as error:
            outcome.set_exception(error)
        else:
            tell_once(f"long work moves to back end {gpu.description}")
            outcome.set_result(gpu)
