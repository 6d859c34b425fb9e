"""Choosing a back end, and saying why."""

import threading
from dataclasses import dataclass
from functools import cache, partial

from gpuseq.backends.base import Backend
from gpuseq.backends.cpu import CpuBackend
from gpuseq.backends.cuda.probe import Unavailable, check_software, probe
from gpuseq.backends.handover import Handover
from gpuseq.errors import InputError, RunError, check_choice
from gpuseq.model.point import Point
from gpuseq.support.machine import usable_cores

BACKENDS = ("auto", "cpu", "cuda")
GPU_KERNELS = ("auto", "block", "thread")
_opening = threading.Lock()


@dataclass(frozen=True)
class Choice:
    backend: Backend
    """The back end that all work starts on."""
    description: str
    handover: Handover | None = None
    """Under `auto` with a GPU in reach: it moves long work there."""

    def backend_for(self, point: Point) -> Backend:
        """Return the back end that is to take the point's next batch."""
        return (self.handover and self.handover.gpu_for(point)) or self.backend

    def note_time(self, point: Point, backend: Backend, seconds: float) -> None:
        """Hear that a batch took one thread so long."""
        if self.handover and backend is self.backend and not why_not_on_gpu(point):
            self.handover.note_cpu_time(point, seconds / backend.slots)

    def check(self, point: Point) -> None:
        """Raise InputError if the point cannot run on the back end that it starts on."""
        for decoding in point.kernel_points:
            if self.backend.name == "cuda" and not decoding.decoder.has_cuda_kernel:
                raise InputError(f"decoder {decoding.decoder.name} has no CUDA kernel: type --backend auto, or cpu")
            self.backend.check(decoding)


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
    cpu, open_gpu = (
        CpuBackend(threads or usable_cores()),
        partial(cuda_backend, None if kernel in ("", "auto") else kernel),
    )
    if name == "cpu":
        return Choice(cpu, cpu.description)
    try:
        check_software()
        if name == "cuda":
            return Choice(gpu := open_gpu(), gpu.description)
    except Unavailable as problem:
        if name == "cuda":
            raise RunError(f"cannot use --backend cuda: {problem.cause}; {problem.remedy}") from None
        return Choice(cpu, f"{cpu.description}; not cuda, because {problem.cause}")
    return Choice(cpu, f"{cpu.description}, and then cuda for each point that takes long", Handover(open_gpu))


def cuda_backend(kernel: str | None = None) -> Backend:
    """Return this process's one CUDA back end for a kind of kernel. Raises Unavailable if no device can be used."""
    with _opening:  # the threads of a Dask worker all get here at once, and CuPy is then imported for the first time
        return _cuda_backend(kernel)


@cache
def _cuda_backend(kernel: str | None) -> Backend:
    devices = probe()
    from gpuseq.backends.cuda.backend import CudaBackend

    return CudaBackend(devices, kernel)
