"""What the CUDA kernels need, from the compilers. These are counts; none of them is a speed.

Counting instructions takes nvdisasm, from a CUDA toolkit or from `pip install nvidia-cuda-nvdisasm`.
"""

from benchmarks.common import report
from benchmarks.gpu_model import WARP, busy_shares, real_moves
from benchmarks.sass import count_move
from gpuseq.backends.cuda import frames
from gpuseq.backends.cuda.device import STREAMS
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


def instructions():
    moves, steps = real_moves()
    names = [f"fano, 1 trace(s), {kernel}" for kernel in ("block", "thread")]
    block, thread = (count_move(compiling.sass(compiling.raw_cubin(name, 90))) for name in names)
    busy, ratio = (
        busy_shares(compiling.raw_resources(names[1], 90).resident_warps(90, WARP), STREAMS)[0],
        moves.sum() / steps.sum(),
    )
    report("sm_90, one frame a block: warp instructions of a forward step", block.forward, at_most=150)
    report(
        f"    with the other moves, {ratio:.2f} in all for each forward step, as if they cost as much",
        block.forward * ratio,
    )
    name = f"one frame a thread: {thread.either} a turn, {busy:.0%} of lanes busy; for a frame's forward step"
    report(name, thread.either * ratio / (WARP * busy), at_most=25)


if __name__ == "__main__":
    resources()
    instructions()
