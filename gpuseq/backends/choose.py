"""Choosing a back end, and saying why."""

from gpuseq.backends.base import Choice
from gpuseq.backends.cpu.backend import CpuBackend
from gpuseq.backends.cuda.probe import Unavailable, probe
from gpuseq.errors import RunError, check_choice

BACKENDS = ("auto", "cpu", "cuda")


def choose_backend(name: str, threads: int | None = None) -> Choice:
    """`cuda` never falls back. `auto` takes the CPU only where there is no usable device, not where one misbehaves."""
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

            return Choice(CudaBackend(devices), ", ".join(map(str, devices)))
    backend = CpuBackend(threads)
    return Choice(backend, f"{backend.slots} thread{'s' * (backend.slots > 1)}{why_not}")
