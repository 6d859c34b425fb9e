"""The registers and memory that the CUDA kernels need, from the compilers. These are counts, and no speeds."""

from gpuseq.backends.cuda import frames
from tests.cuda import compiling
from tests.cuda.comparisons import USUAL
from tests.cuda.double import NUMBA_KERNELS


def resources():
    print("kernel: registers/resident warps on", *(f"sm_{a}" for a in compiling.ARCHITECTURES), "; stack, shared bytes")
    for name in (*USUAL, *NUMBA_KERNELS):
        program, cells = compiling.programs().get(name, {"threads": frames.THREADS, "shared": 0}), []
        for arch in compiling.ARCHITECTURES:
            if name in USUAL:
                used = compiling.raw_resources(name, arch)
            else:
                used = compiling.assemble(compiling.numba_ptx(name, arch), arch)
            cells.append(f"{used.registers}/{used.resident_warps(arch, program['threads'], program['shared'])}")
        print(f"{name}:", *cells, ";", used.stack, used.shared + program["shared"])


if __name__ == "__main__":
    resources()
