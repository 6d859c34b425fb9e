"""Choosing a back end, and saying why."""

from dataclasses import dataclass

from gpuseq.backends.base import Backend
from gpuseq.backends.cpu.backend import CpuBackend
from gpuseq.backends.cuda.probe import Unavailable, probe
from gpuseq.errors import InputError, RunError, check_choice
from gpuseq.model.point import Point

BACKENDS = ("auto", "cpu", "cuda")
GPU_KERNELS = ("auto", "block", "thread")


@dataclass(frozen=True)
class Choice:
    backend: Backend
    reason: str
    fallback: Backend | None = None
    """For decoders that have no kernel on `backend`."""

    def backend_for(self, point: Point) -> Backend:
        if not (lacking := [own for own in point.decodings if not own.decoder.kind.runs_on(self.backend.name)]):
            return self.backend
        if self.fallback is None:
            raise InputError(f"decoder {lacking[0].decoder.name} has no CUDA kernel: type --backend auto, or cpu")
        return self.fallback

    def checked_for(self, point: Point) -> Backend:
        """Raises InputError if the point is too large for its back end."""
        backend = self.backend_for(point)
        for own in point.decodings:
            backend.check(own)
        return backend


def choose_backend(name: str, threads: int | None = None) -> Choice:
    """`cuda` never falls back. `auto` takes the CPU only where there is no usable device, not where one misbehaves.

    `name` may end in `:block` or `:thread`, to force that kind of CUDA kernel.
    """
    name, _, kernel = name.partition(":")
    check_choice("GPU kernel", kernel or "auto", GPU_KERNELS)
    check_choice("backend", name, BACKENDS)
    why_not = ""
    if name != "cpu":
        try:
            devices = probe()
        except Unavailable as problem:
            if name == "cuda":
                raise RunError(f"cannot use --backend cuda: {problem.cause}; {problem.remedy}") from None
            why_not = f"; not cuda, because {problem.cause}"
        else:
            from gpuseq.backends.cuda.backend import CudaBackend

            return Choice(
                CudaBackend(devices, None if kernel in ("", "auto") else kernel),
                ", ".join(map(str, devices)),
                CpuBackend(threads) if name == "auto" else None,
            )
    backend = CpuBackend(threads)
    return Choice(backend, f"{backend.slots} thread{'s' * (backend.slots > 1)}{why_not}")
