"""Choosing a back end, and saying why."""

import threading
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import TypeVar

from gpuseq.backends.base import Backend, CardUnavailable
from gpuseq.backends.cpu import CpuBackend
from gpuseq.backends.cuda.probe import DeviceInfo, Unavailable, check_software, probe
from gpuseq.backends.handover import Handover
from gpuseq.errors import InputError, RunError, check_choice
from gpuseq.model.point import Point
from gpuseq.support.machine import usable_cores
from gpuseq.support.notes import tell_once

BACKENDS = ("auto", "cpu", "cuda")
GPU_KERNELS = ("auto", "block", "thread")
T = TypeVar("T")
_opening = threading.Lock()


@dataclass
class Choice:
    first: Sequence[Backend]
    """All work starts on these: on the CPU, or under `cuda` on every card."""
    description: str
    handover: Handover | None = None
    """Under `auto` with a GPU in reach, this lets the cards join in on long work."""

    def __post_init__(self) -> None:
        self._dropped: set[Backend] = set()
        self._speeds: dict[Backend, float] = {}
        self._turns: dict[Backend, float] = defaultdict(float)

    @property
    def backend(self) -> Backend:
        return self.first[0]

    @property
    def backends(self) -> list[Backend]:
        """List the back ends that are ready for some point."""
        joined = self.handover.ready if self.handover else ()
        return [backend for backend in (*self.first, *joined) if backend not in self._dropped]

    def backends_for(self, point: Point) -> list[Backend]:
        joined = self.handover.cards_for(point) if self.handover else ()
        return [backend for backend in (*self.first, *joined) if backend not in self._dropped]

    def drop(self, card: Backend, cause: CardUnavailable) -> None:
        """Give a card no more work. Raises the cause if no other back end is left."""
        if not set(self.backends) - {card}:
            raise cause
        self._dropped.add(card)
        tell_once(f"{cause}, so it is skipped")

    def on_next_backend(self, point: Point, work: Callable[[Backend], T]) -> T:
        """Do a piece of work on one of the point's back ends. They take turns in proportion to their speeds."""
        while True:
            backends = self.backends_for(point)
            backend, newest = min(backends, key=self._turns.__getitem__), max(self._turns[each] for each in backends)
            slowest = min(self._speeds.values(), default=1.0)
            # A back end that has just joined has no turns to make up for.
            self._turns[backend] = max(self._turns[backend], newest - 1) + slowest / self._speeds.get(backend, slowest)
            try:
                return work(backend)
            except CardUnavailable as cause:
                self.drop(backend, cause)

    def note_time(self, point: Point, backend: Backend, frames: int, seconds: float) -> None:
        """Record that so many frames took one thread so long."""
        if frames and seconds:
            self._speeds[backend] = backend.slots * frames / seconds
        if self.handover and backend is self.backend and not why_not_on_gpu(point):
            self.handover.note_cpu_time(point, seconds / backend.slots)

    def check(self, point: Point) -> None:
        """Raise InputError if the point cannot run on the back end that it starts on."""
        for decoding in point.kernel_points:
            if self.backend.name == "cuda" and not decoding.decoder.has_cuda_kernel:
                raise InputError(f"decoder {decoding.decoder.name} has no CUDA kernel: type --backend auto, or cpu")
            for backend in self.first:
                backend.check(decoding)


def why_not_on_gpu(point: Point) -> str | None:
    """Say why `auto` keeps a point on the CPU, if it does."""
    for decoding in point.kernel_points:
        if not decoding.decoder.has_cuda_kernel:
            return f"decoder {decoding.decoder.name} has no CUDA kernel, so it runs on the CPU"
    return next(
        (f"{plugin.role} {plugin.name} is a plug-in, so its points run on the CPU" for plugin in point.plugins), None
    )


def choose_backend(name: str, threads: int | None = None) -> Choice:
    """Choose where the work runs.

    `cuda` never falls back. `auto` stays on the CPU where there is no usable device, but not where one misbehaves.

    `name` may end in `:block` or `:thread`, to force that kind of CUDA kernel.
    """
    name, _, kernel = name.partition(":")
    check_choice("GPU kernel", kernel or "auto", GPU_KERNELS)
    check_choice("backend", name, BACKENDS)
    cpu = CpuBackend(threads or usable_cores())
    open_cards = partial(cuda_backends, None if kernel in ("", "auto") else kernel)
    if name == "cpu":
        return Choice([cpu], cpu.description)
    try:
        check_software()
        if name == "cuda":
            return Choice(cards := open_cards(), ", ".join(card.description for card in cards))
    except Unavailable as problem:
        if name == "cuda":
            raise RunError(f"cannot use --backend cuda: {problem.cause}; {problem.remedy}") from None
        return Choice([cpu], f"{cpu.description}; not cuda, because {problem.cause}")
    return Choice([cpu], f"{cpu.description}, and cuda too for each point that takes long", Handover(open_cards))


def cuda_backends(kernel: str | None = None) -> list[Backend]:
    """Return this process's back end for each usable card. Raises Unavailable if there is none."""
    with _opening:  # the threads of a Dask worker all get here at once, and CuPy is then imported for the first time
        cards, causes = [], []
        for info in _devices():
            try:
                cards.append(_cuda_backend(info, kernel))
            except CardUnavailable as cause:
                causes.append(str(cause))
    if not cards:
        raise Unavailable(causes[0], "see who has it with `nvidia-smi`, or type --backend cpu")
    for text in causes:
        tell_once(f"{text}, so it is skipped")
    return cards


@cache
def _devices() -> list[DeviceInfo]:
    return probe()


@cache
def _cuda_backend(info: DeviceInfo, kernel: str | None) -> Backend:
    from gpuseq.backends.cuda.backend import CudaBackend

    return CudaBackend(info, kernel)
