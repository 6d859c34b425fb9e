"""`--backend auto` on a machine with GPUs: work starts on the CPU, and the GPUs join in once that pays.

Loading CuPy, compiling a point's kernels and checking them against the CPU takes seconds. A small call is over by then,
so it never touches a GPU. For a larger one, that is done in the background while the CPU goes on counting. All back
ends give the same counts, so who took which frames does not show in the results.
"""

import atexit
import threading
from collections import defaultdict
from collections.abc import Callable, Sequence

from gpuseq.backends.base import Backend, CardUnavailable
from gpuseq.backends.cuda.probe import Unavailable
from gpuseq.errors import InputError
from gpuseq.model.point import Point
from gpuseq.support.notes import tell_once
from gpuseq.support.stop_flag import StopFlag, Stopped
from gpuseq.support.threads import COMPILER_THREAD, compiler_threads

# The GPUs are made ready for a point once it has taken this many seconds on the CPU.
HEAD_START = 2.0
_exiting = StopFlag()


class Handover:
    def __init__(self, open_cards: Callable[[], Sequence[Backend]]) -> None:
        self._open_cards = open_cards
        self._lock = threading.Lock()
        self._cpu_seconds: dict[str, float] = defaultdict(float)
        self._cards: dict[str, list[Backend]] = {}
        self._preparing: threading.Thread | None = None
        self._error: Exception | None = None
        self.ready: dict[Backend, None] = {}
        """The keys are the cards that are ready for some point, in the order in which they joined."""

    def cards_for(self, point: Point) -> list[Backend]:
        """Return the cards that are ready for this point. Raises RunError if one failed, or disagreed with the CPU."""
        if self._error is not None:
            raise self._error
        return self._cards.get(point.id, []) if self._cards else []

    def note_cpu_time(self, point: Point, seconds: float) -> None:
        """Record that the point kept the whole CPU busy so long, and start to prepare the GPUs if that is enough."""
        with self._lock:
            self._cpu_seconds[point.id] += seconds
            is_due = self._cpu_seconds[point.id] >= HEAD_START and point.id not in self._cards
            if is_due and not (self._preparing and self._preparing.is_alive()):  # one point at a time
                self._cards[point.id] = []
                # Python would wait for any other kind of thread before `_wait_for_compilers` could call it off.
                self._preparing = threading.Thread(None, self._prepare, COMPILER_THREAD, [point], daemon=True)
                self._preparing.start()

    def _prepare(self, point: Point) -> None:
        try:
            for card in self._open_cards():
                self._prepare_card(card, point)
        except Unavailable as cause:
            tell_once(f"the work stays on the CPU: {cause}")
        except Stopped:
            pass
        except Exception as error:
            self._error = error

    def _prepare_card(self, card: Backend, point: Point) -> None:
        _exiting.check()
        try:
            for decoding in point.kernel_points:
                card.check(decoding)
            card.width(point, _exiting)
        except CardUnavailable as cause:
            tell_once(f"{cause}, so it is skipped")
        except InputError as cause:
            tell_once(f"back end {card.description} is skipped: {cause}")
        else:
            tell_once(f"back end {card.description} joins the CPU on long work")
            self._cards[point.id], self.ready = [*self._cards[point.id], card], self.ready | {card: None}


@atexit.register
def _wait_for_compilers() -> None:
    """Let a compilation that is under way end. NVRTC crashes if the process frees its libraries beneath it."""
    _exiting.set()
    for thread in compiler_threads():
        thread.join()
